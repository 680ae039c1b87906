//! Keeps the library's own calls to glibc from ThreadSanitizer.
//!
//! The sanitizer takes the place of `memcpy`, `read` and hundreds more, and checks the memory that they
//! touch whoever calls. It cannot see the atomics that order the runtime's data, so it would report
//! those, and it would take a file's reader to come after its writer. Its own remedy is a suppression
//! that the user must ask for. So under the sanitizer, and only then, the library binds its imports
//! again, straight to glibc.

use crate::arch::{IMPORT_RELOCATIONS, PAGE};
use elf::abi;
use libc::{Elf64_Ehdr, Elf64_Phdr, Elf64_Sym, PROT_READ, PROT_WRITE};
use marcel_openmp::dynamic::Dynamic;
use marcel_openmp::sanitizer;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::OnceLock;

/// How the names begin of what the sanitizer, or the loader library, must still see: blocks of memory,
/// threads, libraries, signal handlers and the end of the process.
const SEEN: [&str; 17] = [
    "malloc",
    "calloc",
    "realloc",
    "posix_memalign",
    "free",
    "munmap",
    "pthread_create",
    "pthread_join",
    "pthread_timedjoin",
    "dl",
    "sigaction",
    "signal",
    "raise",
    "fork",
    "abort",
    "_exit",
    "__cxa_",
];

/// `Elf64_Rela`.
#[repr(C)]
struct Relocation {
    offset: usize,
    info: u64,
    _addend: isize,
}

unsafe extern "C" {
    /// The linker's name for the start of this object.
    static __ehdr_start: Elf64_Ehdr;
}

/// It comes before the library's other constructors, while no other thread can be in the library.
#[cfg(feature = "standalone")]
#[used]
#[unsafe(link_section = ".init_array.00098")]
static AT_LOAD: extern "C" fn() = start;

#[cfg_attr(not(feature = "standalone"), allow(dead_code))]
extern "C" fn start() {
    if sanitizer::is_present() {
        // SAFETY: this is a constructor.
        unsafe { bind_to_glibc() }
    }
}

type Map = unsafe extern "C" fn(*mut c_void, usize, c_int, c_int, c_int, i64) -> *mut c_void;

static SANITIZERS_MAP: OnceLock<Map> = OnceLock::new();

/// The sanitizer must forget what a new mapping's addresses last held, but not count it as a write.
///
/// # Safety
/// As for `mmap`.
unsafe extern "C" fn map(
    address: *mut c_void,
    len: usize,
    access: c_int,
    flags: c_int,
    file: c_int,
    offset: i64,
) -> *mut c_void {
    let map = SANITIZERS_MAP.wait();
    // SAFETY: by this function's contract.
    sanitizer::unchecked(|| unsafe { map(address, len, access, flags, file, offset) })
}

/// # Safety
/// No other thread runs the library's code.
unsafe fn bind_to_glibc() {
    let header = &raw const __ehdr_start;
    let base = header as usize;
    // SAFETY: the headers of a loaded object are mapped at its start.
    let segments: &[Elf64_Phdr] = unsafe {
        let first = (base + (*header).e_phoff as usize) as *const _;
        std::slice::from_raw_parts(first, (*header).e_phnum.into())
    };
    // SAFETY: the call has no precondition.
    if unsafe { libc::getauxval(libc::AT_PHDR) } == segments.as_ptr() as u64 {
        // Linked into a program, it shares its imports with the code that is to be checked.
        return;
    }
    let relro = segments.iter().find(|it| it.p_type == abi::PT_GNU_RELRO);
    // The loader has made the whole pages of this segment read-only.
    let protect = |access| {
        relro.is_none_or(|it| {
            let page = |offset| (base + offset as usize) & !(PAGE - 1);
            let (start, end) = (page(it.p_vaddr), page(it.p_vaddr + it.p_memsz));
            // SAFETY: the pages stay readable.
            unsafe { libc::mprotect(start as *mut _, end - start, access) == 0 }
        })
    };
    // SAFETY: the name is a C string, and nothing is loaded.
    let glibc = unsafe { libc::dlopen(c"libc.so.6".as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD) };
    // SAFETY: they are this object's, which is never unloaded.
    let dynamic = unsafe { Dynamic::of(base, segments) }.filter(|_| !glibc.is_null());
    let Some(dynamic) = dynamic.filter(|_| protect(PROT_READ | PROT_WRITE)) else {
        return marcel_openmp::report::warn(
            "cannot keep the runtime's own calls from ThreadSanitizer, which may report them",
        );
    };
    // SAFETY: the sanitizer's `mmap` has the signature of glibc's.
    SANITIZERS_MAP.get_or_init(|| unsafe {
        std::mem::transmute::<*mut c_void, Map>(libc::dlsym(libc::RTLD_DEFAULT, c"mmap".as_ptr()))
    });
    for (name, entry) in imports(base, dynamic) {
        let function = match name.to_bytes() {
            b"mmap" | b"mmap64" => map as *mut c_void,
            name if SEEN.iter().any(|seen| name.starts_with(seen.as_bytes())) => continue,
            // SAFETY: the handle is open, and the name is a C string.
            _ => unsafe { libc::dlsym(glibc, name.as_ptr()) },
        };
        if !function.is_null() {
            // SAFETY: the entry is writable now, and gets a function with the same contract.
            unsafe { entry.write_volatile(function) };
        }
    }
    protect(PROT_READ);
    // SAFETY: it has no precondition. The program must not find our failures there.
    unsafe { libc::dlerror() };
}

/// The functions that the object at `base` calls in others, each with the word that holds its address.
fn imports(base: usize, dynamic: Dynamic<'_>) -> impl Iterator<Item = (&CStr, *mut *mut c_void)> {
    let tables = [
        (abi::DT_RELA, abi::DT_RELASZ),
        (abi::DT_JMPREL, abi::DT_PLTRELSZ),
    ];
    // SAFETY: both are tables of such relocations.
    let table = move |(start, bytes)| unsafe { dynamic.table::<Relocation>(start, bytes) };
    (tables.into_iter().filter_map(table).flatten())
        .filter(|relocation| IMPORT_RELOCATIONS.contains(&(relocation.info as u32)))
        .filter_map(move |relocation| {
            let symbols = dynamic.address(abi::DT_SYMTAB)? as *const Elf64_Sym;
            let strings = dynamic.address(abi::DT_STRTAB)? as *const c_char;
            // SAFETY: such a relocation has a symbol, whose name is in the table of strings.
            let (symbol, name) = unsafe {
                let symbol = &*symbols.add((relocation.info >> 32) as usize);
                (symbol, CStr::from_ptr(strings.add(symbol.st_name as usize)))
            };
            let is_import =
                symbol.st_shndx == abi::SHN_UNDEF && symbol.st_info & 0xf == abi::STT_FUNC;
            is_import.then_some((name, (base + relocation.offset) as *mut _))
        })
}
