//! `taskloop`.

use super::tasks::{Constructor, FINAL, copy_arguments};
use crate::cancel::{self, Target};
use crate::reduction::Descriptor;
use crate::region::Body;
use crate::task::{self, Clauses, group};
use crate::workshare::{Blocks, Space};
use crate::{context, scratch};
use std::ops::Range;
use std::ptr::NonNull;

const UP: u32 = 1 << 8;
const GRAINSIZE: u32 = 1 << 9;
const IF: u32 = 1 << 10;
const NOGROUP: u32 = 1 << 11;
const REDUCTION: u32 = 1 << 12;
const STRICT: u32 = 1 << 14;

/// How a task's arguments, and the creator's data, begin.
#[repr(C)]
struct Head {
    first: u64,
    stop: u64,
    /// Present only with `REDUCTION`.
    reductions: NonNull<Descriptor>,
}

/// Cuts `count` iterations, not 0, into tasks. `amount` is the clause's value, or 0.
fn chunks(count: u64, flags: u32, amount: u64, threads: u32) -> impl Iterator<Item = Range<u64>> {
    let exact_len = (flags & GRAINSIZE != 0 && flags & STRICT != 0).then_some(amount.max(1));
    let tasks = match exact_len {
        Some(len) => count.div_ceil(len),
        None if flags & GRAINSIZE != 0 => (count / amount.max(1)).max(1),
        None if amount == 0 => count.min(threads.into()),
        None => count.min(amount),
    };
    let blocks = Blocks::new(count, tasks);
    (0..tasks).map(move |task| match exact_len {
        Some(len) => task * len..count.min(len.saturating_mul(task + 1)),
        None => blocks.block(task),
    })
}

unsafe fn run(
    body: Body,
    data: *mut u8,
    construct: Option<Constructor>,
    size: usize,
    align: usize,
    flags: u32,
    amount: u64,
    priority: i32,
    space: Space,
) {
    let context = context::current();
    let has_group = flags & NOGROUP == 0;
    let clauses = Clauses {
        is_undeferred: flags & IF == 0,
        is_final: flags & FINAL != 0,
        is_detached: false,
        must_run: construct.is_some(),
        priority,
    };
    // SAFETY: by the ABI.
    unsafe {
        let reductions =
            (has_group && flags & REDUCTION != 0).then(|| (*data.cast::<Head>()).reductions);
        if space.count == 0 || cancel::is_cancelled(context, Target::Region) {
            if let Some(mut reductions) = reductions {
                reductions.as_mut().decline();
            }
            return;
        }
        if has_group {
            group::begin(context);
        }
        if let Some(reductions) = reductions {
            group::reduce(context, reductions);
        }
        let layout = scratch::layout(size, align);
        for chunk in chunks(space.count, flags, amount, context.team_size()) {
            let values = space.values(chunk);
            task::spawn(
                context,
                body,
                clauses,
                std::iter::empty(),
                layout,
                &mut |arguments, _| {
                    copy_arguments(arguments, data, construct, size);
                    let head = arguments.cast::<Head>();
                    ((*head).first, (*head).stop) = values;
                },
            );
        }
    }
    if has_group {
        group::end(context);
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_taskloop(
    body: Body,
    data: *mut u8,
    construct: Option<Constructor>,
    size: usize,
    align: usize,
    flags: u32,
    amount: u64,
    priority: i32,
    from: i64,
    to: i64,
    step: i64,
) {
    // SAFETY: by the ABI.
    unsafe {
        run(
            body,
            data,
            construct,
            size,
            align,
            flags,
            amount,
            priority,
            Space::signed(from, to, step),
        )
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_taskloop_ull(
    body: Body,
    data: *mut u8,
    construct: Option<Constructor>,
    size: usize,
    align: usize,
    flags: u32,
    amount: u64,
    priority: i32,
    from: u64,
    to: u64,
    step: u64,
) {
    // SAFETY: by the ABI.
    unsafe {
        run(
            body,
            data,
            construct,
            size,
            align,
            flags,
            amount,
            priority,
            Space::unsigned(flags & UP != 0, from, to, step),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_clause_cuts_the_loop_as_specified() {
        let lens = |flags, amount| {
            chunks(22, flags, amount, 3)
                .map(|chunk| chunk.end - chunk.start)
                .collect::<Vec<_>>()
        };
        assert_eq!(lens(0, 0), [8, 7, 7]);
        assert_eq!(lens(STRICT, 4), [6, 6, 5, 5]);
        assert_eq!(lens(0, 99), [1; 22]);
        assert_eq!(lens(GRAINSIZE, 6), [8, 7, 7]);
        assert_eq!(lens(GRAINSIZE, 99), [22]);
        assert_eq!(lens(GRAINSIZE | STRICT, 6), [6, 6, 6, 4]);
    }
}
