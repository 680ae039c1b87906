//! The policy's side of a run: builds boards as the runtime does, calls hooks and keeps the placement.

use crate::clock::Time;
use marcel::policy::{Board, EntityId, Holder, Policy, ThreadStats, Wants};
use marcel::topology::Machine;
use std::time::Duration;

/// A shorter period counts as this one, so that time always passes between two rounds.
const SHORTEST_PERIOD: Time = 100_000;

/// The tick, or a daemon.
struct Timer {
    due: Time,
    period: Time,
    daemon: Option<usize>,
}

/// Thread `t` is member `t % inner` of team `t / inner`, and member 0 is the outer thread.
pub(super) struct Host<'a> {
    machine: &'a Machine,
    policy: &'a dyn Policy,
    wants: Wants,
    inner: usize,
    /// The hint of each team.
    hints: Vec<Option<u64>>,
    timers: Vec<Timer>,
    placed: bool,
    /// For each thread, the outermost whole bubble around it that no worker has met yet.
    unmet: Vec<Option<EntityId>>,
    pub holders: Vec<Holder>,
    pub stats: Vec<ThreadStats>,
    pub explosions: usize,
    /// Set when a hook moves something.
    pub moved: bool,
}

impl<'a> Host<'a> {
    /// Submits the whole tree.
    pub fn new(
        machine: &'a Machine,
        policy: &'a dyn Policy,
        hints: Vec<Option<u64>>,
        inner: usize,
    ) -> Self {
        let (wants, threads) = (policy.wants(), hints.len() * inner);
        let daemons = policy.daemons().into_iter().zip((0..).map(Some));
        let timer = |(period, daemon): (Duration, _)| {
            let period = period.as_nanos().clamp(SHORTEST_PERIOD.into(), 1 << 48) as Time;
            Timer {
                due: period,
                period,
                daemon,
            }
        };
        let mut host = Self {
            machine,
            policy,
            wants,
            inner,
            hints,
            timers: daemons
                .chain(wants.slice.map(|slice| (slice, None)))
                .map(timer)
                .collect(),
            placed: false,
            unmet: vec![None; threads],
            holders: vec![machine.root().into(); threads],
            stats: vec![ThreadStats::default(); threads],
            explosions: 0,
            moved: false,
        };
        host.call(|board| policy.submit(board, EntityId::from_index(0), machine.root()));
        host.placed = true;
        host
    }

    pub fn next_timer(&self) -> Option<Time> {
        self.timers.iter().map(|timer| timer.due).min()
    }

    /// Runs the tick and the daemons that are due.
    pub fn fire(&mut self, now: Time) {
        let policy = self.policy;
        while let Some(timer) = self.timers.iter_mut().find(|timer| timer.due <= now) {
            timer.due += timer.period;
            match timer.daemon {
                Some(index) => self.call(|board| policy.daemon(board, index)),
                None => self.call(|board| policy.tick(board)),
            }
        }
    }

    pub fn idle(&mut self, pu: usize) {
        let policy = self.policy;
        if self.wants.idle {
            self.call(|board| policy.idle(board, pu));
        }
    }

    /// A PU has taken a thread, which may have been in a whole bubble above its leaf.
    pub fn took(&mut self, pu: usize, thread: usize) {
        let policy = self.policy;
        if let Some(bubble) = self.unmet[thread] {
            self.unmet
                .iter_mut()
                .for_each(|unmet| *unmet = unmet.filter(|&other| other != bubble));
            self.call(|board| policy.meet(board, bubble, pu));
        }
    }

    fn call(&mut self, hook: impl FnOnce(&mut Board<'_>)) {
        let (mut board, threads) = self.board();
        hook(&mut board);
        if !board.is_changed() {
            return;
        }
        self.moved = true;
        self.explosions += board.explosions();
        for (thread, &entity) in threads.iter().enumerate() {
            self.holders[thread] = board.destination(entity);
            let high = matches!(self.holders[thread], Holder::Runqueue(q) if self.machine.pus(q).len() > 1);
            let around =
                std::iter::successors(board.parent(entity), |&bubble| board.parent(bubble));
            self.unmet[thread] = around
                .filter(|&bubble| self.wants.meet && high && board.is_whole(bubble))
                .last();
        }
    }

    fn board(&self) -> (Board<'a>, Vec<EntityId>) {
        let mut board = Board::new(self.machine);
        let root = board.add_bubble(None, u64::MAX);
        let mut threads = Vec::with_capacity(self.holders.len());
        for (team, hint) in self.hints.iter().enumerate() {
            let nested = (self.inner > 1)
                .then(|| board.add_bubble(Some(root), (self.holders.len() + team) as u64));
            for thread in team * self.inner..(team + 1) * self.inner {
                threads.push(board.add_thread(nested.or(Some(root)), thread as u64));
            }
            if let Some(hint) = *hint {
                board.set_hint(nested.unwrap_or(threads[team * self.inner]), hint);
            }
        }
        let measured = self.wants.cpu_time || self.wants.running;
        for (thread, &entity) in threads.iter().enumerate().filter(|_| self.placed) {
            board.set_current(entity, self.holders[thread]);
            if measured {
                board.set_stats(entity, self.stats[thread].clone());
            }
        }
        (board, threads)
    }
}
