//! Barriers, and the cancellation constructs.

use super::Flag;
use marcel_openmp::cancel::{self, Target};
use marcel_openmp::context;
use marcel_openmp::events::{self, Barrier, Caller, Wait};

fn target(construct: i32) -> Target {
    match construct {
        2 => Target::Loop,
        4 => Target::Sections,
        8 => Target::Taskgroup,
        _ => Target::Region,
    }
}

macro_rules! barriers {
    ($($($name:literal),+: $kind:ident;)+) => {$(
        export!([$($name),+] {
            extern "C" fn barrier(caller: Caller) {
                events::wait(caller.site(), Wait::Barrier(Barrier::$kind), || {
                    context::try_current().inspect(|context| context.barrier());
                });
            }
        });
        export!([$(concat!($name, "_cancel")),+] {
            extern "C" fn barrier(caller: Caller) -> bool {
                cancel::barrier(context::current(), Barrier::$kind, caller.site())
            }
        });
    )+};
}

// The first is also that after a `single` or a static loop.
barriers! {
    "GOMP_barrier": Other;
    "GOMP_loop_end", "GOMP_sections_end": AfterWork;
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_cancellation_point(construct: i32, caller: Caller) -> bool {
    cancel::point(target(construct), caller.site())
}

/// With a false `if` clause it is only a cancellation point.
#[unsafe(no_mangle)]
extern "C" fn GOMP_cancel(construct: i32, condition: Flag, caller: Caller) -> bool {
    if condition.is_set() {
        cancel::request(target(construct), caller.site())
    } else {
        cancel::point(target(construct), caller.site())
    }
}
