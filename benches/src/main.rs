//! The program behind `make bench`: Marcel beside its peers, on the same GCC-built binaries.

#![forbid(unsafe_code)]

mod job;
mod markdown;
mod measure;
mod options;
mod plan;
mod runtime;

use std::env;
use std::fs;
use std::path::Path;
use std::process::{Command, ExitCode};

use job::{Job, Reading};
use measure::Cell;
use options::{Mode, Options};
use plan::{Row, Table};
use runtime::{Runtime, Stage};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// The last section, which cargo runs rather than this program.
const CRITERION: &str = "criterion";

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("bench: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> Result<()> {
    let options = Options::parse(lexopt::Parser::from_env())?;
    env::set_current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(".."))?;
    let marcel = options
        .marcel
        .as_deref()
        .unwrap_or(Path::new("build/lib/libgomp.so.1"));
    match options.mode {
        Mode::Help => print!("{}", options::HELP),
        Mode::Check => self_check(&Stage::new(marcel)?)?,
        Mode::List => {
            let names = names(&select(&options)?);
            names
                .iter()
                .filter(|name| options.selects(name))
                .for_each(|name| println!("{name}"));
        }
        Mode::Measure => {
            let stage = match &options.baseline {
                Some(build) => Stage::new(marcel)?.with_baseline(build)?,
                None => Stage::new(marcel)?.with_peers()?,
            };
            compare(&options, &select(&options)?, &stage)?;
        }
    }
    Ok(())
}

fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

fn full_name(section: &str, row: &Row) -> String {
    format!("{section}/{}", row.name)
}

fn names(tables: &[Table]) -> Vec<String> {
    let rows = tables
        .iter()
        .flat_map(|t| t.rows.iter().map(|row| full_name(t.section, row)));
    rows.chain([CRITERION.to_owned()]).collect()
}

fn select(options: &Options) -> Result<Vec<Table>> {
    let mut tables = plan::tables(cores())?;
    if options.baseline.is_some() {
        tables = tables.into_iter().map(plan::against_baseline).collect();
    }
    let names = names(&tables);
    if let Some(filter) = options
        .filters
        .iter()
        .find(|&f| !names.iter().any(|n| n.contains(f)))
    {
        return Err(format!(
            "no row matches {filter:?}; the rows are {}",
            names.join(", ")
        )
        .into());
    }
    for table in &mut tables {
        table
            .rows
            .retain(|row| options.selects(&full_name(table.section, row)));
    }
    tables.retain(|table| !table.rows.is_empty());
    if options.baseline.is_some() && tables.is_empty() {
        return Err("criterion cannot measure a baseline, since it compiles the crates".into());
    }
    Ok(tables)
}

fn compare(options: &Options, tables: &[Table], stage: &Stage) -> Result<()> {
    describe_conditions(stage)?;
    let mut failures = Vec::new();
    for table in tables {
        println!("{}", markdown::heading(table));
        let mut notes = String::new();
        for row in &table.rows {
            let measured = measure::interleave(&row.jobs, stage, options.rounds);
            println!("{}", markdown::row(table, row, &measured.cells));
            for (column, note) in measured.notes {
                notes += &format!("\n- {}, {}: {note}", row.name, table.columns[column]);
            }
            let is_fault = |(cell, job): (&Cell, &Job)| match cell {
                Cell::Times(_) => false,
                Cell::TimedOut => job.runtime == Runtime::Marcel,
                Cell::Failed => true,
            };
            if measured.cells.iter().zip(&row.jobs).any(is_fault) {
                failures.push(full_name(table.section, row));
            }
        }
        if !notes.is_empty() {
            println!("{notes}");
        }
    }
    if options.baseline.is_none() && options.selects(CRITERION) && !criterion()? {
        failures.push(CRITERION.to_owned());
    }
    if failures.is_empty() {
        Ok(())
    } else {
        Err(format!("failed: {}", failures.join(", ")).into())
    }
}

fn describe_conditions(stage: &Stage) -> Result<()> {
    let cpuinfo = fs::read_to_string("/proc/cpuinfo")?;
    let model = cpuinfo
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    println!("Cells are medians of interleaved runs, ± half the interquartile range.");
    println!("Every run reported that it had loaded its column's library.\n");
    println!(
        "- Machine: {}, {} CPUs",
        model.map_or("unknown", |(_, name)| name.trim()),
        cores()
    );
    for &runtime in &stage.runtimes {
        println!(
            "- {}: {}",
            runtime.name(),
            stage.library(runtime)?.display()
        );
    }
    for (name, value) in env::vars_os() {
        let name = name.to_string_lossy();
        if ["OMP_", "GOMP_", "KMP_", "MARCEL_", "HWLOC_"]
            .iter()
            .any(|p| name.starts_with(p))
        {
            println!("- Inherited: {name}={}", value.display());
        }
    }
    Ok(())
}

fn criterion() -> Result<bool> {
    println!("\n### Marcel's own primitives, by criterion\n\n```text");
    let status = Command::new("timeout")
        .args(["--foreground", "1800"])
        .arg(env::var_os("CARGO").unwrap_or("cargo".into()))
        .args([
            "bench",
            "--quiet",
            "-p",
            "marcel",
            "-p",
            "marcel-schedulers",
            "--bench",
            "*",
        ])
        .args([
            "--",
            "--quiet",
            "--warm-up-time",
            "0.3",
            "--measurement-time",
            "1",
        ])
        .status()?;
    println!("```");
    Ok(status.success())
}

fn self_check(stage: &Stage) -> Result<()> {
    for program in ["kernels", "apps", "sharing", "dgemm", "one_region"] {
        let command = format!("build/bench/{program} --check");
        let job = Job::new(Runtime::Marcel, command, Reading::StartToExit);
        match job.run(stage) {
            Ok(Some(_)) => println!("{} ... ok", job.command),
            Ok(None) => return Err(format!("{} {}", job.command, job::time_out_message()).into()),
            Err(error) => return Err(format!("{}: {error}", job.command).into()),
        }
    }
    Ok(())
}
