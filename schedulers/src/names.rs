//! Policies by the names that users type. Letter case and surrounding spaces do not matter.

use crate::{
    Adaptive, Affinity, Gang, Initial, NumaStrategy, Push, Reorder, Select, SelfScheduling, Spread,
};
use marcel::policy::{Policy, TaskPolicy};
use marcel::topology::Machine;
use std::fmt;

/// The values of `MARCEL_SCHEDULER`, the default first.
pub const NAMES: &[&str] = &["spread", "self", "affinity", "gang", "adaptive"];

/// A malformed setting. It displays as "expected" and the accepted forms.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseError {
    accepted: String,
}

impl ParseError {
    /// The accepted forms, as a phrase.
    pub fn accepted(&self) -> &str {
        &self.accepted
    }
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "expected {}", self.accepted)
    }
}

impl std::error::Error for ParseError {}

/// The policy for a value of `MARCEL_SCHEDULER`. `explode` goes to [`Spread::new`].
pub fn by_name(name: &str, explode: f64) -> Result<Box<dyn Policy>, ParseError> {
    let spread = Spread::new(explode);
    Ok(match name.trim().to_ascii_lowercase().as_str() {
        "spread" => Box::new(spread),
        "self" => Box::new(SelfScheduling),
        "affinity" => Box::new(Affinity),
        "gang" => Box::new(Gang::new(spread, Gang::DEFAULT_SLICE)),
        "adaptive" => Box::new(Adaptive::new(spread)),
        _ => {
            return Err(ParseError {
                accepted: format!("one of {}", NAMES.join(", ")),
            });
        }
    })
}

/// The threshold for a value of `MARCEL_EXPLODE`.
pub fn parse_explode(text: &str) -> Result<f64, ParseError> {
    let threshold = text
        .trim()
        .parse()
        .ok()
        .filter(|&threshold: &f64| threshold >= 0.0);
    threshold.ok_or_else(|| ParseError {
        accepted: "a multiple of a runqueue's fair share, such as 1 or 1.5, from 0 to inf".into(),
    })
}

/// The task policy when none is chosen. `None`, on a single node, is the runtime's own work stealing.
pub fn default_task_policy(machine: &Machine) -> Option<Box<dyn TaskPolicy>> {
    default_task_policy_for(machine.node_count())
}

/// [`default_task_policy`] for a caller that has counted the nodes without building a machine.
#[doc(hidden)]
pub fn default_task_policy_for(nodes: usize) -> Option<Box<dyn TaskPolicy>> {
    (nodes > 1).then(|| Box::new(NumaStrategy::default()) as _)
}

/// The task policy for a value of `MARCEL_TASK_SCHEDULE`: `steal`, which is the runtime's own work
/// stealing and gives `None`; `reorder`; or NUMA strategies in any order, such as
/// `cyclicnuma,pNumaWLoc,sNumaProc,strict`, where a kind that is left out takes its default.
pub fn task_policy_by_name(name: &str) -> Result<Option<Box<dyn TaskPolicy>>, ParseError> {
    match name.trim().to_ascii_lowercase().as_str() {
        "steal" => Ok(None),
        "reorder" => Ok(Some(Box::new(Reorder))),
        list => match numa_strategy(list) {
            Some(strategy) => Ok(Some(Box::new(strategy))),
            None => Err(ParseError {
                accepted: task_forms(),
            }),
        },
    }
}

fn numa_strategy(list: &str) -> Option<NumaStrategy> {
    /// Fills an empty slot with the choice of that name.
    fn choose<T: Copy>(
        slot: &mut Option<T>,
        all: &[T],
        name: fn(T) -> &'static str,
        word: &str,
    ) -> bool {
        let found = all
            .iter()
            .find(|&&choice| name(choice).eq_ignore_ascii_case(word));
        found.is_some_and(|&choice| slot.replace(choice).is_none())
    }
    let (mut initial, mut push, mut select, mut strict) = (None, None, None, None);
    // The paper joins names with a plus sign.
    let words = list.split(|c: char| c == ',' || c == '+' || c.is_whitespace());
    let mut words = words.filter(|word| !word.is_empty()).peekable();
    let understood = words.peek().is_some()
        && words.all(|word| {
            choose(&mut initial, Initial::ALL, Initial::name, word)
                || choose(&mut push, Push::ALL, Push::name, word)
                || choose(&mut select, Select::ALL, Select::name, word)
                || choose(
                    &mut strict,
                    &[true, false],
                    |strict| if strict { "strict" } else { "loose" },
                    word,
                )
        });
    understood.then(|| {
        let (push, select) = (push.unwrap_or_default(), select.unwrap_or_default());
        NumaStrategy::new(
            initial.unwrap_or_default(),
            push,
            select,
            strict.unwrap_or_default(),
        )
    })
}

fn task_forms() -> String {
    fn either<T: Copy>(all: &[T], name: fn(T) -> &'static str) -> String {
        all.iter()
            .map(|&choice| name(choice))
            .collect::<Vec<_>>()
            .join("|")
    }
    format!(
        "steal, reorder, or a comma-separated list with at most one each of {}, {}, {} and strict|loose",
        either(Initial::ALL, Initial::name),
        either(Push::ALL, Push::name),
        either(Select::ALL, Select::name),
    )
}
