//! Runs the jobs of a row in turn, round after round, so that drift touches them all alike.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use crate::job::{self, Job, Reading};
use crate::runtime::Stage;

pub const DEFAULT_ROUNDS: usize = 5;

/// Unless the rounds are given, a row slower than this ends after three.
const PATIENCE: Duration = Duration::from_secs(15);

/// A process's whole life is short and noisy, so it gets this many samples a round.
const START_UP_SAMPLES: usize = 10;

#[derive(Debug)]
pub enum Cell {
    Times(Vec<f64>),
    TimedOut,
    Failed,
}

pub struct Measured {
    pub cells: Vec<Cell>,
    /// Remarks and failures, each with its column.
    pub notes: BTreeSet<(usize, String)>,
}

pub fn interleave(jobs: &[Job], stage: &Stage, asked_rounds: Option<usize>) -> Measured {
    let mut rounds = asked_rounds.unwrap_or(DEFAULT_ROUNDS);
    if jobs[0].reading == Reading::StartToExit {
        rounds *= START_UP_SAMPLES;
    }
    let mut cells: Vec<Cell> = jobs.iter().map(|_| Cell::Times(Vec::new())).collect();
    let mut notes = BTreeSet::new();
    let start = Instant::now();
    for round in 0..rounds {
        if asked_rounds.is_none() && round >= 3 && start.elapsed() > PATIENCE {
            break;
        }
        // Each job takes its turn at going first.
        for column in (0..jobs.len()).map(|turn| (round + turn) % jobs.len()) {
            let Cell::Times(times) = &mut cells[column] else {
                continue;
            };
            match jobs[column].run(stage) {
                Ok(Some(sample)) => {
                    times.push(sample.seconds);
                    notes.extend(sample.notes.into_iter().map(|note| (column, note)));
                }
                Ok(None) => {
                    cells[column] = Cell::TimedOut;
                    notes.insert((column, job::time_out_message()));
                }
                Err(error) => {
                    cells[column] = Cell::Failed;
                    notes.insert((column, error.to_string()));
                }
            }
        }
    }
    Measured { cells, notes }
}

/// The value below which `fraction` of the times lie, interpolated.
pub fn quantile(times: &[f64], fraction: f64) -> f64 {
    let mut sorted = times.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = fraction * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[rank.floor() as usize], sorted[rank.ceil() as usize]);
    below + rank.fract() * (above - below)
}

impl Cell {
    pub fn median(&self) -> Option<f64> {
        match self {
            Self::Times(times) => Some(quantile(times, 0.5)),
            Self::TimedOut | Self::Failed => None,
        }
    }
}
