//! Work stealing as a policy, for a taskgroup that asks for `steal` while another is in force.

use marcel::policy::{Dice, Place, ReadyTask, TaskPolicy, TaskWants, Visit};
use marcel::topology::Machine;
use std::ops::ControlFlow;

pub struct Stealing;

impl TaskPolicy for Stealing {
    fn name(&self) -> &str {
        "steal"
    }

    fn wants(&self) -> TaskWants {
        let mut wants = TaskWants::default();
        wants.keeps_plain_tasks = true;
        wants
    }

    fn push(&self, _: &Machine, task: &ReadyTask, _: &mut Dice) -> Place {
        Place::Pu(task.pu)
    }

    fn select(
        &self,
        machine: &Machine,
        pu: usize,
        _: &mut Dice,
        visit: &mut Visit<'_>,
    ) -> ControlFlow<()> {
        (pu..machine.pu_count())
            .chain(0..pu)
            .map(Place::Pu)
            .try_for_each(visit)
    }
}
