//! The result of a comparison. Its fields are those of `--json`.

use std::io;
use std::path::PathBuf;

use serde::Serialize;

use super::agreement::{Agreement, Judge, Rules};
use super::contest::Contestant;
use super::timing::{are_distinguishable, median};
use super::trial::Trial;

#[derive(Serialize)]
pub struct Summary {
    /// The runtime whose output the others' is compared with: the first that did not fail.
    pub reference: Option<String>,
    pub tolerance: f64,
    /// Whether a region ran on Marcel.
    pub ran_regions: bool,
    /// Marcel is the last.
    pub runtimes: Vec<Row>,
}

#[derive(Serialize)]
pub struct Row {
    pub name: String,
    library: String,
    pub seconds: Vec<f64>,
    pub median: Option<f64>,
    pub cpu_seconds: Option<f64>,
    pub peak_bytes: Option<u64>,
    /// How many times faster Marcel is.
    pub ratio: Option<f64>,
    /// Whether the rounds show that the ratio is not 1.
    pub distinguishable: bool,
    pub output: Option<Agreement>,
    files: Vec<FileAgreement>,
    pub failure: Option<String>,
    /// What the user needs to see of standard error: its end after a failure, else Marcel's notices.
    #[serde(skip)]
    pub errors: String,
}

#[derive(Serialize)]
struct FileAgreement {
    name: String,
    #[serde(flatten)]
    agreement: Agreement,
}

impl Summary {
    /// Marcel is the last of the contestants, and each has run at least once.
    pub fn new(
        contestants: &[Contestant],
        files: &[PathBuf],
        rules: Rules,
        ran_regions: bool,
    ) -> io::Result<Self> {
        let mut rows: Vec<_> = contestants.iter().map(Row::new).collect();
        let marcel = &rows[rows.len() - 1];
        let (our_median, our_seconds) = (marcel.median, marcel.seconds.clone());
        for row in &mut rows {
            row.ratio = row
                .median
                .zip(our_median)
                .map(|(peer, marcel)| peer / marcel);
            row.distinguishable = ran_regions
                && row.ratio.is_some()
                && are_distinguishable(&row.seconds, &our_seconds);
        }

        let mut finished: Vec<_> = contestants
            .iter()
            .zip(&mut rows)
            .filter(|(_, row)| row.failure.is_none())
            .collect();
        let mut name = None;
        if let [(reference, _), others @ ..] = &mut finished[..] {
            name = Some(reference.name.clone());
            for index in 0..=files.len() {
                let runs = reference.trials.iter().map(|trial| &*trial.outputs[index]);
                let judge = Judge::new(runs.collect(), rules)?;
                for (contestant, row) in &mut *others {
                    let mut agreement = Agreement::default();
                    for trial in &contestant.trials {
                        agreement = agreement.worse(judge.judge(&trial.outputs[index])?);
                    }
                    match index.checked_sub(1) {
                        None => row.output = Some(agreement),
                        Some(file) => row.files.push(FileAgreement {
                            name: files[file].display().to_string(),
                            agreement,
                        }),
                    }
                }
            }
        }
        Ok(Self {
            reference: name,
            tolerance: rules.tolerance.reals,
            ran_regions,
            runtimes: rows,
        })
    }

    pub fn marcel(&self) -> &Row {
        &self.runtimes[self.runtimes.len() - 1]
    }
}

impl Row {
    fn new(contestant: &Contestant) -> Self {
        let (trials, failure) = (&contestant.trials, contestant.failure().cloned());
        let typical = |figure: fn(&Trial) -> f64| {
            failure.is_none().then(|| median(trials.iter().map(figure)))
        };
        let shown = |line: &&str| failure.is_some() || line.starts_with("marcel: ");
        Self {
            name: contestant.name.clone(),
            library: contestant.library.display().to_string(),
            seconds: trials.iter().map(|trial| trial.seconds).collect(),
            median: typical(|trial| trial.seconds),
            cpu_seconds: typical(|trial| trial.cpu_seconds),
            peak_bytes: typical(|trial| trial.peak_bytes).map(|bytes| bytes as u64),
            ratio: None,
            distinguishable: false,
            output: None,
            files: Vec::new(),
            errors: trials[trials.len() - 1]
                .errors
                .split_inclusive('\n')
                .filter(shown)
                .collect(),
            failure,
        }
    }

    /// For standard output and for each file, with its name.
    pub fn agreements(&self) -> impl Iterator<Item = (&str, &Agreement)> {
        let files = self
            .files
            .iter()
            .map(|file| (file.name.as_str(), &file.agreement));
        self.output
            .iter()
            .map(|output| ("standard output", output))
            .chain(files)
    }
}
