//! What is measured of a team's threads, and what no team lives long enough to show.

use std::sync::Mutex;

use crate::arch::PAGE;
use crate::policy::{Board, EntityId, Policy, Wants};
use crate::protocol::barrier_tree::{BarrierTree, Release};
use crate::team::{Job, Member, Request, TeamCache};
use crate::topology::RunqueueId;

static SEEN: Mutex<Vec<Option<u64>>> = Mutex::new(Vec::new());

struct Counting;

impl Policy for Counting {
    fn name(&self) -> &str {
        "counting"
    }

    fn wants(&self) -> Wants {
        Wants {
            cache_misses: true,
            ..Wants::default()
        }
    }

    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, _: RunqueueId) {
        let misses = |entity| board.statistics(entity).cache_misses;
        *SEEN.lock().unwrap() = board.subtree(bubble).map(misses).collect();
        board.move_to(bubble, board.machine().pu(0).leaf());
    }
}

#[test]
fn threads_that_share_a_worker_are_each_charged_their_own_events() {
    fn fault(member: &Member, _: &(), _: [usize; 3]) {
        let pages = crate::memory::allocate(1, PAGE, crate::memory::Distribution::Node(0));
        let page = pages.unwrap().as_ptr();
        for _ in 0..1000 * member.index() {
            // SAFETY: the page is this thread's.
            unsafe {
                libc::madvise(page.cast(), PAGE, libc::MADV_DONTNEED);
                page.write_volatile(1);
            }
        }
        crate::yield_now();
    }
    crate::isolated::run(|| {
        crate::init(Counting).unwrap();
        let (mut cache, words) = (TeamCache::default(), [0; 3]);
        crate::enter(|| {
            cache.prepare(Request::new(3), |_| ());
            // SAFETY: the team is prepared, and the job uses no word.
            unsafe { cache.fork(Job { run: fault, words }) };
            cache.join();
        });
        // A thread is charged when its stretch ends, which may be after the join.
        let can_count = crate::ground::can_count_misses();
        let expected = [3, 0, 1, 2].map(|n| can_count.then_some(n));
        let thousands = |count: &Option<u64>| count.map(|count| count / 1000);
        for size in [4, 3].into_iter().cycle() {
            cache.prepare(Request::new(size), |_| ());
            if SEEN.lock().unwrap().iter().map(thousands).eq(expected) {
                break;
            }
        }
    });
}

#[test]
fn a_phase_that_wraps_round_wakes_only_cells_below_the_node_that_it_names() {
    let (tree, mut woken) = (BarrierTree::new(&[1; 4], &[4, 4, 5, 5, 6, 6]), Vec::new());
    let release = Release {
        target: 0,
        is_first_fork: false,
    };
    tree.release(release, tree.root(), 0, |it| woken.push((it.top, it.cell)));
    assert_eq!(woken, [(5, 2), (1, 1)]);
}
