//! Chooses the runtimes, and runs the program on each in turn.

use std::collections::BTreeSet;
use std::io::{IsTerminal, Write};
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};
use tempfile::TempDir;

use super::files::OutputFile;
use super::loaded::{Loaded, Log};
use super::trial::{self, Trial};
use crate::run::Launch;
use crate::runtime::{Runtime, is_marcel};
use crate::witness::Witness;

const MARCEL: &str = "Marcel";
const LIBGOMP: (&str, &[&str]) = ("libgomp", &["libgomp.so.1"]);
const LIBOMP: (&str, &[&str]) = ("libomp", &["libomp.so.5", "libomp.so"]);

/// A runtime and its runs so far. A failed run is its last.
pub struct Contestant {
    pub name: String,
    pub library: PathBuf,
    /// `None` if the program is left to load its own.
    runtime: Option<Runtime>,
    pub trials: Vec<Trial>,
}

impl Contestant {
    fn new(name: &str, runtime: Runtime) -> Self {
        Self {
            name: name.into(),
            library: runtime.library(),
            runtime: Some(runtime),
            trials: Vec::new(),
        }
    }

    pub fn failure(&self) -> Option<&String> {
        self.trials.last()?.failure.as_ref()
    }
}

pub struct Contest {
    pub launch: Launch,
    files: Vec<OutputFile>,
    timeout: Option<Duration>,
    scratch: TempDir,
    pub witness: Witness,
}

impl Contest {
    pub fn new(launch: Launch, files: &[PathBuf], timeout: Option<Duration>) -> Result<Self> {
        let scratch = TempDir::with_prefix("marcel-compare")?;
        let files = files
            .iter()
            .map(|file| OutputFile::new(file, scratch.path()))
            .collect::<Result<_>>()?;
        Ok(Self {
            launch,
            files,
            timeout,
            scratch,
            witness: Witness::new()?,
        })
    }

    /// Marcel is the last of the contestants, and each has run at least once.
    pub fn run(&self, rounds: usize) -> Result<Vec<Contestant>> {
        trial::prepare();
        let mut contestants = self.peers()?;
        contestants.push(Contestant::new(MARCEL, self.launch.marcel.clone()));
        let count = contestants.len();
        for step in 0..rounds * count {
            // Each takes its turn at going first.
            let round = step / count;
            let contestant = &mut contestants[(step + round) % count];
            if contestant.failure().is_none() && contestant.trials.len() == round {
                let _progress = Progress::show(step, rounds * count, &contestant.name);
                let mut command = self.launch.command(contestant.runtime.as_ref())?;
                let stray = Witness::new()?;
                let is_marcel = contestant.name == MARCEL;
                if is_marcel { &self.witness } else { &stray }.attach(&mut command);
                let mut trial = self.trial(command)?;
                if stray.saw_a_region() {
                    trial.failure = Some("its regions ran on Marcel all the same".into());
                }
                contestant.trials.push(trial);
            }
        }
        Ok(contestants)
    }

    /// Only a run shows which runtime a script, or a program with plugins, has for its own.
    fn peers(&self) -> Result<Vec<Contestant>> {
        let mut command = self.launch.command(None)?;
        let log = Log::attach(&mut command, self.scratch.path())?;
        let progress = Progress::show(0, 1, "its own runtime");
        let first = self.trial(command)?;
        drop(progress);
        let Loaded {
            runtimes: loaded,
            has_loader,
        } = log.read()?;
        ensure!(
            !has_loader,
            "{} puts itself on Marcel, so no other runtime can run it; leave out `marcel run`, \
             `-m marcel_openmp` or `activate()`",
            self.launch.program.name()
        );

        let mut peers = Vec::new();
        let mut families: BTreeSet<_> = loaded.iter().map(|(family, _)| family.as_str()).collect();
        if loaded.iter().any(|(_, file)| is_marcel(file)) {
            // It is linked to Marcel, so that run does not count, and the peers are put under it.
            families.remove(LIBOMP.0);
            families.remove("libiomp5");
            let is_gccs = loaded.iter().all(|(family, _)| family == LIBGOMP.0);
            peers.extend(if is_gccs { self.peer(LIBGOMP)? } else { None });
        } else {
            let library = match loaded.first() {
                Some((_, file)) => file.clone(),
                None => self
                    .peer(LIBGOMP)?
                    .map(|system| system.library)
                    .unwrap_or_default(),
            };
            let names = Vec::from_iter(families.iter().copied());
            let name = if names.is_empty() {
                LIBGOMP.0.into()
            } else {
                names.join("+")
            };
            peers.push(Contestant {
                name,
                library,
                runtime: None,
                trials: vec![first],
            });
        }
        if families.iter().all(|&family| family == LIBGOMP.0) {
            peers.extend(self.peer(LIBOMP)?);
        }
        ensure!(
            !peers.is_empty(),
            "there is no other runtime to compare with"
        );
        Ok(peers)
    }

    fn peer(&self, (name, files): (&str, &[&str])) -> Result<Option<Contestant>> {
        let runtime = Runtime::peer(files, self.scratch.path().join(name))?;
        if runtime.is_none() {
            crate::notice(format_args!("{name} is not installed, so it is left out"));
        }
        Ok(runtime.map(|runtime| Contestant::new(name, runtime)))
    }

    fn trial(&self, command: Command) -> Result<Trial> {
        self.files.iter().try_for_each(OutputFile::reset)?;
        let mut trial = Trial::run(
            command,
            &self.launch.program,
            self.timeout,
            self.scratch.path(),
        )?;
        for file in &self.files {
            match file.collect(self.scratch.path())? {
                Some(copy) => trial.outputs.push(copy),
                None => {
                    _ = trial
                        .failure
                        .get_or_insert(format!("it did not write {}", file.path.display()))
                }
            }
        }
        Ok(trial)
    }
}

/// A bar on the terminal, which is wiped when this is dropped.
struct Progress;

impl Progress {
    fn show(done: usize, total: usize, runtime: &str) -> Option<Self> {
        const WIDTH: usize = 30;
        let mut stderr = Some(std::io::stderr()).filter(IsTerminal::is_terminal)?;
        let bar = "#".repeat(WIDTH * done / total);
        let _ = write!(stderr, "\r[{bar:-<WIDTH$}] run {}, on {runtime} ", done + 1);
        Some(Self)
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        let _ = write!(std::io::stderr(), "\r\x1b[K");
    }
}
