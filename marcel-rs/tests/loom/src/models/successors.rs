//! A task with two predecessors that finish as it is created. Follows `Edges::add` and `close`,
//! `Table::register` and `spawn::run_undeferred`.

use crate::harness::{Plain, explore};
use crate::protocol::successors::{Successors, Unmet};

#[derive(Default)]
struct Predecessor {
    output: Plain,
    successors: Successors,
    entry: Plain,
}

#[derive(Default)]
struct Graph<const IS_UNDEFERRED: bool> {
    predecessors: [Predecessor; 2],
    unmet: Unmet,
    arguments: Plain,
    runs: Plain,
}

impl<const IS_UNDEFERRED: bool> Graph<IS_UNDEFERRED> {
    const THREADS: [fn(&Self); 3] = [Self::create, Self::finish::<0>, Self::finish::<1>];

    fn create(&self) {
        let follow = |predecessor: &&Predecessor| {
            predecessor.successors.next().is_some_and(|position| {
                predecessor.entry.set(1);
                predecessor.successors.publish(position)
            })
        };
        let edges = self.predecessors.iter().filter(follow).count();
        self.arguments.set(1);
        if self.unmet.settle(edges as u32) {
            self.run();
        } else if IS_UNDEFERRED {
            while !self.unmet.is_met() {
                loom::thread::yield_now();
            }
            self.run();
        }
    }

    fn finish<const INDEX: usize>(&self) {
        let task = &self.predecessors[INDEX];
        task.output.set(1);
        for _ in 0..task.successors.close() {
            assert_eq!(task.entry.get(), 1);
            if self.unmet.release() && !IS_UNDEFERRED {
                self.run();
            }
        }
    }

    fn run(&self) {
        assert_eq!(self.arguments.get(), 1);
        assert!(self.predecessors.iter().all(|task| task.output.get() == 1));
        self.runs.increment();
    }

    fn has_run_once(&self) {
        assert_eq!(self.runs.get(), 1);
    }
}

#[test]
fn a_successor_runs_once_and_after_its_predecessors() {
    explore(
        4,
        Graph::<false>::default,
        &Graph::THREADS,
        Graph::has_run_once,
    );
}

#[test]
fn an_undeferred_successor_waits_for_them() {
    explore(
        3,
        Graph::<true>::default,
        &Graph::THREADS,
        Graph::has_run_once,
    );
}
