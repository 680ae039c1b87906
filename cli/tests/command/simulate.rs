use serde_json::Value;

use crate::{Outcome, Prefix};

fn simulate(flags: &str) -> Outcome {
    let words: Vec<_> = ["simulate"].into_iter().chain(flags.split(' ')).collect();
    Prefix::without_library("prefix").marcel(&words)
}

fn figure(flags: &str, field: &str) -> f64 {
    let text = simulate(&format!("{flags} --json")).quiet();
    let fields: Value = serde_json::from_str(&text).unwrap();
    assert_eq!(fields["simulated"], true);
    fields[field].as_f64().unwrap()
}

#[test]
fn the_json_holds_the_simulator_s_figures() {
    let flags = "--machine opteron16 --workload bt-mz:A --outer 16 --inner 4 --scheduler spread";
    let fields: Value =
        serde_json::from_str(&simulate(&format!("{flags} --json")).quiet()).unwrap();
    let (platform, workload) = ("opteron16".parse().unwrap(), "bt-mz:A".parse().unwrap());
    let expected = marcel_simulator::simulate(&platform, &workload, &Default::default()).unwrap();
    for (field, value) in [
        ("speedup", expected.speedup),
        ("imbalance", expected.imbalance),
        ("remote_fraction", expected.remote_fraction),
        ("explosions", expected.explosions as f64),
    ] {
        let error = fields[field].as_f64().unwrap() - value;
        assert!(error.abs() < 1e-9, "{field} in {fields}");
    }
}

#[test]
fn each_flag_reaches_the_simulation() {
    let fixed = "-w bt-mz:S -m pu:2 --no-steal";
    let hinted = figure(fixed, "speedup");
    assert!(figure("-w bt-mz:S -m pu:2", "speedup") > hinted);
    assert!(figure(&format!("{fixed} --no-load-hints"), "speedup") < hinted);
    let explosions = |ratio| figure(&format!("{fixed} --explode {ratio}"), "explosions");
    assert!(explosions("0") > explosions("inf"));
    assert_eq!(figure("-w bt-mz:S --outer 1 --inner 1", "speedup"), 1.0);

    let graph = "-m uv192 -w cholesky:4096 -s sRand+pLoc";
    assert!(figure(graph, "remote_fraction") > 0.5);
    let flat = format!("{graph} --numa-factor 1");
    assert_eq!(figure(&flat, "remote_fraction"), 0.0);
}

#[test]
fn the_text_says_that_it_is_simulated() {
    let text = simulate("-w BT-MZ:s -s self").quiet();
    assert!(text.starts_with("Simulated: bt-mz:S at 4×4 on opteron16 under self\n"));
}

#[test]
fn bad_input_is_named_with_what_would_do() {
    simulate("--machine cray").says(1, "machine \"cray\": expected opteron16, uv192");
    simulate("--workload lu").says(1, "workload \"lu\": expected bt-mz:CLASS");
    simulate("--scheduler fifo").says(1, "scheduler \"fifo\": expected one of spread");
    simulate("--outer 17").says(1, "1 to 16, the number of zones");
    for flag in ["--inner 2", "--no-steal", "--no-load-hints", "--explode 2"] {
        simulate(&format!("--workload qr {flag}")).says(1, "expected bt-mz:CLASS, since");
    }
}
