//! The task layer on simulated teams, whose every run follows from its seed.

mod growth;
pub(super) mod meter;
mod progress;
mod scale;
mod shapes;
mod shortcuts;
mod simulation;

// The crate of policies links another copy of this library, so their sources are compiled here.
#[expect(clippy::field_reassign_with_default, reason = "other crates must")]
#[path = "../../../../schedulers/src/numa.rs"]
mod numa;
#[expect(clippy::field_reassign_with_default, reason = "other crates must")]
#[path = "../../../../schedulers/src/reorder.rs"]
mod reorder;

use std::sync::Arc;

use crate::policy::TaskPolicy;
use numa::{Initial, NumaStrategy, Push, Select};

/// `None` is plain work stealing.
type Policy = Option<Arc<dyn TaskPolicy>>;

fn name(policy: &Policy) -> &str {
    policy.as_ref().map_or("steal", |policy| policy.name())
}

/// Every way to push, with each of `selects`, strict and loose; and the two other policies.
fn policies(selects: &[Select]) -> Vec<Policy> {
    let mut all: Vec<Policy> = vec![None, Some(Arc::new(reorder::Reorder))];
    let mut initials = Initial::ALL.iter().cycle();
    for (&push, &select) in Push::ALL
        .iter()
        .flat_map(|push| selects.iter().map(move |select| (push, select)))
    {
        let initial = *initials.next().expect("a cycle");
        for strict in [false, true] {
            all.push(Some(Arc::new(NumaStrategy::new(
                initial, push, select, strict,
            ))));
        }
    }
    all
}
