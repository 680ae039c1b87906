//! What the files of the process say about it. Nothing here waits for the loader's main lock.

use crate::ffi::array;
use elf::endian::NativeEndian;
use elf::{ElfBytes, abi};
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
    for_each(&mut |base, _, _| _ = first.get_or_insert(base));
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
