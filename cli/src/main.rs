//! The `marcel` command. docs/command.md is its manual.

mod compare;
mod program;
mod report;
mod run;
mod runtime;
mod script;
mod settings;
mod simulate;
mod topology;
mod witness;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, Subcommand};

/// Run OpenMP programs on Marcel's bubble scheduler, and see what they did
#[derive(Parser)]
#[command(name = "marcel", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Action,
}

const EXAMPLES: &str = "\
Examples:
  marcel run -- ./solver input.dat
  marcel compare --threads 16,4 -- ./solver input.dat
  marcel run --trace solver.json -- ./solver input.dat && marcel report solver.json
  marcel simulate --machine opteron16 --workload bt-mz:A --outer 16 --inner 4";

#[derive(Subcommand)]
enum Action {
    Run(run::Run),
    Compare(compare::Compare),
    Topology(topology::Topology),
    Report(report::Report),
    Simulate(simulate::Simulate),
    /// Print the script that completes this command in a shell
    Completions {
        shell: clap_complete::Shell,
    },
    /// Write this command's manual pages into a folder
    Man {
        folder: PathBuf,
    },
}

fn main() -> ExitCode {
    let outcome = match parse().command {
        Action::Run(run) => return run.exec(),
        Action::Compare(compare) => return compare.run(),
        Action::Topology(topology) => topology.run(),
        Action::Report(report) => report.run(),
        Action::Simulate(simulate) => simulate.run(),
        Action::Completions { shell } => completions(shell),
        Action::Man { folder } => std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder))
            .with_context(|| format!("cannot write manual pages in {}", folder.display())),
    };
    outcome.map_or_else(|error| fail(&error, 1), |()| ExitCode::SUCCESS)
}

fn fail(error: &anyhow::Error, status: u8) -> ExitCode {
    notice(format_args!("{error:#}"));
    status.into()
}

fn parse() -> Cli {
    Cli::try_parse().unwrap_or_else(|error| {
        let starts_a_program = std::env::args_os()
            .nth(1)
            .is_some_and(|word| word == "run" || word == "compare");
        if starts_a_program
            && matches!(
                error.kind(),
                ErrorKind::InvalidValue | ErrorKind::ValueValidation | ErrorKind::TooManyValues
            )
        {
            let _ = error.print();
            std::process::exit(run::REFUSED.into());
        }
        error.exit()
    })
}

fn completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "marcel", &mut script);
    print(&String::from_utf8_lossy(&script))
}

/// Writes to stdout. A reader that has seen enough, such as `head`, is not an error.
fn print(text: &str) -> Result<()> {
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write the output"),
    }
}

/// Writes one line to stderr, if it is open.
fn notice(message: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "marcel: {message}");
}
