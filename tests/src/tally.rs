//! What the stand-alone runners share: settings, parallel jobs and the closing line.

use crate::Result;
use std::process::ExitCode;
use std::str::FromStr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{env, thread};

/// The value of the variable `name`, or `default` if it is unset or empty.
pub fn setting<T: FromStr<Err: ToString>>(name: &str, default: T) -> Result<T> {
    match env::var(name) {
        Ok(text) if !text.is_empty() => text
            .parse()
            .map_err(|error: T::Err| format!("{name}={text}: {}", error.to_string()).into()),
        _ => Ok(default),
    }
}

/// Calls `job` on every item, `JOBS` at a time (by default, one for each CPU).
pub fn for_each_parallel<T: Sync>(items: &[T], job: impl Fn(&T) + Sync) -> Result {
    let jobs = setting("JOBS", thread::available_parallelism()?)?;
    let next = AtomicUsize::new(0);
    thread::scope(|scope| {
        for _ in 0..jobs.get() {
            scope.spawn(|| {
                while let Some(item) = items.get(next.fetch_add(1, Relaxed)) {
                    job(item);
                }
            });
        }
    });
    Ok(())
}

/// Counts verdicts, and prints each failure as it comes.
#[derive(Default)]
pub struct Tally {
    passed: AtomicUsize,
    failed: AtomicUsize,
}

impl Tally {
    /// Runs `checks` as a program's main function and ends with the line `N passed, N failed`.
    /// Checking nothing is a failure.
    pub fn main(checks: impl FnOnce(&Self) -> Result) -> ExitCode {
        let tally = Self::default();
        if let Err(error) = checks(&tally) {
            eprintln!("error: {error}");
            return ExitCode::FAILURE;
        }
        let (passed, failed) = (tally.passed.into_inner(), tally.failed.into_inner());
        println!("{passed} passed, {failed} failed");
        ExitCode::from(u8::from(failed > 0 || passed == 0))
    }

    pub fn record<T>(&self, name: &str, verdict: Result<T>) {
        let counter = match verdict {
            Ok(_) => &self.passed,
            Err(error) => {
                println!("FAIL {name}: {error}");
                &self.failed
            }
        };
        counter.fetch_add(1, Relaxed);
    }
}
