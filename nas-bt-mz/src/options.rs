//! The command line.

use lexopt::{Arg, Error, Parser, ValueExt};

use crate::class::Class;

pub const HELP: &str = "\
The NAS BT-MZ benchmark: outer OpenMP threads own zones, and inner teams share each zone.

Usage: bt-mz [OPTIONS]

Options:
  --class S|W|A|B|C  Problem size, from S (under a second) to C (many minutes) [default: W]
  --outer N          Threads that share the zones [default: OpenMP's, at most one per zone]
  --inner N          Threads of each inner team [default: 1]
  --steps N          Time steps; only the class's own number can be verified
  --no-load-hints    Do not tell the scheduler each outer thread's load
  --json             Print the results as one JSON object
  -h, --help         Print this help
  -V, --version      Print the version

LD_LIBRARY_PATH chooses another libgomp.so.1 than Marcel's.
The exit status is 1 if the run or its verification fails, and 2 for a wrong command line.
";

/// Far above the 256 zones and 70 planes of the largest classes.
const MOST_THREADS: u32 = 4096;

#[derive(Debug)]
pub struct Options {
    pub class: &'static Class,
    pub outer: u32,
    pub inner: u32,
    pub steps: u32,
    pub load_hints: bool,
    pub json: bool,
}

#[derive(Debug)]
pub enum Request {
    Run(Options),
    Help,
    Version,
}

pub fn parse(mut parser: Parser, default_team_size: u32) -> Result<Request, Error> {
    let (mut class, mut outer, mut inner, mut steps) = ("W".to_owned(), None, 1, None);
    let (mut load_hints, mut json) = (true, false);
    while let Some(argument) = parser.next()? {
        match argument {
            Arg::Long("class") => class = parser.value()?.string()?,
            Arg::Long("outer") => outer = Some(count(&mut parser, "--outer", MOST_THREADS)?),
            Arg::Long("inner") => inner = count(&mut parser, "--inner", MOST_THREADS)?,
            Arg::Long("steps") => steps = Some(count(&mut parser, "--steps", 1_000_000_000)?),
            Arg::Long("no-load-hints") => load_hints = false,
            Arg::Long("json") => json = true,
            Arg::Short('h') | Arg::Long("help") => return Ok(Request::Help),
            Arg::Short('V') | Arg::Long("version") => return Ok(Request::Version),
            _ => return Err(argument.unexpected()),
        }
    }
    let class = Class::named(class.trim())
        .ok_or_else(|| format!("--class takes S, W, A, B or C, not {class:?}"))?;
    let zones = class.zones_per_side.pow(2) as u32;
    let outer = outer.unwrap_or(default_team_size.min(zones));
    let steps = steps.unwrap_or(class.steps);
    Ok(Request::Run(Options {
        class,
        outer,
        inner,
        steps,
        load_hints,
        json,
    }))
}

fn count(parser: &mut Parser, flag: &str, most: u32) -> Result<u32, Error> {
    let text = parser.value()?.string()?;
    let number = text.trim().parse().ok().filter(|n| (1..=most).contains(n));
    Ok(number
        .ok_or_else(|| format!("{flag} takes a whole number from 1 to {most}, not {text:?}"))?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse_line(line: &str) -> Result<Request, Error> {
        parse(Parser::from_args(line.split_whitespace()), 64)
    }

    #[test]
    fn defaults_follow_the_class() {
        let Ok(Request::Run(options)) = parse_line("--class=s") else {
            panic!("refused")
        };
        assert_eq!((options.outer, options.inner, options.steps), (4, 1, 60));
        assert!(options.load_hints && !options.json);
    }

    #[test]
    fn errors_name_their_cause() {
        for (line, cause) in [
            ("--class Z", "--class takes S, W, A, B or C, not \"Z\""),
            (
                "--outer 0",
                "--outer takes a whole number from 1 to 4096, not \"0\"",
            ),
            ("--inner 2000000000", "--inner takes"),
            ("--steps -3", "--steps takes"),
            ("--steps", "--steps"),
            ("--fast", "--fast"),
            ("W", "\"W\""),
        ] {
            let error = parse_line(line).unwrap_err().to_string();
            assert!(error.contains(cause), "{line}: {error}");
        }
    }
}
