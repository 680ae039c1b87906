//! The command line.

use std::path::PathBuf;

use lexopt::{Arg, Parser, ValueExt};

use crate::Result;

pub const HELP: &str = "\
Times Marcel, libgomp and libomp in turn on the same binaries, and prints Markdown tables.
`make bench [ONLY=\"FILTER...\"] [ROUNDS=N] [BASELINE=DIR]` builds those binaries and then runs this.

Usage: marcel-benches [OPTIONS] [FILTER...]

A FILTER keeps the rows whose SECTION/ROW name contains it.
The sections are kernels, apps, reorder, bt-mz, drop-in, clang and criterion.

Options:
  --rounds N     Samples of each cell [default: 5, or 3 for a slow row]
  --marcel FILE  The library to measure [default: build/lib/libgomp.so.1]
  --baseline DIR Compare with the Marcel of this build folder, instead of the peers
  --list         Print the names of the rows
  --check        Only run each program's self-check on Marcel, on a small problem
  -h, --help     Print this help

The exit status is 1 if a program fails or Marcel times out; a missed target is only marked.
";

#[derive(Default, PartialEq)]
pub enum Mode {
    #[default]
    Measure,
    List,
    Check,
    Help,
}

#[derive(Default)]
pub struct Options {
    pub mode: Mode,
    pub rounds: Option<usize>,
    pub marcel: Option<PathBuf>,
    pub baseline: Option<PathBuf>,
    pub filters: Vec<String>,
}

impl Options {
    pub fn parse(mut parser: Parser) -> Result<Self> {
        let mut options = Self::default();
        while let Some(argument) = parser.next()? {
            match argument {
                Arg::Long("rounds") => {
                    let text = parser.value()?.string()?;
                    let rounds = text.trim().parse().ok().filter(|n| (1..=1000).contains(n));
                    let refusal =
                        || format!("--rounds takes a number from 1 to 1000, not {text:?}");
                    options.rounds = Some(rounds.ok_or_else(refusal)?);
                }
                Arg::Long("marcel") => options.marcel = Some(std::path::absolute(parser.value()?)?),
                Arg::Long("baseline") => {
                    options.baseline = Some(std::path::absolute(parser.value()?)?)
                }
                Arg::Long("list") => options.mode = Mode::List,
                Arg::Long("check") => options.mode = Mode::Check,
                Arg::Short('h') | Arg::Long("help") => options.mode = Mode::Help,
                Arg::Value(filters) => {
                    let filters = filters.string()?;
                    let each = filters.split(',').map(str::trim).filter(|f| !f.is_empty());
                    options.filters.extend(each.map(str::to_lowercase));
                }
                _ => return Err(argument.unexpected().into()),
            }
        }
        Ok(options)
    }

    pub fn selects(&self, name: &str) -> bool {
        self.filters.is_empty() || self.filters.iter().any(|filter| name.contains(filter))
    }
}
