//! Task graphs on one thread per PU.
//!
//! The tiles are first touched by one initial task each, and then stay where they are. A PU that
//! finishes a task pushes those that became ready and looks for its next. What is left goes to the
//! idle PU whose search reaches a task in the fewest visits.

mod graph;

pub(crate) use graph::{Factorisation, Matrix};

use crate::clock::Clock;
use crate::{Error, Outcome, Platform};
use graph::Task;
use marcel::policy::{Dice, Place, ReadyTask, TaskPolicy};
use marcel::topology::Machine;
use std::collections::VecDeque;
use std::ops::ControlFlow::{Break, Continue};

struct Run<'a> {
    machine: &'a Machine,
    policy: &'a dyn TaskPolicy,
    data_nodes: bool,
    clock: Clock<'a>,
    tile_bytes: f64,
    /// The node of each tile that has been touched.
    homes: Vec<Option<usize>>,
    /// The places of the PUs, then of the nodes, then of the caches.
    places: Vec<VecDeque<usize>>,
    queued: usize,
    running: Vec<Option<usize>>,
    dice: Vec<Dice>,
}

pub(crate) fn run(
    platform: &Platform,
    matrix: Matrix,
    policy: &dyn TaskPolicy,
) -> Result<Outcome, Error> {
    let machine = platform.machine();
    let mut run = Run {
        machine,
        policy,
        data_nodes: policy.wants().data_nodes,
        clock: Clock::new(platform),
        tile_bytes: matrix.tile_bytes(),
        homes: vec![None; matrix.tile_count()],
        places: vec![
            VecDeque::new();
            machine.pu_count() + machine.node_count() + machine.cache_count()
        ],
        queued: 0,
        running: vec![None; machine.pu_count()],
        dice: (0..machine.pu_count() as u64).map(Dice::new).collect(),
    };
    run.complete(matrix.initialisation())?;
    run.clock.restart_accounts();
    run.complete(matrix.graph())?;
    Ok(run.clock.outcome(policy.name()))
}

fn position(machine: &Machine, place: Place) -> usize {
    match place {
        Place::Pu(pu) => pu,
        Place::Node(node) => machine.pu_count() + node,
        Place::Cache(cache) => machine.pu_count() + machine.node_count() + cache,
        _ => unreachable!("the simulator has no list for {place:?}"),
    }
}

impl Run<'_> {
    /// Runs a graph that the first PU has submitted.
    fn complete(&mut self, mut graph: Vec<Task>) -> Result<(), Error> {
        for task in (0..graph.len()).filter(|&task| graph[task].predecessors == 0) {
            self.push(&graph, task, 0, true);
        }
        self.wake(&graph, 0);
        while let Some(time) = self.clock.next_end() {
            self.clock.advance(time);
            let Some(pu) = self.clock.finished() else {
                continue;
            };
            let Some(done) = self.running[pu].take() else {
                continue;
            };
            let before = self.queued;
            for successor in std::mem::take(&mut graph[done].successors) {
                graph[successor].predecessors -= 1;
                if graph[successor].predecessors == 0 {
                    self.push(&graph, successor, pu, false);
                }
            }
            let pushed = self.queued > before;
            if let Some((_, place)) = self.search(pu, usize::MAX) {
                self.start(&graph, pu, place);
            }
            if pushed {
                self.wake(&graph, pu);
            }
        }
        if self.queued > 0 {
            Err(Error::Stalled(self.policy.name().into()))
        } else {
            Ok(())
        }
    }

    fn push(&mut self, graph: &[Task], task: usize, pu: usize, initial: bool) {
        let mut ready = ReadyTask::default();
        (ready.pu, ready.initial) = (pu, initial);
        // Tiles are of one size, so the first that is written is as good as any.
        ready.data_node = self.homes[graph[task].tiles[0]].filter(|_| self.data_nodes);
        let place = self.policy.push(self.machine, &ready, &mut self.dice[pu]);
        self.places[position(self.machine, place)].push_back(task);
        self.queued += 1;
    }

    /// The first place with a task that a PU finds in fewer than `limit` visits, and their number.
    fn search(&mut self, pu: usize, limit: usize) -> Option<(usize, Place)> {
        if self.queued == 0 {
            return None;
        }
        let (mut visits, mut found) = (0, None);
        let _ = self
            .policy
            .select(self.machine, pu, &mut self.dice[pu], &mut |place| {
                visits += 1;
                if visits < limit && !self.places[position(self.machine, place)].is_empty() {
                    found = Some((visits, place));
                }
                if found.is_some() || visits + 1 >= limit {
                    Break(())
                } else {
                    Continue(())
                }
            });
        found
    }

    /// Lets the idle PUs race for the queued tasks. Ties go to the first after the pusher.
    fn wake(&mut self, graph: &[Task], pusher: usize) {
        let in_turn = (pusher..self.running.len()).chain(0..pusher);
        let mut idle: Vec<usize> = in_turn.filter(|&pu| self.running[pu].is_none()).collect();
        while self.queued > 0 {
            let (mut limit, mut winner) = (usize::MAX, None);
            idle.retain(|&pu| match self.search(pu, limit) {
                Some((visits, place)) => {
                    (limit, winner) = (visits, Some((pu, place)));
                    true
                }
                // One whose whole round found nothing is out of the race.
                None => limit < usize::MAX,
            });
            let Some((pu, place)) = winner else { return };
            idle.retain(|&other| other != pu);
            self.start(graph, pu, place);
        }
    }

    fn start(&mut self, graph: &[Task], pu: usize, place: Place) {
        let queue = &mut self.places[position(self.machine, place)];
        let taken = if place == Place::Pu(pu) {
            queue.pop_back()
        } else {
            queue.pop_front()
        };
        let task = &graph[taken.expect("the search saw a task there")];
        self.running[pu] = taken;
        self.queued -= 1;
        let here = self.machine.pu(pu).node();
        // A written tile travels both ways.
        let accesses = task.tiles.iter().enumerate().map(|(position, &tile)| {
            let trips = if position < task.written { 2.0 } else { 1.0 };
            (
                *self.homes[tile].get_or_insert(here),
                trips * self.tile_bytes,
            )
        });
        self.clock.start_work(pu, task.operations, accesses);
    }
}
