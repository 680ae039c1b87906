//! BT-MZ for real on the machine at hand. Speed-ups are against one thread on libgomp.

use crate::figure::{Figure, Style};
use crate::simulated::settings;
use crate::{FOLDER, Result, grid};
use marcel_schedulers::NAMES;
use marcel_simulator::{Platform, simulate};
use std::fs;
use std::process::Command;

const PEERS: [&str; 2] = ["libgomp", "libomp"];
const QUICK_STEPS: &str = "20";
const TIME_LIMIT: &str = "1800";

/// The seconds of one run on a peer, or on Marcel under the policy of that name.
fn time(contender: &str, class: &str, (outer, inner): (usize, usize), quick: bool) -> Result<f64> {
    let about = |news: &str| format!("BT-MZ {class} at {outer}×{inner} on {contender}: {news}");
    let folder = format!(
        "{FOLDER}/runtimes/{}",
        if PEERS.contains(&contender) {
            contender
        } else {
            "marcel"
        }
    );
    let library = fs::canonicalize(format!("{folder}/libgomp.so.1"));
    let library =
        library.map_err(|error| about(&format!("its library is not installed ({error})")))?;
    let output = Command::new("timeout")
        .args([
            "--foreground",
            TIME_LIMIT,
            "build/bin/bt-mz",
            "--json",
            "--class",
            class,
        ])
        .args(["--outer", &outer.to_string(), "--inner", &inner.to_string()])
        .args(
            quick
                .then_some(["--steps", QUICK_STEPS])
                .into_iter()
                .flatten(),
        )
        .env("LD_LIBRARY_PATH", folder)
        .env("MARCEL_SCHEDULER", contender)
        .output()?;
    if !output.status.success() {
        return Err(about(&format!(
            "{}: {}",
            output.status,
            String::from_utf8_lossy(&output.stderr).trim()
        ))
        .into());
    }
    let report: serde_json::Value = serde_json::from_slice(&output.stdout)?;
    if report["runtime"]
        .as_str()
        .and_then(|path| fs::canonicalize(path).ok())
        != Some(library)
    {
        return Err(about(&format!("it ran on {}", report["runtime"])).into());
    }
    let seconds = report["seconds"]
        .as_f64()
        .ok_or_else(|| about("it gave no time"))?;
    eprintln!("{}", about(&format!("{seconds:.3} s")));
    Ok(seconds)
}

fn heading(class: &str, quick: bool) -> Result<String> {
    let pus = "host".parse::<Platform>()?.machine().pu_count();
    let length = if quick {
        format!(", {QUICK_STEPS} steps (unverified)")
    } else {
        String::new()
    };
    Ok(format!("BT-MZ class {class} on {pus} PUs{length}"))
}

/// Every policy and both peers, in turn at each number of threads.
pub fn sweep(class: &str, quick: bool) -> Result {
    let title = format!("Measured: {}", heading(class, quick)?);
    let mut figure = Figure::new(
        "measured-nested",
        &title,
        ["runtime", "inner threads", "outer threads"],
        Style::Lines,
    );
    let (outers, inners) = grid(quick);
    for &inner in inners {
        // Taken again for each curve, in case the machine's speed drifts.
        let serial = time(PEERS[0], class, (1, 1), quick)?;
        for &outer in outers {
            for contender in PEERS.iter().chain(NAMES) {
                let seconds = time(contender, class, (outer, inner), quick)?;
                figure.add_measured([contender, &inner, &outer], seconds, serial / seconds);
            }
        }
    }
    figure.save()
}

/// The simulator's speed-ups for this machine beside the measured ones, best of three rounds.
pub fn prediction(class: &str, quick: bool) -> Result {
    let (platform, workload): (Platform, _) = ("host".parse()?, format!("bt-mz:{class}").parse()?);
    let width = platform.machine().pu_count().clamp(2, 16);
    let mut cases = vec![(PEERS[0], (1, 1))];
    for threads in [(width, 1), (1, width), (16, 4)] {
        cases.extend(["spread", "self", PEERS[0]].map(|contender| (contender, threads)));
    }
    let mut best = vec![f64::INFINITY; cases.len()];
    for _ in 0..if quick { 1 } else { 3 } {
        for (best, &(contender, threads)) in best.iter_mut().zip(&cases) {
            *best = best.min(time(contender, class, threads, quick)?);
        }
    }
    let title = format!("Simulated beside measured: {}", heading(class, quick)?);
    let mut figure = Figure::new(
        "prediction",
        &title,
        ["runtime", "kind", "threads"],
        Style::Bars,
    );
    println!(
        "\n{title}\n\n| threads | runtime | simulated speed-up | measured speed-up |\n|---|---|---|---|"
    );
    for (&seconds, &(contender, (outer, inner))) in best.iter().zip(&cases).skip(1) {
        let scheduler = if contender == PEERS[0] {
            "kernel"
        } else {
            contender
        };
        let predicted = simulate(
            &platform,
            &workload,
            &settings(scheduler, Some((outer, inner))),
        )?;
        let (threads, speedup) = (format!("{outer}×{inner}"), best[0] / seconds);
        figure.add_simulated([&contender, &"simulated", &threads], &predicted);
        figure.add_measured([&contender, &"measured", &threads], seconds, speedup);
        println!(
            "| {threads} | {contender} | {:.2} | {speedup:.2} |",
            predicted.speedup
        );
    }
    figure.save()
}
