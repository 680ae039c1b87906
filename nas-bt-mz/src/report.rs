//! Verification, and the results as text or JSON.

use std::fmt;

use crate::layout;
use crate::openmp::Outcome;
use crate::options::Options;

/// NASA's bound on the relative difference of each norm from its reference.
const TOLERANCE: f64 = 1e-8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Verified,
    Failed,
    /// The references hold for the class's own number of steps only.
    Unverified,
}

pub struct Report<'a> {
    pub options: &'a Options,
    pub outcome: &'a Outcome,
}

impl Report<'_> {
    /// Each norm's name and value, and its reference.
    fn norms(&self) -> impl Iterator<Item = (String, f64, f64)> {
        const COMPONENTS: [&str; 5] = [
            "density",
            "x momentum",
            "y momentum",
            "z momentum",
            "energy",
        ];
        let (found, reference) = (self.outcome.norms, self.options.class.reference);
        [
            ("residual", found.residual, reference.residual),
            ("error", found.error, reference.error),
        ]
        .into_iter()
        .flat_map(|(norm, found, reference)| {
            (0..5).map(move |m| (format!("{norm}, {}", COMPONENTS[m]), found[m], reference[m]))
        })
    }

    pub fn verdict(&self) -> Verdict {
        if self.options.steps != self.options.class.steps {
            Verdict::Unverified
        } else if self
            .norms()
            .all(|(_, found, reference)| difference(found, reference) <= TOLERANCE)
        {
            Verdict::Verified
        } else {
            Verdict::Failed
        }
    }

    fn mops(&self) -> f64 {
        let step: f64 = layout::shapes(self.options.class)
            .into_iter()
            .map(layout::operations)
            .sum();
        1e-6 * step * f64::from(self.options.steps) / self.outcome.seconds
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::json!({
            "class": self.options.class.name,
            "outer": self.outcome.teams[0],
            "inner": self.outcome.teams[1],
            "steps": self.options.steps,
            "verified": self.verdict() == Verdict::Verified,
            "seconds": self.outcome.seconds,
            "mops": self.mops(),
            "runtime": self.outcome.runtime.to_string_lossy(),
            "residual": self.outcome.norms.residual,
            "error": self.outcome.norms.error,
        })
    }
}

fn difference(found: f64, reference: f64) -> f64 {
    ((found - reference) / reference).abs()
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Options { class, steps, .. } = self.options;
        let ([x, y, z], [outer, inner]) = (class.grid, self.outcome.teams);
        let (name, zones, verdict) = (class.name, class.zones_per_side.pow(2), self.verdict());
        writeln!(
            out,
            "BT-MZ class {name}: {x} x {y} x {z} points in {zones} zones, {steps} steps"
        )?;
        writeln!(out, "Threads: {outer} outer x {inner} inner\n")?;

        write!(out, "{:22}{:>18}", "norm", "value")?;
        if verdict != Verdict::Unverified {
            write!(out, "{:>19}{:>12}", "reference", "difference")?;
        }
        for (name, found, reference) in self.norms() {
            write!(out, "\n{name:22}{found:18.12e}")?;
            if verdict != Verdict::Unverified {
                write!(
                    out,
                    "{reference:19.12e}{:12.1e}",
                    difference(found, reference)
                )?;
            }
        }

        write!(out, "\n\nResult:  ")?;
        match verdict {
            Verdict::Verified => writeln!(out, "verified"),
            Verdict::Failed => writeln!(out, "FAILED: a norm is off by more than {TOLERANCE:e}"),
            Verdict::Unverified => {
                writeln!(
                    out,
                    "unverified: the reference norms are for {} steps",
                    class.steps
                )
            }
        }?;
        writeln!(out, "Time:    {:.3} s", self.outcome.seconds)?;
        writeln!(out, "Mop/s:   {:.0}", self.mops())?;
        writeln!(out, "Runtime: {}", self.outcome.runtime.display())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::class::Class;

    fn verdict(steps: u32, factor_on_one_norm: f64) -> Verdict {
        let class = Class::named("S").unwrap();
        let mut norms = class.reference;
        norms.error[4] *= factor_on_one_norm;
        let options = &Options {
            class,
            outer: 1,
            inner: 1,
            steps,
            load_hints: true,
            json: false,
        };
        let outcome = &Outcome {
            seconds: 1.0,
            norms,
            teams: [1, 1],
            runtime: "".into(),
        };
        Report { options, outcome }.verdict()
    }

    #[test]
    fn one_wrong_norm_fails_the_run() {
        assert_eq!(verdict(60, 1.0 + 5e-9), Verdict::Verified);
        assert_eq!(verdict(60, 1.0 - 2e-8), Verdict::Failed);
        assert_eq!(verdict(60, f64::NAN), Verdict::Failed);
    }

    #[test]
    fn a_shortened_run_is_never_verified() {
        assert_eq!(verdict(59, 1.0), Verdict::Unverified);
    }
}
