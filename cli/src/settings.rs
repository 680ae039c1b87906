//! Flags that stand for environment variables. The runtime alone judges their values, so a flag
//! and its variable always accept the same forms.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::{Args, CommandFactory};
use marcel::topology;

use crate::program::Program;
use crate::runtime::Runtime;

pub type Environment = Vec<(&'static str, OsString)>;

#[derive(Args)]
#[command(next_help_heading = "OpenMP settings")]
pub struct Settings {
    /// Threads in a team; a list such as 16,4 turns nesting on [OMP_NUM_THREADS]
    #[arg(short, long, value_name = "N[,N...]", allow_negative_numbers = true)]
    threads: Option<String>,
    /// How many nested regions may be parallel [OMP_MAX_ACTIVE_LEVELS]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    max_levels: Option<String>,
    /// Schedule of schedule(runtime) loops, such as dynamic,4 [OMP_SCHEDULE]
    #[arg(long, value_name = "KIND[,CHUNK]")]
    schedule: Option<String>,
    /// Stack of each thread, such as 64M [OMP_STACKSIZE]
    #[arg(long, value_name = "SIZE", allow_negative_numbers = true)]
    stack_size: Option<String>,
    /// Bind threads to places: true, false, or a list of primary, close, spread [OMP_PROC_BIND]
    #[arg(long, value_name = "POLICY")]
    bind: Option<String>,
    /// Places to bind to, such as cores or {0,1},{2,3} [OMP_PLACES]
    #[arg(long)]
    places: Option<String>,
    /// Whether idle threads spin or sleep [OMP_WAIT_POLICY]
    #[arg(long, value_name = "POLICY", value_parser = ["active", "passive"], ignore_case = true)]
    wait_policy: Option<String>,
    /// Print the settings in force [OMP_DISPLAY_ENV=true]
    #[arg(long)]
    display_env: bool,

    #[command(flatten)]
    machine: Machine,
    #[command(flatten)]
    marcel: Marcel,
}

#[derive(Args)]
#[command(next_help_heading = "Another machine")]
pub struct Machine {
    /// Pretend to be on a machine such as "pack:8 [numa] core:2 pu:1" [HWLOC_SYNTHETIC]
    #[arg(long, value_name = "DESCRIPTION")]
    synthetic: Option<String>,
    /// Pretend to be on the machine that `lstopo FILE.xml` saved [HWLOC_XMLFILE]
    #[arg(long, value_name = "FILE", conflicts_with = "synthetic")]
    xml: Option<PathBuf>,
}

#[derive(Args)]
#[command(next_help_heading = "Marcel's settings")]
struct Marcel {
    /// Give every OpenMP thread its own kernel thread, as debuggers and collectors expect [MARCEL_THREADS=kernel]
    #[arg(long)]
    kernel_threads: bool,
    /// Thread policy: spread (the default), self, affinity, gang or adaptive [MARCEL_SCHEDULER]
    #[arg(short, long, value_name = "POLICY")]
    scheduler: Option<String>,
    /// Threshold of load above which a bubble is exploded [MARCEL_EXPLODE]
    #[arg(long, value_name = "RATIO", allow_negative_numbers = true)]
    explode: Option<String>,
    /// Keep the policy's placement: idle workers do not steal [MARCEL_STEAL=0]
    #[arg(long)]
    no_steal: bool,
    /// Task policy, such as reorder [MARCEL_TASK_SCHEDULE]
    #[arg(long, value_name = "POLICY")]
    task_schedule: Option<String>,
    /// Memory for pending tasks, past which their producer helps or waits [MARCEL_TASK_MEMORY]
    #[arg(long, value_name = "SIZE", allow_negative_numbers = true)]
    task_memory: Option<String>,
    /// Print counts of tasks, steals and hand-offs at exit [MARCEL_STATS=1]
    #[arg(long)]
    stats: bool,
    /// Record a trace, for `marcel report` or Perfetto [MARCEL_TRACE]
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Print every thread and bubble, with what it waits for, on this signal [MARCEL_DUMP]
    #[arg(long, value_name = "SIGNAL", allow_negative_numbers = true)]
    dump: Option<String>,
}

fn given<const N: usize>(values: [(&'static str, Option<String>); N]) -> Environment {
    let present = |(name, value): (_, Option<String>)| Some((name, value?.into()));
    values.into_iter().filter_map(present).collect()
}

/// Loads the runtime into another copy of this command, and fails if it complains of one of the
/// variables. A library with policies of its own accepts names that this command cannot know.
fn judge(variables: &Environment, runtime: &Runtime) -> Result<()> {
    if variables.is_empty() {
        return Ok(());
    }
    let ourselves = Program::inspect(vec![std::env::current_exe()?.into(), "--version".into()]);
    let mut command = runtime.command(&ourselves)?;
    let output = command
        .envs(variables.iter().cloned())
        .output()
        .context("cannot check the flags")?;
    let stderr = String::from_utf8_lossy(&output.stderr);
    for complaint in stderr
        .lines()
        .filter_map(|line| line.strip_prefix("marcel: ignoring "))
    {
        if let Some((name, rest)) = complaint.split_once('=')
            && variables.iter().any(|(given, _)| *given == name)
        {
            bail!("{} {rest}", flag_of(name));
        }
    }
    Ok(())
}

/// Empties the file, or a run that opens no region would leave an older trace to be taken for its own.
/// One that another process has locked, such as an MPI rank, is being written.
fn clear_trace(path: &Path) -> io::Result<()> {
    let file = File::options().append(true).create(true).open(path)?;
    // SAFETY: the descriptor is open, and flock touches no memory.
    let is_in_use = unsafe { libc::flock(file.as_raw_fd(), libc::LOCK_EX | libc::LOCK_NB) } != 0
        && io::Error::last_os_error().kind() == io::ErrorKind::WouldBlock;
    if !is_in_use && file.metadata()?.is_file() {
        file.set_len(0)?;
    }
    Ok(())
}

/// The flag whose help names `variable`.
fn flag_of(variable: &str) -> String {
    let command = crate::Cli::command();
    let mut flags = command
        .find_subcommand("run")
        .into_iter()
        .flat_map(|run| run.get_arguments());
    let tag = format!("[{variable}]");
    let flag = flags.find(|flag| {
        flag.get_help()
            .is_some_and(|help| help.to_string().contains(&tag))
    });
    flag.and_then(|flag| flag.get_long())
        .map_or(variable.into(), |long| format!("--{long}"))
}

impl Settings {
    pub fn wants_stats(&self) -> bool {
        self.marcel.stats
    }

    /// The variables to set. Paths are absolute, since the program may change its directory.
    pub fn environment(&self, runtime: &Runtime) -> Result<Environment> {
        let marcel = &self.marcel;
        let mut variables = given([
            ("OMP_NUM_THREADS", self.threads.clone()),
            ("OMP_MAX_ACTIVE_LEVELS", self.max_levels.clone()),
            ("OMP_SCHEDULE", self.schedule.clone()),
            ("OMP_STACKSIZE", self.stack_size.clone()),
            ("OMP_PROC_BIND", self.bind.clone()),
            ("OMP_PLACES", self.places.clone()),
            ("OMP_WAIT_POLICY", self.wait_policy.clone()),
            ("OMP_DISPLAY_ENV", self.display_env.then(|| "true".into())),
            (
                "MARCEL_THREADS",
                marcel.kernel_threads.then(|| "kernel".into()),
            ),
            ("MARCEL_SCHEDULER", marcel.scheduler.clone()),
            ("MARCEL_EXPLODE", marcel.explode.clone()),
            ("MARCEL_STEAL", marcel.no_steal.then(|| "0".into())),
            ("MARCEL_TASK_SCHEDULE", marcel.task_schedule.clone()),
            ("MARCEL_TASK_MEMORY", marcel.task_memory.clone()),
            ("MARCEL_STATS", marcel.stats.then(|| "1".into())),
            ("MARCEL_DUMP", marcel.dump.clone()),
        ]);
        variables.extend(self.machine.environment()?);
        judge(&variables, runtime)?;
        if let Some(trace) = &marcel.trace {
            // Better to stop now than after a long run that recorded nothing.
            clear_trace(trace)
                .with_context(|| format!("cannot write the trace {}", trace.display()))?;
            variables.push(("MARCEL_TRACE", std::path::absolute(trace)?.into()));
        }
        Ok(variables)
    }
}

impl Machine {
    /// The machine that the flags describe, if they do.
    pub fn load(&self) -> Result<Option<topology::Machine>> {
        let synthetic = |text| {
            topology::Machine::synthetic(text).with_context(|| format!("--synthetic {text:?}"))
        };
        let xml = |path: &PathBuf| {
            topology::Machine::from_xml(path).with_context(|| format!("--xml {}", path.display()))
        };
        let machine = self.synthetic.as_deref().map(synthetic);
        machine.or_else(|| self.xml.as_ref().map(xml)).transpose()
    }

    fn environment(&self) -> Result<Environment> {
        self.load()?;
        let mut variables = given([("HWLOC_SYNTHETIC", self.synthetic.clone())]);
        if let Some(xml) = &self.xml {
            variables.push(("HWLOC_XMLFILE", std::path::absolute(xml)?.into()));
        }
        Ok(variables)
    }
}
