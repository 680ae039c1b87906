//! `make bench ONLY=growth`: what each operation costs on described machines of 16, 64 and 256 PUs.
//!
//! Nothing is timed, and Marcel's source has no counter. strace counts the system calls, and the
//! build turns every atomic access into a call of probe.c. With `--check`, it fails if the busiest
//! thread's work grows faster than the logarithm of the machine.

mod measure;
mod operations;
mod probe;

use std::process::ExitCode;

use measure::{Count, Counts, measure};
use operations::{ALL, Operation};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const MACHINES: [(usize, &str); 3] = [
    (16, "numa:2 l3:1 core:8 pu:1"),
    (64, "numa:2 l3:4 core:8 pu:1"),
    (256, "pack:2 numa:2 l3:4 core:8 pu:2"),
];
/// The most threads that any one may wake.
const MOST_WAKES: u32 = 16;

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let outcome = match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [] => print_table(),
        ["--check"] => check(),
        [mode @ ("--run" | "--probe"), name] => run(name, mode == "--probe"),
        _ => Err("usage: marcel-growth [--check]".into()),
    };
    outcome.map_or_else(
        |error| (eprintln!("growth: {error}"), ExitCode::FAILURE).1,
        |()| ExitCode::SUCCESS,
    )
}

fn run(name: &str, is_probed: bool) -> Result<()> {
    let operation = ALL.iter().find(|operation| operation.name == name);
    let operation = operation.ok_or_else(|| format!("no operation is called {name:?}"))?;
    if is_probed {
        probe::start();
    }
    marcel::init(marcel_schedulers::Spread::default())?;
    let machine = marcel::topology::machine();
    if !machine.is_described() {
        return Err("HWLOC_SYNTHETIC describes no machine".into());
    }
    (operation.run)(machine.pu_count());
    probe::print();
    Ok(())
}

fn print_table() -> Result<()> {
    println!(
        "\n### Counts for each operation on described machines: the busiest thread's / in all\n"
    );
    println!(
        "| operation | PUs | system calls | wake-ups | shared locks | others' lines | readers of a line |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for operation in &ALL {
        for (pus, machine) in MACHINES {
            let counts = measure(operation, machine)?;
            let cells = [counts.calls, counts.wakes, counts.locks, counts.lines];
            let cells = cells.map(|Count { busiest, all }| format!("{busiest} / {all}"));
            let (name, cells) = (operation.name, cells.join(" | "));
            println!("| `{name}` | {pus} | {cells} | {} |", counts.readers);
        }
    }
    Ok(())
}

/// From 16 PUs to 256 a logarithm doubles, and a count in proportion grows sixteenfold.
fn faults(operation: &Operation, small: &Counts, large: &Counts) -> Vec<String> {
    let busiest = |it: &Counts| {
        [
            it.calls.busiest,
            it.locks.busiest,
            it.lines.busiest,
            it.readers,
        ]
    };
    let names = [
        "system calls",
        "shared locks",
        "others' lines",
        "readers of a line",
    ];
    let pairs = busiest(small).into_iter().zip(busiest(large));
    let grown = (names.iter().zip(pairs)).filter(|&(_, (small, large))| large > 3 * small + 12);
    let describe =
        |(name, (small, large))| format!("{}: {name} grow from {small} to {large}", operation.name);
    let wakes = Some(large.wakes.busiest).filter(|&wakes| wakes > MOST_WAKES);
    let wakes = wakes.map(|wakes| format!("{}: one thread wakes {wakes}", operation.name));
    grown.map(describe).chain(wakes).collect()
}

fn check() -> Result<()> {
    let [(_, small), _, (_, large)] = MACHINES;
    let mut all = Vec::new();
    // The monitor's sweeps are in proportion to the machine, and come by the clock.
    for operation in ALL.iter().filter(|operation| !operation.is_monitors) {
        let faults = faults(
            operation,
            &measure(operation, small)?,
            &measure(operation, large)?,
        );
        let verdict = if faults.is_empty() { "ok" } else { "FAILED" };
        println!("growth of {} ... {verdict}", operation.name);
        all.extend(faults);
    }
    if all.is_empty() {
        Ok(())
    } else {
        Err(all.join("; ").into())
    }
}
