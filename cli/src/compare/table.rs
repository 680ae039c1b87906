//! The result of a comparison, for people.

use std::fmt;

use super::agreement::{Agreement, Verdict};
use super::summary::{Row, Summary};
use crate::witness::NO_REGION;

impl Row {
    fn cells(&self, is_marcel: bool) -> Option<[String; 7]> {
        let median = self.median?;
        let extreme = |pick: fn(f64, f64) -> f64| self.seconds.iter().copied().fold(median, pick);
        let ratio = match self.ratio.filter(|_| !is_marcel) {
            None => String::new(),
            Some(_) if !self.distinguishable => "cannot tell".into(),
            Some(ratio @ 1.0..) => format!("{ratio:.2}x faster"),
            Some(ratio) => format!("{:.2}x slower", ratio.recip()),
        };
        let agreements = || self.agreements().map(|(_, agreement)| agreement);
        let is_rounded = agreements().any(|agreement| agreement.largest_difference > 0.0);
        let is_moved = agreements().any(|agreement| agreement.moved_line.is_some());
        let output = match agreements().map(|agreement| &agreement.verdict).max() {
            None => "reference",
            Some(Verdict::Empty) => "nothing to compare",
            Some(Verdict::Same) if is_rounded => "same, within the tolerance",
            Some(Verdict::Same) => "same",
            Some(Verdict::Reordered) => "same lines, in another order",
            Some(Verdict::Varying) if is_moved => "in another order, with masked fields",
            Some(Verdict::Varying) => "same, but for masked fields",
            Some(Verdict::Differs { .. }) => "DIFFERS",
        };
        Some([
            self.name.clone(),
            format!("{median:.3} s"),
            format!("{:.3} to {:.3}", extreme(f64::min), extreme(f64::max)),
            format!("{:.3} s", self.cpu_seconds?),
            format!("{:.1} MB", self.peak_bytes? as f64 / 1e6),
            ratio,
            output.into(),
        ])
    }
}

fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

impl Summary {
    fn table(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let width = self
            .runtimes
            .iter()
            .map(|row| row.name.len())
            .fold(8, usize::max);
        let line =
            |f: &mut fmt::Formatter,
             [name, median, range, cpu, memory, ratio, output]: [String; 7]| {
                writeln!(
                    f,
                    "{name:width$} {median:>10}  {range:>18}  {cpu:>10}  {memory:>11}  {ratio:>14}  {output}"
                )
            };
        line(
            f,
            [
                "runtime",
                "median",
                "range",
                "CPU time",
                "peak memory",
                "Marcel is",
                "output",
            ]
            .map(Into::into),
        )?;
        for row in &self.runtimes {
            match row.cells(std::ptr::eq(row, self.marcel())) {
                Some(cells) => line(f, cells)?,
                None => writeln!(
                    f,
                    "{:width$} FAILED: {}",
                    row.name,
                    row.failure.as_deref().unwrap_or("")
                )?,
            }
        }
        Ok(())
    }

    fn difference(
        &self,
        f: &mut fmt::Formatter,
        row: &Row,
        source: &str,
        agreement: &Agreement,
    ) -> fmt::Result {
        let (
            Verdict::Differs {
                line,
                expected,
                found,
            },
            Some(reference),
        ) = (&agreement.verdict, &self.reference)
        else {
            return Ok(());
        };
        writeln!(
            f,
            "\nLine {line} of {source} is the first to differ (see --tolerance and --ignore):"
        )?;
        for (runtime, text) in [(reference, expected), (&row.name, found)] {
            writeln!(
                f,
                "  {runtime:8} {}",
                printable(text.as_deref().unwrap_or("(the output has ended)"))
            )?;
        }
        Ok(())
    }

    /// What was let pass in one of Marcel's outputs.
    fn allowances(
        &self,
        f: &mut fmt::Formatter,
        source: &str,
        agreement: &Agreement,
    ) -> fmt::Result {
        if let Some(reference) = self
            .reference
            .as_ref()
            .filter(|_| agreement.masked_lines > 0)
        {
            writeln!(
                f,
                "\nIn {source}, <*> was not compared, since it varies between runs on {reference}:"
            )?;
            for masked in &agreement.masked {
                writeln!(f, "  line {:<3} {}", masked.line, printable(&masked.text))?;
            }
            if let more @ 1.. = agreement.masked_lines - agreement.masked.len() {
                writeln!(f, "  and {more} more")?;
            }
        }
        if let (Some(line), Some(reference)) = (agreement.moved_line, &self.reference) {
            writeln!(
                f,
                "\nIn {source}, Marcel has another order from line {line}; every run on {reference} had the same."
            )?;
        }
        if agreement.largest_difference > 0.0 {
            writeln!(
                f,
                "\nIn {source}, numbers that agree differ by up to {:.1e}; the tolerance is {:e}.",
                agreement.largest_difference, self.tolerance
            )?;
        }
        Ok(())
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.table(f)?;
        let peers = &self.runtimes[..self.runtimes.len() - 1];
        let unclear = peers
            .iter()
            .filter(|row| row.ratio.is_some() && !row.distinguishable);
        let unclear: Vec<_> = unclear.map(|row| row.name.as_str()).collect();
        if !self.ran_regions && self.marcel().failure.is_none() {
            writeln!(
                f,
                "\nWarning: {NO_REGION}, so this says nothing about the runtimes."
            )?;
        } else if !unclear.is_empty() {
            writeln!(
                f,
                "\nThese rounds cannot tell Marcel's time from that of {}; more --rounds may.",
                unclear.join(" or ")
            )?;
        }
        for (source, agreement) in self.marcel().agreements() {
            self.allowances(f, source, agreement)?;
        }
        for row in &self.runtimes {
            for (source, agreement) in row.agreements() {
                self.difference(f, row, source, agreement)?;
            }
            if !row.errors.is_empty() {
                writeln!(
                    f,
                    "\nFrom standard error on {}:\n{}",
                    row.name,
                    row.errors.trim_end()
                )?;
            }
        }
        Ok(())
    }
}
