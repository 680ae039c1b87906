use crate::{Outcome, Prefix};

#[test]
fn a_described_machine_is_drawn_with_its_levels_merged() {
    let description = "pack:2 [numa] core:2 pu:1(indexes=0,2,1,3)";
    let drawing = Prefix::new()
        .marcel(&["topology", "--synthetic", description])
        .quiet();
    let expected = "\
machine  (CPUs 0-3)
├─ package 0 + node 0  (CPUs 0,2)
│  ├─ core 0 + PU 0  (CPU 0)
│  └─ core 1 + PU 1  (CPU 2)
└─ package 1 + node 1  (CPUs 1,3)
   ├─ core 2 + PU 2  (CPU 1)
   └─ core 3 + PU 3  (CPU 3)

Workers:        4, for 4 PUs
NUMA nodes:     2
Described by:   pack:2";
    assert!(drawing.starts_with(expected), "{drawing}");
}

#[test]
fn the_affinity_mask_is_named_and_obeyed() {
    let prefix = Prefix::new();
    let cpu = marcel::topology::machine().allowed_cpus()[0].to_string();
    let mut command = std::process::Command::new("taskset");
    command
        .args(["-c", &cpu])
        .arg(prefix.path("bin/marcel"))
        .arg("topology");
    let drawing = Outcome::of(&mut command).quiet();
    assert!(drawing.contains("Workers:        1, "), "{drawing}");
    assert!(drawing.contains(&format!("Affinity mask:  CPU {cpu}: ")));
}

#[test]
fn a_bad_description_is_refused() {
    let prefix = Prefix::new();
    prefix
        .marcel(&["topology", "--synthetic", "banana"])
        .says(1, "\"banana\": expected levels");
    prefix
        .marcel(&["run", "--xml", "absent.xml", "true"])
        .says(125, "absent.xml: No such file");
}
