//! Builds the merged tree from the list of PUs that are kept.

use super::machine::Runqueue;
use super::{Kind, Limits, Machine, Pu, RunqueueId};
use std::collections::BTreeMap;

/// Where a PU sits in the hardware.
#[derive(Clone, Debug)]
pub(super) struct Site {
    pub os_index: usize,
    pub logical_index: usize,
    pub node_os_index: usize,
    /// The components from the machine down to the PU, each with its lowest CPU.
    pub path: Vec<(Kind, usize)>,
}

impl Site {
    fn outermost(&self, wanted: impl Fn(Kind) -> bool) -> Option<usize> {
        let found = self.path.iter().find(|(kind, _)| wanted(*kind));
        found.map(|component| component.1)
    }

    fn package(&self) -> usize {
        self.outermost(|kind| kind == Kind::Package)
            .unwrap_or(usize::MAX)
    }

    fn cache(&self) -> usize {
        self.outermost(|kind| matches!(kind, Kind::Cache(_)))
            .unwrap_or_else(|| self.package())
    }

    pub fn core(&self) -> usize {
        self.outermost(|kind| matches!(kind, Kind::Core | Kind::Pu))
            .unwrap_or(0)
    }
}

impl Machine {
    /// The same machine with only the PUs that `keep` accepts, or `None` if it accepts none.
    pub fn restricted(&self, mut keep: impl FnMut(&Pu) -> bool) -> Option<Machine> {
        let kept = self.pus.iter().filter(|pu| keep(pu));
        let sites: Vec<Site> = kept.map(|pu| pu.site.clone()).collect();
        (!sites.is_empty()).then(|| Machine::build(sites, self.limits.clone()))
    }

    /// `sites` is in tree order and not empty.
    pub(super) fn build(sites: Vec<Site>, limits: Limits) -> Machine {
        let runqueues = merged_tree(&sites);
        let mut numberings: [BTreeMap<usize, usize>; 4] = Default::default();
        let mut dense = |numbering: usize, component: usize| {
            let next = numberings[numbering].len();
            *numberings[numbering].entry(component).or_insert(next)
        };
        let pus = sites.into_iter().map(|site| Pu {
            leaf: RunqueueId::from_index(0),
            node: dense(0, site.node_os_index),
            cache: dense(1, site.cache()),
            core: dense(2, site.core()),
            package: dense(3, site.package()),
            site,
        });
        let mut pus: Vec<Pu> = pus.collect();
        let mut levels = Vec::new();
        for (index, runqueue) in runqueues.iter().enumerate() {
            let id = RunqueueId::from_index(index);
            file_under(&mut levels, runqueue.depth, id);
            if runqueue.children.is_empty() {
                pus[runqueue.pus.start].leaf = id;
            }
        }
        let (mut nodes, mut caches, mut cpus) = (Vec::new(), Vec::new(), Vec::new());
        for (index, pu) in pus.iter().enumerate() {
            file_under(&mut nodes, pu.node, index);
            file_under(&mut caches, pu.cache, index);
            cpus.push((pu.os_index(), index));
        }
        cpus.sort_unstable();
        Machine {
            pus,
            runqueues,
            levels,
            nodes,
            caches,
            cpus,
            limits,
        }
    }
}

fn file_under<T>(groups: &mut Vec<Vec<T>>, group: usize, item: T) {
    if groups.len() <= group {
        groups.resize_with(group + 1, Vec::new);
    }
    groups[group].push(item);
}

/// Breadth first: a runqueue takes every component that all its PUs share, then splits on the next.
fn merged_tree(sites: &[Site]) -> Vec<Runqueue> {
    let runqueue = |parent, pus, depth| Runqueue {
        parent,
        children: Vec::new(),
        pus,
        depth,
        kinds: Vec::new(),
    };
    let mut tree = vec![runqueue(None, 0..sites.len(), 0)];
    // For each runqueue, how many components of its PUs' paths its ancestors have taken.
    let mut taken = vec![0];
    let mut index = 0;
    while index < tree.len() {
        let span = &sites[tree[index].pus.clone()];
        let (first, last) = (&span[0].path, &span[span.len() - 1].path);
        let shared = first.iter().zip(last).take_while(|(a, b)| a == b).count();
        tree[index].kinds = first[taken[index]..shared].iter().map(|c| c.0).collect();
        if span.len() > 1 {
            let mut start = tree[index].pus.start;
            for group in span.chunk_by(|a, b| a.path[shared] == b.path[shared]) {
                let child = RunqueueId::from_index(tree.len());
                let parent = Some(RunqueueId::from_index(index));
                tree.push(runqueue(
                    parent,
                    start..start + group.len(),
                    tree[index].depth + 1,
                ));
                tree[index].children.push(child);
                taken.push(shared);
                start += group.len();
            }
        }
        index += 1;
    }
    tree
}
