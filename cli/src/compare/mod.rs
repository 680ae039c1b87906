//! `marcel compare`.

mod agreement;
mod contest;
mod fields;
mod files;
mod inherited;
mod loaded;
mod pattern;
mod summary;
mod table;
mod timing;
mod trial;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;

use crate::program::Unstartable;
use crate::run::{REFUSED, Run};
use agreement::Rules;
use contest::Contest;
use fields::Tolerance;
use summary::Summary;

/// Time a program on its own OpenMP runtime and on Marcel, and compare its outputs
///
/// Runs the program several times on each runtime, taking them in turn; a program built by GCC also
/// runs on libomp, if that is installed. Prints the median time, CPU time and peak memory, how many
/// times faster Marcel is if the rounds can tell, and whether the outputs agree, field by field.
/// Input redirected from a file is replayed to every run. The status is 1 if a run on Marcel fails.
#[derive(Args)]
pub struct Compare {
    /// Runs on each runtime
    #[arg(short, long, value_name = "N", default_value_t = 3, value_parser = rounds,
          allow_negative_numbers = true)]
    rounds: u32,
    /// Give up on a runtime when one run takes longer than this
    #[arg(long, value_name = "SECONDS", value_parser = seconds, allow_negative_numbers = true)]
    timeout: Option<Duration>,
    /// Do not compare lines that contain this text, such as times; may be repeated
    #[arg(long, value_name = "TEXT")]
    ignore: Vec<String>,
    /// Relative difference up to which numbers agree [default: 1e-6, and none for integers]
    #[arg(long, value_name = "FRACTION", value_parser = tolerance, allow_negative_numbers = true)]
    tolerance: Option<Tolerance>,
    /// Also compare this file, which the program writes; may be repeated
    #[arg(long = "output", value_name = "FILE")]
    outputs: Vec<PathBuf>,
    /// Exit with status 1 if an output on Marcel differs
    #[arg(long)]
    check: bool,
    /// With --check, let lines come in another order, even if they keep one on the reference
    #[arg(long)]
    any_order: bool,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    run: Run,
}

fn rounds(text: &str) -> Result<u32, &'static str> {
    let count = text.trim().parse().ok().filter(|&count| count > 0);
    count.ok_or("expected a positive integer")
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text
        .trim()
        .parse()
        .ok()
        .and_then(|s| Duration::try_from_secs_f64(s).ok());
    duration
        .filter(|duration| !duration.is_zero())
        .ok_or("expected a positive number of seconds")
}

fn tolerance(text: &str) -> Result<Tolerance, &'static str> {
    let fraction = text
        .trim()
        .parse()
        .ok()
        .filter(|fraction| (0.0..=1.0).contains(fraction));
    let fraction = fraction.ok_or("expected a fraction from 0 to 1, such as 1e-9 or 0.01")?;
    Ok(Tolerance {
        reals: fraction,
        integers: fraction,
    })
}

impl Compare {
    pub fn run(self) -> ExitCode {
        // SAFETY: the command has no other thread yet.
        unsafe { inherited::forget_marcel() };
        let contest = self
            .run
            .prepare()
            .and_then(|launch| Contest::new(launch, &self.outputs, self.timeout));
        match contest.map(|contest| self.hold(contest)) {
            Ok(Ok(())) => ExitCode::SUCCESS,
            Err(error) if !error.is::<Unstartable>() => crate::fail(&error, REFUSED),
            Err(error) | Ok(Err(error)) => crate::fail(&error, 1),
        }
    }

    fn hold(&self, contest: Contest) -> Result<()> {
        let contestants = contest.run(self.rounds as usize)?;
        let rules = Rules {
            ignore: &self.ignore,
            tolerance: self.tolerance.unwrap_or(Tolerance::DEFAULT),
        };
        let summary = Summary::new(
            &contestants,
            &self.outputs,
            rules,
            contest.witness.saw_a_region(),
        )?;
        if self.json {
            crate::print(&format!("{:#}\n", serde_json::to_value(&summary)?))?;
        } else {
            crate::print(&summary.to_string())?;
        }
        let (marcel, name) = (summary.marcel(), contest.launch.program.name());
        ensure!(marcel.failure.is_none(), "{name} failed on Marcel");
        if self.check {
            ensure!(
                marcel.output.is_some(),
                "{name} failed on the other runtimes, so nothing was checked"
            );
            ensure!(
                !marcel
                    .agreements()
                    .any(|(_, agreement)| agreement.differs()),
                "the output of {name} differs on Marcel"
            );
            let mut agreements = marcel.agreements();
            ensure!(
                self.any_order || agreements.all(|(_, agreement)| agreement.moved_line.is_none()),
                "the output of {name} comes in another order on Marcel; if that is harmless, add --any-order"
            );
        }
        Ok(())
    }
}
