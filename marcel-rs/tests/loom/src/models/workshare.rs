//! The real `Chain`, with one construct to a block, and the real `Lanes`, for a team of two; and
//! the real `Tree`, for three.

use crate::atomic::Relaxed;
use crate::harness::{Plain, explore};
use crate::workshare::Pace;
use crate::workshare::chain::{Chain, Construct, Position};
use crate::workshare::order::{Lanes, Order};
use crate::workshare::tree::Tree;

/// Enough for the second block to come back as the fourth.
const CONSTRUCTS: usize = 4;

#[derive(Default)]
struct Region {
    chain: Chain,
    winners: [Plain; CONSTRUCTS],
}

impl Region {
    fn new() -> Self {
        let region = Self::default();
        // Loom cannot see how `once_cell` publishes the first block.
        region.advance(&Position::default());
        region
    }

    fn advance(&self, position: &Position) -> &Construct {
        // SAFETY: there is one chain, and two threads use it.
        unsafe { position.advance(&self.chain, 2) }
    }

    fn singles(&self) {
        let position = Position::default();
        for winners in &self.winners {
            let ticket = self.advance(&position).counter.fetch_add(1, Relaxed);
            assert!(ticket < 2, "a construct was not cleared");
            if ticket == 0 {
                winners.increment();
            }
        }
    }

    fn set_up(&self) {
        let setup = self.advance(&Position::default()).set_up(|setup| {
            setup.0.increment();
            self.winners[0].increment();
        });
        assert_eq!(setup.0.get(), 1);
    }

    fn has_one_winner<const COUNT: usize>(&self) {
        assert!(
            self.winners[..COUNT]
                .iter()
                .all(|winners| winners.get() == 1)
        );
    }
}

#[test]
fn threads_meet_in_each_construct_as_blocks_are_recycled() {
    explore(
        3,
        Region::new,
        &[Region::singles, Region::singles],
        Region::has_one_winner::<CONSTRUCTS>,
    );
}

#[test]
fn one_thread_prepares_a_construct_for_all() {
    explore(
        4,
        Region::new,
        &[Region::set_up, Region::set_up],
        Region::has_one_winner::<1>,
    );
}

const ITERATIONS: u64 = 3;

#[derive(Default)]
struct Loop {
    lanes: Lanes,
    done: Plain,
}

impl Loop {
    fn new(order: Order) -> Self {
        let mut this = Self::default();
        this.lanes.prepare(order, Pace::Static(1), ITERATIONS, 2);
        this
    }

    fn body(&self, index: u64) {
        assert_eq!(self.done.get() as u64, index);
        self.done.increment();
    }

    fn ordered<const ME: u64>(&self) {
        for index in (ME..ITERATIONS).step_by(2) {
            let chunk = index..index + 1;
            self.lanes.wait_for_turn(&chunk);
            self.body(index);
            self.lanes.finish(&chunk);
        }
    }

    fn doacross<const ME: u64>(&self) {
        for index in (ME..ITERATIONS).step_by(2) {
            let chunk = index..index + 1;
            self.lanes.begin(&chunk);
            if index > 0 {
                self.lanes.wait_for_post(index - 1, std::iter::empty());
            }
            self.body(index);
            self.lanes.post(index, std::iter::empty());
            self.lanes.finish(&chunk);
        }
    }

    fn is_done(&self) {
        assert_eq!(self.done.get() as u64, ITERATIONS);
    }
}

#[test]
fn ordered_regions_take_turns() {
    explore(
        3,
        || Loop::new(Order::Ordered),
        &[Loop::ordered::<0>, Loop::ordered::<1>],
        Loop::is_done,
    );
}

#[test]
fn a_doacross_iteration_follows_the_one_that_it_names() {
    explore(
        3,
        || Loop::new(Order::Doacross(&[ITERATIONS])),
        &[Loop::doacross::<0>, Loop::doacross::<1>],
        Loop::is_done,
    );
}

struct Reduction {
    tree: Tree,
    values: [Plain; 3],
    totals: Plain,
}

impl Reduction {
    fn new() -> Self {
        let (values, totals) = Default::default();
        Self {
            tree: Tree::new(3, &[3; 3]),
            values,
            totals,
        }
    }

    fn climb<const ME: usize>(&self) {
        let own = &self.values[ME];
        own.set(1 << ME);
        let merge = |left: *mut u8, right: *mut u8| {
            // SAFETY: every value in the tree is one of `values`.
            let [into, from] = [left, right].map(|it| unsafe { &*it.cast::<Plain>() });
            into.set(into.get() + from.get());
            left
        };
        let value = std::ptr::from_ref(own).cast_mut().cast();
        if self.tree.climb(ME as u32, value, merge) {
            assert_eq!(self.values[0].get(), 0b111);
            self.totals.increment();
        }
    }
}

#[test]
fn a_reduction_leaves_one_thread_with_every_value() {
    explore(
        3,
        Reduction::new,
        &[
            Reduction::climb::<0>,
            Reduction::climb::<1>,
            Reduction::climb::<2>,
        ],
        |reduction| assert_eq!(reduction.totals.get(), 1),
    );
}
