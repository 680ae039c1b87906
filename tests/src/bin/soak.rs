//! Runs the stress program over every policy and four machines, then on kernel threads alone, and
//! then under the leak checker. It runs beside a CPU hog, and both are stopped and continued at random.
//! Long runs also check that memory and threads stay level.
//!
//! | variable | meaning | default |
//! |---|---|---|
//! | `DURATION` | seconds in all, shared evenly among the configurations | 1800 |
//! | `SEED` | where the seeds start | from the clock |
//! | `ONLY` | part of the names of the configurations to keep, such as `spread` or `one-cpu` | all |

use marcel_tests::{Outcome, POLICIES, Result, Run, Runtime, Tally, compile, setting};
use std::process::ExitCode;
use std::time::{Duration, SystemTime};
use std::{iter, thread};

type Machine = (&'static str, fn(Run) -> Run);

const MACHINES: [Machine; 4] = [
    ("two-cpus", |run| run.cpus(2)),
    ("one-cpu", |run| run.cpus(1)),
    ("16-pus", |run| run.machine("pack:8 [numa] core:2 pu:1")),
    ("192-pus", |run| {
        run.machine("pack:24 [numa] l3:1 core:8 pu:1")
    }),
];

/// These run under the default policy.
const SPECIAL: [Machine; 2] = [
    ("kernel-threads", |run| run.env("MARCEL_THREADS", "kernel")),
    (LEAK_CHECKER, |run| run.env("LD_PRELOAD", "liblsan.so.0")),
];
const LEAK_CHECKER: &str = "liblsan";

/// Longer than the stress program's own limit on a round, which gives the better report.
const GRACE_SECONDS: u64 = 120;

/// With fewer samples, one a second, the pools are still filling.
const SAMPLES_FOR_A_TREND: usize = 30;

fn main() -> ExitCode {
    Tally::main(|tally| {
        let (runtime, stress) = (Runtime::under_test()?, compile("stress")?);
        let first_seed = setting("SEED", SystemTime::UNIX_EPOCH.elapsed()?.as_secs() * 1000)?;
        let only = setting("ONLY", String::new())?;
        let configurations: Vec<_> = POLICIES
            .iter()
            .flat_map(|policy| MACHINES.map(|(name, on)| (format!("{policy}/{name}"), policy, on)))
            .chain(SPECIAL.map(|(name, on)| (name.to_owned(), &"spread", on)))
            .filter(|(name, ..)| name.contains(&only))
            .collect();
        let seconds = setting("DURATION", 1800.0)? / configurations.len() as f64;
        let seeds = iter::successors(Some(first_seed), |seed| Some(seed.wrapping_add(1 << 32)));
        for ((name, policy, on_machine), seed) in configurations.iter().zip(seeds) {
            let run = Run::on(&runtime, &stress)
                .args([seed.to_string(), seconds.to_string()])
                .env("OMP_CANCELLATION", "true")
                .env("OMP_MAX_TASK_PRIORITY", (seed % 2 * 3).to_string())
                .env("MARCEL_SCHEDULER", policy)
                .env("MARCEL_DUMP", "USR1")
                .timeout(seconds as u64 + GRACE_SECONDS);
            let verdict = harass(on_machine(run), seed).and_then(|outcome| judge(name, &outcome));
            tally.record(name, verdict);
        }
        Ok(())
    })
}

fn harass(run: Run, seed: u64) -> Result<Outcome> {
    let mut random = fastrand::Rng::with_seed(seed);
    let hog = Run::tool("sh")
        .args(["-c", "while :; do :; done"])
        .start()?;
    let process = run.start()?;
    while process.runs_after(Duration::from_millis(random.u64(1..400))) {
        match random.u8(..4) {
            0 => hog.signal(libc::SIGSTOP),
            1 => hog.signal(libc::SIGCONT),
            _ => {
                process.signal(libc::SIGSTOP);
                thread::sleep(Duration::from_micros(random.u64(..30_000)));
                process.signal(libc::SIGCONT);
            }
        }
    }
    process.finish()
}

fn judge(name: &str, outcome: &Outcome) -> Result {
    if !outcome.status.success() || !outcome.stderr.is_empty() {
        // All of stderr, which holds the seed and, after a hang, the dump.
        let (status, command, stderr) = (outcome.status, &outcome.command, &outcome.stderr);
        return Err(format!("{status}\n  $ {command}\n{stderr}").into());
    }
    let column = |index| -> Result<Vec<u64>> {
        let field = |line: &str| Ok(line.split(' ').nth(index).ok_or("a short line")?.parse()?);
        outcome.stdout.lines().map(field).collect()
    };
    let (rounds, resident, threads) = (column(0)?, column(1)?, column(2)?);
    let last = rounds.len().checked_sub(1).ok_or("no round was reported")?;
    println!(
        "{name}: {} rounds, ending with {} KiB resident and {} threads",
        rounds[last], resident[last], threads[last]
    );
    // The checker keeps a record of every thread that there has been, and gives its own verdict.
    let is_memory_level = name == LEAK_CHECKER || is_level(&resident, 4096);
    outcome.require(is_memory_level, "resident memory keeps growing")?;
    outcome.require(is_level(&threads, 16), "the thread count keeps growing")
}

/// Whether the last sixth of the samples comes back to the peak of the first half, give or take a
/// quarter and `slack`. Pools follow the peaks of a random load, so they creep up; a leak climbs.
fn is_level(samples: &[u64], slack: u64) -> bool {
    let count = samples.len();
    if count < SAMPLES_FOR_A_TREND {
        return true;
    }
    let warm = samples[..count / 2].iter().fold(0, |peak, &s| peak.max(s));
    let late = &samples[count - count / 6..];
    late.iter().any(|&sample| sample <= warm + warm / 4 + slack)
}

#[cfg(test)]
mod tests {
    use super::is_level;

    #[test]
    fn tells_a_leak_from_a_warm_up() {
        let leak: Vec<u64> = (0..60).map(|second| 500 + 20 * second).collect();
        let warm_up: Vec<u64> = leak.iter().map(|&sample| sample.min(900)).collect();
        assert!(!is_level(&leak, 16));
        assert!(is_level(&warm_up, 16));
    }
}
