//! The objects that are in the process, read from memory without a call to the C library.

use std::ffi::{CStr, c_char, c_int, c_void};

use elf::abi;

/// The public part of glibc's `link_map`.
#[repr(C)]
pub struct Object {
    base: usize,
    path: *const c_char,
    dynamic: *const [usize; 2],
    next: *const Object,
}

/// The start of glibc's `r_debug`.
#[repr(C)]
struct Rendezvous {
    version: c_int,
    first: *const Object,
}

unsafe extern "C" {
    static _r_debug: Rendezvous;
}

/// `Elf64_Verdef`. A name's offset in the string table lies `to_name` bytes further on.
#[repr(C)]
struct Definition {
    unused: [u32; 3],
    to_name: u32,
    to_next: u32,
}

/// The objects of the main namespace, in the order of their loading.
///
/// # Safety
/// None may be loaded or unloaded while the result is in use.
pub unsafe fn objects<'a>() -> impl Iterator<Item = &'a Object> {
    // SAFETY: the loader keeps the list valid, and the caller keeps it still.
    unsafe { std::iter::successors(_r_debug.first.as_ref(), |object| object.next.as_ref()) }
}

/// Shows `visit` each object, with the loader's list locked.
pub fn for_each(mut visit: impl FnMut(&Object)) {
    type Visit<'a> = &'a mut dyn FnMut(&Object);
    /// # Safety
    /// `dl_iterate_phdr` calls it, with a pointer to a `Visit`.
    unsafe extern "C" fn under_lock(
        _: *mut libc::dl_phdr_info,
        _: usize,
        visit: *mut c_void,
    ) -> c_int {
        // SAFETY: `dl_iterate_phdr` holds the list's lock, and passes on the pointer below.
        unsafe { objects().for_each(&mut *visit.cast::<Visit>()) };
        1
    }
    let mut visit: Visit = &mut visit;
    // SAFETY: the pointer outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(under_lock), (&raw mut visit).cast()) };
}

impl Object {
    /// Empty for the program itself.
    pub fn path(&self) -> &[u8] {
        // SAFETY: the loader gives every object a name.
        unsafe { CStr::from_ptr(self.path) }.to_bytes()
    }

    fn entry(&self, tag: i64) -> Option<usize> {
        let start = Some(self.dynamic).filter(|start| !start.is_null())?;
        // SAFETY: a dynamic section ends with a null tag, past which nothing is read.
        let entries = (0..).map(|index| unsafe { *start.add(index) });
        let mut entries = entries.take_while(|[tag, _]| *tag != 0);
        entries
            .find(|entry| entry[0] == tag as usize)
            .map(|[_, value]| value)
    }

    /// The loader adds the base to some of the entries, and leaves others as they were linked.
    fn address(&self, tag: i64) -> Option<*const u8> {
        let value = self.entry(tag)?;
        let address = if value < self.base {
            self.base + value
        } else {
            value
        };
        Some(std::ptr::with_exposed_provenance(address))
    }

    fn strings(&self) -> &[u8] {
        match (self.address(abi::DT_STRTAB), self.entry(abi::DT_STRSZ)) {
            // SAFETY: the table is mapped, read-only, for as long as the object is.
            (Some(start), Some(size)) => unsafe { std::slice::from_raw_parts(start, size) },
            _ => &[],
        }
    }

    fn string(&self, offset: usize) -> Option<&[u8]> {
        self.strings()
            .get(offset..)?
            .split(|&byte| byte == 0)
            .next()
    }

    pub fn soname(&self) -> Option<&[u8]> {
        self.string(self.entry(abi::DT_SONAME)?)
    }

    /// The symbol versions that it defines.
    pub fn versions(&self) -> impl Iterator<Item = &[u8]> {
        // SAFETY: the chain of definitions is mapped and aligned; the loader has walked it too.
        let read = |at: *const u8| unsafe { &*at.cast::<Definition>() };
        let next = move |&at: &*const u8| {
            let step = read(at).to_next as usize;
            (step != 0).then(|| at.wrapping_add(step))
        };
        let name = move |at: *const u8| {
            // SAFETY: each definition has at least one name.
            let offset = unsafe { *at.add(read(at).to_name as usize).cast::<u32>() };
            self.string(offset as usize)
        };
        // The first definition is the object's own name.
        std::iter::successors(self.address(abi::DT_VERDEF), next)
            .skip(1)
            .filter_map(name)
    }

    /// A cheap first test, which aliases and tools that wrap a runtime pass too.
    pub fn may_be_runtime(&self) -> bool {
        crate::is_named_as_runtime(self.path())
            || self
                .versions()
                .any(|version| version == crate::RUNTIME_VERSION)
    }

    pub fn is_marcel(&self) -> bool {
        let mut names = self.strings().split(|&byte| byte == 0);
        self.soname() == Some(b"libgomp.so.1") && names.any(|name| name == b"marcel_current_pu")
    }
}
