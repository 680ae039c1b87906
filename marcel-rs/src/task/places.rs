//! A team's places: the lists that a task policy names, and the members that belong to each.
//!
//! A member belongs to the PU that it was placed on, wherever it runs meanwhile. So every place
//! that takes a task has a member that looks there.

use std::ops::Range;

use super::list::List;
use crate::atomic::Padded;
use crate::policy::Place;
use crate::protocol::marks::Marks;
use crate::topology::Machine;

pub(super) struct Places {
    pub machine: &'static Machine,
    pub pu_of: Box<[u32]>,
    /// The members in the order of their PUs, and where each PU's begin.
    by_pu: Box<[u32]>,
    starts: Box<[u32]>,
    /// The list of each cache, then of each node. That of a PU is its first member's own.
    lists: Box<[Padded<List>]>,
    /// The lists that may have tasks.
    pub marks: Marks,
    /// A member that belongs to each list, if any does.
    keepers: Box<[Option<u32>]>,
    /// For each node, a bit for each of its members.
    node_masks: Box<[Box<[u64]>]>,
}

impl Places {
    pub fn new(machine: &'static Machine, pu_of: Box<[u32]>) -> Self {
        let mut by_pu: Box<[u32]> = (0..pu_of.len() as u32).collect();
        by_pu.sort_by_key(|&member| pu_of[member as usize]);
        let start = |pu| by_pu.partition_point(|&member| pu_of[member as usize] < pu) as u32;
        let starts = (0..=machine.pu_count() as u32).map(start).collect();

        let mut keepers = vec![None; machine.cache_count() + machine.node_count()];
        let no_member = Box::from(vec![0; pu_of.len().div_ceil(64)]);
        let mut node_masks: Vec<Box<[u64]>> = vec![no_member; machine.node_count()];
        for &member in by_pu.iter().rev() {
            let pu = machine.pu(pu_of[member as usize] as usize);
            keepers[pu.cache()] = Some(member);
            keepers[machine.cache_count() + pu.node()] = Some(member);
            node_masks[pu.node()][member as usize / 64] |= 1 << (member % 64);
        }
        Self {
            machine,
            pu_of,
            by_pu,
            starts,
            lists: (0..keepers.len())
                .map(|number| Padded::new(List::of_place(number)))
                .collect(),
            marks: Marks::new(keepers.len()),
            keepers: keepers.into(),
            node_masks: node_masks.into(),
        }
    }

    pub fn node_of(&self, member: usize) -> usize {
        self.machine.pu(self.pu_of[member] as usize).node()
    }

    pub fn cache_of(&self, member: usize) -> usize {
        self.machine.pu(self.pu_of[member] as usize).cache()
    }

    pub fn members_on(&self, pu: usize) -> &[u32] {
        match self.starts.get(pu..).and_then(<[_]>::first_chunk) {
            Some(&[start, end]) => &self.by_pu[start as usize..end as usize],
            None => &[],
        }
    }

    pub fn members_of(&self, node: usize) -> impl Iterator<Item = usize> {
        let pus = self.machine.node_pus(node).iter();
        pus.flat_map(|&pu| self.members_on(pu))
            .map(|&member| member as usize)
    }

    pub fn node_mask(&self, node: usize) -> &[u64] {
        &self.node_masks[node]
    }

    /// The list of a cache or a node and one of its members, unless the team has none there.
    pub fn list(&self, place: Place) -> Option<(&List, usize)> {
        let caches = 0..self.machine.cache_count();
        let nth = |mut lists: Range<usize>, index| lists.nth(index);
        let index = match place {
            Place::Pu(_) => return None,
            Place::Cache(cache) => nth(caches, cache)?,
            Place::Node(node) => nth(caches.end..self.lists.len(), node)?,
        };
        self.numbered(index)
    }

    /// Likewise, by the list's number.
    pub fn numbered(&self, number: usize) -> Option<(&List, usize)> {
        Some((&self.lists[number], self.keepers[number]? as usize))
    }

    /// Every such list that can hold a task, with one of its members.
    pub fn lists(&self) -> impl Iterator<Item = (&List, usize)> {
        let all = self.lists.iter().zip(&self.keepers);
        all.filter_map(|(list, &keeper)| Some((&**list, keeper? as usize)))
    }
}
