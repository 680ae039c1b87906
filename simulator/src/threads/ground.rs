//! The ground scheduler: pairs ready threads with idle PUs, as low in the tree as it can.

use marcel::policy::{Dice, Holder};
use marcel::topology::{Machine, RunqueueId};
use std::collections::VecDeque;
use std::iter::successors;

pub(super) struct Ground<'m> {
    machine: &'m Machine,
    queues: Vec<VecDeque<usize>>,
    /// The ready threads that are on private runqueues.
    aside: Vec<usize>,
    /// On or below each runqueue, the numbers of ready threads and of idle PUs.
    ready: Vec<usize>,
    idle: Vec<usize>,
    /// Settles the races that timing settles on a real machine.
    dice: Dice,
}

fn count_upward(machine: &Machine, counts: &mut [usize], from: RunqueueId, change: isize) {
    for runqueue in successors(Some(from), |&runqueue| machine.parent(runqueue)) {
        counts[runqueue.index()] = counts[runqueue.index()].wrapping_add_signed(change);
    }
}

impl<'m> Ground<'m> {
    pub fn new(machine: &'m Machine) -> Self {
        let runqueues = (0..machine.runqueue_count()).map(RunqueueId::from_index);
        Self {
            machine,
            queues: vec![VecDeque::new(); machine.runqueue_count()],
            aside: Vec::new(),
            ready: vec![0; machine.runqueue_count()],
            idle: runqueues
                .map(|runqueue| machine.pus(runqueue).len())
                .collect(),
            dice: Dice::new(0),
        }
    }

    pub fn push(&mut self, thread: usize, holder: Holder) {
        let Holder::Runqueue(runqueue) = holder else {
            return self.aside.push(thread);
        };
        self.queues[runqueue.index()].push_back(thread);
        count_upward(self.machine, &mut self.ready, runqueue, 1);
    }

    /// Moves the ready threads to their new holders.
    pub fn requeue(&mut self, holders: &[Holder]) {
        let mut threads = std::mem::take(&mut self.aside);
        threads.extend(self.queues.iter_mut().flat_map(|queue| queue.drain(..)));
        self.ready.fill(0);
        threads
            .into_iter()
            .for_each(|thread| self.push(thread, holders[thread]));
    }

    pub fn release(&mut self, pu: usize) {
        count_upward(self.machine, &mut self.idle, self.machine.pu(pu).leaf(), 1);
    }

    /// The pairs of PU and thread that start now: first from the PUs' own runqueues, then by theft.
    pub fn dispatch(&mut self, steal: bool) -> Vec<(usize, usize)> {
        let mut starts = Vec::new();
        self.serve(self.machine.root(), false, &mut starts);
        if steal {
            self.serve(self.machine.root(), true, &mut starts);
        }
        starts
    }

    fn serve(&mut self, runqueue: RunqueueId, steal: bool, starts: &mut Vec<(usize, usize)>) {
        let (machine, index) = (self.machine, runqueue.index());
        if self.ready[index] == 0 || self.idle[index] == 0 {
            return;
        }
        for &child in machine.children(runqueue) {
            self.serve(child, steal, starts);
        }
        while self.idle[index] > 0 && self.ready[index] > 0 {
            let mut source = runqueue;
            while steal && self.queues[source.index()].is_empty() {
                source = pick(machine.children(source), &self.ready, &mut self.dice);
            }
            let Some(thread) = self.queues[source.index()].pop_front() else {
                return;
            };
            let mut leaf = runqueue;
            while !machine.children(leaf).is_empty() {
                leaf = pick(machine.children(leaf), &self.idle, &mut self.dice);
            }
            count_upward(machine, &mut self.ready, source, -1);
            count_upward(machine, &mut self.idle, leaf, -1);
            starts.push((machine.pus(leaf).start, thread));
        }
    }
}

/// One of the children, at random in proportion to its count. Some count is positive.
fn pick(children: &[RunqueueId], counts: &[usize], dice: &mut Dice) -> RunqueueId {
    let mut ticket = dice.below(children.iter().map(|child| counts[child.index()]).sum());
    let mut children = children.iter();
    loop {
        let child = *children.next().expect("the ticket is below the sum");
        match ticket.checked_sub(counts[child.index()]) {
            Some(rest) => ticket = rest,
            None => return child,
        }
    }
}
