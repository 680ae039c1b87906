//! The entry points of LLVM's libomp and Intel's libiomp5 on Marcel: what Clang, flang and Intel's
//! compilers emit. The crate's product is its exported symbols, and `marcel-gomp` includes it.
//!
//! There is one file per construct. The functions decode their arguments and call `marcel-openmp`.
//! Each one's contract is that of libomp and of the code that the compilers emit; "the ABI" in a
//! safety comment means that. Most begin with a source location and the caller's global thread
//! number, neither of which is needed. A panic cannot leave an `extern "C"` function: it aborts.
//!
//! Functions named `shim_libomp_*` are the bodies of `omp_*` routines that differ from GCC's.
//! `gomp-shim/libomp.S` gives them their names.

#![allow(clippy::too_many_arguments)]

#[macro_use(export, queries)]
extern crate marcel_openmp;

mod affinity;
mod allocators;
mod arch;
mod collapse;
mod dispatch;
mod extensions;
mod index;
mod masks;
mod parallel;
mod reductions;
mod routines;
mod static_loops;
mod synchronisation;
mod task;
mod taskloop;
mod tasks;
mod thread;
mod threadprivate;

/// `ident_t`, the place of a construct in the source.
#[repr(C)]
struct Ident {
    _reserved: i32,
    flags: u32,
}

/// Whether the construct at `place` has this flag.
fn is_marked(place: Location, flag: u32) -> bool {
    place.is_some_and(|place| place.flags & flag != 0)
}

type Location = Option<&'static Ident>;

/// A global thread number.
type Id = i32;
