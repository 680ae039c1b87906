//! Whether a runtime's output agrees with the reference runtime's.

use std::collections::HashMap;
use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use serde::Serialize;

use super::fields::{self, Tolerance};
use super::pattern::Pattern;

/// How many masked lines are kept to show.
const EXAMPLES: usize = 10;
const EXCERPT_CHARS: usize = 200;

/// From best to worst.
#[derive(Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(tag = "verdict", rename_all = "snake_case")]
pub enum Verdict {
    /// Neither wrote anything that counts.
    #[default]
    Empty,
    Same,
    /// The same lines, as threads may print them.
    Reordered,
    /// It differs only in fields that also differ between the reference's own runs.
    Varying,
    /// The first line that differs. `None` stands for the end of the output.
    Differs {
        line: usize,
        expected: Option<String>,
        found: Option<String>,
    },
}

#[derive(Debug, Default, Serialize)]
pub struct Agreement {
    #[serde(flatten)]
    pub verdict: Verdict,
    /// The largest relative difference that the tolerance let pass.
    pub largest_difference: f64,
    pub masked_lines: usize,
    /// The first of them, with `<*>` for each masked field.
    pub masked: Vec<Masked>,
}

#[derive(Debug, PartialEq, Serialize)]
pub struct Masked {
    pub line: usize,
    pub text: String,
}

impl Agreement {
    pub fn differs(&self) -> bool {
        matches!(self.verdict, Verdict::Differs { .. })
    }

    pub fn worse(self, other: Self) -> Self {
        let largest_difference = self.largest_difference.max(other.largest_difference);
        let worse = if other.verdict > self.verdict {
            other
        } else {
            self
        };
        Self {
            largest_difference,
            ..worse
        }
    }
}

/// How many times each line occurs, by its digest.
type Census = HashMap<u64, usize>;
type Line = (usize, Vec<u8>);

fn digest(line: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(line);
    hasher.finish()
}

/// What counts as a difference.
#[derive(Clone, Copy)]
pub struct Rules<'a> {
    pub ignore: &'a [String],
    pub tolerance: Tolerance,
}

/// Reads outputs as streams, and keeps only digests of their lines.
pub struct Judge<'a> {
    rules: Rules<'a>,
    reference: Vec<&'a Path>,
    /// The lines that every run of the reference wrote equally often, in whatever place.
    steady: Census,
    /// It is not text, so each byte is a field.
    is_binary: bool,
}

impl<'a> Judge<'a> {
    /// `reference` holds the output of at least one run.
    pub fn new(reference: Vec<&'a Path>, rules: Rules<'a>) -> io::Result<Self> {
        let is_binary = BufReader::new(File::open(reference[0])?)
            .fill_buf()?
            .contains(&0);
        let mut judge = Self {
            rules,
            reference,
            steady: Census::new(),
            is_binary,
        };
        judge.steady = judge.census(judge.reference[0])?;
        for run in &judge.reference[1..] {
            let census = judge.census(run)?;
            judge
                .steady
                .retain(|line, count| census.get(line) == Some(count));
        }
        Ok(judge)
    }

    pub fn judge(&self, output: &Path) -> io::Result<Agreement> {
        let in_order = self.line_by_line(output, &Census::new())?;
        let Verdict::Differs { found, .. } = &in_order.verdict else {
            return Ok(in_order);
        };
        if self.is_binary {
            return Ok(in_order);
        }
        let mut shared = self.census(output)?;
        for (line, count) in &mut shared {
            *count = self.steady.get(line).map_or(0, |steady| *steady.min(count));
        }
        let rest = self.line_by_line(output, &shared)?;
        let was_only_moved = found
            .as_ref()
            .is_some_and(|line| self.steady.contains_key(&digest(line.as_bytes())));
        Ok(match rest.verdict {
            Verdict::Differs { .. } if was_only_moved => rest,
            Verdict::Differs { .. } => in_order,
            verdict => Agreement {
                verdict: verdict.max(Verdict::Reordered),
                ..rest
            },
        })
    }

    /// The numbered lines that count, but for those of `skipped`.
    fn lines(
        &self,
        path: &Path,
        mut skipped: Census,
    ) -> io::Result<impl Iterator<Item = io::Result<Line>>> {
        let mut counts = move |line: &[u8]| {
            if let Some(left @ 1..) = skipped.get_mut(&digest(line)) {
                *left -= 1;
                return false;
            }
            !self
                .rules
                .ignore
                .iter()
                .any(|text| String::from_utf8_lossy(line).contains(text))
        };
        let lines = BufReader::new(File::open(path)?).split(b'\n').zip(1..);
        Ok(lines
            .map(|(line, number)| Ok((number, line?)))
            .filter(move |line| line.as_ref().map_or(true, |(_, line)| counts(line))))
    }

    fn census(&self, path: &Path) -> io::Result<Census> {
        let mut census = Census::new();
        for line in self.lines(path, Census::new())? {
            *census.entry(digest(&line?.1)).or_default() += 1;
        }
        Ok(census)
    }

    fn line_by_line(&self, output: &Path, skipped: &Census) -> io::Result<Agreement> {
        let paths = std::iter::once(&output).chain(&self.reference);
        let mut streams = paths
            .map(|path| self.lines(path, skipped.clone()))
            .collect::<io::Result<Vec<_>>>()?;
        let mut agreement = Agreement::default();
        loop {
            let row = streams.iter_mut().map(|stream| stream.next().transpose());
            let row = row.collect::<io::Result<Vec<_>>>()?;
            let Some(&(line, _)) = row[0].as_ref().or(row[1].as_ref()) else {
                return Ok(agreement);
            };
            let texts: Vec<_> = row
                .iter()
                .map(|line| line.as_ref().map(|(_, text)| text.as_slice()))
                .collect();
            if self
                .compare(line, texts[0], &texts[1..], &mut agreement)
                .is_none()
            {
                let verdict = Verdict::Differs {
                    line,
                    expected: texts[1].map(|text| self.excerpt(text)),
                    found: texts[0].map(|text| self.excerpt(text)),
                };
                return Ok(Agreement {
                    verdict,
                    ..agreement
                });
            }
        }
    }

    /// Adds one line to `agreement`, or gives `None` if it differs.
    fn compare(
        &self,
        line: usize,
        found: Option<&[u8]>,
        runs: &[Option<&[u8]>],
        agreement: &mut Agreement,
    ) -> Option<()> {
        let mut raise = |verdict: Verdict| {
            agreement.verdict = verdict.max(std::mem::take(&mut agreement.verdict))
        };
        raise(Verdict::Same);
        if runs.iter().all(|run| *run == found) {
            return Some(());
        }
        // A steady line that faces other lines has moved; none of its fields vary.
        let is_steady = runs[0].is_some_and(|text| self.steady.contains_key(&digest(text)));
        let runs = if is_steady { &runs[..1] } else { runs };
        if !runs.iter().any(|run| run.is_some() == found.is_some()) {
            return None;
        }
        let split = |text: Option<_>| match (text.unwrap_or_default(), self.is_binary) {
            (text, true) => <[u8]>::chunks(text, 1).collect(),
            (text, false) => fields::split(text),
        };
        let first = runs[0].unwrap_or_default();
        let runs: Vec<_> = runs.iter().copied().map(split).collect();
        let pattern = Pattern::of(&runs, self.rules.tolerance);
        let difference = pattern.difference(&split(found), self.rules.tolerance)?;
        if pattern.is_masked() {
            raise(Verdict::Varying);
            agreement.masked_lines += 1;
            if agreement.masked.len() < EXAMPLES {
                agreement.masked.push(Masked {
                    line,
                    text: self.excerpt(&pattern.text(first)),
                });
            }
        }
        agreement.largest_difference = agreement.largest_difference.max(difference);
        Some(())
    }

    fn excerpt(&self, line: &[u8]) -> String {
        match self.is_binary {
            true => "(binary data)".into(),
            false => String::from_utf8_lossy(line)
                .chars()
                .take(EXCERPT_CHARS)
                .collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Verdict::*, *};

    fn judge(reference: &[&str], output: &str) -> Agreement {
        let file = |text: &&str| {
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, text).unwrap();
            file
        };
        let files: Vec<_> = reference.iter().map(file).collect();
        let reference = files.iter().map(|file| file.path()).collect();
        let rules = Rules {
            ignore: &["host".into()],
            tolerance: Tolerance::DEFAULT,
        };
        Judge::new(reference, rules)
            .unwrap()
            .judge(file(&output).path())
            .unwrap()
    }

    fn verdict(reference: &[&str], output: &str) -> Verdict {
        judge(reference, output).verdict
    }

    fn differs(line: usize, expected: Option<&str>, found: Option<&str>) -> Verdict {
        Differs {
            line,
            expected: expected.map(Into::into),
            found: found.map(Into::into),
        }
    }

    #[test]
    fn harmless_differences_are_told_apart() {
        assert_eq!(verdict(&["a\nhost 1\nb\n"], "a\nb\nhost 2\n"), Same);
        assert_eq!(verdict(&["a\nb\n"], "b\na\n"), Reordered);
        assert_eq!(verdict(&["1 s\nb\n", "2 s\nb\n"], "3 s\nb\n"), Varying);
        assert_eq!(
            verdict(&["a\nb\n1 s\n", "b\na\n2 s\n"], "b\na\n3 s\n"),
            Varying
        );
        assert_eq!(verdict(&["", ""], "host 1\n"), Empty);
    }

    #[test]
    fn a_wrong_missing_or_extra_line_is_found_among_varying_ones() {
        let reference = ["1 s\nb\n", "2 s\nb\n"];
        assert_eq!(
            verdict(&reference, "3 s\nc\n"),
            differs(2, Some("b"), Some("c"))
        );
        assert_eq!(verdict(&reference, ""), differs(1, Some("1 s"), None));
        assert_eq!(
            verdict(&reference, "1 s\nb\nb\n"),
            differs(3, None, Some("b"))
        );
        assert_eq!(verdict(&[""], "b\n"), differs(1, None, Some("b")));
    }

    #[test]
    fn only_the_fields_that_vary_are_masked() {
        let reference = ["energy 41 time 0.3\n", "energy 41 time 10.25\n"];
        assert!(judge(&reference, "energy 42 time 0.2\n").differs());
        let agreement = judge(&reference, "energy 41 time 0.2\n");
        assert_eq!(agreement.verdict, Varying);
        assert_eq!(
            agreement.masked,
            [Masked {
                line: 1,
                text: "energy 41 time <*>".into()
            }]
        );

        let uneven = ["took 59 s, energy 41\n", "took 1 min 2 s, energy 41\n"];
        assert_eq!(
            judge(&uneven, "took 2 s, energy 41\n").masked[0].text,
            "took <*> s, energy 41"
        );
        assert!(judge(&uneven, "took 2 s, energy 42\n").differs());
    }

    #[test]
    fn a_sum_that_varies_in_its_last_digits_is_still_compared() {
        let reference = ["sum 1.00000001\n", "sum 1.00000002\n"];
        let agreement = judge(&reference, "sum 1.00000011\n");
        assert_eq!(agreement.verdict, Same);
        assert!((agreement.largest_difference - 1e-7).abs() < 1e-9);
        assert!(judge(&reference, "sum 2.00000001\n").differs());
    }

    #[test]
    fn lines_that_change_places_do_not_mask_each_other() {
        let reference = ["0: 5\n1: 7\n", "1: 7\n0: 5\n"];
        assert_eq!(
            verdict(&reference, "1: 7\n0: 6\n"),
            differs(2, Some("0: 5"), Some("0: 6"))
        );
    }

    #[test]
    fn binary_data_is_compared_byte_by_byte() {
        assert!(judge(&["\0 1.0000000"], "\0 1.0000001").differs());
        assert!(judge(&["\0a b"], "\0a\tb").differs());
        assert_eq!(verdict(&["\0a1", "\0a2"], "\0a3"), Varying);
    }
}
