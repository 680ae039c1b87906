//! `sections` and `scope`.

use super::loops::{Extras, enter};
use marcel_openmp::context;
use marcel_openmp::events::{self, Caller, Site, Work, WorkKind};
use marcel_openmp::reduction::Descriptor;
use marcel_openmp::workshare::{Loop, Pace, Space};
use std::ptr::NonNull;

/// Sections are a dynamic loop over their numbers.
pub(super) fn describe(count: u32) -> Loop<'static> {
    Loop {
        space: Space::indices(count.into()),
        pace: Pace::Dynamic(1),
        ..Loop::default()
    }
}

/// Returns the number, from 1, of a section to run, or 0.
fn next(site: Site) -> u32 {
    let chunk = events::at(site, |call| context::current().cursor.next_in(call));
    chunk.map_or(0, |(index, _)| index as u32 + 1)
}

/// # Safety
/// The `extras` are as the ABI has them.
#[inline]
unsafe fn start(count: u32, extras: Extras, site: Site) -> u32 {
    // SAFETY: by this function's contract.
    unsafe { enter(context::current(), describe(count), extras, site) };
    events::report(site, move |task| {
        task.begin_work(Work::new(WorkKind::Sections, count.into()))
    });
    next(site)
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_sections_next(caller: Caller) -> u32 {
    next(caller.site())
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_sections_start(count: u32, caller: Caller) -> u32 {
    // SAFETY: there are no extras.
    unsafe { start(count, Extras::NONE, caller.site()) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_sections2_start(
    count: u32,
    reductions: Option<NonNull<Descriptor>>,
    scan: *mut usize,
    caller: Caller,
) -> u32 {
    // SAFETY: by the ABI.
    unsafe { start(count, Extras { reductions, scan }, caller.site()) }
}

/// Called only for a `scope` with task reductions.
#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_scope_start(reductions: Option<NonNull<Descriptor>>, caller: Caller) {
    let extras = Extras {
        reductions,
        ..Extras::NONE
    };
    // SAFETY: by the ABI.
    unsafe { enter(context::current(), Loop::default(), extras, caller.site()) };
}
