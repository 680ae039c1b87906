//! The settings in force. They are read when the library is loaded, as GCC's programs expect.
//! libomp reads them at its first call, and lets a program amend them, so they can be replaced.

use super::reader::Reader;
use super::{Settings, display, place_list, scheduling};
use crate::icv::Icvs;
use crate::report;
use std::os::unix::ffi::OsStringExt;
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicPtr};

/// Settings that have been published are never changed or freed.
static CURRENT: AtomicPtr<Settings> = AtomicPtr::new(ptr::null_mut());
/// The program has seen the initial ICVs, and may have sized its arrays by them.
static IS_IN_USE: AtomicBool = AtomicBool::new(false);

#[inline]
pub fn settings() -> &'static Settings {
    // SAFETY: a published value lives for ever. The load pairs with the exchange in `replace`.
    unsafe { CURRENT.load(Acquire).as_ref() }.unwrap_or_else(|| replace(None, Vec::new()))
}

/// The ICVs of the program's initial tasks.
#[inline]
pub fn initial_icvs() -> &'static Icvs {
    if !IS_IN_USE.load(Relaxed) {
        IS_IN_USE.store(true, Relaxed);
    }
    &settings().icvs
}

/// Reads the environment again, once, if nothing has used the settings yet.
#[inline]
pub fn catch_up() {
    static HAS_CAUGHT_UP: AtomicBool = AtomicBool::new(false);
    if !IS_IN_USE.load(Relaxed) && !HAS_CAUGHT_UP.swap(true, Relaxed) {
        amend([]);
    }
}

/// Reads the settings again, with `NAME=value` items in front of the environment.
#[cold]
pub fn amend<'a>(items: impl IntoIterator<Item = &'a str>) {
    let old = settings();
    let mut amendments = old.amendments.clone();
    for item in items
        .into_iter()
        .map(str::trim)
        .filter(|item| !item.is_empty())
    {
        match item.split_once('=') {
            Some((name, value)) => amendments.push((name.trim().into(), value.into())),
            None => report::warn(format_args!(
                "ignoring the default {item:?}: expected NAME=value"
            )),
        }
    }
    replace(Some(old), amendments);
}

/// Returns the settings in force, which are another thread's if that was quicker.
#[cold]
fn replace(old: Option<&'static Settings>, amendments: Vec<(String, String)>) -> &'static Settings {
    let lookup = |name: &str| match amendments.iter().rfind(|(amended, _)| amended == name) {
        Some((_, value)) => Some(value.clone().into_bytes()),
        None => std::env::var_os(name).map(OsStringExt::into_vec),
    };
    let mut env = Reader::new(&lookup);
    let variables = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
    let mut new = Settings::read_all(variables, &mut env);
    new.complaints = env.complaints;
    new.amendments = amendments;
    new.replaced = old;
    if let Some(old) = old {
        keep_what_is_in_use(&mut new, old);
    }
    marcel::init_lazily(scheduling::config);
    let expected = old.map_or(ptr::null_mut(), |old| ptr::from_ref(old).cast_mut());
    let new = Box::into_raw(Box::new(new));
    if CURRENT
        .compare_exchange(expected, new, AcqRel, Acquire)
        .is_err()
    {
        // SAFETY: the box was not published.
        drop(unsafe { Box::from_raw(new) });
        return settings();
    }
    let is_new = |complaint: &&String| old.is_none_or(|old| !old.complaints.contains(complaint));
    settings()
        .complaints
        .iter()
        .filter(is_new)
        .for_each(report::warn);
    settings()
}

/// Threads that exist have their places, and their tasks a copy of `cancellation`.
fn keep_what_is_in_use(new: &mut Settings, old: &Settings) {
    let fixed = |it: &Settings| {
        (
            it.places.clone(),
            it.binds.clone(),
            it.subset.clone(),
            it.icvs.bind,
            it.cancellation,
        )
    };
    if (place_list::is_resolved() || IS_IN_USE.load(Relaxed)) && fixed(new) != fixed(old) {
        (
            new.places,
            new.binds,
            new.subset,
            new.icvs.bind,
            new.cancellation,
        ) = fixed(old);
        let complaint = "ignoring a change to places, binding or cancellation: the program has used OpenMP already";
        new.complaints.push(complaint.into());
    }
}

/// GCC's programs count on changes that they make to the environment, or to the main thread's CPUs,
/// coming too late.
#[used]
#[unsafe(link_section = ".init_array")]
static ON_LOAD: extern "C" fn() = {
    extern "C" fn on_load() {
        marcel::topology::note_inherited_mask();
        marcel::listen_for_dump();
        if let Some(verbose) = settings().display {
            display(verbose);
        }
    }
    on_load
};
