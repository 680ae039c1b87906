//! `sections` and `scope`.

use super::loops::{Extras, enter};
use marcel_openmp::context;
use marcel_openmp::reduction::Descriptor;
use marcel_openmp::workshare::{Loop, Pace, Space};
use std::ptr::{self, NonNull};

/// Sections are a dynamic loop over their numbers.
pub(super) fn describe(count: u32) -> Loop<'static> {
    Loop {
        space: Space::indices(count.into()),
        pace: Pace::Dynamic(1),
        ..Loop::default()
    }
}

/// Returns the number, from 1, of a section to run, or 0.
#[unsafe(no_mangle)]
extern "C" fn GOMP_sections_next() -> u32 {
    context::current()
        .cursor
        .next()
        .map_or(0, |(index, _)| index as u32 + 1)
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_sections_start(count: u32) -> u32 {
    context::current().cursor.start(&describe(count));
    GOMP_sections_next()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_sections2_start(
    count: u32,
    reductions: Option<NonNull<Descriptor>>,
    scan: *mut usize,
) -> u32 {
    // SAFETY: by the ABI.
    unsafe {
        enter(
            context::current(),
            describe(count),
            Extras { reductions, scan },
        )
    };
    GOMP_sections_next()
}

/// Called only for a `scope` with task reductions.
#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_scope_start(reductions: Option<NonNull<Descriptor>>) {
    // SAFETY: by the ABI.
    unsafe {
        enter(
            context::current(),
            Loop::default(),
            Extras {
                reductions,
                scan: ptr::null_mut(),
            },
        )
    };
}
