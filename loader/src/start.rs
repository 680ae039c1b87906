//! The libraries that a program starts with.
//!
//! They are all mapped before any code of ours can run. If another runtime is among them, the
//! process starts again, with aliases preloaded. No constructor has run by then, not even the C
//! library's or a sanitizer's, so nothing is done twice, and this code makes its own system calls.

use std::collections::BTreeSet;
use std::ffi::{CStr, CString, c_char, c_int};
use std::os::fd::BorrowedFd;

use rustix::fs::{Mode, OFlags};
use rustix::io::{Errno, FdFlags};

use crate::alias::{self, Target};
use crate::file::Library;
use crate::loaded::{self, Object};

const PRELOAD: &[u8] = b"LD_PRELOAD=";

#[used]
#[unsafe(link_section = ".init_array")]
static AT_START: unsafe extern "C" fn(c_int, *const *const c_char, *const *mut c_char) = at_start;

/// # Safety
/// Only the loader calls this, with its list of objects at rest.
unsafe extern "C" fn at_start(_: c_int, _: *const *const c_char, environment: *const *mut c_char) {
    // SAFETY: by the contract.
    let objects = || unsafe { loaded::objects() };
    let Some(marcel) = objects().find(|object| object.is_marcel()) else {
        return;
    };
    objects().for_each(|object| crate::refuse_if_foreign(object.path()));
    let others: Vec<_> = objects()
        .filter(|object| !std::ptr::eq(*object, marcel) && object.may_be_runtime())
        .collect();
    if others.is_empty() {
        return;
    }

    // SAFETY: the environment is a list of writable C strings that ends with a null.
    let variables: Vec<&mut [u8]> = unsafe {
        let pointers = (0..)
            .map(|index| *environment.add(index))
            .take_while(|text| !text.is_null());
        let bytes = |text: *mut c_char| {
            std::slice::from_raw_parts_mut(text.cast(), CStr::from_ptr(text).count_bytes())
        };
        pointers.map(bytes).collect()
    };
    let (mut preload, rest): (Vec<_>, Vec<_>) = variables
        .into_iter()
        .partition(|variable| variable.starts_with(PRELOAD));
    // A program that opens this library with `dlopen` is well past starting again.
    let names_us = |list: &&mut [u8]| {
        list.windows(crate::FILE_NAME.len())
            .any(|part| part == crate::FILE_NAME)
    };
    let Some(preload) = preload.pop().filter(names_us) else {
        return;
    };
    let has_restarted = forget_aliases(preload);
    let is_runtime =
        |object: &&Object| Library::open(object.path()).is_some_and(|file| file.is_runtime());
    let runtimes: Vec<_> = others.into_iter().filter(is_runtime).collect();
    match runtimes.first() {
        None => {}
        Some(first) if has_restarted => {
            crate::stop(first.path(), "it is loaded before Marcel can take its name")
        }
        Some(first) => {
            let preload = with_aliases(&preload[PRELOAD.len()..], &runtimes, &Target::new(marcel));
            let Err(error) = restart(
                rest.iter()
                    .map(|variable| &**variable)
                    .chain([&preload[..]]),
            );
            crate::stop(
                first.path(),
                format_args!(
                    "the program could not start again (error {})",
                    error.raw_os_error()
                ),
            );
        }
    }
}

fn set_inherited(alias: &[u8], is_inherited: bool) {
    let flags = if is_inherited {
        FdFlags::empty()
    } else {
        FdFlags::CLOEXEC
    };
    if let Ok(Ok(descriptor)) = str::from_utf8(crate::file_name(alias)).map(str::parse) {
        // SAFETY: the path is one that `Target::alias` made for this process, so it is open.
        let _ = rustix::io::fcntl_setfd(unsafe { BorrowedFd::borrow_raw(descriptor) }, flags);
    }
}

/// Cuts the aliases off the variable, so that children do not inherit them. Says if there were any.
fn forget_aliases(variable: &mut [u8]) -> bool {
    let Ok(folder) = alias::folder() else {
        return false;
    };
    let start = format!(":{folder}");
    let Some(at) = variable
        .windows(start.len())
        .position(|part| part == start.as_bytes())
    else {
        return false;
    };
    for alias in variable[at + 1..].split(|&byte| byte == b':') {
        set_inherited(alias, false);
    }
    variable[at..].fill(0);
    true
}

/// `LD_PRELOAD` without these runtimes, and with an alias for each name that may have led to one.
fn with_aliases(list: &[u8], runtimes: &[&Object], target: &Target) -> Vec<u8> {
    let mut names = BTreeSet::new();
    for runtime in runtimes {
        names.extend([runtime.path(), crate::file_name(runtime.path())]);
    }
    let entries = list
        .split(|byte| b": ".contains(byte))
        .filter(|entry| !names.contains(entry));
    let mut entries: Vec<Vec<u8>> = entries.map(Vec::from).collect();
    for (number, name) in names.iter().enumerate() {
        let alias = target.alias(name, number).into_bytes();
        set_inherited(&alias, true);
        entries.push(alias);
    }
    [PRELOAD, &entries.join(&b':')].concat()
}

/// Runs the file and the arguments that the kernel was given, which the loader may since have
/// consumed some of.
fn restart<'a>(
    variables: impl Iterator<Item = &'a [u8]>,
) -> Result<std::convert::Infallible, Errno> {
    let program = rustix::fs::readlink("/proc/self/exe", Vec::new())?;
    let file = rustix::fs::open("/proc/self/cmdline", OFlags::CLOEXEC, Mode::empty())?;
    let (mut line, mut block) = (Vec::new(), [0; 4096]);
    while let count @ 1.. = rustix::io::read(&file, &mut block)? {
        line.extend(&block[..count]);
    }
    let variables: Vec<_> = variables
        .filter_map(|variable| CString::new(variable).ok())
        .collect();
    let end = [std::ptr::null()];
    let arguments: Vec<_> = line
        .split_inclusive(|&byte| byte == 0)
        .map(<[u8]>::as_ptr)
        .chain(end)
        .collect();
    let environment: Vec<_> = variables
        .iter()
        .map(|variable| variable.as_ptr().cast())
        .chain(end)
        .collect();
    // SAFETY: both lists hold C strings, and end with a null.
    unsafe {
        libc::syscall(
            libc::SYS_execve,
            program.as_ptr(),
            arguments.as_ptr(),
            environment.as_ptr(),
        )
    };
    Err(Errno::from_io_error(&std::io::Error::last_os_error()).unwrap_or(Errno::NOEXEC))
}
