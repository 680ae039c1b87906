//! Running an operation twice, under strace and with the probe on, and adding up what was seen.

use std::collections::BTreeMap;
use std::process::{Command, Output};

use crate::Result;
use crate::operations::Operation;
use crate::probe::STEPS;

/// The medians over the steps: of the busiest thread's count, and of the sum.
#[derive(Clone, Copy)]
pub struct Count {
    pub busiest: u32,
    pub all: u32,
}

/// For each step, each thread's count.
type Tally = [Vec<u32>; STEPS];

fn count(tally: &Tally) -> Count {
    let median = |of: fn(&Vec<u32>) -> u32| {
        let mut values = tally.each_ref().map(of);
        values.sort_unstable();
        values[STEPS / 2]
    };
    Count {
        busiest: median(|step| step.iter().copied().max().unwrap_or(0)),
        all: median(|step| step.iter().sum()),
    }
}

fn run(tool: &[&str], mode: &str, operation: &Operation, machine: &str) -> Result<Output> {
    let mut command = Command::new("timeout");
    command.arg("120").args(tool).arg(std::env::current_exe()?);
    command
        .args([mode, operation.name])
        .env("HWLOC_SYNTHETIC", machine);
    let output = command.output()?;
    if !output.status.success() {
        let errors = String::from_utf8_lossy(&output.stderr);
        let last = errors.lines().last().unwrap_or_default();
        return Err(format!("{command:?}: {}: {last}", output.status).into());
    }
    Ok(output)
}

/// All the calls, and those that wake another thread.
pub fn system_calls(operation: &Operation, machine: &str) -> Result<[Count; 2]> {
    let strace = [
        "strace",
        "-f",
        "-qq",
        "--decode-pids=comm",
        "-o",
        "/dev/stdout",
    ];
    let log = run(&strace, "--run", operation, machine)?.stdout;
    let (log, mut steps) = (String::from_utf8_lossy(&log), Vec::new());
    for (thread, call) in log.lines().filter_map(|line| line.split_once(' ')) {
        let call = call.trim_start();
        let is_counted = thread.contains("<marcel-monitor>") == operation.is_monitors
            && call.starts_with(char::is_alphabetic);
        if call.starts_with("getppid(") {
            steps.push(BTreeMap::<_, [u32; 2]>::new());
        } else if let Some(step) = steps.last_mut().filter(|_| is_counted) {
            let [calls, wakes] = step.entry(thread).or_default();
            *calls += 1;
            *wakes += u32::from(call.contains("FUTEX_WAKE"));
        }
    }
    if steps.len() != STEPS + 1 {
        return Err(format!("strace shows {} marks for {STEPS} steps", steps.len()).into());
    }
    let tally = |kind| {
        std::array::from_fn(|step| steps[step].values().map(|it: &[u32; 2]| it[kind]).collect())
    };
    Ok([0, 1].map(|kind| count(&tally(kind))))
}

/// The locks that another thread took last, the lines that the thread itself did not write last, and
/// the most threads that fetch one line between two writes to it.
pub fn accesses(operation: &Operation, machine: &str) -> Result<[Count; 3]> {
    let output = String::from_utf8(run(&[], "--probe", operation, machine)?.stdout)?;
    if output.is_empty() {
        return Err("this program is not instrumented: use make bench ONLY=growth".into());
    }
    let mut tallies: [Tally; 3] = Default::default();
    for line in output.lines() {
        let fields = line.split(' ').map(str::parse::<u32>);
        let fields = fields.collect::<std::result::Result<Vec<_>, _>>()?;
        if (fields[1] == 1) == operation.is_monitors {
            for (tally, &value) in tallies.iter_mut().zip(&fields[2..]) {
                tally[fields[0] as usize - 1].push(value);
            }
        }
    }
    Ok(tallies.each_ref().map(count))
}
