//! Debian's Archer and EZTrace, unchanged, on BT-MZ as GCC builds it. `make test-tools` runs this, with
//! the path of a BT-MZ whose C and Rust are both instrumented for ThreadSanitizer.

use marcel_tests::{Outcome, Result, Run, Runtime, Tally, built, fetched};
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::process::ExitCode;
use std::{env, fs};

const OUTER: usize = 2;
const INNER: usize = 3;
/// Class S has 4 zones and 60 steps, and a step opens 5 regions in each zone.
const INNER_REGIONS: usize = 4 * 60 * 5;

fn bt_mz(runtime: &Runtime, program: &Path) -> Run {
    let line = format!("--class S --outer {OUTER} --inner {INNER}");
    Run::on(runtime, program).args(line.split(' ')).timeout(900)
}

fn verify(outcome: &Outcome) -> Result {
    outcome.require(outcome.stdout.contains("Result:  verified"), "not verified")
}

fn archer(runtime: &Runtime, instrumented: &Path) -> Result {
    let options = "ignore_noninstrumented_modules=1";
    let run = |runtime: &Runtime| bt_mz(runtime, instrumented).env("TSAN_OPTIONS", options);

    let alone = run(&Runtime::system()?).args(["--steps", "1"]).finish()?;
    alone.require(
        alone.stderr.contains("data race"),
        "the sanitizer sees nothing even on libgomp",
    )?;

    let library = fetched("archer")?.join("libarcher.so");
    let with_archer = run(runtime).env("OMP_TOOL_LIBRARIES", library);
    let outcome = with_archer
        .env("ARCHER_OPTIONS", "verbose=1 report_data_leak=1")
        .succeed_quietly()?;
    outcome.require(
        outcome.stdout.starts_with("Archer detected"),
        "Archer has not started",
    )?;
    verify(&outcome)
}

/// The command `eztrace -t ompt` sets these variables, but looks for one library in /usr/lib.
fn eztrace(runtime: &Runtime) -> Result {
    let (folder, traces) = (fetched("eztrace")?, tempfile::tempdir()?);
    let run = bt_mz(runtime, &built("bin/bt-mz"))
        .env(
            "LD_LIBRARY_PATH",
            env::join_paths([runtime.folder(), &folder])?,
        )
        .env("LD_PRELOAD", "libeztrace-lib.so:libeztrace-ompt.so")
        .env("EZTRACE_TRACE", "ompt");
    verify(&run.within(traces.path()).succeed()?)?;

    let trace = traces.path().join("bt-mz_trace/eztrace_log.otf2");
    let listing = Run::tool("otf2-print").arg(trace).succeed()?.stdout;
    let (mut open, mut entered) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::<_, Vec<_>>::new());
    for line in listing.lines() {
        let mut words = line.split_whitespace();
        let (event, thread, region) = (words.next(), words.next(), line.split('"').nth(1));
        match event {
            Some("ENTER") => {
                open.entry(thread).or_default().push(region);
                entered
                    .entry(region.unwrap_or_default())
                    .or_default()
                    .push(thread);
            }
            Some("LEAVE") if open.entry(thread).or_default().pop() != Some(region) => {
                return Err(format!("the trace's regions do not nest, at: {line}").into());
            }
            _ => {}
        }
    }
    let threads_in = |region| entered.get(region).map_or(&[][..], Vec::as_slice);
    let (regions, tasks) = (
        threads_in("OpenMP parallel"),
        threads_in("OpenMP implicit task"),
    );
    let found = [
        regions.len(),
        tasks.len(),
        BTreeSet::from_iter(tasks).len(),
        open.values().flatten().count(),
    ];
    let expected = [
        1 + INNER_REGIONS,
        1 + OUTER + INNER * INNER_REGIONS,
        OUTER * INNER,
        0,
    ];
    let counts =
        format!("regions, implicit tasks, their threads and what is left open are {found:?}");
    println!("in the trace, {counts}");
    (found == expected)
        .then_some(())
        .ok_or(format!("expected {expected:?}").into())
}

fn main() -> ExitCode {
    Tally::main(|tally| {
        let instrumented = env::args().nth(1).ok_or("name the instrumented BT-MZ")?;
        let runtime = Runtime::under_test()?;
        tally.record("eztrace", eztrace(&runtime));
        tally.record("archer", archer(&runtime, &fs::canonicalize(instrumented)?));
        Ok(())
    })
}
