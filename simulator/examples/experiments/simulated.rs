//! The papers' figures, on simulated copies of their machines.

use crate::figure::{Figure, Style};
use crate::{Result, grid};
use marcel_schedulers::{Push, Select};
use marcel_simulator::{Outcome, Platform, Settings, simulate};

/// A label, a scheduler, whether idle workers steal, and whether loads are hinted.
const CONTENDERS: [(&str, &str, bool, bool); 9] = [
    ("kernel threads", "kernel", true, false),
    ("self", "self", true, false),
    ("spread", "spread", true, true),
    ("spread, no stealing", "spread", false, true),
    ("spread, no stealing, no hints", "spread", false, false),
    ("adaptive, no stealing, no hints", "adaptive", false, false),
    ("affinity", "affinity", true, true),
    ("affinity, no stealing", "affinity", false, true),
    ("gang", "gang", true, true),
];

pub fn settings(scheduler: &str, threads: Option<(usize, usize)>) -> Settings {
    let mut settings = Settings::default();
    settings.scheduler = Some(scheduler.into());
    (settings.outer, settings.inner) = threads.unzip();
    settings
}

/// Figures 4 and 5 of the bubbles paper.
pub fn bt_mz(quick: bool) -> Result {
    let (platform, workload): (Platform, _) = ("opteron16".parse()?, "bt-mz:A".parse()?);
    let (outers, inners) = grid(quick);
    let title = "Simulated: nested parallelism in BT-MZ class A on opteron16";
    let mut nested = Figure::new(
        "simulated-nested",
        title,
        ["policy", "inner threads", "outer threads"],
        Style::Lines,
    );
    println!("\n{title}\n");
    println!(
        "| policy | best speed-up | at | speed-up at 16×4 | imbalance | remote fraction | explosions |\n|---|---|---|---|---|---|---|"
    );
    for (label, scheduler, steal, load_hints) in CONTENDERS {
        let run = |threads| {
            let mut settings = settings(scheduler, Some(threads));
            (settings.steal, settings.load_hints) = (steal, load_hints);
            simulate(&platform, &workload, &settings)
        };
        let mut best = (0.0, 0, 0);
        for (&outer, &inner) in outers
            .iter()
            .flat_map(|outer| inners.iter().map(move |inner| (outer, inner)))
        {
            let outcome = run((outer, inner))?;
            nested.add_simulated([&label, &inner, &outer], &outcome);
            if outcome.speedup > best.0 {
                best = (outcome.speedup, outer, inner);
            }
        }
        let Outcome {
            speedup,
            imbalance,
            remote_fraction,
            explosions,
            ..
        } = run((16, 4))?;
        let (top, outer, inner) = best;
        println!(
            "| {label} | {top:.2} | {outer}×{inner} | {speedup:.2} | {imbalance:.2} | {remote_fraction:.2} | {explosions} |"
        );
    }
    nested.save()?;

    let title = "Simulated: one level of parallelism in BT-MZ class A on opteron16";
    let mut flat = Figure::new(
        "simulated-flat",
        title,
        ["policy", "level", "threads"],
        Style::Lines,
    );
    for (scheduler, threads) in ["kernel", "spread"]
        .into_iter()
        .flat_map(|name| (1..=16).map(move |n| (name, n)))
    {
        for (level, shape) in [("outer", (threads, 1)), ("inner", (1, threads))] {
            flat.add_simulated(
                [&scheduler, &level, &threads],
                &simulate(&platform, &workload, &settings(scheduler, Some(shape)))?,
            );
        }
    }
    flat.save()
}

/// Figures 2 to 4 of the NUMA tasks paper, and its comparison of strict and loose stealing.
pub fn tasks(quick: bool) -> Result {
    let platform: Platform = "uv192".parse()?;
    let run = |workload: &str, strategy: &str| {
        simulate(&platform, &workload.parse()?, &settings(strategy, None))
    };
    let size = if quick { 16_384 } else { 32_768 };
    let workloads = ["cholesky", "qr"].map(|name| format!("{name}:{size}:512"));

    let title = "Simulated: task strategies on uv192, after cyclicnuma";
    let mut strategies = Figure::new(
        "simulated-strategies",
        title,
        ["workload", "push", "select"],
        Style::Bars,
    );
    for (workload, reach) in workloads
        .iter()
        .flat_map(|workload| [(workload, "loose"), (workload, "strict")])
    {
        for (push, select) in Push::ALL.iter().flat_map(|push| {
            Select::ALL
                .iter()
                .map(|select| (push.name(), select.name()))
        }) {
            let outcome = run(workload, &format!("{push},{select},{reach}"))?;
            strategies.add_simulated([&format!("{workload}, {reach}"), &push, &select], &outcome);
        }
    }
    strategies.save()?;

    let finalists = [
        "sRand + pLoc",
        "sRandNuma + pNumaW",
        "sNumaProc + pNumaWLoc",
    ];
    let title = "Simulated: task strategies on uv192 by matrix size";
    let mut scaling = Figure::new(
        "simulated-sizes",
        title,
        ["workload", "strategy", "matrix size"],
        Style::Lines,
    );
    let sizes: &[usize] = if quick {
        &[8192, 16_384]
    } else {
        &[16_384, 32_768, 49_152, 65_536]
    };
    for (name, strategy) in ["cholesky", "qr"]
        .into_iter()
        .flat_map(|name| finalists.map(|strategy| (name, strategy)))
    {
        for size in sizes {
            scaling.add_simulated(
                [&name, &strategy, size],
                &run(&format!("{name}:{size}:512"), strategy)?,
            );
        }
    }
    scaling.save()?;

    println!("\nSimulated: task strategies on uv192\n");
    println!(
        "| workload | strategy | speed-up | remote fraction | after randnuma | strict | strict against loose |\n|---|---|---|---|---|---|---|"
    );
    for (workload, strategy) in workloads
        .iter()
        .flat_map(|workload| finalists.map(|strategy| (workload, strategy)))
    {
        let Outcome {
            speedup,
            remote_fraction,
            ..
        } = run(workload, strategy)?;
        let random = run(workload, &format!("{strategy},randnuma"))?.speedup;
        let strict = run(workload, &format!("{strategy},strict"))?.speedup;
        let change = (strict / speedup - 1.0) * 100.0;
        println!(
            "| {workload} | {strategy} | {speedup:.1} | {remote_fraction:.2} | {random:.1} | {strict:.1} | {change:+.0}% |"
        );
    }
    Ok(())
}
