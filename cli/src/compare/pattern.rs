//! What the runs of the reference have in common on one line.

use super::fields::{Tolerance, is_broken_number};

/// `None` is a masked field.
type Fields<'a> = Vec<Option<&'a [u8]>>;

pub struct Pattern<'a> {
    start: Fields<'a>,
    /// If the runs differ in their number of fields: those after the stretch that varies.
    end: Option<Fields<'a>>,
    /// The most NaNs and infinities that a run had. No mask excuses more.
    broken: usize,
}

fn count_broken(fields: &[&[u8]]) -> usize {
    fields
        .iter()
        .filter(|field| is_broken_number(field))
        .count()
}

impl<'a> Pattern<'a> {
    /// A number that varies only within the tolerance is not masked.
    pub fn of(runs: &[Vec<&'a [u8]>], tolerance: Tolerance) -> Self {
        let common = |place: &dyn Fn(usize) -> usize| {
            let field = |run: &Vec<&'a [u8]>| run[place(run.len())];
            let first = field(&runs[0]);
            runs.iter()
                .all(|run| tolerance.difference(first, field(run)).is_some())
                .then_some(first)
        };
        let shortest = runs.iter().map(Vec::len).min().unwrap_or(0);
        let broken = runs.iter().map(|run| count_broken(run)).max().unwrap_or(0);
        let from_start = (0..shortest).map(|index| common(&|_| index));
        if runs.iter().all(|run| run.len() == shortest) {
            return Self {
                start: from_start.collect(),
                end: None,
                broken,
            };
        }
        let start: Fields = from_start.take_while(Option::is_some).collect();
        let from_end = (1..=shortest - start.len()).map(|index| common(&|length| length - index));
        let mut end: Fields = from_end.take_while(Option::is_some).collect();
        end.reverse();
        Self {
            start,
            end: Some(end),
            broken,
        }
    }

    pub fn is_masked(&self) -> bool {
        self.end.is_some() || self.start.contains(&None)
    }

    /// The largest relative difference between its fields and those `found`, if they all agree.
    pub fn difference(&self, found: &[&[u8]], tolerance: Tolerance) -> Option<f64> {
        let end = self.end.as_deref().unwrap_or_default();
        let between = found.len().checked_sub(self.start.len() + end.len())?;
        if (between > 0 && self.end.is_none()) || count_broken(found) > self.broken {
            return None;
        }
        let pairs = self
            .start
            .iter()
            .zip(found)
            .chain(end.iter().rev().zip(found.iter().rev()));
        let mut compared = pairs.filter_map(|(expected, found)| Some(((*expected)?, found)));
        compared.try_fold(0.0, |largest, (expected, found)| {
            Some(tolerance.difference(expected, found)?.max(largest))
        })
    }

    /// The first run's `line`, of which the fields are parts, with `<*>` for what is masked.
    pub fn text(&self, line: &[u8]) -> Vec<u8> {
        let end = self
            .end
            .iter()
            .flat_map(|end| [&None].into_iter().chain(end));
        let (mut text, mut done, mut is_masked) = (Vec::new(), 0, false);
        let last = Some(&line[line.len()..]);
        for field in self.start.iter().chain(end).chain([&last]) {
            let Some(field) = field else {
                is_masked = true;
                continue;
            };
            let at = field.as_ptr().addr() - line.as_ptr().addr();
            let gap = &line[done..at];
            if std::mem::take(&mut is_masked) {
                let (before, after) = (gap.trim_ascii_start().len(), gap.trim_ascii_end().len());
                text.extend([&gap[..gap.len() - before], b"<*>", &gap[after..]].concat());
            } else {
                text.extend(gap);
            }
            text.extend(*field);
            done = at + field.len();
        }
        text
    }
}
