//! `marcel run`.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, ExitCode};

use anyhow::Result;
use clap::{Args, ValueHint};

use crate::program::Program;
use crate::runtime::Runtime;
use crate::settings::Settings;

/// Run a program on Marcel
///
/// The program must be built with `gcc -fopenmp` or `gfortran -fopenmp`, or load libraries that
/// are. It replaces this command, so its exit status and signals are its own, and the programs
/// that it starts run on Marcel too. If it cannot be started, the status is 125 when Marcel is at
/// fault, 126 when it cannot be run, and 127 when it is not found.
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

impl Run {
    pub fn program(&self) -> Program {
        let program = Program::inspect(self.words.clone());
        program.warn_if_unreachable();
        program
    }

    pub fn marcel(&self) -> Result<Runtime> {
        Runtime::marcel(self.library_dir.as_deref())
    }

    pub fn command(&self, runtime: &Runtime, program: &Program) -> Result<Command> {
        let mut command = runtime.command(program)?;
        let variables = self.settings.environment()?;
        if variables.iter().any(|(name, _)| name.starts_with("HWLOC_")) {
            // A machine given by a flag outranks one that is inherited in the other variable.
            command
                .env_remove("HWLOC_SYNTHETIC")
                .env_remove("HWLOC_XMLFILE");
        }
        command.envs(variables);
        Ok(command)
    }

    /// Returns only if the program could not be started.
    pub fn exec(self) -> ExitCode {
        let program = self.program();
        let error = match self
            .marcel()
            .and_then(|marcel| self.command(&marcel, &program))
        {
            Ok(mut command) => command.exec(),
            Err(error) => {
                crate::notice(format_args!("{error:#}"));
                return ExitCode::from(125);
            }
        };
        crate::notice(program.failure(&error));
        ExitCode::from(if error.kind() == std::io::ErrorKind::NotFound {
            127
        } else {
            126
        })
    }
}
