//! Runs the corpus of `tests/races` under ThreadSanitizer. A correct program must raise no report, and
//! its twin at least one, all about the memory that it names. The arguments, if any, are parts of
//! names to keep.
//!
//! | variable | meaning | default |
//! |---|---|---|
//! | `SHAPES` | some of `flat,crowded,nested` | all three |
//! | `ROUNDS` | how often each is run | 1 |
//! | `TOOL` | an OMPT tool to load as well, such as `libarcher.so` | none |

use marcel_tests::{
    Compiler, Outcome, Result, Run, Runtime, Tally, built, for_each_parallel, root, setting,
};
use regex_lite::Regex;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::LazyLock;
use std::{env, fs};

const IN_C: &[&str] = &[
    "regions.c",
    "exclusion.c",
    "reductions.c",
    "tasks.c",
    "memory.c",
];

/// The programs whose names start so are clean only if the library takes the place of a function of the sanitizer's.
const NEED_PRELOADING: [&str; 2] = ["flush", "file"];

/// The status of a program in which ThreadSanitizer has reported something.
const REPORTED: i32 = 66;

/// One executable, with every correct program of a language or every twin.
struct Build {
    compiler: Compiler,
    language: &'static str,
    sources: &'static [&'static str],
    is_twin: bool,
    file: PathBuf,
}

impl Build {
    fn all(folder: &Path) -> Vec<Self> {
        let kinds = [
            (Compiler::Gcc, "c", IN_C),
            (Compiler::CLANG, "c", IN_C),
            (Compiler::Gcc, "fortran", &["pairs.F90"]),
        ];
        let both = |(compiler, language, sources)| {
            [(false, "correct"), (true, "twin")].map(|(is_twin, kind)| Self {
                compiler,
                language,
                sources,
                is_twin,
                file: folder.join(format!("{compiler}-{language}-{kind}")),
            })
        };
        kinds.into_iter().flat_map(both).collect()
    }

    /// As a user would: without `-rdynamic`, and against the compiler's own runtime.
    fn compile(&self) -> Result<Outcome> {
        let sources = self.sources.iter().chain(&["main.c"]);
        self.compiler
            .run(self.language)?
            .args(["-O1", "-g1", "-fopenmp", "-fsanitize=thread", "-pthread"])
            .args(["-Wall", "-Wextra", "-Werror", "-D_GNU_SOURCE"])
            .args((self.compiler != Compiler::Gcc).then_some("-Wno-sign-compare"))
            .args(self.is_twin.then_some("-DTWIN"))
            .arg(format!("-I{}/tests/programs/common", root().display()))
            .args(sources.map(|name| root().join("tests/races").join(name)))
            .args(["-latomic", "-o"])
            .arg(&self.file)
            .timeout(300)
            .succeed()
    }

    fn names(&self, runtime: &Runtime) -> Result<Vec<String>> {
        let listing = Run::on(runtime, &self.file).succeed()?.stdout;
        let entries = listing.lines().filter_map(|line| line.split_once(' '));
        let present = entries.filter(|&(_, kind)| kind == "pair" || !self.is_twin);
        Ok(present.map(|(name, _)| name.into()).collect())
    }

    fn check(&self, runtime: &Runtime, name: &str, shape: &str, tool: &str) -> Result {
        // Users either preload the library or put it on the search path.
        let mut run = match shape {
            "crowded" if !NEED_PRELOADING.iter().any(|it| name.starts_with(it)) => {
                Run::on(runtime, &self.file)
            }
            _ => Run::tool(built("bin/marcel"))
                .arg("run")
                .arg(&self.file)
                .expecting(runtime),
        };
        if name.starts_with("cancelled") {
            run = run.env("OMP_CANCELLATION", "true");
        } else if name.starts_with("deterministic") {
            run = run.env("KMP_DETERMINISTIC_REDUCTION", "true");
        }
        if !tool.is_empty() {
            run = run.env("OMP_TOOL_LIBRARIES", tool);
        }
        // These two options only save time.
        let run = run.env("TSAN_OPTIONS", "atexit_sleep_ms=0 symbolize=0");
        let run = run.args([name, shape]).cpus(2).timeout(20);
        match self.is_twin {
            true => check_twin(&run.finish()?),
            false => run.succeed().map(drop),
        }
    }
}

fn check_twin(outcome: &Outcome) -> Result {
    static WATCHED: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"0x(\w+) (\d+)\n").unwrap());
    static RACE: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"^data race.*\n.* of size \d+ at 0x(\w+)").unwrap());
    outcome.require(outcome.status.code() == Some(REPORTED), "expected a report")?;
    let mut watched = Vec::new();
    for found in WATCHED.captures_iter(&outcome.stdout) {
        let start = u64::from_str_radix(&found[1], 16)?;
        watched.push(start..start + found[2].parse::<u64>()?);
    }
    let is_expected = |report| {
        let address = RACE
            .captures(report)
            .map(|it| u64::from_str_radix(&it[1], 16));
        matches!(address, Some(Ok(address)) if watched.iter().any(|range| range.contains(&address)))
    };
    let reports: Vec<_> = outcome.stderr.split("WARNING: ThreadSanitizer: ").collect();
    outcome.require(
        reports.len() > 1 && reports[1..].iter().copied().all(is_expected),
        "expected only races on the watched memory",
    )
}

fn main() -> ExitCode {
    Tally::main(|tally| {
        let (runtime, folder) = (Runtime::under_test()?, built("tests/races"));
        let shapes = setting("SHAPES", "flat,crowded,nested".to_owned())?;
        let (rounds, tool) = (setting("ROUNDS", 1)?, setting("TOOL", String::new())?);
        let filters: Vec<_> = env::args().skip(1).collect();
        fs::create_dir_all(&folder)?;
        let builds = Build::all(&folder);
        for_each_parallel(&builds, |build| {
            if let failure @ Err(_) = build.compile() {
                let _ = fs::remove_file(&build.file);
                tally.record("a build", failure);
            }
        })?;
        let mut runs = Vec::new();
        for build in &builds {
            let mut names = build.names(&runtime)?;
            names.retain(|name| filters.is_empty() || filters.iter().any(|it| name.contains(it)));
            println!("{}: {} programs", build.file.display(), names.len());
            for name in names {
                runs.extend(shapes.split(',').map(|shape| (build, name.clone(), shape)));
            }
        }
        for_each_parallel(&runs, |(build, name, shape)| {
            let verdict = (0..rounds).try_for_each(|_| build.check(&runtime, name, shape, &tool));
            tally.record(&format!("{} {name} {shape}", build.file.display()), verdict);
        })
    })
}
