//! What the files of the process say about it. Nothing here waits for the loader's main lock.

use super::symbol_table::global_function;
use crate::dynamic::Dynamic;
use crate::ffi::array;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::fs::File;
use std::os::fd::AsRawFd;

type Visit<'a> = &'a mut dyn FnMut(usize, &[libc::Elf64_Phdr], *const c_char);

/// Calls `visit` with the base, the program headers and the name of each object, the executable first.
fn for_each(mut visit: Visit) {
    /// # Safety
    /// `object` is as `dl_iterate_phdr` passes it, and `visit` is that of the enclosing function.
    unsafe extern "C" fn step(
        object: *mut libc::dl_phdr_info,
        _: usize,
        visit: *mut c_void,
    ) -> c_int {
        // SAFETY: by this function's contract.
        unsafe {
            let headers = array((*object).dlpi_phdr, (*object).dlpi_phnum.into());
            (*visit.cast::<Visit>())((*object).dlpi_addr as usize, headers, (*object).dlpi_name);
        }
        0
    }
    // SAFETY: `step` gets what it expects.
    unsafe { libc::dl_iterate_phdr(Some(step), (&raw mut visit).cast()) };
}

fn contains(base: usize, headers: &[libc::Elf64_Phdr], address: usize) -> bool {
    let offset = address.wrapping_sub(base) as u64;
    let mut segments = headers.iter().filter(|it| it.p_type == libc::PT_LOAD);
    segments.any(|it| (it.p_vaddr..it.p_vaddr + it.p_memsz).contains(&offset))
}

/// Whether an object is this library, and not a program that embeds it.
fn is_runtime(base: usize, headers: &[libc::Elf64_Phdr]) -> bool {
    contains(base, headers, is_runtime as *const () as usize)
        && headers.iter().all(|it| it.p_type != libc::PT_INTERP)
}

/// The name of the object that has `address`.
///
/// # Safety
/// That is never unloaded.
pub(super) unsafe fn file_of(address: usize) -> &'static CStr {
    let mut file = c"";
    for_each(&mut |base, headers, name| {
        if contains(base, headers, address) && !name.is_null() {
            // SAFETY: the loader keeps the name for as long as the object.
            file = unsafe { CStr::from_ptr(name) };
        }
    });
    if file.is_empty() {
        c"the executable"
    } else {
        file
    }
}

/// Whether some code that is loaded calls LLVM's entry points, and none GCC's.
pub(super) fn has_only_llvm_code() -> bool {
    let (mut has_gcc, mut has_llvm) = (false, false);
    for_each(&mut |base, headers, _| {
        // SAFETY: no object is unloaded during the visit.
        let dynamic = unsafe { Dynamic::of(base, headers) }.filter(|_| !is_runtime(base, headers));
        let names = dynamic.and_then(Dynamic::names);
        for name in names.unwrap_or_default().split(|&byte| byte == 0) {
            has_gcc |= name.starts_with(b"GOMP_");
            has_llvm |= name.starts_with(b"__kmpc_");
        }
    });
    has_llvm && !has_gcc
}

/// The address of a global function of the executable, exported or not, unless that is stripped.
pub(super) fn function_of_program(name: &str) -> Option<usize> {
    let file = File::open("/proc/self/exe").ok()?;
    let len = file.metadata().ok()?.len() as usize;
    // SAFETY: the file of a running program cannot be written, and the bytes are used only while
    // they are mapped.
    let offset = unsafe {
        let start = libc::mmap(
            std::ptr::null_mut(),
            len,
            libc::PROT_READ,
            libc::MAP_PRIVATE,
            file.as_raw_fd(),
            0,
        );
        if start == libc::MAP_FAILED {
            return None;
        }
        let offset = global_function(array(start.cast(), len), name);
        libc::munmap(start, len);
        offset?
    };
    let mut first = None;
    for_each(&mut |base, _, _| _ = first.get_or_insert(base));
    Some(first? + offset)
}
