//! Programs of about `size` tasks, or dependences, each of which once had or could hide a cliff.

use super::simulation::{Clauses, Simulation};
use crate::task::Access::{Everything, Read, Write, WriteAsSet};

pub type Shape = fn(&Simulation, usize);

/// Those that keep few tasks running at once, and whose memory the budget therefore bounds.
pub const WIDE: &[(&str, Shape)] = &[
    ("chain", chain),
    ("chain of children", chain_of_children),
    ("fan", fan),
    ("flat list", flat_list),
    ("large arguments", large_arguments),
    ("tree", |team, size| tree(team, size, 0, false)),
    ("tree that waits", |team, size| tree(team, size, 0, true)),
    ("tree with priorities", |team, size| {
        tree(team, size, 3, false)
    }),
    ("tree with dependences", dependent_tree),
    ("nested dependences", nested_dependences),
    ("nested groups", nested_groups),
    ("many long lists", many_long_lists),
    ("priorities", priorities),
    ("mutexinoutset", exclusive_sets),
];

/// Those whose memory is the program's own doing.
pub const DEEP: &[(&str, Shape)] = &[("recursion", recursion), ("long lists", long_lists)];

fn leaf(team: &Simulation) {
    team.pause(2);
}

/// The producer is far faster than the others, so its lists grow long.
fn produce(team: &Simulation, count: usize, mut create: impl FnMut(usize)) {
    for index in 0..count {
        create(index);
        team.pause(32);
    }
}

fn chain(team: &Simulation, size: usize) {
    produce(team, size, |_| team.spawn(Clauses::on(&[(Write, 1)]), leaf));
}

fn chain_of_children(team: &Simulation, size: usize) {
    if size > 1 {
        team.spawn(Clauses::default(), leaf);
        team.spawn(Clauses::default(), move |team| {
            chain_of_children(team, size - 2)
        });
        team.pause(4);
    }
}

/// A writer releases many readers at once, which undeferred writers then find finished.
fn fan(team: &Simulation, size: usize) {
    team.group(|| {
        team.spawn(Clauses::on(&[(Write, 1)]), |team| {
            (0..size / 8).for_each(|_| team.pause(1))
        });
        produce(team, size / 2, |_| {
            team.spawn(Clauses::on(&[(Read, 1)]), leaf)
        });
    });
    let writer = Clauses {
        is_undeferred: true,
        ..Clauses::on(&[(Write, 1)])
    };
    produce(team, size / 2, |_| team.spawn(writer, |_| ()));
}

fn flat_list(team: &Simulation, size: usize) {
    produce(team, size, |index| {
        team.tasks().set_next_task_node(index % 4);
        team.spawn(Clauses::default(), leaf);
    });
}

fn large_arguments(team: &Simulation, size: usize) {
    let large = [0u8; 600];
    produce(team, size, |_| {
        team.spawn(Clauses::default(), move |team| {
            team.pause(2 + large.len() % 2)
        });
    });
}

fn tree(team: &Simulation, size: usize, priorities: usize, waits: bool) {
    for half in [size / 2, size.saturating_sub(1) / 2]
        .into_iter()
        .filter(|&half| half > 0)
    {
        let priority = if priorities == 0 {
            0
        } else {
            1 + team.below(priorities)
        };
        team.spawn(Clauses::priority(priority), move |team| {
            tree(team, half, priorities, waits)
        });
    }
    team.pause(4);
    if waits {
        team.tasks().wait_for_children();
    }
}

/// Shallow tasks are the more urgent, so only the budget keeps the tree from being built whole.
fn dependent_tree(team: &Simulation, size: usize) {
    for tag in (1..=2).filter(|_| size > 2) {
        let tags = [(Write, tag)];
        let clauses = Clauses {
            priority: size.ilog2() as u16,
            ..Clauses::on(&tags)
        };
        team.spawn(clauses, move |team| {
            dependent_tree(team, (size + 1 - tag) / 2)
        });
    }
    team.pause(4);
}

fn nested_dependences(team: &Simulation, size: usize) {
    produce(team, size / 5, |block| {
        team.spawn(Clauses::on(&[(Write, 1 + block)]), |team| {
            (1..=4).for_each(|part| team.spawn(Clauses::on(&[(Write, part)]), leaf));
            team.pause(2);
            team.tasks().wait_for_children();
        });
    });
}

fn nested_groups(team: &Simulation, size: usize) {
    let child = |team: &Simulation| team.spawn(Clauses::on(&[(Write, 1)]), leaf);
    produce(team, size / 5, |block| {
        team.spawn(Clauses::on(&[(Write, 1 + block)]), move |team| {
            team.group(|| {
                team.spawn(Clauses::priority(1), child);
                team.spawn(Clauses::default(), child);
                team.pause(2);
            });
        });
    });
}

/// A few tasks, each with very many dependences.
fn long_lists(team: &Simulation, size: usize) {
    for access in [Write, Read, Read, WriteAsSet, Write] {
        let tags: Vec<_> = (1..=size).map(|tag| (access, tag << 44)).collect();
        team.spawn(Clauses::on(&tags), leaf);
    }
    team.spawn(Clauses::on(&[(Everything, 0)]), leaf);
}

fn many_long_lists(team: &Simulation, size: usize) {
    produce(team, size / 2, |index| {
        let own = (0..8).map(|part| (Write, (8 * index + part + 2) << 32));
        let tags: Vec<_> = own.chain([(Write, 1)]).collect();
        team.spawn(Clauses::on(&tags), leaf);
    });
}

/// Waiters and yielders whose children lie behind many more urgent tasks.
fn priorities(team: &Simulation, size: usize) {
    produce(team, size / 3, |_| {
        team.spawn(Clauses::priority(2 + team.below(50)), |team| {
            team.spawn(Clauses::priority(1), leaf);
            team.spawn(Clauses::default(), leaf);
            team.tasks().run_one();
            team.pause(2);
            team.tasks().wait_for_children();
        });
    });
}

/// The front ends make `mutexinoutset` a write. Runs of it alternate with sets and with readers.
fn exclusive_sets(team: &Simulation, size: usize) {
    produce(team, size, |index| {
        let access = [Write, WriteAsSet, Read][index * 9 / size % 3];
        team.spawn(
            Clauses::on(&[(access, 1), (Write, 2 + team.below(8))]),
            leaf,
        );
    });
}

/// Each level waits for the next, so a thief that waits at the top meets ever deeper tasks.
fn recursion(team: &Simulation, size: usize) {
    fn descend(team: &Simulation, levels: usize) {
        team.group(|| {
            team.spawn(Clauses::default(), |_| ());
            team.pause(1);
            let next = Clauses {
                is_undeferred: true,
                ..Clauses::default()
            };
            if levels > 0 {
                team.spawn(next, move |team| descend(team, levels - 1));
            }
        });
    }
    team.spawn(Clauses::default(), move |team| descend(team, size / 2));
    (0..8).for_each(|_| team.pause(1));
    team.tasks().wait_for_children();
}
