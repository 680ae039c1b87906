//! What every source of a topology yields, components as sets of CPUs, and how they nest.

use super::Kind;
use super::build::Site;
use std::cmp::Reverse;

/// A machine's CPUs and components, in any order. CPUs have the kernel's numbers.
#[derive(Default)]
pub(super) struct Hardware {
    pub cpus: Vec<usize>,
    /// Everything between the machine and its PUs, but for the nodes.
    pub components: Vec<(Kind, Vec<usize>)>,
    /// The kernel's number for each NUMA node, and the CPUs that it is close to.
    pub nodes: Vec<(usize, Vec<usize>)>,
}

impl Hardware {
    /// Where each CPU sits, in tree order: siblings are sorted by their lowest CPU, as in hwloc.
    ///
    /// Firmware sometimes reports a component that straddles a larger one. It is left out.
    pub fn sites(mut self) -> Vec<Site> {
        self.cpus.sort_unstable();
        self.cpus.dedup();
        let positions = |cpus: &[usize]| {
            let known = cpus.iter().flat_map(|cpu| self.cpus.binary_search(cpu));
            let mut members: Vec<usize> = known.collect();
            members.sort_unstable();
            members.dedup();
            members
        };
        let site = |&cpu| Site {
            os_index: cpu,
            logical_index: 0,
            node_os_index: 0,
            path: vec![(Kind::Machine, self.cpus[0])],
        };
        let mut sites: Vec<Site> = self.cpus.iter().map(site).collect();

        let mut nodes: Vec<_> = (self.nodes.iter())
            .map(|(number, cpus)| (*number, positions(cpus)))
            .collect();
        if nodes.is_empty() {
            nodes.push((0, (0..sites.len()).collect()));
        }
        // A CPU belongs to the smallest node that has it, and to the first of equals.
        nodes.sort_by_key(|(_, members)| members.len());
        for (number, members) in nodes.iter().rev() {
            for &member in members {
                sites[member].node_os_index = *number;
            }
        }

        let mut components: Vec<_> = (self.components.iter())
            .map(|(kind, cpus)| (*kind, positions(cpus)))
            .chain(nodes.into_iter().map(|(_, members)| (Kind::Node, members)))
            .chain((0..sites.len()).map(|member| (Kind::Pu, vec![member])))
            .filter(|(_, members)| !members.is_empty())
            .collect();
        components.sort_by(|a, b| outermost_first(a).cmp(&outermost_first(b)));
        components.dedup();
        for same_cpus in components.chunk_by(|a, b| a.1 == b.1) {
            let members = &same_cpus[0].1;
            let above = &sites[members[0]].path;
            if members.iter().any(|&member| sites[member].path != *above) {
                continue;
            }
            let is_plain_group = same_cpus.len() == 1 && members.len() < sites.len();
            for (kind, _) in same_cpus {
                if *kind != Kind::Group || is_plain_group {
                    for &member in members {
                        sites[member].path.push((*kind, self.cpus[members[0]]));
                    }
                }
            }
        }

        sites.sort_by_cached_key(|site| site.path.iter().map(|step| step.1).collect::<Vec<_>>());
        for (index, site) in sites.iter_mut().enumerate() {
            site.logical_index = index;
        }
        sites
    }
}

fn outermost_first((kind, members): &(Kind, Vec<usize>)) -> impl Ord + '_ {
    let rank = match *kind {
        Kind::Machine => (0, 0),
        Kind::Group => (1, 0),
        Kind::Package => (2, 0),
        Kind::Die => (3, 0),
        Kind::Node => (4, 0),
        Kind::Cache(level) => (5, u8::MAX - level),
        Kind::Core => (6, 0),
        Kind::Pu => (7, 0),
    };
    (Reverse(members.len()), members, rank)
}
