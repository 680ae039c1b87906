//! Where `spread` puts nested teams on eight packages of two PUs, without stealing.

use crate::{OrFail, program};
use std::collections::BTreeMap;

/// The loads that ended up together in each package, in decreasing order.
fn loads_by_package(loads: &[u32]) -> Vec<Vec<u32>> {
    let outcome = program("placement.c")
        .args(loads.iter().map(u32::to_string))
        .machine("pack:8 [numa] core:2 pu:1")
        .env("MARCEL_STEAL", "0")
        .succeed_quietly()
        .or_fail();
    let mut packages = BTreeMap::<u32, Vec<u32>>::new();
    for (line, &load) in outcome.stdout.lines().zip(loads) {
        let pus: Vec<u32> = line.split(' ').map(|pu| pu.parse().or_fail()).collect();
        let together = pus[0] / 2 == pus[1] / 2;
        outcome.require(together, "a team was split").or_fail();
        let shares = loads.len() > 8;
        outcome
            .require(shares || pus[0] != pus[1], "a PU was left idle")
            .or_fail();
        packages.entry(pus[0] / 2).or_default().push(load);
    }
    let mut groups: Vec<Vec<u32>> = packages.into_values().collect();
    groups
        .iter_mut()
        .for_each(|group| group.sort_by(|a, b| b.cmp(a)));
    groups.sort_by(|a, b| b.cmp(a));
    groups
}

#[test]
fn equal_teams_get_a_package_each() {
    assert_eq!(loads_by_package(&[0; 8]), [[0]; 8]);
    assert_eq!(loads_by_package(&[5; 8]), [[5]; 8]);
}

/// The loads come to 234, or 29.25 a package, so no team is too heavy for one. The eight largest
/// take a package each. Then 10 joins 12 (making 22), and so does 9 (31), since 22 is still the
/// least; 8 joins 23, 7 joins 24 and 6 joins 25.
#[test]
fn unequal_teams_are_placed_greedily() {
    let expected: [&[u32]; 8] = [
        &[29],
        &[28],
        &[27],
        &[26],
        &[25, 6],
        &[24, 7],
        &[23, 8],
        &[12, 10, 9],
    ];
    let loads = [9, 27, 6, 23, 29, 12, 8, 25, 10, 28, 7, 24, 26];
    assert_eq!(loads_by_package(&loads), expected);
}
