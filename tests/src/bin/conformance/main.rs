//! Runs other runtimes' test suites on Marcel: every test that passes on its compiler's own runtime,
//! in three configurations. The arguments, if any, are parts of test names to keep.
//!
//! | variable | meaning | default |
//! |---|---|---|
//! | `CONFORMANCE_DIR` | cache of sources, binaries and baseline verdicts | `build/conformance` |
//! | `SUITES` | some of `gcc` (GCC's suite), `clang` (the same, built by Clang and flang), `llvm` (LLVM's) and `archer` (those of its race detector, with that as the tool); or `races` (GCC's, under ThreadSanitizer) | the first four |
//! | `SAMPLE` | keeps one test in this many of all but `gcc` | 1 |
//! | `CONFIGURATIONS` | some of `default,one-cpu,four-nodes`, or `none` to fill the cache | all three |
//! | `TIMEOUT` | seconds allowed for one run | 60, or 900 in `llvm` |
//! | `JOBS` | tests at a time | one for each CPU |

mod case;
mod directives;
mod lit;
mod selector;
mod suite;
mod tcl;
mod test;

use marcel_tests::{
    Compiler, FOUR_NODES, Result, Run, Runtime, Tally, for_each_parallel, root, setting,
};
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::{env, fs};
use test::Test;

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

/// The tests of a suite that are left out, each with the one configuration if it is not all of them.
fn exclusions(suite: &str) -> impl Iterator<Item = (&'static str, Option<&'static str>)> {
    include_str!("excluded.txt")
        .lines()
        .filter_map(move |line| {
            let mut words = line.split(' ');
            words.next().filter(|&word| word == suite)?;
            Some((words.next()?, words.next()))
        })
}

/// The tests of a suite, and the runtime that they were written or built for.
fn suite(name: &str, cache: &Path) -> Result<(Vec<Box<dyn Test>>, Runtime)> {
    fn boxed(tests: Vec<impl Test + 'static>) -> Vec<Box<dyn Test>> {
        tests.into_iter().map(|test| Box::new(test) as _).collect()
    }
    let mut tests = match name {
        "gcc" => {
            return Ok((
                boxed(suite::cases(cache, Compiler::Gcc)?),
                Runtime::system()?,
            ));
        }
        "clang" => boxed(suite::cases(cache, Compiler::CLANG)?),
        "races" => {
            let cases = suite::cases(cache, Compiler::Gcc)?.into_iter();
            boxed(Vec::from_iter(
                cases.map(|it| it.sanitized(&cache.join(name))),
            ))
        }
        "llvm" => boxed(lit::of_libomp(&cache.join("llvm"))?),
        "archer" => boxed(lit::of_archer(&cache.join("archer"))?),
        _ => return Err(format!("SUITES: {name} is not among gcc,clang,llvm,archer,races").into()),
    };
    for (excluded, configuration) in exclusions(name) {
        let index = tests.iter().position(|test| test.name() == excluded);
        let index = index.ok_or(format!("excluded.txt: {name} has no test {excluded}"))?;
        if configuration.is_none() {
            tests.remove(index);
        }
    }
    let step = setting("SAMPLE", NonZero::<usize>::MIN)?.get();
    Ok((
        tests.into_iter().step_by(step).collect(),
        Runtime::libomp()?,
    ))
}

fn main() -> ExitCode {
    Tally::main(|tally| {
        let cache = root().join(setting(
            "CONFORMANCE_DIR",
            PathBuf::from("build/conformance"),
        )?);
        let configurations = chosen_configurations()?;
        let runtime = Runtime::under_test()?;
        let filters: Vec<_> = env::args().skip(1).collect();
        fs::create_dir_all(&cache)?;
        for name in setting("SUITES", "gcc,clang,llvm,archer".to_owned())?.split(',') {
            let (mut tests, peer) = suite(name, &cache)?;
            let timeout = setting(
                "TIMEOUT",
                if name == "llvm" {
                    test::LLVM_SECONDS
                } else {
                    60
                },
            )?;
            tests.retain(|test| {
                filters.is_empty() || filters.iter().any(|filter| test.name().contains(filter))
            });
            println!(
                "{name}: {} tests on {}",
                tests.len(),
                runtime.library().display()
            );
            for_each_parallel(&tests, |test| {
                let applies = |(configuration, _): &&Configuration| {
                    !exclusions(name).any(|excluded| excluded == (test.name(), Some(configuration)))
                };
                let name = format!("{name} {}", test.name());
                match test.prepare(&peer) {
                    Ok(Some(complaint)) => {
                        let reason = complaint.lines().next().unwrap_or_default();
                        println!("left out {name}: with its own runtime, {reason}");
                    }
                    Ok(None) => {
                        let failures: Vec<String> = configurations
                            .iter()
                            .filter(applies)
                            .filter_map(|(name, configure)| {
                                let run = configure(test.run(&runtime).timeout(timeout));
                                Some(format!("[{name}] {}", test.check(run).err()?))
                            })
                            .collect();
                        let verdict = failures.is_empty().then_some(());
                        tally.record(&name, verdict.ok_or(failures.join("\n ").into()));
                    }
                    Err(error) => tally.record::<()>(&name, Err(error)),
                }
            })?;
        }
        Ok(())
    })
}
