//! The strategies of Virouleau et al.'s paper on data dependencies and task scheduling on NUMA
//! machines (Euro-Par 2016), sections 3.3 to 3.5.

use marcel::policy::{Dice, Place, ReadyTask, TaskPolicy, TaskWants, Visit};
use marcel::topology::Machine;
use std::ops::ControlFlow;

/// Declares a choice among strategies, each with its name in the paper.
macro_rules! strategies {
    ($(#[$doc:meta])* $choice:ident { $($(#[$about:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $choice {
            $($(#[$about])* $variant,)*
        }

        impl $choice {
            /// Every strategy of this kind.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in the paper and in `MARCEL_TASK_SCHEDULE`.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

strategies! {
    /// Where the sources of a task graph go, and so where they first touch their data.
    Initial {
        /// To each node in turn.
        #[default]
        Cyclic = "cyclicnuma",
        /// To a random node.
        Random = "randnuma",
    }
}

strategies! {
    /// Where the other tasks go when they become ready.
    Push {
        /// To the pushing PU.
        Loc = "pLoc",
        /// To the pushing PU's node.
        LocNum = "pLocNum",
        /// To the node of the data that it writes.
        NumaW = "pNumaW",
        /// Likewise, but to the pushing PU if that is on the node.
        #[default]
        NumaWLoc = "pNumaWLoc",
    }
}

strategies! {
    /// Where a thief looks after its own PU's place. It always sees its own node's place.
    Select {
        /// At PUs in random order.
        Rand = "sRand",
        /// At nodes in random order.
        RandNuma = "sRandNuma",
        /// Node by node, its own first: at the node's PUs, then at the node.
        ProcNuma = "sProcNuma",
        /// Node by node, its own first: at the node, then at its PUs.
        #[default]
        NumaProc = "sNumaProc",
        /// At PUs only, its neighbours first.
        Proc = "sProc",
        /// At its neighbours, and at nodes only beyond them.
        Numa = "sNuma",
    }
}

/// One strategy of each kind. The default is the paper's best: `cyclicnuma,pNumaWLoc,sNumaProc,loose`.
#[derive(Clone, Debug)]
pub struct NumaStrategy {
    initial: Initial,
    push: Push,
    select: Select,
    strict: bool,
    name: String,
}

impl NumaStrategy {
    /// A `strict` thief never leaves its node.
    pub fn new(initial: Initial, push: Push, select: Select, strict: bool) -> Self {
        let reach = if strict { "strict" } else { "loose" };
        let name = [initial.name(), push.name(), select.name(), reach].join(",");
        Self {
            initial,
            push,
            select,
            strict,
            name,
        }
    }
}

impl Default for NumaStrategy {
    fn default() -> Self {
        Self::new(
            Initial::default(),
            Push::default(),
            Select::default(),
            false,
        )
    }
}

/// `0..count` from a random start, in steps of a random size that reaches them all.
fn shuffled(count: usize, dice: &mut Dice) -> impl Iterator<Item = usize> + use<> {
    fn gcd(a: usize, b: usize) -> usize {
        if b == 0 { a } else { gcd(b, a % b) }
    }
    let start = dice.below(count);
    let step = (dice.below(count)..count)
        .find(|&step| gcd(count, step) == 1)
        .unwrap_or(1);
    (0..count).map(move |turn| (start + turn * step) % count)
}

impl TaskPolicy for NumaStrategy {
    fn name(&self) -> &str {
        &self.name
    }

    fn wants(&self) -> TaskWants {
        let mut wants = TaskWants::default();
        wants.data_nodes = matches!(self.push, Push::NumaW | Push::NumaWLoc);
        wants.strict = self.strict;
        wants.keeps_plain_tasks = matches!(self.push, Push::Loc | Push::NumaWLoc);
        wants
    }

    fn push(&self, machine: &Machine, task: &ReadyTask, dice: &mut Dice) -> Place {
        let (here, nodes) = (machine.pu(task.pu).node(), machine.node_count());
        if let Some(node) = task.affinity {
            return Place::Node(node);
        }
        // Data that already lies somewhere is past distributing.
        if task.initial && task.data_node.is_none() && nodes > 1 {
            return Place::Node(match self.initial {
                Initial::Cyclic => dice.turn() % nodes,
                Initial::Random => dice.below(nodes),
            });
        }
        let data = task.data_node.unwrap_or(here);
        match self.push {
            Push::Loc => Place::Pu(task.pu),
            Push::LocNum => Place::Node(here),
            Push::NumaWLoc if data == here => Place::Pu(task.pu),
            Push::NumaW | Push::NumaWLoc => Place::Node(data),
        }
    }

    fn select(
        &self,
        machine: &Machine,
        pu: usize,
        dice: &mut Dice,
        visit: &mut Visit<'_>,
    ) -> ControlFlow<()> {
        let here = machine.pu(pu).node();
        let visit_pus = |node: usize, dice: &mut Dice, visit: &mut Visit<'_>| {
            let pus = machine.node_pus(node);
            let victims = shuffled(pus.len(), dice).map(|index| pus[index]);
            victims
                .filter(|&victim| victim != pu)
                .map(Place::Pu)
                .try_for_each(visit)
        };

        visit(Place::Pu(pu))?;
        if matches!(self.select, Select::ProcNuma | Select::Proc) {
            visit_pus(here, dice, visit)?;
        }
        visit(Place::Node(here))?;
        match self.select {
            Select::Rand if !self.strict => {
                let victims = shuffled(machine.pu_count(), dice);
                return victims
                    .filter(|&victim| victim != pu)
                    .map(Place::Pu)
                    .try_for_each(visit);
            }
            Select::Rand | Select::NumaProc | Select::Numa => visit_pus(here, dice, visit)?,
            Select::RandNuma | Select::ProcNuma | Select::Proc => {}
        }
        if self.strict {
            return ControlFlow::Continue(());
        }
        for node in shuffled(machine.node_count(), dice).filter(|&node| node != here) {
            if matches!(
                self.select,
                Select::RandNuma | Select::NumaProc | Select::Numa
            ) {
                visit(Place::Node(node))?;
            }
            if matches!(
                self.select,
                Select::ProcNuma | Select::NumaProc | Select::Proc
            ) {
                visit_pus(node, dice, visit)?;
            }
            if self.select == Select::ProcNuma {
                visit(Place::Node(node))?;
            }
        }
        ControlFlow::Continue(())
    }
}
