//! BT-MZ as nested teams of threads.
//!
//! Each outer thread first touches its zones. Then, at every step, it opens an inner team for each
//! loop of each zone, and waits for the other outer threads. A thread keeps its PU until its part of
//! a loop is done; one that was stolen goes back to its own runqueue for the next.

mod ground;
mod host;
mod zones;

pub(crate) use zones::{CLASSES, Class};

use crate::clock::{Clock, Time};
use crate::{Error, Outcome, Platform, Settings};
use ground::Ground;
use host::Host;
use marcel::policy::Policy;
use marcel::topology::Machine;
use std::time::Duration;
use zones::{LOOPS, Zone};

/// What it costs a master to add one thread to a nested team: a third of a nested team of four on an
/// EPYC, which takes 1.6 µs on user-level threads (BOLT) and 164 µs on GCC's libgomp.
pub(crate) const USER_FORK: Time = 1_600 / 3;
pub(crate) const KERNEL_FORK: Time = 164_000 / 3;

const MAX_INNER: usize = 256;
/// A policy that lets this many timers pass while nothing runs is taken to have stalled.
const PATIENCE: usize = 10_000;

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    FirstTouch,
    Fork,
    /// With the number of threads that have yet to finish.
    Loop(usize),
    Barrier,
}

/// An outer thread with its inner team.
struct Team {
    zones: Vec<Zone>,
    /// The node that holds its zones.
    node: usize,
    stage: Stage,
    /// The number of loops done in this step.
    done: usize,
}

struct Run<'a> {
    machine: &'a Machine,
    clock: Clock<'a>,
    ground: Ground<'a>,
    host: Host<'a>,
    teams: Vec<Team>,
    inner: usize,
    fork: Time,
    /// For each PU, its thread and when that started.
    running: Vec<Option<(usize, Time)>>,
    /// For each PU, whether the policy has heard in this step that it is idle.
    reported: Vec<bool>,
    /// The number of teams that have not reached the barrier.
    active: usize,
}

pub(crate) fn run(
    platform: &Platform,
    class: &Class,
    settings: &Settings,
    policy: &dyn Policy,
    fork: Time,
) -> Result<Outcome, Error> {
    let zones = class.zone_count();
    let (outer, inner) = (
        settings.outer.unwrap_or(zones.min(16)),
        settings.inner.unwrap_or(4),
    );
    if !(1..=zones).contains(&outer) {
        let accepted = format!("1 to {zones}, the number of zones in class {}", class.name);
        return Err(Error::invalid("number of outer threads", outer, accepted));
    }
    if !(1..=MAX_INNER).contains(&inner) {
        return Err(Error::invalid(
            "number of inner threads",
            inner,
            format!("1 to {MAX_INNER}"),
        ));
    }
    let (machine, shares) = (platform.machine(), class.shares(outer));
    let hints = shares
        .iter()
        .map(|share| settings.load_hints.then(|| zones::points(share) as u64));
    let mut run = Run {
        machine,
        clock: Clock::new(platform),
        ground: Ground::new(machine),
        host: Host::new(machine, policy, hints.collect(), inner),
        teams: shares
            .into_iter()
            .map(|zones| Team {
                zones,
                node: 0,
                stage: Stage::Barrier,
                done: 0,
            })
            .collect(),
        inner,
        fork: fork * (inner as Time - 1),
        running: vec![None; machine.pu_count()],
        reported: vec![false; machine.pu_count()],
        active: 0,
    };
    let stalled = || Error::Stalled(policy.name().into());
    run.until_barrier(Stage::FirstTouch, settings.steal)
        .ok_or_else(stalled)?;
    run.clock.restart_accounts();
    for _ in 0..class.steps {
        run.until_barrier(Stage::Fork, settings.steal)
            .ok_or_else(stalled)?;
    }
    Ok(Outcome {
        threads: Some((outer, inner)),
        explosions: run.host.explosions,
        ..run.clock.outcome(policy.name())
    })
}

impl Run<'_> {
    /// Starts every team at `stage` and runs them to the barrier. `None` if they never get there.
    fn until_barrier(&mut self, stage: Stage, steal: bool) -> Option<()> {
        self.active = self.teams.len();
        self.reported.fill(false);
        for team in 0..self.teams.len() {
            self.teams[team].done = 0;
            self.enter(team, stage);
        }
        let mut freed: Vec<usize> = (0..self.running.len()).collect();
        let mut waited = 0;
        while self.active > 0 {
            self.dispatch(steal);
            for pu in freed.drain(..) {
                if self.running[pu].is_none() && !std::mem::replace(&mut self.reported[pu], true) {
                    self.host.idle(pu);
                    self.dispatch(steal);
                }
            }
            let end = self.clock.next_end();
            waited = if end.is_some() { 0 } else { waited + 1 };
            let next = end.into_iter().chain(self.host.next_timer()).min();
            self.clock.advance(next.filter(|_| waited < PATIENCE)?);
            while let Some(pu) = self.clock.finished() {
                self.finish(pu);
                freed.push(pu);
            }
            self.host.fire(self.clock.now());
        }
        Some(())
    }

    fn dispatch(&mut self, steal: bool) {
        loop {
            if std::mem::take(&mut self.host.moved) {
                self.ground.requeue(&self.host.holders);
            }
            for (pu, thread) in self.ground.dispatch(steal) {
                self.start(pu, thread);
                self.host.took(pu, thread);
            }
            if !self.host.moved {
                return;
            }
        }
    }

    /// Makes the threads of a stage ready.
    fn enter(&mut self, team: usize, stage: Stage) {
        let (stage, threads) = match stage {
            Stage::Fork if self.inner == 1 => (Stage::Loop(1), 1),
            Stage::FirstTouch | Stage::Fork => (stage, 1),
            Stage::Loop(threads) => (stage, threads),
            Stage::Barrier => (stage, 0),
        };
        self.teams[team].stage = stage;
        self.active -= usize::from(stage == Stage::Barrier);
        for thread in (team * self.inner..).take(threads) {
            self.ground.push(thread, self.host.holders[thread]);
        }
    }

    fn start(&mut self, pu: usize, thread: usize) {
        self.running[pu] = Some((thread, self.clock.now()));
        self.host.stats[thread].running = true;
        let team = &mut self.teams[thread / self.inner];
        if team.stage == Stage::Fork {
            return self.clock.occupy(pu, self.fork);
        }
        let (operations, bytes) = if team.stage == Stage::FirstTouch {
            team.node = self.machine.pu(pu).node();
            (
                0.0,
                team.zones.iter().map(|zone| zone.chunk(0, 0, 1).1).sum(),
            )
        } else {
            team.zones[team.done / LOOPS].chunk(team.done % LOOPS, thread % self.inner, self.inner)
        };
        self.clock.start_work(pu, operations, [(team.node, bytes)]);
    }

    fn finish(&mut self, pu: usize) {
        let (thread, since) = self.running[pu].take().expect("only a busy PU finishes");
        self.ground.release(pu);
        self.host.stats[thread].running = false;
        self.host.stats[thread].cpu_time += Duration::from_nanos(self.clock.now() - since);
        let team = &mut self.teams[thread / self.inner];
        let next = match team.stage {
            Stage::Fork => Stage::Loop(self.inner),
            Stage::Loop(threads @ 2..) => return team.stage = Stage::Loop(threads - 1),
            Stage::Loop(_) if team.done + 1 < team.zones.len() * LOOPS => {
                team.done += 1;
                Stage::Fork
            }
            Stage::Loop(_) | Stage::FirstTouch | Stage::Barrier => Stage::Barrier,
        };
        self.enter(thread / self.inner, next);
    }
}
