//! The `allocate` clause and directive, `uses_allocators`, and the `kmp_malloc` family.

use crate::Id;
use marcel_openmp::allocator::{self, Handle, Request, Trait};
use marcel_openmp::context;
use marcel_openmp::ffi::array;
use std::ffi::c_void;
use std::ptr::{self, NonNull};

/// Takes the numbers of every version of LLVM's and Intel's `omp.h`.
#[unsafe(no_mangle)]
unsafe extern "C" fn shim_libomp_init_allocator(
    space: usize,
    count: i32,
    traits: *const Trait,
) -> Handle {
    /// The default space in later headers, and the host, shared and device spaces.
    const OTHER_SPACES: std::ops::RangeInclusive<usize> = 99..=102;
    const ACCESS: i32 = 3;
    /// `omp_atv_all` in later headers. No value of `access` changes anything on the host.
    const ALL: usize = 19;
    // SAFETY: by the ABI.
    let traits = unsafe { array(traits, count.max(0) as usize) }.iter();
    let traits = traits.filter(|each| (each.key, each.value) != (ACCESS, ALL));
    let space = if OTHER_SPACES.contains(&space) {
        0
    } else {
        space
    };
    allocator::create(space, &Vec::from_iter(traits.copied()))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn shim_libomp_init_allocator_(
    space: &usize,
    count: &i32,
    traits: *const Trait,
) -> Handle {
    // SAFETY: by the ABI.
    unsafe { shim_libomp_init_allocator(*space, *count, traits) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_init_allocator(
    _: Id,
    space: usize,
    count: i32,
    traits: *const Trait,
) -> Handle {
    // SAFETY: by the ABI.
    unsafe { shim_libomp_init_allocator(space, count, traits) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_destroy_allocator(_: Id, handle: Handle) {
    // SAFETY: by the ABI.
    unsafe { allocator::destroy(handle) }
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_set_default_allocator(_: Id, handle: Handle) {
    context::update_icvs(|icvs| icvs.allocator = handle.max(allocator::DEFAULT));
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_get_default_allocator(_: Id) -> Handle {
    context::icvs().allocator
}

/// # Safety
/// `handle` is null or live.
unsafe fn allocate(alignment: usize, size: usize, zeroed: bool, handle: Handle) -> *mut u8 {
    // SAFETY: by this function's contract.
    unsafe {
        allocator::allocate(
            context::icvs().allocator_for(handle),
            Request {
                size,
                alignment,
                zeroed,
            },
        )
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_alloc(_: Id, size: usize, handle: Handle) -> *mut u8 {
    // SAFETY: by the ABI.
    unsafe { allocate(1, size, false, handle) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_aligned_alloc(
    _: Id,
    alignment: usize,
    size: usize,
    handle: Handle,
) -> *mut u8 {
    // SAFETY: by the ABI.
    unsafe { allocate(alignment, size, false, handle) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_calloc(_: Id, count: usize, size: usize, handle: Handle) -> *mut u8 {
    // SAFETY: by the ABI.
    unsafe { allocate(1, count.saturating_mul(size), true, handle) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_realloc(
    id: Id,
    old: Option<NonNull<u8>>,
    size: usize,
    handle: Handle,
    old_handle: Handle,
) -> *mut u8 {
    // SAFETY: by the ABI.
    unsafe {
        match old {
            None => allocate(1, size, false, handle),
            Some(old) if size > 0 => allocator::reallocate(old, size, handle),
            Some(_) => {
                __kmpc_free(id, old, old_handle);
                ptr::null_mut()
            }
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_free(_: Id, block: Option<NonNull<u8>>, _handle: Handle) {
    if let Some(block) = block {
        // SAFETY: by the ABI.
        unsafe { allocator::free(block) }
    }
}

/// Defines a routine under its two C names, and for Fortran, which passes a size by reference.
macro_rules! heap_routines {
    ($(fn $name:ident($($size:ident),+) $body:block)+) => {$(
        export!([concat!("kmp_", stringify!($name)), concat!("kmpc_", stringify!($name))] {
            extern "C" fn by_value($($size: usize),+) -> *mut c_void $body
        });
        export!([concat!("kmp_", stringify!($name), "_")] {
            extern "C" fn by_reference($(&$size: &usize),+) -> *mut c_void $body
        });
    )+};
}

heap_routines! {
    fn malloc(size) {
        // SAFETY: the call has no precondition.
        unsafe { libc::malloc(size) }
    }

    fn calloc(count, size) {
        // SAFETY: the call has no precondition.
        unsafe { libc::calloc(count, size) }
    }

    fn aligned_malloc(size, alignment) {
        let mut block = ptr::null_mut();
        if alignment.is_power_of_two() {
            // SAFETY: the call only writes `block`, which stays null on failure.
            unsafe { libc::posix_memalign(&mut block, alignment.max(size_of::<usize>()), size) };
        }
        block
    }
}

export!(["kmp_realloc", "kmpc_realloc"] {
    unsafe extern "C" fn reallocate(block: *mut c_void, size: usize) -> *mut c_void {
        // SAFETY: by the ABI.
        unsafe { libc::realloc(block, size) }
    }
});

#[unsafe(no_mangle)]
unsafe extern "C" fn kmp_realloc_(block: &*mut c_void, size: &usize) -> *mut c_void {
    // SAFETY: by the ABI.
    unsafe { libc::realloc(*block, *size) }
}

export!(["kmp_free", "kmpc_free"] {
    unsafe extern "C" fn free(block: *mut c_void) {
        // SAFETY: by the ABI.
        unsafe { libc::free(block) }
    }
});

#[unsafe(no_mangle)]
unsafe extern "C" fn kmp_free_(block: &*mut c_void) {
    // SAFETY: by the ABI.
    unsafe { libc::free(*block) }
}
