//! `KMP_AFFINITY` and `KMP_HW_SUBSET`: their grammars, and the places that they make on a machine.

use super::places::{self, Place, Unit};
use super::value::{self, Names};
use crate::icv::Bind;
use marcel::topology::{Machine, Pu};
use std::collections::{BTreeMap, BTreeSet};

pub(super) const AFFINITY_FORMS: &str = "[MODIFIER,...]TYPE[,PERMUTE][,OFFSET], such as granularity=fine,compact,1,0, \
    TYPE being compact, scatter, balanced, none, disabled, or explicit with proclist=[0,2-3,{4,5}]";
pub(super) const SUBSET_FORMS: &str = "counts that this machine has, such as 1s,4c,1t or 2c@2, \
    of s (sockets), n (NUMA nodes), l3, c (cores) and t (threads)";

const UNITS: Names<Unit> = &[
    ("t", Unit::Threads),
    ("fine", Unit::Threads),
    ("thread", Unit::Threads),
    ("c", Unit::Cores),
    ("core", Unit::Cores),
    ("l3", Unit::LastLevelCaches),
    ("l3_cache", Unit::LastLevelCaches),
    ("ll_cache", Unit::LastLevelCaches),
    ("llc", Unit::LastLevelCaches),
    ("n", Unit::NumaDomains),
    ("node", Unit::NumaDomains),
    ("numa", Unit::NumaDomains),
    ("numa_domain", Unit::NumaDomains),
    ("s", Unit::Sockets),
    ("package", Unit::Sockets),
    ("socket", Unit::Sockets),
];

/// Outermost first.
const LEVELS: [Unit; 5] = [
    Unit::Sockets,
    Unit::NumaDomains,
    Unit::LastLevelCaches,
    Unit::Cores,
    Unit::Threads,
];

/// The runtime always keeps to the process's mask.
const WITHOUT_EFFECT: [&str; 8] = [
    "noverbose",
    "warnings",
    "nowarnings",
    "respect",
    "norespect",
    "noreset",
    "duplicates",
    "noduplicates",
];

fn unit(name: &str) -> Option<Unit> {
    value::keyword(name, UNITS)
        .or_else(|| value::keyword(name.trim().strip_suffix(['s', 'S'])?, UNITS))
}

fn label(pu: &Pu, unit: Unit) -> usize {
    match unit {
        Unit::Threads => pu.os_index(),
        Unit::Cores => pu.core(),
        Unit::LastLevelCaches => pu.cache(),
        Unit::NumaDomains => pu.node(),
        Unit::Sockets => pu.package(),
    }
}

/// For each PU, the rank of its unit at each of the `levels` within its unit of the level above.
fn ranks(pus: &[&Pu], levels: &[Unit]) -> Vec<Vec<usize>> {
    let mut children = BTreeMap::<Vec<usize>, BTreeMap<usize, usize>>::new();
    let mut path_of = |pu: &Pu| {
        let mut path = Vec::new();
        for &level in levels {
            let siblings = children.entry(path.clone()).or_default();
            let next = siblings.len();
            path.push(*siblings.entry(label(pu, level)).or_insert(next));
        }
        path
    };
    pus.iter().map(|pu| path_of(pu)).collect()
}

/// The machine's PUs in tree order, or those of a `subset`.
fn pus<'a>(machine: &'a Machine, subset: Option<&Place>) -> Vec<&'a Pu> {
    let is_kept =
        |pu: &&Pu| subset.is_none_or(|cpus| cpus.binary_search(&(pu.os_index() as u32)).is_ok());
    (0..machine.pu_count())
        .map(|index| machine.pu(index))
        .filter(is_kept)
        .collect()
}

/// The CPUs that `KMP_HW_SUBSET` keeps. Counts are per socket and per core even if those are not
/// named, unless a colon comes first.
pub(super) fn subset(text: &str, machine: &Machine) -> Option<Place> {
    let mut wanted: Vec<(Unit, usize, Option<usize>)> = Vec::new();
    let absolute = text.strip_prefix(':');
    for item in absolute.unwrap_or(text).split([',', 'x', 'X']) {
        let (item, offset) = item.trim().split_once('@').unwrap_or((item.trim(), "0"));
        let (count, name) = item.split_at(item.find(char::is_alphabetic)?);
        let count = match count.trim() {
            "" | "*" => None,
            count => Some(value::integer(count, 1)? as usize),
        };
        let unit = unit(name).filter(|unit| wanted.iter().all(|(other, ..)| other != unit))?;
        wanted.push((unit, value::integer(offset, 0)? as usize, count));
    }
    let counts = |unit: &Unit| {
        absolute.is_none() && matches!(unit, Unit::Sockets | Unit::Cores)
            || wanted.iter().any(|item| item.0 == *unit)
    };
    let levels: Vec<_> = LEVELS.into_iter().filter(counts).collect();
    let pus = pus(machine, None);
    let mut kept: Vec<_> = pus.iter().zip(ranks(&pus, &levels)).collect();
    for &(unit, offset, count) in &wanted {
        let level = levels.iter().position(|&level| level == unit)?;
        let end = count.map_or(usize::MAX, |count| offset + count);
        kept.retain(|(_, path)| (offset..end).contains(&path[level]));
        let last = offset + count.unwrap_or(1) - 1;
        kept.iter().find(|(_, path)| path[level] == last)?;
    }
    let cpus: BTreeSet<_> = kept.iter().map(|(pu, _)| pu.os_index() as u32).collect();
    Some(cpus.into_iter().collect())
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Type {
    None,
    Compact,
    Scatter,
    Balanced,
    Explicit,
}

const TYPES: Names<Type> = &[
    ("none", Type::None),
    ("disabled", Type::None),
    ("compact", Type::Compact),
    ("scatter", Type::Scatter),
    ("balanced", Type::Balanced),
    ("explicit", Type::Explicit),
];

#[derive(Debug, Default, PartialEq)]
pub(super) struct Affinity {
    kind: Option<Type>,
    granularity: Option<Unit>,
    list: Option<Vec<Place>>,
    /// The permutation and the offset.
    numbers: Vec<usize>,
    pub(super) is_verbose: bool,
    pub(super) resets: bool,
}

/// The items of `[0,2-7:2,{8,9}]`, without its brackets.
fn processor_list(mut text: &str) -> Option<Vec<Place>> {
    let mut list = Vec::new();
    loop {
        let (single, rest) = text.split_once('{').unzip();
        let single = single.unwrap_or(text).trim_matches([',', ' ']);
        if !single.is_empty() {
            list.extend(places::cpu_list(single)?.into_iter().map(|cpu| vec![cpu]));
        }
        let Some(rest) = rest else {
            return Some(list).filter(|list| !list.is_empty());
        };
        let (set, rest) = rest.split_once('}')?;
        list.push(
            BTreeSet::from_iter(places::cpu_list(set)?)
                .into_iter()
                .collect(),
        );
        text = rest;
    }
}

impl Affinity {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let mut affinity = Self::default();
        let mut text = text.to_ascii_lowercase();
        if let Some((before, rest)) = text.split_once('[') {
            let (list, after) = rest.split_once(']')?;
            affinity.list = Some(processor_list(list)?);
            text = format!("{before}{after}");
        }
        for item in text.split(',').map(str::trim) {
            match item
                .split_once('=')
                .map(|(name, value)| (name.trim(), value.trim()))
            {
                Some(("granularity" | "gran", name)) => affinity.granularity = Some(unit(name)?),
                Some(("proclist", "")) if affinity.list.is_some() => {}
                Some(_) => return None,
                None if item == "verbose" => affinity.is_verbose = true,
                None if item == "reset" => affinity.resets = true,
                None if WITHOUT_EFFECT.contains(&item) => {}
                None => match value::keyword(item, TYPES) {
                    Some(kind) if affinity.kind.is_none() => affinity.kind = Some(kind),
                    _ => affinity.numbers.push(value::integer(item, 0)? as usize),
                },
            }
        }
        if affinity.list.is_some() {
            affinity.kind.get_or_insert(Type::Explicit);
        }
        let is_explicit = affinity.kind == Some(Type::Explicit);
        (affinity.numbers.len() <= 2 && is_explicit == affinity.list.is_some()).then_some(affinity)
    }

    /// `None` if it has only modifiers, and so leaves binding to the standard variables.
    pub(super) fn bind(&self) -> Option<Bind> {
        self.kind.map(|kind| match kind {
            Type::None => Bind::False,
            Type::Balanced => Bind::Spread,
            _ => Bind::Close,
        })
    }

    /// A place for each thread in turn. It is all of the granule around the thread's PU.
    pub(super) fn places(&self, machine: &Machine, subset: Option<&Place>) -> Vec<Place> {
        let pus = pus(machine, subset);
        let granularity = self.granularity.unwrap_or(Unit::Cores);
        let mut granules = BTreeMap::<usize, BTreeSet<u32>>::new();
        for pu in &pus {
            granules
                .entry(label(pu, granularity))
                .or_default()
                .insert(pu.os_index() as u32);
        }
        let granule = |cpu: u32| {
            let pu = machine
                .pu_of_cpu(cpu as usize)
                .map(|index| machine.pu(index));
            let granule = pu.and_then(|pu| granules.get(&label(pu, granularity)));
            granule.into_iter().flatten().copied().chain([cpu])
        };
        let order = || self.order(&pus).into_iter().map(|cpu| vec![cpu]).collect();
        let widen = |place: Place| {
            BTreeSet::from_iter(place.into_iter().flat_map(granule))
                .into_iter()
                .collect()
        };
        let list: Vec<Place> = self.list.clone().unwrap_or_else(order);
        list.into_iter().map(widen).collect()
    }

    /// `compact` sorts the PUs by their ranks, outermost level first, but for the innermost levels
    /// that the permutation brings forward. `scatter` counts those from the other end.
    fn order(&self, pus: &[&Pu]) -> Vec<u32> {
        let units = |level| BTreeSet::from_iter(pus.iter().map(|pu| label(pu, level))).len();
        let mut levels = vec![Unit::Sockets];
        for level in LEVELS.into_iter().skip(1) {
            let divides = units(level) > units(levels[levels.len() - 1]);
            if divides || matches!(level, Unit::Cores | Unit::Threads) {
                levels.push(level);
            }
        }
        let number = |index| self.numbers.get(index).copied().unwrap_or(0);
        let permute = number(0).min(levels.len() - 1);
        let outer_levels = match self.kind {
            Some(Type::Scatter) => permute + 1,
            _ => levels.len() - permute,
        };
        let mut ranked: Vec<_> = ranks(pus, &levels).into_iter().zip(pus).collect();
        ranked.sort_by_cached_key(|(path, _)| {
            let (outer, inner) = path.split_at(outer_levels);
            Vec::from_iter(inner.iter().rev().chain(outer).copied())
        });
        ranked.rotate_left(number(1) % pus.len());
        ranked.iter().map(|(_, pu)| pu.os_index() as u32).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn machine() -> Machine {
        Machine::synthetic("pack:2 core:2 pu:2").unwrap()
    }

    fn places(text: &str) -> Vec<Place> {
        Affinity::parse(text).unwrap().places(&machine(), None)
    }

    #[test]
    fn each_type_orders_the_machine() {
        let order = |text| places(&format!("granularity=fine,{text}")).concat();
        assert_eq!(order("compact"), [0, 1, 2, 3, 4, 5, 6, 7]);
        assert_eq!(order("compact,1,0"), [0, 2, 4, 6, 1, 3, 5, 7]);
        assert_eq!(order("Compact, 0, 3"), [3, 4, 5, 6, 7, 0, 1, 2]);
        assert_eq!(order("scatter"), [0, 4, 2, 6, 1, 5, 3, 7]);
        assert_eq!(order("scatter,1"), order("compact,1"));
        assert_eq!(places("compact")[..3], [[0, 1], [0, 1], [2, 3]]);
        assert_eq!(
            places("granularity=thread,proclist=[3,{1,0},4-7:2],explicit"),
            [vec![3], vec![0, 1], vec![4], vec![6]]
        );
    }

    #[test]
    fn malformed_affinities_are_refused() {
        for text in [
            "tight",
            "compact,scatter",
            "explicit",
            "compact,1,2,3",
            "compact,",
            "proclist=[0",
            "proclist=[],explicit",
            "granularity=x,compact",
            "proclist=[0],compact",
        ] {
            assert_eq!(Affinity::parse(text), None, "{text}");
        }
    }

    #[test]
    fn a_subset_counts_within_each_unit_above() {
        let subset = |text| subset(text, &machine());
        assert_eq!(subset("1s,2c,1t").unwrap(), [0, 2]);
        assert_eq!(subset(":1s,3t@1").unwrap(), [1, 2, 3]);
        assert_eq!(subset("1T").unwrap(), [0, 2, 4, 6]);
        assert_eq!(subset("1 cores@1").unwrap(), [2, 3, 6, 7]);
        assert_eq!(subset("1s@1x*c").unwrap(), [4, 5, 6, 7]);
        for text in ["3s", "2c@1", "0c", "1c,1c", "4", "1q", "1c:eff0"] {
            assert_eq!(subset(text), None, "{text}");
        }
    }
}
