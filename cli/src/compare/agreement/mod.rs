//! Whether a runtime's output agrees with the reference runtime's.

#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use serde::Serialize;

use super::fields::{self, Tolerance};
use super::pattern::Pattern;

/// How many masked lines are kept to show.
const EXAMPLES: usize = 10;
const EXCERPT_CHARS: usize = 200;
/// Binary data is cut into lines of this many bytes, since any byte may happen to be a newline.
const BLOCK: usize = 4096;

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
    /// The first line that is out of place, if the reference's runs all keep one order.
    pub moved_line: Option<usize>,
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

    fn mask(&mut self, line: usize, text: impl FnOnce() -> String) {
        self.masked_lines += 1;
        if self.masked.len() < EXAMPLES {
            self.masked.push(Masked { line, text: text() });
        }
    }

    pub fn worse(self, other: Self) -> Self {
        let largest_difference = self.largest_difference.max(other.largest_difference);
        let moved_line = self.moved_line.or(other.moved_line);
        let worse = if other.verdict > self.verdict {
            other
        } else {
            self
        };
        Self {
            largest_difference,
            moved_line,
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

/// A digest of a line's words and marks, without the fields that hold a digit.
fn shape(line: &[u8]) -> u64 {
    let mut fields = fields::split(line);
    fields.retain(|field| !field.iter().any(u8::is_ascii_digit));
    digest(&fields.join(&b' '))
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
    /// The reference's runs wrote the steady lines in one order.
    is_ordered: bool,
    /// If those runs differ in length: the shapes of the lines that some wrote more often, such as
    /// reports of progress. They would put all that follows out of step, and so mask it.
    uneven: HashSet<u64>,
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
            is_ordered: true,
            uneven: HashSet::new(),
        };
        if is_binary {
            return Ok(judge);
        }
        judge.steady = judge.census(judge.reference[0], digest)?;
        let length = |census: &Census| census.values().sum::<usize>();
        let (first_length, mut is_even) = (length(&judge.steady), true);
        for run in &judge.reference[1..] {
            let census = judge.census(run, digest)?;
            is_even &= length(&census) == first_length;
            judge
                .steady
                .retain(|line, count| census.get(line) == Some(count));
        }
        if !is_even {
            judge.uneven = judge.uneven_shapes()?;
        }
        let orders = judge.reference.iter().map(|run| judge.order(run));
        let orders = orders.collect::<io::Result<Vec<_>>>()?;
        judge.is_ordered = orders.iter().all(|order| *order == orders[0]);
        Ok(judge)
    }

    fn uneven_shapes(&self) -> io::Result<HashSet<u64>> {
        let counts = self.reference.iter().map(|run| self.census(run, shape));
        let counts = counts.collect::<io::Result<Vec<_>>>()?;
        let varies = |shape: &u64| {
            counts
                .iter()
                .any(|run| run.get(shape) != counts[0].get(shape))
        };
        let shapes = counts.iter().flat_map(Census::keys).copied();
        Ok(shapes.filter(varies).collect())
    }

    fn comes_and_goes(&self, line: &[u8]) -> bool {
        !self.uneven.is_empty()
            && self.uneven.contains(&shape(line))
            && !self.steady.contains_key(&digest(line))
    }

    /// A digest of where each steady line stands.
    fn order(&self, run: &Path) -> io::Result<u64> {
        let mut hasher = DefaultHasher::new();
        for line in self.lines(run, Census::new())? {
            let line = digest(&line?.1);
            hasher.write_u64(if self.steady.contains_key(&line) {
                line
            } else {
                0
            });
        }
        Ok(hasher.finish())
    }

    pub fn judge(&self, output: &Path) -> io::Result<Agreement> {
        let mut agreement = self.in_any_order(output)?;
        if !self.uneven.is_empty() {
            agreement.verdict = agreement.verdict.max(Verdict::Varying);
            for line in self.all_lines(output)? {
                let (number, text) = line?;
                if self.comes_and_goes(&text) {
                    agreement.mask(number, || {
                        format!(
                            "<*> (any number of lines like: {})",
                            self.excerpt(number, &text)
                        )
                    });
                }
            }
        }
        Ok(agreement)
    }

    fn in_any_order(&self, output: &Path) -> io::Result<Agreement> {
        let in_order = self.line_by_line(output, &Census::new())?;
        let Verdict::Differs { line, found, .. } = &in_order.verdict else {
            return Ok(in_order);
        };
        if self.is_binary {
            return Ok(in_order);
        }
        let mut shared = self.census(output, digest)?;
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
                moved_line: self.is_ordered.then_some(*line),
                ..rest
            },
        })
    }

    /// The numbered lines that are not ignored.
    fn all_lines(&self, path: &Path) -> io::Result<impl Iterator<Item = io::Result<Line>>> {
        let is_ignored = |line: &[u8]| {
            let mut texts = self.rules.ignore.iter();
            !self.is_binary && texts.any(|text| String::from_utf8_lossy(line).contains(text))
        };
        let mut file = BufReader::new(File::open(path)?);
        let lines = std::iter::from_fn(move || self.next_line(&mut file).transpose());
        Ok(lines
            .zip(1..)
            .map(|(line, number)| Ok((number, line?)))
            .filter(move |line| !line.as_ref().is_ok_and(|(_, line)| is_ignored(line))))
    }

    /// Those that are compared, but for those of `skipped`.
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
            !self.comes_and_goes(line)
        };
        let lines = self.all_lines(path)?;
        Ok(lines.filter(move |line| line.as_ref().map_or(true, |(_, line)| counts(line))))
    }

    fn next_line(&self, file: &mut BufReader<File>) -> io::Result<Option<Vec<u8>>> {
        if !self.is_binary {
            return file.split(b'\n').next().transpose();
        }
        let mut block = Vec::with_capacity(BLOCK);
        let length = file.take(BLOCK as u64).read_to_end(&mut block)?;
        Ok((length > 0).then_some(block))
    }

    fn census(&self, path: &Path, key: fn(&[u8]) -> u64) -> io::Result<Census> {
        let mut census = Census::new();
        for line in self.lines(path, Census::new())? {
            *census.entry(key(&line?.1)).or_default() += 1;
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
                    expected: texts[1].map(|text| self.excerpt(line, text)),
                    found: texts[0].map(|text| self.excerpt(line, text)),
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
        if found.is_some_and(|text| self.is_binary || !text.trim_ascii().is_empty()) {
            raise(Verdict::Same);
        }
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
            agreement.mask(line, || self.excerpt(line, &pattern.text(first)));
        }
        agreement.largest_difference = agreement.largest_difference.max(difference);
        Some(())
    }

    fn excerpt(&self, line: usize, text: &[u8]) -> String {
        match self.is_binary {
            true => format!(
                "(binary data, in the {BLOCK} bytes from offset {})",
                (line - 1) * BLOCK
            ),
            false => String::from_utf8_lossy(text)
                .chars()
                .take(EXCERPT_CHARS)
                .collect(),
        }
    }
}
