//! What a test's `dg-` comments say about building and running it.

use crate::{selector, tcl};
use marcel_tests::Result;
use regex_lite::Regex;

/// The recipe of one run test.
#[derive(Debug, Default, PartialEq)]
pub struct Directives {
    pub options: Vec<String>,
    pub sources: Vec<String>,
    pub environment: Vec<(String, String)>,
    /// A regular expression that the program's output must contain.
    pub output: String,
    pub should_fail: bool,
}

impl Directives {
    /// `None` if the file is not a run test on this platform.
    pub fn parse(source: &str, language: &str) -> Result<Option<Self>> {
        // GCC defaults to -O2. Tests that depend on the optimiser name their own level, and -O1
        // makes the same calls to the runtime for much less compile time.
        let mut test = Self {
            options: vec!["-O1".into()],
            ..Self::default()
        };
        let mut additional = Vec::new();
        let mut runs = true;
        let holds = |selector: Option<&&str>| match selector {
            Some(selector) => selector::holds(selector, language),
            None => Ok(true),
        };
        let split = |list: &str| list.split_whitespace().map(String::from).collect();
        for command in source.lines().filter_map(directive) {
            let words: Vec<&str> = command.iter().map(String::as_str).collect();
            let [name, value, ref rest @ ..] = words[..] else {
                continue;
            };
            match name {
                "dg-do" => runs &= value == "run" && holds(rest.first())?,
                "dg-require-effective-target" => runs &= holds(Some(&value))?,
                // With option lists, it only thins out the optimisation levels tried.
                "dg-skip-if" if rest.len() == 1 => runs &= !holds(rest.first())?,
                "dg-options" if holds(rest.first())? => test.options = split(value),
                "dg-additional-options" if holds(rest.first())? => additional.extend(split(value)),
                "dg-additional-sources" => test.sources.extend(split(value)),
                "dg-output" if holds(rest.first())? => test.output += &in_either_wording(value),
                "dg-shouldfail" => test.should_fail = holds(rest.first())?,
                "dg-set-target-env-var" => test.environment.push((value.into(), rest.concat())),
                _ => {}
            }
        }
        test.options.append(&mut additional);
        Ok(runs.then_some(test))
    }
}

/// A few tests quote libgomp's complaint about a variable. Marcel has words of its own, and must
/// name the same variable in them.
fn in_either_wording(pattern: &str) -> String {
    let complaint = Regex::new("libgomp: .*?(OMP_[A-Z_]+)").expect("the expression is valid");
    match complaint.captures(pattern) {
        Some(found) => format!("(?:{pattern}|marcel: [^\n]*{})", &found[1]),
        None => pattern.into(),
    }
}

fn directive(line: &str) -> Option<Vec<String>> {
    let (before, command) = line.split_at(line.find("dg-")?);
    (before.trim_end().ends_with('{')).then(|| tcl::words(command))
}

#[cfg(test)]
mod tests {
    use super::Directives;

    #[test]
    fn collects_what_applies() {
        let source = r#"
            /* { dg-additional-options "-DA -DB" } */
            /* { dg-additional-options "-DC" { target c++ } } */
            /* { dg-options "-O0" } */
            /* { dg-additional-sources other.c } */
            /* { dg-set-target-env-var OMP_PLACES "{0},{1}" } */
            /* { dg-output "one" } */
            /* { dg-output "two\n" } */
            /* { dg-shouldfail "" } */"#;
        let expected = Directives {
            options: ["-O0", "-DA", "-DB"].map(String::from).into(),
            sources: vec!["other.c".into()],
            environment: vec![("OMP_PLACES".into(), "{0},{1}".into())],
            output: "onetwo\n".into(),
            should_fail: true,
        };
        assert_eq!(Directives::parse(source, "c").unwrap(), Some(expected));
    }

    #[test]
    fn leaves_out_what_does_not_run_here() {
        for source in [
            "! { dg-do compile }",
            "! { dg-do run { target offload_device } }",
            "! { dg-require-effective-target offload_device }",
            r#"! { dg-skip-if "" { *-*-* } }"#,
        ] {
            assert_eq!(Directives::parse(source, "fortran").unwrap(), None);
        }
    }
}
