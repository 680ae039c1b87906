//! `sched_yield`. Code that spins on it is waiting for a thread that may be one of ours.
//!
//! An allocator such as jemalloc yields with its own locks held, or inside ours, where a switch
//! could deadlock. So calls from the object that defines `malloc` go to the kernel.

use super::array;
use std::ffi::{c_int, c_void};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// The segment that holds `malloc`. It is set at load time, before any thread can switch.
static ALLOCATOR: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];

#[used]
#[unsafe(link_section = ".init_array")]
static FIND_ALLOCATOR: extern "C" fn() = {
    /// # Safety
    /// `object` is as `dl_iterate_phdr` passes it.
    unsafe extern "C" fn visit(object: *mut libc::dl_phdr_info, _: usize, _: *mut c_void) -> c_int {
        // SAFETY: the loader describes an object, with that many headers.
        let (base, headers) = unsafe {
            (
                (*object).dlpi_addr,
                array((*object).dlpi_phdr, (*object).dlpi_phnum.into()),
            )
        };
        for header in headers
            .iter()
            .filter(|header| header.p_type == libc::PT_LOAD)
        {
            let start = base.wrapping_add(header.p_vaddr) as usize;
            let end = start + header.p_memsz as usize;
            if (start..end).contains(&(libc::malloc as *const () as usize)) {
                ALLOCATOR[0].store(start, Relaxed);
                ALLOCATOR[1].store(end, Relaxed);
                return 1;
            }
        }
        0
    }
    extern "C" fn find() {
        // SAFETY: `visit` only reads what it is given.
        unsafe { libc::dl_iterate_phdr(Some(visit), std::ptr::null_mut()) };
    }
    find
};

extern "C" fn yield_from(caller: usize) -> c_int {
    if (ALLOCATOR[0].load(Relaxed)..ALLOCATOR[1].load(Relaxed)).contains(&caller) {
        // SAFETY: the system call takes no argument.
        unsafe { libc::syscall(libc::SYS_sched_yield) };
    } else {
        marcel::yield_now();
    }
    0
}

/// Passes its return address on.
#[unsafe(no_mangle)]
#[unsafe(naked)]
extern "C" fn shim_sched_yield() -> c_int {
    crate::arch::jump_with_return_address!(yield_from)
}
