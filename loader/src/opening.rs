//! Libraries that are opened while the program runs.
//!
//! The files that the loader is about to read are followed through the same run paths. It also has
//! a cache, which is not read here: the runtimes that it lists have the usual names.

use std::collections::BTreeSet;
use std::ffi::{CStr, CString, c_char, c_int, c_uint, c_void};
use std::ptr::null_mut;

use elf::abi;

use crate::alias::Target;
use crate::file::Library;
use crate::loaded;

type Dlopen = unsafe extern "C" fn(*const c_char, c_int) -> *mut c_void;

const RTLD_DL_LINKMAP: c_int = 2;

fn next_dlopen() -> Dlopen {
    // SAFETY: the C library, which comes after this one, has a `dlopen` of this type.
    unsafe { std::mem::transmute(libc::dlsym(libc::RTLD_NEXT, c"dlopen".as_ptr())) }
}

/// Prepares for a call of `dlopen` from the address `caller`, and returns the function to go on to.
///
/// # Safety
/// `name` is null or a C string.
pub unsafe extern "C" fn before_dlopen(
    name: *const c_char,
    flags: c_int,
    caller: *const c_void,
) -> Dlopen {
    if !name.is_null() && flags & libc::RTLD_NOLOAD == 0 {
        // SAFETY: by the contract.
        prepare(&[unsafe { CStr::from_ptr(name) }.to_bytes()], caller);
    }
    next_dlopen()
}

/// For a process that opened Marcel after its start, whose calls of `dlopen` do not come here.
///
/// # Safety
/// `name` is a C string.
#[unsafe(no_mangle)]
unsafe extern "C" fn marcel_loader_prepare(name: *const c_char) {
    // SAFETY: by the contract.
    let name = unsafe { CStr::from_ptr(name) }.to_bytes();
    // The library may go on to open a runtime by itself, as MKL does.
    prepare(
        &[&[name], &crate::USUAL_NAMES[..]].concat(),
        std::ptr::null(),
    );
}

/// Gives an alias to each runtime that opening these libraries would load.
fn prepare(names: &[&[u8]], caller: *const c_void) {
    let (mut search, mut target, mut count) = (Search::default(), None, 0);
    loaded::for_each(|object| {
        search.seen.insert(object.path().into());
        search.seen.extend(object.soname().map(Vec::from));
        if target.is_none() && object.is_marcel() {
            target = Some(Target::new(object));
        }
        count += usize::from(object.path().starts_with(b"/proc/"));
    });
    let Some(target) = target else { return };
    let opener = object_at(caller);
    let folders = search_path(opener);
    for &name in names {
        let path = name.contains(&b'$').then(|| expand(name, &path_of(opener)));
        search.follow(path.as_deref().unwrap_or(name), &folders);
    }
    for (runtime, number) in search.runtimes.iter().zip(count..) {
        let path = CString::new(target.alias(runtime, number)).expect("a path has no null");
        // SAFETY: an alias has no code to run. It is never closed.
        if unsafe { next_dlopen()(path.as_ptr(), libc::RTLD_LAZY) }.is_null() {
            // SAFETY: the call above has just failed, so there is a message.
            crate::stop(
                runtime,
                unsafe { CStr::from_ptr(libc::dlerror()) }.to_string_lossy(),
            );
        }
    }
}

#[derive(Default)]
struct Search {
    /// The names of the libraries that are loaded, or have been followed.
    seen: BTreeSet<Vec<u8>>,
    /// The names under which runtimes are asked for.
    runtimes: Vec<Vec<u8>>,
}

impl Search {
    fn follow(&mut self, name: &[u8], folders: &[Vec<u8>]) {
        if !self.seen.insert(name.into()) {
            return;
        }
        crate::refuse_if_foreign(name);
        if crate::USUAL_NAMES.contains(&name) {
            return self.runtimes.push(name.into());
        }
        let Some(library) = find(name, folders) else {
            return;
        };
        if library.is_runtime() {
            return self.runtimes.push(name.into());
        }
        let folders = [&run_path(&library), folders].concat();
        for needed in library.entries(abi::DT_NEEDED) {
            self.follow(needed, &folders);
        }
    }
}

fn find(name: &[u8], folders: &[Vec<u8>]) -> Option<Library> {
    if name.contains(&b'/') {
        return Library::open(name);
    }
    folders
        .iter()
        .find_map(|folder| Library::open(&[folder, &b"/"[..], name].concat()))
}

/// Replaces a leading `$ORIGIN` in a path that the object at `owner` gives.
fn expand(path: &[u8], owner: &[u8]) -> Vec<u8> {
    let origin = &owner[..owner.len() - crate::file_name(owner).len()];
    let rest = path
        .strip_prefix(b"$ORIGIN")
        .or(path.strip_prefix(b"${ORIGIN}"));
    rest.map_or(path.into(), |rest| [origin, rest].concat())
}

/// The folders that a library names for its dependencies.
fn run_path(library: &Library) -> Vec<Vec<u8>> {
    let lists = [abi::DT_RUNPATH, abi::DT_RPATH]
        .map(|tag| library.entries(tag))
        .concat();
    lists
        .iter()
        .flat_map(|list| list.split(|&byte| byte == b':'))
        .map(|folder| expand(folder, &library.path))
        .collect()
}

/// The link map of the code at `caller`, or else of the program.
fn object_at(caller: *const c_void) -> *mut c_void {
    let mut object = null_mut();
    // SAFETY: `dladdr1` only looks the address up, and fills the two places that it is given.
    unsafe {
        libc::dladdr1(
            caller,
            &mut std::mem::zeroed(),
            &mut object,
            RTLD_DL_LINKMAP,
        )
    };
    if object.is_null() {
        // SAFETY: a null name asks for the program, which is loaded.
        object = unsafe { next_dlopen()(std::ptr::null(), libc::RTLD_LAZY) };
    }
    object
}

fn path_of(object: *mut c_void) -> Vec<u8> {
    // SAFETY: it is the link map of code that is running.
    match unsafe { &*object.cast::<loaded::Object>() }.path() {
        [] => rustix::fs::readlink("/proc/self/exe", Vec::new())
            .map(CString::into_bytes)
            .unwrap_or_default(),
        path => path.into(),
    }
}

/// The folders in which the loader looks on behalf of an object.
fn search_path(object: *mut c_void) -> Vec<Vec<u8>> {
    /// glibc's `Dl_serinfo`, and each `Dl_serpath` after it, have this layout.
    #[derive(Clone, Copy)]
    #[repr(C)]
    struct Record {
        size_or_name: usize,
        count: c_uint,
    }

    let mut head = Record {
        size_or_name: 0,
        count: 0,
    };
    // SAFETY: in glibc a link map is a handle. The first call gives the size and the count, which
    // the second expects at the start of a buffer of that size. It puts the names there too.
    unsafe {
        if libc::dlinfo(object, libc::RTLD_DI_SERINFOSIZE, (&raw mut head).cast()) != 0 {
            return Vec::new();
        }
        let mut buffer = vec![
            Record {
                size_or_name: 0,
                count: 0
            };
            head.size_or_name / size_of::<Record>() + 1
        ];
        buffer[0] = head;
        libc::dlinfo(object, libc::RTLD_DI_SERINFO, buffer.as_mut_ptr().cast());
        let names = buffer[1..=head.count as usize]
            .iter()
            .map(|record| record.size_or_name as *const c_char);
        names
            .filter(|name| !name.is_null())
            .map(|name| CStr::from_ptr(name).to_bytes().into())
            .collect()
    }
}
