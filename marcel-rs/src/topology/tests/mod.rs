use super::hardware::Hardware;
use super::process::Allowance;
use super::{Error, Kind, Machine, Quota, RunqueueId, cgroup, detect, synthetic};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};

mod sources;

/// A directory of mock files, removed when dropped.
struct Files(PathBuf);

impl Files {
    fn new(files: &[(&str, &str)]) -> Self {
        static SERIAL: AtomicUsize = AtomicUsize::new(0);
        let serial = SERIAL.fetch_add(1, Ordering::Relaxed);
        let root =
            std::env::temp_dir().join(format!("marcel-topology-{}-{serial}", std::process::id()));
        for (name, text) in files {
            let path = root.join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        Self(root)
    }

    fn quota(&self) -> Option<f64> {
        cgroup::quota(&self.0).map(|quota| quota.cpus)
    }
}

impl Drop for Files {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.0).unwrap();
    }
}

fn limited(description: &str, mask: Vec<usize>, quota: Option<Quota>) -> Machine {
    let hardware = synthetic::hardware(description).unwrap();
    detect::limited(hardware, &Allowance { mask, quota })
}

fn cpus(machine: &Machine) -> Vec<usize> {
    machine.pus.iter().map(|pu| pu.os_index()).collect()
}

#[test]
fn levels_that_add_nothing_are_merged() {
    let machine = Machine::synthetic("pack:2 [numa] l3:1 l2:3 core:1 pu:2").unwrap();
    let widths: Vec<usize> = (0..5).map(|depth| machine.level(depth).len()).collect();
    assert_eq!(widths, [1, 2, 6, 12, 0]);
    assert_eq!(
        machine.kinds(machine.level(1)[1]),
        [Kind::Package, Kind::Node, Kind::Cache(3)]
    );
    assert_eq!(
        machine.kinds(machine.level(2)[0]),
        [Kind::Cache(2), Kind::Core]
    );
    let pu = machine.pu(9);
    assert_eq!(
        (pu.package(), pu.node(), pu.cache(), pu.core()),
        (1, 1, 1, 4)
    );
    assert_eq!(machine.cache_pus(1), [6, 7, 8, 9, 10, 11]);
    assert!(machine.is_described());
}

#[test]
fn one_pu_is_one_runqueue() {
    let machine = Machine::synthetic("pack:1 core:1 pu:1").unwrap();
    assert_eq!(
        (machine.runqueue_count(), machine.pu(0).leaf()),
        (1, machine.root())
    );
}

#[test]
fn a_pu_belongs_to_its_nearest_node() {
    let machine = Machine::synthetic("[numa] pack:2 [numa] [numa] die:2 pu:1").unwrap();
    assert_eq!(
        (machine.node_count(), machine.node_pus(1)),
        (2, &[2, 3][..])
    );
    assert_eq!(machine.kinds(machine.pu(0).leaf()), [Kind::Die, Kind::Pu]);
}

#[test]
fn a_mask_leaves_an_uneven_tree_with_sparse_numbers() {
    let all = "pack:3 [numa] core:2 pu:1(indexes=0,3000,1,3001,2,3002)";
    let machine = limited(all, vec![1, 2, 3002], None);
    assert_eq!(cpus(&machine), [1, 2, 3002]);
    assert_eq!(
        (machine.pu_of_cpu(3002), machine.pu_of_cpu(0)),
        (Some(2), None)
    );
    assert_eq!(machine.pu(2).logical_index(), 5);
    assert_eq!(
        [0, 1].map(|pu| machine.depth(machine.pu(pu).leaf())),
        [1, 2]
    );
    assert_eq!([0, 1].map(|node| machine.node_os_index(node)), [1, 2]);
    assert_eq!(machine.limits().total_pus, 6);
}

#[test]
fn a_quota_keeps_distinct_cores_first() {
    let within = |cpus| {
        let quota = Quota {
            cpus,
            file: PathBuf::new(),
        };
        limited("core:3 pu:2", (0..6).collect(), Some(quota))
    };
    assert_eq!(cpus(&within(0.1)), [0]);
    assert_eq!(cpus(&within(1.5)), [0, 2]);
    assert_eq!(cpus(&within(4.0)), [0, 1, 2, 4]);
    assert_eq!(cpus(&within(64.0)).len(), 6);
    assert_eq!(within(1.0).allowed_cpus().len(), 6);
}

#[test]
fn cpus_of_which_nothing_is_known_lie_under_the_root() {
    let (mask, quota) = (vec![4, 9], None);
    let machine = detect::limited(Hardware::default(), &Allowance { mask, quota });
    assert_eq!((cpus(&machine), machine.runqueue_count()), (vec![4, 9], 3));
    let machine = limited("pack:1 pu:2", vec![0, 1, 7], None);
    let depths = [0, 1, 2].map(|pu| machine.depth(machine.pu(pu).leaf()));
    assert_eq!((cpus(&machine), depths), (vec![0, 1, 7], [2, 2, 1]));
}

#[test]
fn bad_descriptions_are_refused() {
    for text in [
        "",
        "banana",
        "pack:2 core:0 pu:1",
        "pack:2 core:2",
        "pu:2\0",
        "pack:2 2 pu:2",
        "pack:2 pack:2 pu:1",
        "numa:2 pack:2 [numa] pu:1",
        "[core] pu:2",
        "pu:2(colour=red)",
        "pu:3(indexes=0,1)",
        "pu:2(indexes=1,1)",
        "pu:4(indexes=0*4)",
        "pu:4(indexes=core)",
    ] {
        assert!(
            matches!(Machine::synthetic(text), Err(Error::Synthetic)),
            "{text:?}"
        );
    }
    for text in [
        "pack:99999 core:99999 pu:1",
        "9999 9999",
        "pack:0xffff pu:2",
        "pack:9999pu:9999",
    ] {
        assert!(
            matches!(Machine::synthetic(text), Err(Error::TooLarge)),
            "{text:?}"
        );
    }
    assert!(Machine::synthetic(" Pack:2 [numa(memory=1000000000)]\tPU:2\r").is_ok());
    let files = Files::new(&[("page.xml", "<html></html>")]);
    assert!(matches!(
        Machine::from_xml(files.0.join("page.xml")),
        Err(Error::Xml)
    ));
    assert!(matches!(
        Machine::from_xml(files.0.join("absent")),
        Err(Error::Unreadable(_))
    ));
}

const UNIFIED: &str = "30 25 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw\n";

#[test]
fn the_tightest_version_2_ancestor_counts() {
    let files = Files::new(&[
        ("proc/self/mountinfo", UNIFIED),
        ("proc/self/cgroup", "0::/pod/app:1/worker\n"),
        ("sys/fs/cgroup/pod/cpu.max", "400000 100000\n"),
        ("sys/fs/cgroup/pod/app:1/cpu.max", "150000 100000\n"),
        ("sys/fs/cgroup/pod/app:1/worker/cpu.max", "max 100000\n"),
        ("sys/fs/cgroup/other/cpu.max", "1000 100000\n"),
    ]);
    assert_eq!(files.quota(), Some(1.5));
}

#[test]
fn version_1_is_read_through_its_mount() {
    let mounts = "31 25 0:27 /docker/c /cg/set rw - cgroup cgroup rw,cpuset\n\
                  32 25 0:28 /docker/c /cg/cpu\\040time rw - cgroup cgroup rw,cpu,cpuacct\n";
    let with_quota = |quota| {
        Files::new(&[
            ("proc/self/mountinfo", mounts),
            (
                "proc/self/cgroup",
                "5:cpuset:/docker/c\n4:cpu,cpuacct:/docker/c/job\n0::/\n",
            ),
            ("cg/cpu time/job/cpu.cfs_quota_us", quota),
            ("cg/cpu time/job/cpu.cfs_period_us", "50000\n"),
        ])
    };
    assert_eq!(with_quota("150000\n").quota(), Some(3.0));
    assert_eq!(with_quota("-1\n").quota(), None);
}

#[test]
fn the_nearest_cpuset_counts() {
    let files = Files::new(&[
        ("proc/self/mountinfo", UNIFIED),
        ("proc/self/cgroup", "0::/job/step\n"),
        ("sys/fs/cgroup/cpuset.cpus.effective", "0-63\n"),
        ("sys/fs/cgroup/job/cpuset.cpus.effective", "2-3,34\n"),
    ]);
    assert_eq!(cgroup::cpuset(&files.0), Some(vec![2, 3, 34]));
}

#[test]
fn a_group_outside_the_namespace_falls_back_to_the_mount_point() {
    let files = Files::new(&[
        ("proc/self/mountinfo", UNIFIED),
        ("proc/self/cgroup", "0::/../sibling\n"),
        ("sys/fs/cgroup/cpu.max", "200000 100000\n"),
        ("sys/fs/sibling/cpu.max", "100000 100000\n"),
    ]);
    assert_eq!(files.quota(), Some(2.0));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_quota_is_read_back(quota in 1..u64::MAX, period in 1..1_000_000u64, end in "[ \r\n]{0,2}") {
        let read = cgroup::parse_quota(&format!("{quota} {period}{end}"));
        prop_assert_eq!(read, Some(quota as f64 / period as f64));
    }

    #[test]
    fn any_cgroup_files_give_a_positive_quota_or_none(
        mount in "(1 2 3 |/|\\\\|0|4|7|é| | - cgroup2| - cgroup x cpu|\n){0,12}",
        group in "(0::|1:cpu:|/|\\.\\.|a|\n){0,8}",
        limit in "(max|-|0|1|99999999999999999999| |\n){0,6}",
    ) {
        let mounts = format!("{mount}\n{UNIFIED}");
        let files = Files::new(&[
            ("proc/self/mountinfo", &mounts),
            ("proc/self/cgroup", &group),
            ("sys/fs/cgroup/cpu.max", &limit),
        ]);
        prop_assert!(files.quota().is_none_or(|cpus| cpus > 0.0 && cpus.is_finite()));
    }

    #[test]
    fn children_partition_their_parent(mask in 1..1u32 << 24) {
        let machine = Machine::synthetic("pack:2 l3:2 [numa] core:3 pu:2").unwrap();
        let machine = machine.restricted(|pu| mask >> pu.os_index() & 1 == 1).unwrap();
        prop_assert_eq!(machine.pus(machine.root()), 0..mask.count_ones() as usize);
        for runqueue in (0..machine.runqueue_count()).map(RunqueueId::from_index) {
            let (children, pus) = (machine.children(runqueue), machine.pus(runqueue));
            if pus.len() == 1 {
                prop_assert!(children.is_empty() && machine.pu(pus.start).leaf() == runqueue);
                continue;
            }
            prop_assert!(children.len() >= 2);
            prop_assert!(children.iter().flat_map(|&child| machine.pus(child)).eq(pus));
            prop_assert!(children.iter().all(|&c| c > runqueue && machine.parent(c) == Some(runqueue)));
        }
    }
}
