//! Runs GCC's libgomp test suite on Marcel: every run test that passes on the system's library,
//! in three configurations. The arguments, if any, are parts of test names to keep.
//!
//! | variable | meaning | default |
//! |---|---|---|
//! | `CONFORMANCE_DIR` | cache of sources, binaries and baseline verdicts | `build/conformance` |
//! | `CONFIGURATIONS` | some of `default,one-cpu,four-nodes`, or `none` to fill the cache | all three |
//! | `TIMEOUT` | seconds allowed for one run | 60 |
//! | `JOBS` | tests at a time | one for each CPU |

mod case;
mod directives;
mod selector;
mod suite;
mod tcl;

use marcel_tests::{FOUR_NODES, Result, Run, Runtime, Tally, for_each_parallel, root, setting};
use std::path::PathBuf;
use std::process::ExitCode;
use std::{env, fs};

type Configuration = (&'static str, fn(Run) -> Run);

const CONFIGURATIONS: [Configuration; 3] = [
    ("default", |run| run),
    ("one-cpu", |run| run.cpus(1)),
    ("four-nodes", |run| run.machine(FOUR_NODES)),
];

fn chosen_configurations() -> Result<Vec<Configuration>> {
    let all = CONFIGURATIONS.map(|(name, _)| name).join(",");
    setting("CONFIGURATIONS", all.clone())?
        .split(',')
        .filter(|&name| name != "none")
        .map(|name| {
            let found = CONFIGURATIONS.into_iter().find(|known| known.0 == name);
            found.ok_or_else(|| format!("CONFIGURATIONS: {name} is not among {all}").into())
        })
        .collect()
}

fn main() -> ExitCode {
    Tally::main(|tally| {
        let cache = root().join(setting(
            "CONFORMANCE_DIR",
            PathBuf::from("build/conformance"),
        )?);
        let configurations = chosen_configurations()?;
        let timeout = setting("TIMEOUT", 60)?;
        let (system, runtime) = (Runtime::system()?, Runtime::under_test()?);
        fs::create_dir_all(&cache)?;
        let cases = suite::cases(&cache, &env::args().skip(1).collect::<Vec<_>>())?;
        println!(
            "{} run tests on {}",
            cases.len(),
            runtime.library().display()
        );
        for_each_parallel(&cases, |case| match case.prepare(&system) {
            Ok(Some(complaint)) => {
                let reason = complaint.lines().next().unwrap_or_default();
                println!(
                    "left out {}: with the system's libgomp, {reason}",
                    case.name
                );
            }
            Ok(None) => {
                let failures: Vec<String> = configurations
                    .iter()
                    .filter_map(|(name, configure)| {
                        let run = configure(case.run(&runtime).timeout(timeout));
                        Some(format!("[{name}] {}", case.check(run).err()?))
                    })
                    .collect();
                let verdict = failures.is_empty().then_some(());
                tally.record(&case.name, verdict.ok_or(failures.join("\n ").into()));
            }
            Err(error) => tally.record::<()>(&case.name, Err(error)),
        })
    })
}
