//! The NUMA routines of `marcel.h`. `marcel.f90` calls these same C forms.

use marcel::memory::{self, Distribution, Error};
use marcel_openmp::context;
use std::ptr::{NonNull, null_mut, slice_from_raw_parts};

fn code(error: Error) -> i32 {
    match error {
        Error::OutOfMemory => libc::ENOMEM,
        Error::Unmapped => libc::EFAULT,
        _ => libc::EINVAL,
    }
}

pub(crate) fn status(result: Result<(), Error>) -> i32 {
    result.map_or_else(code, |()| 0)
}

fn allocate(count: usize, size: usize, distribution: Distribution) -> *mut u8 {
    let failure = |error| {
        // SAFETY: glibc returns the calling thread's `errno`.
        unsafe { *libc::__errno_location() = code(error) };
        null_mut()
    };
    memory::allocate(count, size, distribution).map_or_else(failure, NonNull::as_ptr)
}

#[unsafe(no_mangle)]
extern "C" fn omp_locality_domain_allocate_on_node(
    count: usize,
    size: usize,
    node: i32,
) -> *mut u8 {
    allocate(count, size, Distribution::Node(node as usize))
}

#[unsafe(no_mangle)]
extern "C" fn omp_locality_domain_allocate_interleaved(count: usize, size: usize) -> *mut u8 {
    allocate(count, size, Distribution::Interleaved)
}

#[unsafe(no_mangle)]
extern "C" fn omp_locality_domain_allocate_block_cyclic(
    count: usize,
    size: usize,
    block: usize,
) -> *mut u8 {
    allocate(count, size, Distribution::BlockCyclic { block })
}

#[unsafe(no_mangle)]
extern "C" fn omp_locality_domain_allocate_block_cyclic_2d(
    rows: usize,
    columns: usize,
    size: usize,
    block_rows: usize,
    block_columns: usize,
) -> *mut u8 {
    let tiles = Distribution::BlockCyclic2d {
        columns: columns.max(1),
        block_rows,
        block_columns,
    };
    allocate(rows.saturating_mul(columns), size, tiles)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_locality_domain_free(data: Option<NonNull<u8>>) {
    if let Some(data) = data {
        // SAFETY: by the header.
        unsafe { memory::free(data) }
    }
}

int_routines! {
    fn omp_set_affinity(node) {
        if let Ok(node) = usize::try_from(node) {
            context::current().member().set_next_task_node(node % marcel::topology::usable_nodes());
        }
    }
}

queries! {
    marcel_node_count -> i32 = marcel::topology::usable_nodes();
    marcel_current_node -> i32 = memory::current_node();
}

#[unsafe(no_mangle)]
extern "C" fn marcel_node_of(address: *const u8) -> i32 {
    memory::node_of(address).map_or(-1, |node| node as i32)
}

#[unsafe(no_mangle)]
extern "C" fn marcel_migrate(data: *const u8, bytes: usize, node: i32) -> i32 {
    status(memory::migrate(
        slice_from_raw_parts(data, bytes),
        node as usize,
    ))
}

#[unsafe(no_mangle)]
extern "C" fn marcel_attach_memory(data: *const u8, bytes: usize) -> i32 {
    status(memory::attach(slice_from_raw_parts(data, bytes)))
}

#[unsafe(no_mangle)]
extern "C" fn marcel_attach_team_memory(data: *const u8, bytes: usize) -> i32 {
    // A team of one has no bubble, and the one around it is not meant.
    if context::current().member().team_size() == 1 {
        return marcel_attach_memory(data, bytes);
    }
    status(memory::attach_to_team(slice_from_raw_parts(data, bytes)))
}

#[unsafe(no_mangle)]
extern "C" fn marcel_detach_memory(data: *const u8, bytes: usize) {
    memory::detach(slice_from_raw_parts(data, bytes));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn marcel_migrate_on_next_touch(data: *mut u8, bytes: usize) -> i32 {
    // SAFETY: by the header.
    status(unsafe { memory::migrate_on_next_touch(slice_from_raw_parts(data, bytes)) })
}

#[unsafe(no_mangle)]
extern "C" fn marcel_cancel_next_touch(data: *const u8, bytes: usize) {
    memory::cancel_next_touch(slice_from_raw_parts(data, bytes));
}
