//! Attached memory. On a described machine it counts as lying where it was attached or last brought.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use marcel::memory::{attach, attach_to_team, current_node, detach};
use marcel::policy::Statistics;
use marcel_schedulers::{Adaptive, Affinity, Gang};

use super::statistics::{expect, record, seen};
use super::*;

const NUMA: &str = "pack:4 [numa] core:1 pu:1";
static DATA: [[u8; 1000]; 4] = [[0; 1000]; 4];

#[test]
fn attached_bytes_are_summed_by_node() {
    hosted(
        NUMA,
        Scripted::watching(|wants| wants.memory = true, record),
        || {
            team(4, |member| {
                let index = member.index();
                match index {
                    0 => attach_to_team(&DATA[0]).unwrap(),
                    _ => attach(&DATA[index][..10 * index]).unwrap(),
                }
                expect(&[1060, 0, 10, 20, 30], |all, _| all.memory.iter().sum());
                let own = seen(|all, _| all.memory.get(current_node()).copied());
                assert_eq!(own[1 + index].unwrap_or(0), 10 * index as u64);
                member.barrier();
                detach(&DATA[index]);
                expect(&[0; 5], |all, _| all.memory.iter().sum());
            });
        },
    );
}

#[test]
fn attached_memory_follows_a_bubble_that_stays_elsewhere() {
    static TARGET: AtomicUsize = AtomicUsize::new(0);
    let policy = Scripted::watching(
        |wants| wants.memory = true,
        |board, index| {
            record(board, index);
            for root in board.roots().collect::<Vec<_>>() {
                board.move_to(root, board.machine().pu(TARGET.load(SeqCst)).leaf());
            }
        },
    );
    hosted(NUMA, policy, || {
        team(2, |member| {
            if member.index() == 1 {
                attach_to_team(&DATA[0]).unwrap();
                for node in [2, 1] {
                    TARGET.store(node, SeqCst);
                    let bytes = |all: &Statistics, _| all.memory.get(node).copied();
                    expect(&[Some(1000), None, None], bytes);
                }
            }
        });
    });
}

#[test]
fn memory_is_attached_through_handles() {
    hosted(
        NUMA,
        Scripted::watching(|wants| wants.memory = true, record),
        || {
            let (bubble, sum) = (marcel::Bubble::new(), |all: &Statistics, _| {
                all.memory.iter().sum()
            });
            let thread = bubble.spawn(move || {
                attach(&DATA[0][..1]).unwrap();
                attach_to_team(&DATA[1][..20]).unwrap();
                expect(&[1321u64, 301], sum);
            });
            thread.thread().attach_memory(&DATA[2][..300]).unwrap();
            bubble.attach_memory(&DATA[3]).unwrap();
            thread.join().unwrap();
            expect(&[1020], sum);
        },
    );
}

/// Deals a team out backwards while told to, and otherwise leaves it to a real policy.
struct Scrambled<P>(P);

static IS_SCRAMBLED: AtomicUsize = AtomicUsize::new(1);

impl<P: Policy> Policy for Scrambled<P> {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn wants(&self) -> Wants {
        self.0.wants()
    }

    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, scope: RunqueueId) {
        for (thread, pu) in board.threads(bubble).zip([0, 3, 2, 1]).collect::<Vec<_>>() {
            board.move_to(thread, board.machine().pu(pu).leaf());
            // Otherwise threads would stay where they are, memory or not.
            board.set_current(thread, scope.into());
        }
        if IS_SCRAMBLED.load(SeqCst) == 0 {
            self.0.submit(board, bubble, scope);
        }
    }
}

fn returns_threads_to_their_memory(policy: impl Policy + 'static) {
    hosted(NUMA, Scrambled(policy), || {
        let places = Whereabouts::default();
        team(4, |member| {
            attach(&DATA[member.index()]).unwrap();
            member.barrier();
            member.barrier();
            IS_SCRAMBLED.store(0, SeqCst);
            marcel::set_load(5);
            member.barrier();
            places.note(member.index());
        });
        assert_eq!(places.pus(), [0, 3, 2, 1]);
    });
}

#[test]
fn spread_prefers_the_node_of_attached_memory() {
    returns_threads_to_their_memory(Spread::default());
}

#[test]
fn affinity_prefers_the_node_of_attached_memory() {
    returns_threads_to_their_memory(Affinity);
}

#[test]
fn policies_built_on_spread_ask_for_memory_too() {
    assert!(Adaptive::default().wants().memory);
    assert!(
        Gang::new(Spread::default(), Gang::DEFAULT_SLICE)
            .wants()
            .memory
    );
}
