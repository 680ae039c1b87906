//! Usage: `cases FOLDER`
//!
//! Builds each C, C++ and Fortran program in a folder, and runs it under every policy, on the real
//! machine and on a described one of four nodes. A program passes by exiting with 0 within
//! `TIMEOUT` seconds (60 by default).

use marcel_tests::{
    FOUR_NODES, POLICIES, Run, Runtime, Tally, compile, for_each_parallel, setting,
};
use std::process::ExitCode;
use std::{env, fs};

fn main() -> ExitCode {
    Tally::main(|tally| {
        let folder = env::args().nth(1).ok_or("usage: cases FOLDER")?;
        let entries = fs::canonicalize(&folder)
            .and_then(fs::read_dir)
            .map_err(|error| format!("{folder}: {error}"))?;
        let (runtime, timeout) = (Runtime::under_test()?, setting("TIMEOUT", 60)?);
        let mut sources: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
        sources.retain(|path| {
            path.extension()
                .is_some_and(|e| e == "c" || e == "cpp" || e == "f90")
        });
        sources.sort();
        for_each_parallel(&sources, |source| {
            let name = source.display().to_string();
            let program = match compile(source) {
                Ok(program) => program,
                failure => return tally.record(&name, failure),
            };
            for policy in POLICIES {
                let run = || {
                    Run::on(&runtime, &program)
                        .env("MARCEL_SCHEDULER", policy)
                        .timeout(timeout)
                };
                tally.record(&name, run().succeed_quietly());
                tally.record(&name, run().machine(FOUR_NODES).succeed_quietly());
            }
        })
    })
}
