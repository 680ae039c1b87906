//! Keeps the library's own calls to glibc from ThreadSanitizer.
//!
//! The sanitizer takes the place of `memcpy`, `read` and hundreds more, and checks the memory that they
//! touch whoever calls. It cannot see the atomics that order the runtime's data, so it would report
//! those, and it would take a file's reader to come after its writer. Its own remedy is a suppression
//! that the user must ask for. So under the sanitizer, and only then, the library binds its imports
//! again, straight to glibc.

use crate::arch::{IMPORT_RELOCATIONS, PAGE};
use libc::{Elf64_Ehdr, Elf64_Phdr, Elf64_Sym, PROT_READ, PROT_WRITE};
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

const DT_PLTRELSZ: usize = 2;
const DT_STRTAB: usize = 5;
const DT_SYMTAB: usize = 6;
const DT_RELA: usize = 7;
const DT_RELASZ: usize = 8;
const DT_JMPREL: usize = 23;
const STT_FUNC: u8 = 2;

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
    let segment = |kind| {
        let found = segments.iter().find(|segment| segment.p_type == kind)?;
        let start = base + found.p_vaddr as usize;
        Some(start..start + found.p_memsz as usize)
    };
    // The loader has made the whole pages of this segment read-only.
    let protect = |access| {
        segment(libc::PT_GNU_RELRO).is_none_or(|range| {
            let [start, end] = [range.start, range.end].map(|address| address & !(PAGE - 1));
            // SAFETY: the pages stay readable.
            unsafe { libc::mprotect(start as *mut _, end - start, access) == 0 }
        })
    };
    // SAFETY: the name is a C string, and nothing is loaded.
    let glibc = unsafe { libc::dlopen(c"libc.so.6".as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD) };
    let dynamic = segment(libc::PT_DYNAMIC).filter(|_| !glibc.is_null());
    let Some(dynamic) = dynamic.filter(|_| protect(PROT_READ | PROT_WRITE)) else {
        return marcel_openmp::report::warn(
            "cannot keep the runtime's own calls from ThreadSanitizer, which may report them",
        );
    };
    // SAFETY: the sanitizer's `mmap` has the signature of glibc's.
    SANITIZERS_MAP.get_or_init(|| unsafe {
        std::mem::transmute::<*mut c_void, Map>(libc::dlsym(libc::RTLD_DEFAULT, c"mmap".as_ptr()))
    });
    // SAFETY: that is this object's dynamic section.
    for (name, entry) in unsafe { imports(base, dynamic.start as *const _) } {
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

/// The functions that an object calls in others, each with the word that holds its address.
///
/// # Safety
/// `dynamic` is the dynamic section of the shared library at `base`, which is never unloaded.
unsafe fn imports(
    base: usize,
    dynamic: *const [usize; 2],
) -> impl Iterator<Item = (&'static CStr, *mut *mut c_void)> {
    let value = move |wanted| {
        // SAFETY: the section ends with a null tag, past which nothing is read.
        let entries = (0..).map(|index| unsafe { *dynamic.add(index) });
        let mut entries = entries.take_while(|&[tag, _]| tag != 0);
        entries.find(|&[tag, _]| tag == wanted).map(|[_, it]| it)
    };
    // glibc adds the base to these entries, unless the section is read-only.
    let address = move |tag| value(tag).map(|it| if it < base { base + it } else { it });
    let table = move |(start, bytes)| {
        let count = value(bytes)? / size_of::<Relocation>();
        // SAFETY: the table is mapped, with that size.
        Some(unsafe { std::slice::from_raw_parts(address(start)? as *const Relocation, count) })
    };
    let tables = [(DT_RELA, DT_RELASZ), (DT_JMPREL, DT_PLTRELSZ)];
    (tables.into_iter().filter_map(table).flatten())
        .filter(|relocation| IMPORT_RELOCATIONS.contains(&(relocation.info as u32)))
        .filter_map(move |relocation| {
            let symbols = address(DT_SYMTAB)? as *const Elf64_Sym;
            let strings = address(DT_STRTAB)? as *const c_char;
            // SAFETY: such a relocation has a symbol, whose name is in the table of strings.
            let (symbol, name) = unsafe {
                let symbol = &*symbols.add((relocation.info >> 32) as usize);
                (symbol, CStr::from_ptr(strings.add(symbol.st_name as usize)))
            };
            let is_import = symbol.st_shndx == 0 && symbol.st_info & 0xf == STT_FUNC;
            is_import.then_some((name, (base + relocation.offset) as *mut _))
        })
}
