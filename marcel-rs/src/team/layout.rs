//! The cells of a team, and the tree that joins them along the machine's.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::ground::Thread;
use crate::protocol::barrier_tree::FAN_IN;
use crate::runtime::Runtime;
use crate::topology::{Machine, RunqueueId};

#[derive(PartialEq)]
pub(super) struct Layout {
    /// The cell of each member. They are numbered in the order of their first members.
    pub cell_of: Vec<u32>,
    /// The parent of each cell, and then of each inner node.
    pub parents: Vec<u32>,
}

impl Layout {
    /// `runtime` has placed the threads. If its workers run them, those on one PU share a cell.
    pub fn new(runtime: Option<&Runtime>, is_shared: bool, threads: &[Arc<Thread>]) -> Self {
        let (mut cell_on, mut pus) = (BTreeMap::new(), Vec::new());
        let cell_of = |thread: &Arc<Thread>| {
            let home = runtime.map(|it| it.workers_under(thread.placement.home_runqueue(it)));
            let (home, new) = (home.unwrap_or_default(), pus.len());
            let cell = match is_shared && home.len() == 1 {
                true => *cell_on.entry(home.start).or_insert(new),
                false => new,
            };
            if cell == new {
                pus.push(home.start);
            }
            cell as u32
        };
        Self {
            cell_of: threads.iter().map(cell_of).collect(),
            parents: parents(runtime.map(|runtime| runtime.machine), &pus),
        }
    }
}

/// The tree over cells that are on these PUs.
fn parents(machine: Option<&Machine>, pus: &[usize]) -> Vec<u32> {
    let mut tree = Builder(vec![0; pus.len()]);
    let mut cells: Vec<u32> = (0..pus.len() as u32).collect();
    cells.sort_by_key(|&cell| pus[cell as usize]);
    let tops = match machine {
        Some(machine) => tree.gather(machine, machine.root(), &cells, pus),
        None => tree.reduce(cells),
    };
    let root = tree.0.len() as u32;
    tops.iter().for_each(|&top| tree.0[top as usize] = root);
    tree.0
}

struct Builder(Vec<u32>);

impl Builder {
    /// Joins the cells below a runqueue into a few subtrees, none of which straddles two of its
    /// children unless it has all of both.
    fn gather(
        &mut self,
        machine: &Machine,
        at: RunqueueId,
        cells: &[u32],
        pus: &[usize],
    ) -> Vec<u32> {
        if cells.len() <= FAN_IN || machine.children(at).is_empty() {
            return self.reduce(cells.to_vec());
        }
        let below = |&child: &RunqueueId| {
            let first_from = |pu| cells.partition_point(|&cell| pus[cell as usize] < pu);
            let range = machine.pus(child);
            let cells = &cells[first_from(range.start)..first_from(range.end)];
            self.gather(machine, child, cells, pus)
        };
        let mut parts: Vec<_> = machine.children(at).iter().map(below).collect();
        parts.retain(|part| !part.is_empty());
        if parts.iter().map(Vec::len).sum::<usize>() <= FAN_IN {
            return parts.concat();
        }
        let tops = parts.iter().map(|part| self.join(part)).collect();
        self.reduce(tops)
    }

    /// Joins neighbours until a few subtrees are left.
    fn reduce(&mut self, mut level: Vec<u32>) -> Vec<u32> {
        while level.len() > FAN_IN {
            level = level.chunks(FAN_IN).map(|it| self.join(it)).collect();
        }
        level
    }

    fn join(&mut self, children: &[u32]) -> u32 {
        if let &[only] = children {
            return only;
        }
        let node = self.0.len() as u32;
        self.0.push(0);
        (children.iter()).for_each(|&child| self.0[child as usize] = node);
        node
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tree_follows_the_machine_and_leaves_few_to_wake() {
        let machine = Machine::synthetic("pack:2 numa:2 l3:4 core:8 pu:2").unwrap();
        for cells in [1, 4, 5, 37, 128, 256] {
            // The master is not on the first PU.
            let pus: Vec<_> = (0..cells)
                .map(|it| (100 + it * 256 / cells) % 256)
                .collect();
            let parents = parents(Some(&machine), &pus);
            let mut below: Vec<_> = (0..=parents.len()).map(|_| Vec::new()).collect();
            let mut children = vec![0; parents.len() + 1];
            for (node, &parent) in parents.iter().enumerate() {
                let own = pus.get(node).map_or(below[node].clone(), |&pu| vec![pu]);
                below[parent as usize].extend(own);
                children[parent as usize] += 1;
            }
            assert_eq!(below[parents.len()].len(), cells);
            assert!(children.iter().all(|&count| count <= FAN_IN));
            for inside in &below[cells..] {
                let caches = |pus: &[usize]| {
                    let all = pus.iter().map(|&pu| machine.pu(pu).cache());
                    all.collect::<std::collections::BTreeSet<_>>()
                };
                let touched = caches(inside);
                let on_them = pus
                    .iter()
                    .filter(|&&pu| touched.contains(&machine.pu(pu).cache()));
                assert!(touched.len() == 1 || on_them.count() == inside.len());
            }
            for cell in 0..cells {
                let above =
                    std::iter::successors(parents.get(cell), |&&it| parents.get(it as usize));
                assert!(
                    above
                        .map(|&node| children[node as usize] - 1)
                        .sum::<usize>()
                        <= 12
                );
            }
        }
    }
}
