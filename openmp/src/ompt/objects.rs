//! What the files of the process say about it. Nothing here waits for the loader's main lock.

use crate::ffi::array;
use elf::endian::NativeEndian;
use elf::{ElfBytes, abi};
use std::ffi::{c_int, c_void};
use std::fs::File;
use std::os::fd::AsRawFd;

/// Calls `visit` with the base and the program headers of each object, the executable first.
fn for_each(mut visit: &mut dyn FnMut(usize, &[libc::Elf64_Phdr])) {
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
            (*visit.cast::<&mut dyn FnMut(usize, &[libc::Elf64_Phdr])>())(
                (*object).dlpi_addr as usize,
                headers,
            );
        }
        0
    }
    // SAFETY: `step` gets what it expects.
    unsafe { libc::dl_iterate_phdr(Some(step), (&raw mut visit).cast()) };
}

/// The names that an object imports or exports, each ended by a zero.
///
/// # Safety
/// The object is loaded at `base` with these `headers`, and stays so for `'a`.
unsafe fn dynamic_names<'a>(base: usize, headers: &[libc::Elf64_Phdr]) -> Option<&'a [u8]> {
    let header = headers.iter().find(|it| it.p_type == libc::PT_DYNAMIC)?;
    let start = (base + header.p_vaddr as usize) as *const [usize; 2];
    // SAFETY: by this function's contract.
    let entries = unsafe { array(start, header.p_memsz as usize / size_of::<[usize; 2]>()) };
    let value = |tag| Some(entries.iter().find(|entry| entry[0] == tag as usize)?[1]);
    // The loader relocates the entry, unless that is read-only.
    let names =
        value(abi::DT_STRTAB).map(|names| if names < base { base + names } else { names })?;
    // SAFETY: the entries describe a table that is loaded.
    Some(unsafe { array(names as *const u8, value(abi::DT_STRSZ)?) })
}

/// Whether an object is this library, and not a program that embeds it.
fn is_runtime(base: usize, headers: &[libc::Elf64_Phdr]) -> bool {
    let offset = (is_runtime as *const () as usize).wrapping_sub(base) as u64;
    let has_it = |it: &libc::Elf64_Phdr| (it.p_vaddr..it.p_vaddr + it.p_memsz).contains(&offset);
    headers.iter().any(has_it) && headers.iter().all(|it| it.p_type != libc::PT_INTERP)
}

/// Whether some code that is loaded calls LLVM's entry points, and none GCC's.
pub(super) fn has_only_llvm_code() -> bool {
    let (mut has_gcc, mut has_llvm) = (false, false);
    for_each(&mut |base, headers| {
        // SAFETY: no object is unloaded during the visit.
        let names = unsafe { dynamic_names(base, headers) }.filter(|_| !is_runtime(base, headers));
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
    for_each(&mut |base, _| _ = first.get_or_insert(base));
    Some(first? + offset)
}

fn global_function(file: &[u8], name: &str) -> Option<usize> {
    let file = ElfBytes::<NativeEndian>::minimal_parse(file).ok()?;
    let header = (file.section_headers()?.iter()).find(|it| it.sh_type == abi::SHT_SYMTAB)?;
    let (symbols, names) = file.symbol_table().ok()??;
    // The local symbols come first, and the header says how many they are.
    (header.sh_info as usize..symbols.len())
        .filter_map(|index| symbols.get(index).ok())
        .filter(|it| it.st_symtype() == abi::STT_FUNC && !it.is_undefined())
        .find(|it| names.get_raw(it.st_name as usize).ok() == Some(name.as_bytes()))
        .map(|it| it.st_value as usize)
}
