//! The memory management routines and the `allocate` clause.

use super::{array, narrowed};
use marcel_openmp::allocator::{self, Handle, Request, Trait};
use marcel_openmp::context;
use marcel_openmp::locked::Locked;
use std::collections::BTreeSet;
use std::ptr::{self, NonNull};

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_init_allocator(space: usize, count: i32, traits: *const Trait) -> Handle {
    // SAFETY: by the ABI.
    allocator::create(space, unsafe { array(traits, count.max(0) as usize) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_init_allocator_(
    space: &usize,
    count: &i32,
    traits: *const Trait,
) -> Handle {
    // SAFETY: by the ABI.
    unsafe { omp_init_allocator(*space, *count, traits) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_init_allocator_8_(
    space: &usize,
    count: &i64,
    traits: *const Trait,
) -> Handle {
    // SAFETY: by the ABI.
    unsafe { omp_init_allocator(*space, narrowed(*count), traits) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_destroy_allocator(handle: Handle) {
    // SAFETY: by the ABI.
    unsafe { allocator::destroy(handle) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_destroy_allocator_(handle: &Handle) {
    // SAFETY: by the ABI.
    unsafe { allocator::destroy(*handle) }
}

#[unsafe(no_mangle)]
extern "C" fn omp_set_default_allocator(handle: Handle) {
    context::update_icvs(|icvs| icvs.allocator = handle.max(allocator::DEFAULT));
}

#[unsafe(no_mangle)]
extern "C" fn omp_set_default_allocator_(handle: &Handle) {
    omp_set_default_allocator(*handle);
}

queries! {
    omp_get_default_allocator -> Handle = context::icvs().allocator;
}

/// # Safety
/// `handle` is null or live.
unsafe fn allocate(alignment: usize, size: usize, zeroed: bool, handle: Handle) -> *mut u8 {
    let handle = context::icvs().allocator_for(handle);
    // SAFETY: by this function's contract.
    unsafe {
        allocator::allocate(
            handle,
            Request {
                size,
                alignment,
                zeroed,
            },
        )
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_alloc(size: usize, handle: Handle) -> *mut u8 {
    // SAFETY: by the ABI.
    unsafe { allocate(1, size, false, handle) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_aligned_alloc(alignment: usize, size: usize, handle: Handle) -> *mut u8 {
    // SAFETY: by the ABI.
    unsafe { allocate(alignment, size, false, handle) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_calloc(count: usize, size: usize, handle: Handle) -> *mut u8 {
    // SAFETY: by the ABI.
    unsafe { allocate(1, count.saturating_mul(size), true, handle) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_aligned_calloc(
    alignment: usize,
    count: usize,
    size: usize,
    handle: Handle,
) -> *mut u8 {
    // SAFETY: by the ABI.
    unsafe { allocate(alignment, count.saturating_mul(size), true, handle) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_realloc(
    old: *mut u8,
    size: usize,
    handle: Handle,
    _old_handle: Handle,
) -> *mut u8 {
    // SAFETY: by the ABI.
    unsafe {
        match NonNull::new(old) {
            None => allocate(1, size, false, handle),
            Some(old) if size == 0 => {
                allocator::free(old);
                ptr::null_mut()
            }
            Some(old) => allocator::reallocate(old, size, handle),
        }
    }
}

export!(["omp_free", "GOMP_free"] {
    unsafe extern "C" fn free(block: Option<NonNull<u8>>, _handle: Handle) {
        if let Some(block) = block {
            // SAFETY: by the ABI.
            unsafe { allocator::free(block) }
        }
    }
});

/// The compiler does not check the result.
#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_alloc(alignment: usize, size: usize, handle: Handle) -> *mut u8 {
    // SAFETY: by the ABI.
    let block = unsafe { allocate(alignment, size, false, handle) };
    if block.is_null() && size > 0 {
        allocator::out_of_memory(size);
    }
    block
}

/// The Fortran allocatables that came from an OpenMP allocator, and not from `malloc`.
static ALLOCATABLES: Locked<BTreeSet<usize>> = Locked::new(BTreeSet::new());

#[unsafe(no_mangle)]
extern "C" fn GOMP_add_alloc(block: usize) {
    if block != 0 {
        ALLOCATABLES.with(|blocks| blocks.insert(block));
    }
}

/// Asked just before the block is freed, so it also forgets the block.
#[unsafe(no_mangle)]
extern "C" fn GOMP_is_alloc(block: usize) -> bool {
    ALLOCATABLES.with(|blocks| blocks.remove(&block))
}
