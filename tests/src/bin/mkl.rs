//! Usage: `mkl test|bench [PARTS OF NAMES]`
//!
//! Runs dgemm and an FFT of Intel's MKL, from PyPI, under `marcel run`: linked to its Intel threading
//! layer and through `libmkl_rt`, from a flat program and from inside a region. `test` checks the
//! results and that Marcel ran MKL's teams; `bench` compares times with libiomp5's, over `ROUNDS` (7)
//! interleaved runs.

use marcel_tests::{Result, Run, Runtime, Tally, built, root, setting};
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::{env, fs};

const LINKS: [(&str, &[&str]); 2] = [
    (
        "direct",
        &[
            "-l:libmkl_intel_lp64.so.3",
            "-l:libmkl_intel_thread.so.3",
            "-l:libmkl_core.so.3",
        ],
    ),
    ("rt", &["-l:libmkl_rt.so.3"]),
];

/// With the rounds that a benchmark times.
const WORKLOADS: [(&str, u32); 4] = [
    ("dgemm", 40),
    ("fft", 300),
    ("nested_dgemm", 20),
    ("nested_fft", 150),
];

/// The folder with MKL's `lib` and `include`.
fn install() -> Result<PathBuf> {
    let (venv, requirements) = (built("mkl"), root().join("tests/apps/mkl.txt"));
    let installed = venv.join("installed");
    if fs::read(&installed).ok() != Some(fs::read(&requirements)?) {
        println!(
            "installing {} into {}",
            requirements.display(),
            venv.display()
        );
        Run::tool("python3")
            .args(["-m", "venv"])
            .arg(&venv)
            .timeout(300)
            .succeed()?;
        let pip = Run::tool(venv.join("bin/pip")).args(["install", "--no-deps", "--requirement"]);
        pip.arg(&requirements).timeout(1800).succeed()?;
        fs::copy(requirements, installed)?;
    }
    Ok(venv)
}

/// Links the program as Intel advises, with its own library in place of libgomp.
fn build(mkl: &Path, link: &str, libraries: &[&str]) -> Result<PathBuf> {
    let (program, lib) = (mkl.join(link), mkl.join("lib").display().to_string());
    Run::tool("gcc")
        .args([
            "-O2",
            "-fopenmp",
            "-Wall",
            "-Wextra",
            "-Werror",
            "-D_GNU_SOURCE",
            "-c",
            "-o",
            "mkl.o",
        ])
        .arg(format!("-I{}/tests/programs/common", root().display()))
        .args(["-isystem", "include"])
        .arg(root().join("tests/apps/mkl.c"))
        .within(mkl)
        .succeed()?;
    Run::tool("gcc")
        .args([
            "mkl.o", "-o", link, "-L", &lib, "-Xlinker", "-rpath", "-Xlinker", &lib,
        ])
        .args(
            ["-Wl,--disable-new-dtags,--no-as-needed"]
                .iter()
                .chain(libraries),
        )
        .args(["-liomp5", "-lm"])
        .within(mkl)
        .succeed()?;
    Ok(program)
}

fn on_marcel(program: &Path) -> Result<Run> {
    let run = Run::tool(built("bin/marcel"))
        .args(["run", "--"])
        .arg(program);
    Ok(run.expecting(&Runtime::under_test()?))
}

fn test(program: &Path, workload: &str) -> Result {
    let outcome = on_marcel(program)?
        .args([workload, "2"])
        .env("MKL_NUM_THREADS", "2")
        .env("OMP_DISPLAY_AFFINITY", "true")
        .env("OMP_AFFINITY_FORMAT", "<level %L thread %n>")
        .succeed()?;
    let level = if workload.starts_with("nested") { 2 } else { 1 };
    let member = format!("<level {level} thread 1>");
    let has_team = outcome.stdout.contains(&member) || outcome.stderr.contains(&member);
    outcome.require(has_team, "MKL ran no team of several")
}

fn bench(name: &str, program: &Path, arguments: [String; 2], rounds: usize) -> Result {
    let mut times = [Vec::new(), Vec::new()];
    for round in 0..rounds {
        for side in [round % 2, 1 - round % 2] {
            let run = if side == 0 {
                on_marcel(program)?
            } else {
                Run::tool(program)
            };
            times[side].push(
                run.args(&arguments)
                    .succeed()?
                    .stdout
                    .trim()
                    .parse::<f64>()?,
            );
        }
    }
    let [ours, theirs] = times.map(|mut times| {
        times.sort_by(f64::total_cmp);
        1000.0 * times[times.len() / 2]
    });
    println!(
        "| {name} | {ours:.0} ms | {theirs:.0} ms | {:.2} |",
        ours / theirs
    );
    Ok(())
}

fn main() -> ExitCode {
    Tally::main(|tally| {
        let (mode, filters) = (env::args().nth(1), Vec::from_iter(env::args().skip(2)));
        let is_bench = match mode.as_deref() {
            Some("test") => false,
            Some("bench") => true,
            _ => return Err("usage: mkl test|bench [PARTS OF NAMES]".into()),
        };
        let (mkl, rounds) = (
            install()?,
            setting("ROUNDS", NonZero::<usize>::try_from(7)?)?.get(),
        );
        if is_bench {
            println!("| workload | Marcel | libiomp5 | time ratio |\n|---|--:|--:|--:|");
        }
        for (link, libraries) in LINKS {
            let program = build(&mkl, link, libraries)?;
            for (workload, work) in WORKLOADS {
                let name = format!("{link}/{workload}");
                if filters.is_empty() || filters.iter().any(|filter| name.contains(filter)) {
                    let verdict = match is_bench {
                        true => bench(&name, &program, [workload.into(), work.to_string()], rounds),
                        false => test(&program, workload),
                    };
                    tally.record(&name, verdict);
                }
            }
        }
        Ok(())
    })
}
