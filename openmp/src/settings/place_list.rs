//! The place list, once the settings have met the machine.

use super::{Place, Places, Settings, Unit, settings};
use crate::icv::{Bind, Icvs};
use crate::report;
use marcel::topology::{self, Machine, machine};
use once_cell::race::OnceBox;
use std::cmp::Reverse;
use std::collections::BTreeMap;

static PLACES: OnceBox<Vec<Place>> = OnceBox::new();

pub(super) fn is_resolved() -> bool {
    PLACES.get().is_some()
}

/// The places, each with at least one usable CPU. There are none unless binding is on.
pub fn places() -> &'static [Place] {
    PLACES.get_or_init(|| Box::new(resolve(settings(), report::warn)))
}

/// The binding policy under `icvs`. Places without a policy turn binding on, if any of them is usable.
#[inline]
pub fn bind(icvs: &Icvs) -> Bind {
    icvs.bind.unwrap_or_else(|| implied_bind(places()))
}

pub(super) fn implied_bind(places: &[Place]) -> Bind {
    if places.is_empty() {
        Bind::False
    } else {
        Bind::True
    }
}

/// The places that `settings` ask for.
pub(crate) fn resolve(settings: &Settings, complain: impl FnOnce(String)) -> Vec<Place> {
    let mut places = match &settings.places {
        Some((_, Places::Abstract { unit, most })) => units(machine(), *unit, *most),
        Some((variable, Places::Listed(listed))) => {
            let usable = usable(machine(), listed);
            if usable.len() < listed.len() {
                let (unusable, listed) = (listed.len() - usable.len(), listed.len());
                complain(format!(
                    "ignoring {unusable} of the {listed} places of {variable}: they have no CPU that this process may use"
                ));
            }
            usable
        }
        None => Vec::new(),
    };
    let keep_to_subset = |places: &mut Vec<Place>| {
        if let Some(subset) = &settings.subset {
            for place in places.iter_mut() {
                place.retain(|cpu| subset.binary_search(cpu).is_ok());
            }
            places.retain(|place| !place.is_empty());
        }
    };
    keep_to_subset(&mut places);
    if places.is_empty() && settings.icvs.bind.is_some_and(|bind| bind != Bind::False) {
        places = implied_places(machine());
        keep_to_subset(&mut places);
    }
    places
}

/// The places of a policy that comes without any. Over hardware threads, `close` would fill
/// siblings while cores are idle. The threads left over by a round go to the first places, so those
/// are the cores with the most PUs.
fn implied_places(machine: &Machine) -> Vec<Place> {
    let mut cores = units(machine, Unit::Cores, usize::MAX);
    cores.sort_by_key(|core| Reverse(core.len()));
    cores
}

fn units(machine: &Machine, unit: Unit, most: usize) -> Vec<Place> {
    let mut units = BTreeMap::<usize, Place>::new();
    for index in 0..machine.pu_count() {
        let pu = machine.pu(index);
        let key = match unit {
            Unit::Threads => index,
            Unit::Cores => pu.core(),
            Unit::LastLevelCaches => pu.cache(),
            Unit::Sockets => pu.package(),
            Unit::NumaDomains => pu.node(),
        };
        units.entry(key).or_default().push(pu.os_index() as u32);
    }
    units.values_mut().for_each(|place| place.sort_unstable());
    units.into_values().take(most).collect()
}

fn usable(machine: &Machine, listed: &[Place]) -> Vec<Place> {
    let usable_cpus = |place: &Place| {
        place
            .iter()
            .copied()
            .filter(|&cpu| machine.pu_of_cpu(cpu as usize).is_some())
            .collect()
    };
    listed
        .iter()
        .map(usable_cpus)
        .filter(|place: &Place| !place.is_empty())
        .collect()
}

/// The CPUs on which a thread that is not bound may run.
pub fn all_cpus() -> Place {
    let mut cpus = if machine().is_described() {
        units(machine(), Unit::Threads, usize::MAX).concat()
    } else {
        let allowed = machine().allowed_cpus().iter();
        allowed.map(|&cpu| cpu as u32).collect()
    };
    cpus.sort_unstable();
    cpus
}

/// `omp_get_num_procs`: those of the caller's mask as it is now, unless the runtime has narrowed it.
pub fn processors() -> usize {
    if let Some(subset) = &settings().subset {
        subset.len().min(topology::usable_processors())
    } else if places().is_empty() && !marcel::is_bound() {
        topology::caller_processors()
    } else {
        topology::usable_processors()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn places_follow_the_machine() {
        let machine = Machine::synthetic("pack:2 l3:2 core:1 pu:2").unwrap();
        assert_eq!(
            units(&machine, Unit::Sockets, 9),
            [[0, 1, 2, 3], [4, 5, 6, 7]]
        );
        assert_eq!(
            units(&machine, Unit::LastLevelCaches, 3),
            [[0, 1], [2, 3], [4, 5]]
        );
        assert_eq!(units(&machine, Unit::Threads, 2), [[0], [1]]);
        assert_eq!(usable(&machine, &[vec![8], vec![7, 8], vec![]]), [[7]]);
        let hybrid = machine.restricted(|pu| [0, 2, 3].contains(&pu.os_index()));
        assert_eq!(implied_places(&hybrid.unwrap()), [vec![2, 3], vec![0]]);
    }
}
