//! Usage: `apps test|bench [PARTS OF NAMES]`
//!
//! Runs real programs under `marcel run` and on their usual libgomp. `test` compares their results
//! and proves that Marcel ran their teams; `bench` compares their times and sleeps, over `ROUNDS` (7)
//! interleaved runs.

mod bench;
mod mpi;
mod programs;
mod python;
mod wheel;

use marcel_tests::{Outcome, Result, Run, Runtime, Tally, built, setting};
use programs::APPS;
use std::num::NonZero;
use std::process::ExitCode;
use std::{env, thread};

/// The same command, as it comes and under `marcel run`.
fn both_ways(command: &[String], threads: usize) -> [Run; 2] {
    let usual = Run::tool(&command[0]).args(&command[1..]);
    let marcel = Run::tool(built("bin/marcel"))
        .args(["run", "--"])
        .args(command);
    [usual, marcel].map(|run| run.env("OMP_NUM_THREADS", threads.to_string()).timeout(300))
}

fn same_result(usual: &Outcome, ours: &Outcome) -> Result {
    let same = !usual.stdout.is_empty() && usual.stdout == ours.stdout;
    ours.require(same, &format!("libgomp gave {:?}", usual.stdout))
}

/// Marcel did the work if a team of several announced itself, and the loader bound every call into
/// OpenMP to Marcel. `extra` arguments go to the run on Marcel alone.
fn test(command: &[String], threads: usize, extra: &[&str]) -> Result {
    let runtime = Runtime::under_test()?;
    let [usual, marcel] = both_ways(command, threads);
    let ours = marcel
        .args(extra)
        .expecting(&runtime)
        .env("LD_DEBUG", "files,bindings")
        .env("OMP_DISPLAY_AFFINITY", "true")
        .env("OMP_AFFINITY_FORMAT", "<thread %n>")
        .succeed()?;
    same_result(&usual.succeed()?, &ours)?;
    ours.require(ours.stderr.contains("<thread 1>"), "no team of several ran")?;
    let providers: Vec<&str> = ours
        .loader_log
        .lines()
        .filter(|line| line.contains("symbol `GOMP_") || line.contains("symbol `omp_"))
        .filter_map(|line| line.split_once(" to "))
        .filter_map(|(_, provider)| Some(provider.split_once(" [")?.0))
        .collect();
    let foreign = providers.iter().find(|path| !runtime.is(path));
    let complaint = format!("of {} bindings, one went to {foreign:?}", providers.len());
    ours.require(!providers.is_empty() && foreign.is_none(), &complaint)
}

fn main() -> ExitCode {
    Tally::main(|tally| {
        let (mode, filters) = (env::args().nth(1), Vec::from_iter(env::args().skip(2)));
        let is_chosen =
            |name: &str| filters.is_empty() || filters.iter().any(|filter| name.contains(filter));
        let attempt = |name: &str, check: &dyn Fn() -> Result| {
            if is_chosen(name) {
                tally.record(name, check());
            }
        };
        let cpus = thread::available_parallelism()?.get();
        match mode.as_deref() {
            Some("test") => {
                let cpus = cpus.max(2);
                for app in &APPS {
                    let threads = cpus * app.threads_per_cpu;
                    attempt(app.name, &|| {
                        test(&(app.command)(app.work.0)?, threads, &[])
                    });
                }
                attempt("scikit-learn-forked", &|| {
                    test(&programs::kmeans(1)?, cpus, &["fork"])
                });
                attempt("wheel-with-others", &wheel::serves_others);
                attempt("wheel-from-git", &wheel::installs_from_git);
                // Only on request, for its size.
                if !filters.is_empty() {
                    attempt("pytorch", &wheel::serves_pytorch);
                }
                attempt("mpi-funneled", &|| mpi::check("funneled"));
                attempt("mpi-multiple", &|| mpi::check("multiple"));
            }
            Some("bench") => {
                let rounds = setting("ROUNDS", NonZero::<usize>::try_from(7)?)?.get();
                println!("{}", bench::HEADING);
                let mut ratios = Vec::new();
                for app in APPS.iter().filter(|app| is_chosen(app.name)) {
                    let ratio = bench::measure(app, cpus * app.threads_per_cpu, rounds);
                    tally.record(app.name, ratio.map(|ratio| ratios.push(ratio)));
                }
                bench::print_mean(&ratios);
            }
            _ => return Err("usage: apps test|bench [PARTS OF NAMES]".into()),
        }
        Ok(())
    })
}
