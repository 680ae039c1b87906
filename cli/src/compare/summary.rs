//! The result of a comparison, as a table or as JSON.

use std::fmt;

use serde::Serialize;

use super::Contestant;
use super::agreement::{Agreement, Judge};

#[derive(Serialize)]
pub struct Summary {
    /// The runtime whose output the others' is compared with: the first that did not fail.
    reference: Option<&'static str>,
    runtimes: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    name: &'static str,
    library: String,
    seconds: Vec<f64>,
    median: Option<f64>,
    /// How many times faster Marcel is.
    ratio: Option<f64>,
    output: Option<Agreement>,
    failure: Option<String>,
    /// What the user needs to see of standard error: its end after a failure, else Marcel's notices.
    #[serde(skip)]
    errors: String,
}

fn median(contestant: &Contestant) -> Option<f64> {
    let mut times: Vec<_> = contestant
        .trials
        .iter()
        .map(|trial| trial.seconds)
        .collect();
    times.sort_by(f64::total_cmp);
    let middle = || f64::midpoint(times[times.len() / 2], times[(times.len() - 1) / 2]);
    contestant.failed().is_none().then(middle)
}

impl Summary {
    /// Marcel is the last of the contestants, and each has run at least once.
    pub(super) fn new(contestants: &[Contestant], ignore: &[String]) -> std::io::Result<Self> {
        let reference = contestants
            .iter()
            .find(|contestant| contestant.failed().is_none());
        let marcel = contestants.last().and_then(median);
        let row = |contestant: &Contestant| {
            let mut output = None;
            let other = |reference: &&Contestant| reference.name != contestant.name;
            if let (Some(reference), None) = (reference.filter(other), contestant.failed()) {
                let reference = reference
                    .trials
                    .iter()
                    .map(|trial| &*trial.output)
                    .collect();
                let judge = Judge { reference, ignore };
                for trial in &contestant.trials {
                    output = output.max(Some(judge.judge(&trial.output)?));
                }
            }
            let last = &contestant.trials[contestant.trials.len() - 1];
            let shown = |line: &&str| last.failure.is_some() || line.starts_with("marcel: ");
            Ok(Row {
                name: contestant.name,
                library: contestant.runtime.library().display().to_string(),
                seconds: contestant
                    .trials
                    .iter()
                    .map(|trial| trial.seconds)
                    .collect(),
                median: median(contestant),
                ratio: median(contestant)
                    .zip(marcel)
                    .map(|(peer, marcel)| peer / marcel),
                output,
                failure: last.failure.clone(),
                errors: last.errors.split_inclusive('\n').filter(shown).collect(),
            })
        };
        Ok(Self {
            reference: reference.map(|reference| reference.name),
            runtimes: contestants
                .iter()
                .map(row)
                .collect::<std::io::Result<_>>()?,
        })
    }
}

impl Row {
    fn cells(&self, median: f64) -> [String; 5] {
        let extreme = |pick: fn(f64, f64) -> f64| self.seconds.iter().copied().fold(median, pick);
        let ratio = match self.ratio.filter(|_| self.name != "Marcel") {
            Some(ratio @ 1.0..) => format!("{ratio:.2}x faster"),
            Some(ratio) => format!("{:.2}x slower", ratio.recip()),
            None => String::new(),
        };
        let output = match &self.output {
            None => "reference",
            Some(Agreement::Same) => "same",
            Some(Agreement::Reordered) => "same lines, in another order",
            Some(Agreement::Varying) => "same, but for lines that vary by run",
            Some(Agreement::Differs { .. }) => "DIFFERS",
        };
        let range = format!("{:.3} to {:.3}", extreme(f64::min), extreme(f64::max));
        [
            self.name.into(),
            format!("{median:.3} s"),
            range,
            ratio,
            output.into(),
        ]
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let line = |f: &mut fmt::Formatter, [name, median, range, ratio, output]: [String; 5]| {
            writeln!(
                f,
                "{name:8} {median:>10}  {range:>18}  {ratio:>14}  {output}"
            )
        };
        line(
            f,
            ["runtime", "median", "range", "Marcel is", "output"].map(Into::into),
        )?;
        for row in &self.runtimes {
            match row.median {
                Some(median) => line(f, row.cells(median))?,
                None => writeln!(
                    f,
                    "{:8} FAILED: {}",
                    row.name,
                    row.failure.as_deref().unwrap_or("")
                )?,
            }
        }
        for Row {
            name,
            output,
            errors,
            ..
        } in &self.runtimes
        {
            if let (
                Some(Agreement::Differs {
                    line,
                    expected,
                    found,
                }),
                Some(reference),
            ) = (output, self.reference)
            {
                writeln!(
                    f,
                    "\nLine {line} is the first to differ (--ignore TEXT skips a line):"
                )?;
                for (runtime, text) in [(reference, expected), (name, found)] {
                    let text = text.as_deref().unwrap_or("(the output has ended)");
                    writeln!(f, "  {runtime:8} {}", text.replace(char::is_control, " "))?;
                }
            }
            if !errors.is_empty() {
                writeln!(f, "\nFrom standard error on {name}:\n{}", errors.trim_end())?;
            }
        }
        Ok(())
    }
}
