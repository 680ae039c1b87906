//! The counted process's side: marking its steps, and printing what probe.c has seen.

use std::ffi::c_int;

/// How many times an operation is counted, after as many as `WARM_UP` that are not.
pub const STEPS: usize = 5;
const WARM_UP: usize = 2;

#[derive(Default)]
#[repr(C)]
struct Counts {
    locks: u32,
    lines: u32,
    readers: u32,
}

unsafe extern "C" {
    safe fn probe_start();
    safe fn probe_step(next: c_int);
    safe fn probe_read(thread: c_int, step: c_int, counts: &mut Counts, monitor: &mut bool)
    -> bool;
}

pub fn start() {
    probe_start();
}

/// Repeats an operation. `leads` is true in the one thread that says when each step begins.
pub fn repeat(leads: bool, mut operation: impl FnMut()) {
    let begin = |step: usize| {
        if leads {
            probe_step(step as c_int);
            // Nothing else makes this call, so it marks the step in the list of system calls.
            std::hint::black_box(std::os::unix::process::parent_id());
        }
    };
    (0..WARM_UP).for_each(|_| operation());
    for step in 1..=STEPS {
        begin(step);
        operation();
    }
    begin(0);
}

/// One line for each step and thread: the step, whether it is the monitor, and its counts.
pub fn print() {
    let (mut counts, mut is_monitor) = (Counts::default(), false);
    for step in 1..=STEPS as c_int {
        let mut thread = 0;
        while probe_read(thread, step, &mut counts, &mut is_monitor) {
            let Counts {
                locks,
                lines,
                readers,
            } = counts;
            if lines != 0 {
                println!("{step} {} {locks} {lines} {readers}", u8::from(is_monitor));
            }
            thread += 1;
        }
    }
}
