use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::bubbles::Tree;
use super::page::{busy, render};
use super::regions::{Region, name_bubbles, table};
use super::trace::Trace;

/// Users keep their traces: these files never change, and every later version must open them.
const VERSION_1: &str = include_str!("../../tests/traces/version-1.json");
const VERSION_2: &str = include_str!("../../tests/traces/version-2.json");

fn refusal(bytes: impl AsRef<[u8]>) -> String {
    format!(
        "{:#}",
        Trace::parse(bytes.as_ref()).err().expect("it was accepted")
    )
}

#[test]
fn version_1_gives_the_times_worked_out_from_its_events() {
    let trace = Trace::parse(VERSION_1.as_bytes()).unwrap();
    assert_eq!(trace.duration(), 1_000_000);
    assert_eq!(
        trace.pus.iter().map(busy).collect::<Vec<_>>(),
        [800_000, 300_000]
    );
    let tree = Tree::new(&trace);
    let nodes = tree
        .nodes
        .iter()
        .map(|node| (&*node.name, node.depth, node.time.values().sum()));
    assert_eq!(
        nodes.collect::<Vec<_>>(),
        [
            ("outer", 0, 1.3e6),
            ("left", 1, 9e5),
            ("bubble 0.1", 1, 3e5)
        ]
    );
    let sets = tree.siblings(&trace);
    let loads: Vec<Vec<_>> = sets
        .iter()
        .map(|set| set.members.iter().map(|m| (m.load, m.time)).collect())
        .collect();
    assert_eq!(loads, [[(200, 9e5), (100, 3e5)], [(1, 5e5), (1, 4e5)]]);
    assert_eq!(sets[0].title, "Bubbles in outer");
}

#[test]
fn version_2_gives_the_regions_and_a_bubble_for_each_library() {
    let mut trace = Trace::parse(VERSION_2.as_bytes()).unwrap();
    name_bubbles(&mut trace);
    let grow = Region {
        function: "grow._omp_fn.0",
        library: "libtrees.so",
        line: Some("tree.c:12"),
        calls: 2,
        time: 3e5,
        busiest: 3e5,
        average: 2.25e5,
    };
    let stripped = Region {
        function: "libindex.so+0x20",
        library: "libindex.so",
        line: None,
        calls: 1,
        time: 1e5,
        busiest: 8e4,
        average: 8e4,
    };
    assert_eq!(table(&trace), [grow, stripped]);
    let tree = Tree::new(&trace);
    let nodes = tree
        .nodes
        .iter()
        .map(|node| (&*node.name, node.time.values().sum()));
    assert_eq!(
        nodes.collect::<Vec<_>>(),
        [
            ("0 libtrees.so: grow._omp_fn.0 at tree.c:12", 4.5e5),
            ("1 libindex.so+0x20", 1.6e5)
        ]
    );
    let sets = tree.siblings(&trace);
    assert!(sets.len() == 1 && sets[0].title.starts_with("Threads in 0 libtrees"));
    let times = sets[0].members.iter().map(|member| member.time);
    assert_eq!(times.sum::<f64>(), 4.5e5);
}

#[test]
fn a_trace_cut_anywhere_is_called_truncated() {
    for end in 1..VERSION_1.trim_end().len() {
        let refusal = refusal(&VERSION_1.as_bytes()[..end]);
        assert!(refusal.contains("truncated"), "at {end}: {refusal}");
    }
}

#[test]
fn other_files_are_refused_with_their_cause() {
    let edited = |from, to| VERSION_1.replace(from, to).into_bytes();
    for (file, cause) in [
        (Vec::new(), "the trace is empty"),
        (b"\x1f\x8b\x08".into(), "compressed"),
        (b"a,b\n1,2\n".into(), "not JSON"),
        (br#"[{"ph":"X"}]"#.into(), "not a trace of Marcel's"),
        (
            br#"{"traceEvents":[],"metadata":{}}"#.into(),
            "not a trace of Marcel's",
        ),
        (
            edited(r#""version":1"#, r#""version":3"#),
            "format version 3",
        ),
        (
            edited(r#""pid":2"#, r#""pid":3"#),
            "event 11: it is on no PU",
        ),
        (
            edited(r#""parent":0"#, r#""parent":2"#),
            "runqueue 1 does not fit",
        ),
        (edited("40.500", "-1"), "is not a time"),
    ] {
        let refusal = refusal(file);
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn unknown_fields_and_events_and_a_byte_order_mark_change_nothing() {
    let later = VERSION_1
        .replacen('[', r#"[{"pid":9,"ts":1,"ph":"C","name":"memory"},"#, 1)
        .replace(r#""hint""#, r#""colour":[1],"hint""#);
    let page = |text: &str| render(&Trace::parse(text.as_bytes()).unwrap()).unwrap();
    assert_eq!(page(&format!("\u{feff}{later}")), page(VERSION_1));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    /// Changing numbers keeps the file JSON, so these reach the checks and the analysis.
    #[test]
    fn a_trace_with_any_numbers_is_refused_or_adds_up(
        edits in prop::collection::vec(
            (any::<prop::sample::Index>(), "[0-4]|[0-4]|null|-1|65535|8e12|1e300|18446744073709551615"),
            1..4,
        ),
        text in prop::sample::select(&[VERSION_1, VERSION_2][..]),
    ) {
        let mut text = text.to_owned();
        for (place, number) in edits {
            let values = text.match_indices(':').map(|(colon, _)| colon + 1);
            let numbers: Vec<_> = values.filter(|&at| !text[at..].starts_with(['"', '[', '{'])).collect();
            let start = *place.get(&numbers);
            let end = start + text[start..].find([',', '}']).unwrap();
            text.replace_range(start..end, &number);
        }
        if let Ok(mut trace) = Trace::parse(text.as_bytes()) {
            name_bubbles(&mut trace);
            prop_assert!(render(&trace).is_ok());
            prop_assert!(trace.pus.iter().map(busy).max() <= Some(trace.duration()));
            let roots = Tree::new(&trace).nodes.into_iter().filter(|node| node.parent.is_none());
            let in_bubbles: f64 = roots.flat_map(|root| root.time.into_values()).sum();
            let runs = trace.pus.iter().flat_map(|pu| &pu.runs);
            let in_runs: f64 = runs.map(|run| run.length as f64).sum();
            prop_assert!((in_bubbles - in_runs).abs() <= 1e-9 * in_runs);
        }
    }

    #[test]
    fn a_trace_with_any_bytes_gives_a_page_or_one_line(
        place in 0..VERSION_1.len(),
        bytes in prop::collection::vec(any::<u8>(), 0..4),
    ) {
        let mut file = VERSION_1.as_bytes().to_vec();
        file.splice(place..=place, bytes);
        match Trace::parse(&file) {
            Ok(trace) => prop_assert!(render(&trace).is_ok()),
            Err(error) => prop_assert_eq!(format!("{:#}", error).lines().count(), 1),
        }
    }
}

#[test]
fn bubbles_are_numbered_in_the_order_of_their_masters() {
    let edited = VERSION_1
        .replace(r#""name":"left""#, r#""name":null"#)
        .replace(r#"{"id":5,"#, r#"{"id":2,"#)
        .replace(r#""args":{"bubble":1}"#, r#""args":{"bubble":0}"#);
    let tree = Tree::new(&Trace::parse(edited.as_bytes()).unwrap());
    let names = [0, 1, 3, 2].map(|id| &*tree.nodes[tree.index[&id]].name);
    assert_eq!(names, ["in no bubble", "outer", "bubble 0.0", "bubble 0.1"]);
}
