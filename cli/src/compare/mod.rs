//! `marcel compare`.

mod agreement;
mod summary;
mod trial;

use std::io::{IsTerminal, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;

use crate::run::Run;
use crate::runtime::Runtime;
use summary::Summary;
use trial::Trial;

/// Time a program on libgomp, libomp and Marcel, and compare its outputs
///
/// Runs the program several times on each runtime that is installed, taking them in turn. Prints
/// the median times, how many times faster Marcel is, and whether standard output agrees. Input
/// redirected from a file is replayed to every run. The status is 1 if a run on Marcel fails.
#[derive(Args)]
pub struct Compare {
    /// Runs on each runtime
    #[arg(short, long, value_name = "N", default_value_t = 3,
          value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// Give up on a runtime when one run takes longer than this
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    /// Do not compare lines that contain this text, such as times; may be repeated
    #[arg(long, value_name = "TEXT")]
    ignore: Vec<String>,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    run: Run,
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

/// A runtime and its runs so far. A failed run is its last.
struct Contestant {
    name: &'static str,
    runtime: Runtime,
    trials: Vec<Trial>,
}

impl Contestant {
    fn failed(&self) -> Option<&Trial> {
        self.trials.last().filter(|trial| trial.failure.is_some())
    }
}

impl Compare {
    pub fn run(self) -> Result<()> {
        let scratch = tempfile::Builder::new()
            .prefix("marcel-compare")
            .tempdir()?;
        let mut contestants = self.contestants(scratch.path())?;
        let program = self.run.program();
        trial::prepare();
        let total = self.rounds as usize * contestants.len();
        for step in 0..total {
            let count = contestants.len();
            let contestant = &mut contestants[step % count];
            if contestant.failed().is_none() {
                let command = self.run.command(&contestant.runtime, &program)?;
                let _progress = Progress::show(step, total, contestant.name);
                let trial = Trial::run(command, &program, self.timeout, scratch.path())?;
                contestant.trials.push(trial);
            }
        }

        let summary = Summary::new(&contestants, &self.ignore)?;
        if self.json {
            crate::print(&format!("{:#}\n", serde_json::to_value(&summary)?))?;
        } else {
            crate::print(&summary.to_string())?;
        }
        let marcel = contestants.last().and_then(Contestant::failed);
        ensure!(marcel.is_none(), "{} failed on Marcel", program.name());
        Ok(())
    }

    /// The peers that are installed, then Marcel.
    fn contestants(&self, scratch: &Path) -> Result<Vec<Contestant>> {
        let marcel = self.run.marcel()?;
        let peers = [
            ("libgomp", &["libgomp.so.1"][..]),
            ("libomp", &["libomp.so.5", "libomp.so"]),
        ];
        let mut runtimes = Vec::new();
        for (name, files) in peers {
            match Runtime::peer(files, scratch.join(name))? {
                Some(runtime) => runtimes.push((name, runtime)),
                None => crate::notice(format_args!("{name} is not installed, so it is left out")),
            }
        }
        ensure!(
            !runtimes.is_empty(),
            "there is no other runtime to compare with"
        );
        runtimes.push(("Marcel", marcel));
        let contestant = |(name, runtime)| Contestant {
            name,
            runtime,
            trials: Vec::new(),
        };
        Ok(runtimes.into_iter().map(contestant).collect())
    }
}

/// A bar on the terminal, which is wiped when this is dropped.
struct Progress;

impl Progress {
    fn show(done: usize, total: usize, runtime: &str) -> Option<Self> {
        const WIDTH: usize = 30;
        let mut stderr = Some(std::io::stderr()).filter(IsTerminal::is_terminal)?;
        let bar = "#".repeat(WIDTH * done / total);
        let _ = write!(
            stderr,
            "\r[{bar:-<WIDTH$}] run {} of {total}, on {runtime} ",
            done + 1
        );
        Some(Self)
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        let _ = write!(std::io::stderr(), "\r\x1b[K");
    }
}
