//! `marcel run`.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, ExitCode};

use anyhow::Result;
use clap::{Args, ValueHint};

use crate::program::{Program, Unstartable};
use crate::runtime::Runtime;
use crate::settings::{Environment, Settings};
use crate::witness::{self, Witness};

/// The status when Marcel cannot do what the flags ask.
pub const REFUSED: u8 = 125;

/// Run a program on Marcel
///
/// The program, or the libraries that it loads, must be built for OpenMP and linked dynamically.
/// It replaces this command, so its exit status and signals are its own, and the programs
/// that it starts run on Marcel too. If it cannot be started, the status is 125 when a flag or
/// Marcel is at fault, 126 when it cannot be run, and 127 when it is not found.
#[derive(Args)]
pub struct Run {
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM",
          value_hint = ValueHint::CommandWithArguments)]
    words: Vec<OsString>,
    /// Use the libgomp.so.1 in this folder, such as one built with your own policy
    #[arg(long, value_name = "FOLDER", value_hint = ValueHint::DirPath)]
    library_dir: Option<PathBuf>,
    #[command(flatten)]
    settings: Settings,
}

/// A program that is ready to run with the settings of the flags.
pub struct Launch {
    pub program: Program,
    pub marcel: Runtime,
    variables: Environment,
}

impl Run {
    pub fn prepare(&self) -> Result<Launch> {
        let marcel = Runtime::marcel(self.library_dir.as_deref())?;
        let variables = self.settings.environment(&marcel)?;
        let program = Program::inspect(self.words.clone());
        program.check()?;
        program.warn_if_unreachable(&marcel);
        Ok(Launch {
            program,
            marcel,
            variables,
        })
    }

    pub fn exec(self) -> ExitCode {
        self.try_exec().unwrap_or_else(|error| {
            let unstartable = error.downcast_ref::<Unstartable>();
            crate::fail(
                &error,
                unstartable.map_or(REFUSED, |failure| failure.status),
            )
        })
    }

    fn try_exec(self) -> Result<ExitCode> {
        let launch = self.prepare()?;
        let mut command = launch.command(Some(&launch.marcel))?;
        if !self.settings.wants_stats() {
            return Err(launch.program.failure(&command.exec()).into());
        }
        // No process of a script's can know that none of the others ran a region.
        let witness = Witness::new()?;
        witness.attach(&mut command);
        let status = witness::stand_by(command).map_err(|error| launch.program.failure(&error))?;
        if !witness.saw_a_region() {
            crate::notice(witness::NO_REGION);
        }
        drop(witness);
        Ok(witness::imitate(status))
    }
}

impl Launch {
    /// With no `runtime`, the program finds its own.
    pub fn command(&self, runtime: Option<&Runtime>) -> Result<Command> {
        let mut command = match runtime {
            Some(runtime) => runtime.command(&self.program)?,
            None => self.program.command(),
        };
        if self
            .variables
            .iter()
            .any(|(name, _)| name.starts_with("HWLOC_"))
        {
            // A machine given by a flag outranks an inherited one, and is not the real one.
            for inherited in ["HWLOC_SYNTHETIC", "HWLOC_XMLFILE", "HWLOC_THISSYSTEM"] {
                command.env_remove(inherited);
            }
        }
        command.envs(self.variables.iter().cloned());
        Ok(command)
    }
}
