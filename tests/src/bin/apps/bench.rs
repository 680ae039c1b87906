//! Times the programs on libgomp and on Marcel, in turn.

use crate::programs::App;
use crate::{both_ways, same_result};
use marcel_tests::{Outcome, Result, Run, Runtime};
use std::mem;

pub const HEADING: &str = "\
Medians of interleaved runs, each of which was seen to load its runtime. Python's imports are not timed.
Sleeps are voluntary context switches. The ratio is Marcel's time over libgomp's, with its range.
                          -- seconds ----  -- sleeps -----
program          threads  libgomp  Marcel  libgomp  Marcel   ratio";

struct Sample {
    seconds: f64,
    sleeps: f64,
    outcome: Outcome,
}

/// The voluntary context switches of all the processes that have ended under this one.
fn sleeps_so_far() -> i64 {
    // SAFETY: zeroes are a valid `rusage`, which outlives the call.
    unsafe {
        let mut usage: libc::rusage = mem::zeroed();
        libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
        usage.ru_nvcsw
    }
}

fn sample(run: Run) -> Result<Sample> {
    let before = sleeps_so_far();
    let outcome = run.succeed()?;
    let mut lines = outcome.stderr.lines();
    let own_time = lines.find_map(|line| line.strip_prefix("seconds ")?.parse().ok());
    Ok(Sample {
        seconds: own_time.unwrap_or(outcome.elapsed.as_secs_f64()),
        sleeps: (sleeps_so_far() - before) as f64,
        outcome,
    })
}

/// One run on libgomp and one on Marcel. They take turns at going first.
fn round(command: &[String], threads: usize, number: usize) -> Result<[Sample; 2]> {
    let marcel = Runtime::under_test()?;
    let [usual, ours] = both_ways(command, threads);
    let mut runs = [usual.env("LD_DEBUG", "files"), ours.expecting(&marcel)];
    runs.rotate_left(number % 2);
    let [first, second] = runs;
    let mut samples = [sample(first)?, sample(second)?];
    samples.rotate_left(number % 2);

    // A wheel's own copy counts as libgomp.
    let [usual, ours] = samples.each_ref().map(|sample| &sample.outcome);
    let loaded = Runtime::initialised(&usual.loader_log);
    let on_libgomp = !loaded.is_empty() && !loaded.iter().any(|path| marcel.is(path));
    usual.require(
        on_libgomp,
        &format!("it ran on {loaded:?} instead of libgomp"),
    )?;
    same_result(usual, ours)?;
    Ok(samples)
}

/// The least, the median and the greatest.
fn summary(rounds: &[[Sample; 2]], figure: impl Fn(&[Sample; 2]) -> f64) -> [f64; 3] {
    let mut figures: Vec<_> = rounds.iter().map(figure).collect();
    figures.sort_by(f64::total_cmp);
    let last = figures.len() - 1;
    [
        figures[0],
        figures[last / 2].midpoint(figures[last.div_ceil(2)]),
        figures[last],
    ]
}

/// Prints the program's line, and returns its ratio.
pub fn measure(app: &App, threads: usize, rounds: usize) -> Result<f64> {
    let command = (app.command)(app.work.1)?;
    let rounds: Vec<_> = (0..rounds)
        .map(|number| round(&command, threads, number))
        .collect::<Result<_>>()?;
    let seconds = [0, 1].map(|side| summary(&rounds, |round| round[side].seconds)[1]);
    let sleeps = [0, 1].map(|side| summary(&rounds, |round| round[side].sleeps)[1]);
    let [least, ratio, most] = summary(&rounds, |[theirs, ours]| ours.seconds / theirs.seconds);
    println!(
        "{:<17}{threads:>7}{:>9.3}{:>8.3}{:>9.0}{:>8.0}{ratio:>8.2} ({least:.2} to {most:.2})",
        app.name, seconds[0], seconds[1], sleeps[0], sleeps[1]
    );
    Ok(ratio)
}

pub fn print_mean(ratios: &[f64]) {
    if ratios.len() > 1 {
        let logarithm = ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64;
        let label = format!("geometric mean of {}", ratios.len());
        println!("{label:<58}{:>8.2}", logarithm.exp());
    }
}
