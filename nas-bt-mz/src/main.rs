//! BT-MZ, the multi-zone block-tridiagonal benchmark that Van der Wijngaart and Jin specify in
//! NASA's report NAS-03-010, as an ordinary OpenMP program with two parallel levels.

#![deny(unsafe_code)]

mod block;
mod class;
mod exact;
mod field;
mod layout;
#[expect(unsafe_code, reason = "the boundary with C")]
mod openmp;
mod options;
mod physics;
mod report;
mod sweep;
mod zone;

use std::io::{Write, stdout};
use std::process::ExitCode;
use std::sync::Mutex;

use options::{Options, Request};
use report::{Report, Verdict};

fn main() -> ExitCode {
    match options::parse(lexopt::Parser::from_env(), openmp::default_team_size()) {
        Ok(Request::Run(options)) => benchmark(&options),
        Ok(Request::Help) => print(options::HELP),
        Ok(Request::Version) => print(concat!("bt-mz ", env!("CARGO_PKG_VERSION"), "\n")),
        Err(error) => {
            eprintln!("bt-mz: {error}\nTry 'bt-mz --help'.");
            ExitCode::from(2)
        }
    }
}

fn benchmark(options: &Options) -> ExitCode {
    let outcome = &openmp::run(options);
    let report = Report { options, outcome };
    if outcome.teams != [options.outer as usize, options.inner as usize] {
        let [outer, inner] = outcome.teams;
        eprintln!("bt-mz: the runtime granted only {outer} x {inner} threads");
    }
    let status = print(&if options.json {
        format!("{}\n", report.json())
    } else {
        report.to_string()
    });
    match report.verdict() {
        Verdict::Failed => {
            eprintln!("bt-mz: verification failed");
            return ExitCode::FAILURE;
        }
        Verdict::Unverified if options.json => {
            eprintln!(
                "bt-mz: unverified: the reference norms are for {} steps",
                options.class.steps
            );
        }
        _ => {}
    }
    status
}

fn out_of_memory() -> ! {
    // Several threads may come here, and `exit` is for one.
    static ENDING: Mutex<()> = Mutex::new(());
    let _first = ENDING.lock();
    eprintln!("bt-mz: out of memory: raise the limit (ulimit -v), or choose a smaller --class");
    std::process::exit(1)
}

fn print(text: &str) -> ExitCode {
    match stdout().write_all(text.as_bytes()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("bt-mz: cannot write the results: {error}");
            ExitCode::FAILURE
        }
    }
}
