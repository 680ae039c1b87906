//! Whether a runtime's outputs agree with the reference runtime's.

use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use serde::Serialize;

/// From best to worst.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(tag = "verdict", rename_all = "snake_case")]
pub enum Agreement {
    Same,
    /// The same lines, as threads may print them.
    Reordered,
    /// It differs only in lines that also differ between the reference's own runs.
    Varying,
    /// The first line that differs. `None` stands for the end of the output.
    Differs {
        line: usize,
        expected: Option<String>,
        found: Option<String>,
    },
}

/// Compares outputs as streams, so that their size does not matter.
pub struct Judge<'a> {
    /// The reference's outputs: at least one.
    pub reference: Vec<&'a Path>,
    pub ignore: &'a [String],
}

impl Judge<'_> {
    /// The numbered lines that count.
    fn lines(&self, path: &Path) -> io::Result<impl Iterator<Item = io::Result<(usize, Vec<u8>)>>> {
        let counts = |line: &[u8]| {
            let line = String::from_utf8_lossy(line);
            !self.ignore.iter().any(|text| line.contains(text))
        };
        let lines = BufReader::new(File::open(path)?).split(b'\n').zip(1..);
        Ok(lines
            .map(|(line, number)| Ok((number, line?)))
            .filter(move |line| line.as_ref().map_or(true, |(_, line)| counts(line))))
    }

    /// A digest of the lines that does not depend on their order.
    fn unordered(&self, path: &Path) -> io::Result<u64> {
        self.lines(path)?.try_fold(0u64, |sum, line| {
            let mut hasher = DefaultHasher::new();
            hasher.write(&line?.1);
            Ok(sum.wrapping_add(hasher.finish()))
        })
    }

    pub fn judge(&self, output: &Path) -> io::Result<Agreement> {
        let in_order = self.line_by_line(output)?;
        let reordered = in_order != Agreement::Same
            && self.unordered(output)? == self.unordered(self.reference[0])?;
        Ok(if reordered {
            Agreement::Reordered
        } else {
            in_order
        })
    }

    fn line_by_line(&self, output: &Path) -> io::Result<Agreement> {
        let paths = std::iter::once(&output).chain(&self.reference);
        let mut streams = paths
            .map(|path| self.lines(path))
            .collect::<io::Result<Vec<_>>>()?;
        let mut agreement = Agreement::Same;
        loop {
            let row = streams.iter_mut().map(|stream| stream.next().transpose());
            let row = row.collect::<io::Result<Vec<_>>>()?;
            let Some((number, _)) = row[0].as_ref().or(row[1].as_ref()) else {
                return Ok(agreement);
            };
            let text = |index: usize| row[index].as_ref().map(|(_, line)| line.as_slice());
            if text(0) == text(1) {
                continue;
            }
            if text(0).is_some() && (2..row.len()).any(|other| text(other) != text(1)) {
                agreement = Agreement::Varying;
                continue;
            }
            let excerpt = |line| String::from_utf8_lossy(line).chars().take(200).collect();
            let (expected, found) = (text(1).map(excerpt), text(0).map(excerpt));
            return Ok(Agreement::Differs {
                line: *number,
                expected,
                found,
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Agreement::*, *};

    fn judge(reference: &[&str], output: &str) -> Agreement {
        let file = |text: &&str| {
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, text).unwrap();
            file
        };
        let files: Vec<_> = reference.iter().map(file).collect();
        let reference = files.iter().map(|file| file.path()).collect();
        let judge = Judge {
            reference,
            ignore: &["host".into()],
        };
        judge.judge(file(&output).path()).unwrap()
    }

    fn differs(line: usize, expected: Option<&str>, found: Option<&str>) -> Agreement {
        Differs {
            line,
            expected: expected.map(Into::into),
            found: found.map(Into::into),
        }
    }

    #[test]
    fn harmless_differences_are_told_apart() {
        assert_eq!(judge(&["a\nhost 1\nb\n"], "a\nb\nhost 2\n"), Same);
        assert_eq!(judge(&["a\nb\n"], "b\na\n"), Reordered);
        assert_eq!(judge(&["1 s\nb\n", "2 s\nb\n"], "3 s\nb\n"), Varying);
    }

    #[test]
    fn a_wrong_missing_or_extra_line_is_found_among_varying_ones() {
        let reference = ["1 s\nb\n", "2 s\nb\n"];
        assert_eq!(
            judge(&reference, "3 s\nc\n"),
            differs(2, Some("b"), Some("c"))
        );
        assert_eq!(judge(&reference, ""), differs(1, Some("1 s"), None));
        assert_eq!(
            judge(&reference, "1 s\nb\nb\n"),
            differs(3, None, Some("b"))
        );
    }
}
