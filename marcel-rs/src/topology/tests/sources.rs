//! The three sources of a topology, against each other and against hwloc's own tools.

use super::Files;
use crate::topology::hardware::Hardware;
use crate::topology::{Error, Kind, cgroup, synthetic, sysfs, xml};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::path::Path;
use std::process::Command;

/// Each PU in tree order: its CPU, its node, and the components above it.
type Tree = Vec<(usize, usize, Vec<(Kind, usize)>)>;

fn tree(hardware: Hardware) -> Tree {
    let sites = hardware.sites().into_iter();
    let pus = sites.map(|site| (site.os_index, site.node_os_index, site.path));
    pus.collect()
}

fn hwloc(tool: &str, arguments: &[&str]) -> String {
    let output = Command::new(tool).env_clear().args(arguments).output();
    let output = output.unwrap_or_else(|error| panic!("{tool}, of Debian's hwloc-nox: {error}"));
    assert!(output.status.success(), "{tool} {arguments:?}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn lstopo(arguments: &[&str]) -> String {
    hwloc("lstopo-no-graphics", &[arguments, &["--no-io"]].concat())
}

#[test]
fn descriptions_mean_what_they_mean_to_hwloc() {
    let unnamed = (1..=9).map(|levels| "2 ".repeat(levels));
    let others = [
        "2 [numa] 3",
        "2 [numa] 2 2 2",
        "pack:2 core:3 2",
        "(memory=1GB) So:2 NUMA:2(indexes=3,1,0,2) L3Cache:1(size=8MB) l2u:2 l1i:1 co:1 PU:2",
        "[numa] pack:2 [numa] [numa] die:2 pu:1",
        "Group0:3 pack:2 [numa(indexes=5,4,3,2,1,0)] l3:2 pu:1",
        "pack:010core:0x2pu: 1",
        "pack:2 core:2 pu:2(indexes=7,3,100,2,64,1,0,5)",
        "pack:2 core:3 pu:2(indexes=core)",
        "pack:2 core:3 pu:2(indexes=core:pack)",
        "pack:2 numa:2 core:3 pu:2(indexes=numa:core)",
        "pack:2 core:3 pu:2(indexes=6*2:2*3:1*2)",
        "pack:2 [numa] l3:12 core:8 pu:2(indexes=2*192)",
    ];
    for text in unnamed.chain(others.map(String::from)) {
        let input = ["--if", "synthetic", "--input", &text];
        let ours = tree(synthetic::hardware(&text).unwrap());
        let file = lstopo(&[&input[..], &["--of", "xml"]].concat());
        assert_eq!(ours, tree(xml::parse(&file).unwrap()), "{text}");
        let exported = lstopo(&[&input[..], &["--of", "synthetic"]].concat());
        let exported = tree(synthetic::hardware(&exported).unwrap());
        assert_eq!(ours, exported, "{text}");

        let in_logical_order = [&input[..], &["--po", "--intersect", "pu", "all"]].concat();
        let cpus: Vec<_> = ours.iter().map(|pu| pu.0.to_string()).collect();
        let theirs = hwloc("hwloc-calc", &in_logical_order);
        assert_eq!(cpus.join(","), theirs.trim(), "{text}");
    }
}

#[test]
fn a_file_of_hwloc_1_is_read_and_one_cut_short_is_not() {
    let text = "pack:2 [numa] l2:2 l1i:1 core:1 pu:2";
    let file = lstopo(&["-i", text, "--of", "xml", "--export-xml-flags", "v1"]);
    let expected = tree(synthetic::hardware(text).unwrap());
    assert_eq!(tree(xml::parse(&file).unwrap()), expected);
    for (end, _) in file.trim_end().match_indices('\n') {
        assert!(matches!(xml::parse(&file[..end]), Err(Error::Xml)), "{end}");
    }
}

#[test]
fn a_file_keeps_only_the_cpus_that_it_allows() {
    let file = lstopo(&["-i", "pu:4", "--of", "xml"]);
    let file = file.replace("allowed_cpuset=\"0x0000000f", "allowed_cpuset=\"0x6");
    assert_eq!(xml::parse(&file).unwrap().cpus, [1, 2]);
}

#[test]
fn the_real_machine_is_the_one_that_hwloc_sees() {
    let mut ours = sysfs::hardware(Path::new("/"));
    ours.cpus = cgroup::cpuset(Path::new("/")).unwrap_or(ours.cpus);
    let theirs = xml::parse(&lstopo(&["--of", "xml"])).unwrap();
    // hwloc also asks the processor, and makes groups of nodes from their distances.
    let [ours, theirs] = [ours, theirs].map(|mut hardware| {
        (hardware.components).retain(|(kind, _)| ![Kind::Group, Kind::Die].contains(kind));
        tree(hardware)
    });
    assert_eq!(ours, theirs);
}

/// Two packages of two nodes of two cores, numbered as Linux does, and a node of memory alone.
fn server(last_level_cache: impl Fn(usize) -> String) -> Tree {
    let cores = |cpu: usize, count: usize| {
        let first = cpu % 8 / count * count;
        let last = first + count - 1;
        format!("{first}-{last},{}-{}\n", first + 8, last + 8)
    };
    let mut files = vec![
        ("cpu/online".to_owned(), "0-15\n".to_owned()),
        ("node/online".into(), "0-4\n".into()),
        ("node/node4/cpulist".into(), "\n".into()),
    ];
    files.extend((0..4).map(|node| (format!("node/node{node}/cpulist"), cores(2 * node, 2))));
    for cpu in 0..16 {
        let mut add = |file: &str, text| files.push((format!("cpu/cpu{cpu}/{file}"), text));
        add("topology/core_siblings_list", cores(cpu, 4));
        add("topology/die_cpus_list", cores(cpu, 4));
        add("topology/cluster_cpus_list", cores(cpu, 1));
        add("topology/thread_siblings_list", cores(cpu, 1));
        let caches = [
            ("Data", 1, cores(cpu, 1)),
            ("Instruction", 1, cores(cpu, 2)),
            ("Unified", 3, last_level_cache(cpu)),
        ];
        for (index, (kind, level, cpus)) in caches.into_iter().enumerate() {
            add(&format!("cache/index{index}/type"), format!("{kind}\n"));
            add(&format!("cache/index{index}/level"), format!("{level}\n"));
            add(&format!("cache/index{index}/shared_cpu_list"), cpus);
        }
    }
    for (name, _) in &mut files {
        name.insert_str(0, "sys/devices/system/");
    }
    let files: Vec<_> = files.iter().map(|(a, b)| (&a[..], &b[..])).collect();
    tree(sysfs::hardware(&Files::new(&files).0))
}

#[test]
fn a_server_is_read_from_its_files() {
    let by_package = |cpu: usize| ["0-3,8-11", "4-7,12-15"][cpu % 8 / 4].into();
    let expected = synthetic::hardware("pack:2 l3:1 numa:2 l1:2 core:1 pu:2(indexes=core)");
    assert_eq!(server(by_package), tree(expected.unwrap()));
}

#[test]
fn a_cache_that_straddles_packages_is_left_out() {
    let expected = synthetic::hardware("pack:2 numa:2 l1:2 core:1 pu:2(indexes=core)");
    assert_eq!(server(|_| "3-4,11-12".into()), tree(expected.unwrap()));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_description_is_refused_or_has_distinct_pus(
        levels in "((pack:|core:|l2:|numa:|group:|)[1-3] |\\[numa\\]|é|\\(|\\]){0,4}",
        indexes in "(\\(indexes=(0|1|2|,|\\*|:|core|numa|pu|99999999999999999999){0,7}\\))?",
    ) {
        if let Ok(hardware) = synthetic::hardware(&format!("{levels}pu:2{indexes}")) {
            let count = hardware.cpus.len();
            prop_assert_eq!(tree(hardware).len(), count);
        }
    }
}
