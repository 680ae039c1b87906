//! What a finished program left behind.

use crate::Result;
use std::process::ExitStatus;
use std::time::Duration;

/// How many of a stream's last lines a failure report quotes.
const QUOTED_LINES: usize = 25;

/// The end of a [`Run`](crate::Run).
pub struct Outcome {
    pub command: String,
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
    /// What the dynamic loader reported under `LD_DEBUG`.
    pub loader_log: String,
    pub elapsed: Duration,
}

impl Outcome {
    /// Unless `condition` holds, fails with `complaint`, the command and the end of its output.
    pub fn require(&self, condition: bool, complaint: &str) -> Result {
        if condition {
            return Ok(());
        }
        let mut report = format!("{complaint} ({})\n  $ {}", self.status, self.command);
        for stream in [&self.stdout, &self.stderr] {
            let earlier = stream.lines().count().saturating_sub(QUOTED_LINES);
            for line in stream.lines().skip(earlier) {
                report += &format!("\n  | {line}");
            }
        }
        Err(report.into())
    }
}
