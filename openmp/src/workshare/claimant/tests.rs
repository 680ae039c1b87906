//! Claimants on a simulated team: one kernel thread gives them turns, and the clock is its own.

use super::{Claimant, Construct, Terms};
use marcel::MICROSECOND;
use marcel::policy::Dice;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::sync::atomic::Ordering::Relaxed;

const TINY: u64 = MICROSECOND / 100;
const DEAR: u64 = 10_000 * MICROSECOND;

fn team(construct: &Construct, threads: u32, chunks: u64) -> Vec<Claimant> {
    construct.counter.store(0, Relaxed);
    let enter = |thread| {
        let (claimant, processors) = (Claimant::default(), threads);
        let terms = Terms {
            chunks,
            thread,
            threads,
            processors,
        };
        // SAFETY: each test keeps its construct for one size of team, and drops the claimants first.
        unsafe { claimant.enter(construct, terms, 0) };
        claimant
    };
    (0..threads).map(enter).collect()
}

struct Outcome {
    time: u64,
    counter_writes: u64,
}

/// Runs a loop, and checks that each chunk ran once, and that no thread went on after the last.
fn run(construct: &Construct, threads: u32, chunks: u64, cost: impl Fn(u64) -> u64) -> Outcome {
    let claimants = team(construct, threads, chunks);
    let mut free: BinaryHeap<_> = (0..claimants.len()).map(|one| Reverse((0, one))).collect();
    let (mut has_run, mut on_last) = (vec![false; chunks as usize], None);
    let (mut time, mut counter_writes) = (0, 0);
    while let Some(Reverse((now, thread))) = free.pop() {
        let before = construct.counter.load(Relaxed);
        let next = claimants[thread].next(|| now);
        counter_writes += u64::from(construct.counter.load(Relaxed) != before);
        time = now;
        if let Some(chunk) = next {
            assert!(!std::mem::replace(&mut has_run[chunk as usize], true));
            assert_ne!(on_last, Some(thread));
            on_last = on_last.or((chunk == chunks - 1).then_some(thread));
            free.push(Reverse((now + cost(chunk), thread)));
        }
    }
    assert!(has_run.iter().all(|&has_run| has_run));
    Outcome {
        time,
        counter_writes,
    }
}

/// The time that the loop takes if each chunk goes in turn to the first free thread.
fn in_order(threads: u32, chunks: u64, cost: impl Fn(u64) -> u64) -> u64 {
    let mut free: BinaryHeap<_> = (0..threads).map(|_| Reverse(0)).collect();
    (0..chunks).for_each(|chunk| free.peek_mut().unwrap().0 += cost(chunk));
    free.iter().map(|time| time.0).max().unwrap()
}

#[test]
fn tiny_chunks_write_the_counter_a_few_times_for_each_thread() {
    let small = [(2, 1, 150), (16, 1, 15), (64, 1, 15), (256, 1, 8)];
    // On a large team, a chunk of microseconds is still tiny.
    for (threads, cost, most_each) in small.into_iter().chain([(256, 400, 8)]) {
        let outcome = run(&Construct::default(), threads, 200_000, |_| cost * TINY);
        let writes = outcome.counter_writes / u64::from(threads);
        assert!(writes <= most_each, "{writes} on {threads} threads");
    }
}

#[test]
fn dear_chunks_go_one_by_one() {
    let outcome = run(&Construct::default(), 16, 1000, |_| DEAR);
    assert!(outcome.counter_writes >= 1000);
}

#[test]
fn dear_chunks_balance_as_from_one_counter_wherever_they_lie() {
    const CHUNKS: u64 = 20_000;
    for threads in [2, 7, 20, 100] {
        let (construct, many) = (Construct::default(), 3 * u64::from(threads));
        for first in [0, 5, 1000, CHUNKS / 2, CHUNKS - many] {
            let cost = |chunk| match (first..first + many).contains(&chunk) {
                true => DEAR,
                false => TINY,
            };
            let (time, best) = (
                run(&construct, threads, CHUNKS, cost).time,
                in_order(threads, CHUNKS, cost),
            );
            assert!(time <= best + best / 100, "from {first} on {threads}");
        }
        let falling = |chunk| TINY + DEAR / (1 + chunk * chunk);
        let time = run(&construct, threads, CHUNKS, falling).time;
        assert!(time <= in_order(threads, CHUNKS, falling) + MICROSECOND);
    }
}

/// Some threads never come, and the clock says at random that chunks were tiny or dear.
#[test]
fn a_chunk_may_wait_for_the_one_before_it() {
    const CHUNKS: u64 = 2000;
    for seed in 0..40 {
        let (mut dice, construct) = (Dice::new(seed), Construct::default());
        let claimants = team(&construct, [3, 12, 70][seed as usize % 3], CHUNKS);
        let present = claimants.iter().enumerate();
        let present = present.filter(|&(thread, _)| thread == 1 || dice.below(4) != 0);
        let mut threads: Vec<_> = present.map(|(_, one)| (one, 0, None)).collect();
        let mut finished = 0;
        while !threads.is_empty() {
            let may_go_on = |&thread: &usize| threads[thread].2.is_none_or(|at| at == finished);
            let first = dice.below(threads.len());
            let mut turns = (first..threads.len()).chain(0..first);
            let thread = turns.find(may_go_on).expect("every thread waits");
            let (claimant, now, chunk) = &mut threads[thread];
            finished += u64::from(chunk.is_some());
            *now += if dice.below(30) == 0 { DEAR } else { TINY };
            *chunk = claimant.next(|| *now);
            if chunk.is_none() {
                threads.swap_remove(thread);
            }
        }
        assert_eq!(finished, CHUNKS);
    }
}

/// Each chunk does its work, and then waits until the one before it has ended.
#[test]
fn chunks_that_end_in_order_still_overlap() {
    for (threads, work) in [(2, 8), (2, 40), (4, 80), (16, 200), (64, 1000), (256, 4000)] {
        let (construct, work) = (Construct::default(), work * TINY);
        let chunks = 4000 * u64::from(threads);
        let claimants = team(&construct, threads, chunks);
        let mut free: BinaryHeap<_> = (0..claimants.len()).map(|one| Reverse((0, one))).collect();
        let (mut waiting, mut ended, mut time) = (HashMap::new(), 0, 0);
        while let Some(Reverse((now, thread))) = free.pop() {
            waiting.extend(claimants[thread].next(|| now).map(|it| (it, (now, thread))));
            while let Some((start, thread)) = waiting.remove(&ended) {
                (ended, time) = (ended + 1, time.max(start + work));
                free.push(Reverse((time, thread)));
            }
        }
        assert_eq!(ended, chunks);
        // Batches that went on would take `threads` times as long. The first ones are the cost of a trial.
        let slowdown = time as f64 / in_order(threads, chunks, |_| work) as f64;
        assert!(
            slowdown < 1.2 + f64::from(threads) / 200.0,
            "{slowdown} on {threads}"
        );
    }
}
