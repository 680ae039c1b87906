//! Barriers, and the cancellation constructs.

use super::Flag;
use marcel_openmp::cancel::{self, Target};
use marcel_openmp::context;

fn target(construct: i32) -> Target {
    match construct {
        2 | 4 => Target::Construct,
        8 => Target::Taskgroup,
        _ => Target::Region,
    }
}

export!(["GOMP_barrier", "GOMP_loop_end", "GOMP_sections_end"] {
    extern "C" fn barrier() {
        if let Some(context) = context::try_current() {
            context.barrier();
        }
    }
});

export!(["GOMP_barrier_cancel", "GOMP_loop_end_cancel", "GOMP_sections_end_cancel"] {
    extern "C" fn barrier() -> bool {
        cancel::barrier(context::current())
    }
});

#[unsafe(no_mangle)]
extern "C" fn GOMP_cancellation_point(construct: i32) -> bool {
    cancel::point(target(construct))
}

/// With a false `if` clause it is only a cancellation point.
#[unsafe(no_mangle)]
extern "C" fn GOMP_cancel(construct: i32, condition: Flag) -> bool {
    if condition.is_set() {
        cancel::request(target(construct))
    } else {
        cancel::point(target(construct))
    }
}
