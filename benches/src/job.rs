//! One run of one program on one runtime.

use std::fs;
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::time::Instant;

use crate::Result;
use crate::runtime::{Runtime, Stage};

const TIME_LIMIT_SECONDS: u32 = 60;

/// Where a run's time is read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reading {
    /// The harness's `NAME TIME ns` line.
    Harness,
    /// BT-MZ's JSON, which must also say that the run verified.
    BtMz,
    /// A clock around the whole process.
    StartToExit,
}

#[derive(Clone, Debug)]
pub struct Job {
    pub runtime: Runtime,
    /// The program, relative to the checkout, and its arguments, separated by spaces.
    pub command: String,
    pub reading: Reading,
    pub setting: Option<(&'static str, &'static str)>,
    pub traced: bool,
    /// How many run at once; the slowest counts.
    pub copies: usize,
}

#[derive(Debug, PartialEq)]
pub struct Sample {
    pub seconds: f64,
    /// Remarks of the program, and anything that it or the runtime wrote to stderr.
    pub notes: Vec<String>,
}

impl Job {
    pub fn new(runtime: Runtime, command: String, reading: Reading) -> Self {
        Self {
            runtime,
            command,
            reading,
            setting: None,
            traced: false,
            copies: 1,
        }
    }

    /// `None` is a time-out. A failed check, or another library than the one asked for, is an error.
    pub fn run(&self, stage: &Stage) -> Result<Option<Sample>> {
        let mut command = Command::new("timeout");
        command
            .args([
                "--foreground",
                "--kill-after=5",
                &TIME_LIMIT_SECONDS.to_string(),
            ])
            .args(self.command.split(' '))
            .env("LD_LIBRARY_PATH", stage.folder(self.runtime))
            .env_remove("MARCEL_TRACE")
            .envs(self.setting)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        if self.traced {
            fs::write(stage.trace_file(), "")?;
            command.env("MARCEL_TRACE", stage.trace_file());
        }

        let start = Instant::now();
        let children: Vec<_> = (0..self.copies).map(|_| command.spawn()).collect();
        let outputs: Vec<_> = children
            .into_iter()
            .map(|child| child?.wait_with_output())
            .collect();
        let wall = start.elapsed().as_secs_f64();

        let mut slowest = Sample {
            seconds: 0.0,
            notes: Vec::new(),
        };
        for output in outputs {
            let output = output?;
            if output.status.code() == Some(124) {
                return Ok(None);
            }
            let sample = self.read(&output, wall, &stage.library(self.runtime)?)?;
            slowest.seconds = slowest.seconds.max(sample.seconds);
            slowest.notes.extend(sample.notes);
        }
        if self.traced && fs::metadata(stage.trace_file())?.len() == 0 {
            return Err("no trace was written".into());
        }
        Ok(Some(slowest))
    }

    fn read(&self, output: &Output, wall: f64, library: &Path) -> Result<Sample> {
        let stdout = String::from_utf8_lossy(&output.stdout);
        let stderr = String::from_utf8_lossy(&output.stderr);
        if !output.status.success() {
            return Err(format!("{}: {}", output.status, stderr.trim().replace('\n', "; ")).into());
        }
        let tagged = |tag| {
            stdout
                .lines()
                .filter_map(move |line| line.strip_prefix(tag))
        };
        let named = tagged("runtime ").next().map(str::to_owned);
        let (seconds, loaded) = match self.reading {
            Reading::StartToExit => (Some(wall), named),
            Reading::Harness => {
                let line = stdout.lines().find_map(|line| line.strip_suffix(" ns"));
                let time = line.and_then(|line| line.rsplit(' ').next()?.parse::<f64>().ok());
                (time.map(|ns| ns / 1e9), named)
            }
            Reading::BtMz => {
                let json: serde_json::Value = serde_json::from_str(&stdout)?;
                if json["verified"] != true {
                    return Err("the run is not verified".into());
                }
                (
                    json["seconds"].as_f64(),
                    json["runtime"].as_str().map(str::to_owned),
                )
            }
        };
        let loaded = loaded.ok_or("the program did not name its runtime")?;
        if Path::new(&loaded) != library {
            return Err(format!("it ran on {loaded}, not on {}", library.display()).into());
        }
        Ok(Sample {
            seconds: seconds.ok_or("the program printed no time")?,
            notes: tagged("note ")
                .chain(stderr.lines())
                .map(str::to_owned)
                .collect(),
        })
    }
}

pub fn time_out_message() -> String {
    format!("did not finish in {TIME_LIMIT_SECONDS} s")
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;
    use std::process::ExitStatus;

    use super::*;

    fn read(reading: Reading, exit_code: i32, stdout: &str) -> Result<Sample> {
        let status = ExitStatus::from_raw(exit_code << 8);
        let output = Output {
            status,
            stdout: stdout.into(),
            stderr: b"a warning\n".into(),
        };
        Job::new(Runtime::Marcel, String::new(), reading).read(&output, 7.0, Path::new("/ours.so"))
    }

    #[test]
    fn times_and_notes_are_read() {
        let sample = read(
            Reading::Harness,
            0,
            "runtime /ours.so\nnote slow\nfib   250.00 ns\n",
        );
        let notes = vec!["slow".to_owned(), "a warning".to_owned()];
        assert_eq!(
            sample.unwrap(),
            Sample {
                seconds: 250e-9,
                notes
            }
        );
        let json = r#"{"verified": true, "seconds": 1.5, "runtime": "/ours.so"}"#;
        assert_eq!(read(Reading::BtMz, 0, json).unwrap().seconds, 1.5);
        assert_eq!(
            read(Reading::StartToExit, 0, "runtime /ours.so\n")
                .unwrap()
                .seconds,
            7.0
        );
    }

    #[test]
    fn a_doubtful_run_gives_no_time() {
        for (reading, exit_code, stdout, cause) in [
            (
                Reading::Harness,
                0,
                "runtime /theirs.so\nfib 1 ns\n",
                "ran on /theirs.so",
            ),
            (Reading::Harness, 0, "fib 1 ns\n", "did not name"),
            (Reading::Harness, 0, "runtime /ours.so\n", "no time"),
            (
                Reading::Harness,
                1,
                "runtime /ours.so\nfib 1 ns\n",
                "a warning",
            ),
            (Reading::BtMz, 0, r#"{"verified": false}"#, "not verified"),
        ] {
            let error = read(reading, exit_code, stdout).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
