//! `make bench ONLY=growth`: what each operation costs on described machines of 16, 64 and 256 PUs.
//!
//! Nothing is timed, and Marcel's source has no counter. strace counts the system calls, and the
//! build turns every atomic access into a call of probe.c. With `--check`, it fails if the busiest
//! thread's work grows faster than the logarithm of the machine, or if an operation that is linear on
//! purpose gets through.

mod measure;
mod operations;
mod probe;

use std::process::ExitCode;

use measure::{Count, accesses, system_calls};
use operations::{ALL, LINEAR, Operation};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const MACHINES: [(usize, &str); 3] = [
    (16, "numa:2 l3:1 core:8 pu:1"),
    (64, "numa:2 l3:4 core:8 pu:1"),
    (256, "pack:2 numa:2 l3:4 core:8 pu:2"),
];
/// A thief touches many lines on any machine, so growth in those shows only beyond 256 PUs.
/// This one has 1,024, which is sixteen times 64.
const HUGE: &str = "pack:4 numa:4 l3:4 core:8 pu:2";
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
    let operation = (ALL.iter().chain([&LINEAR])).find(|operation| operation.name == name);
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
            let [calls, wakes] = system_calls(operation, machine)?;
            let [locks, lines, readers] = accesses(operation, machine)?;
            let cells = [calls, wakes, locks, lines];
            let cells = cells.map(|Count { busiest, all }| format!("{busiest} / {all}"));
            let (name, cells) = (operation.name, cells.join(" | "));
            println!("| `{name}` | {pus} | {cells} | {} |", readers.busiest);
        }
    }
    Ok(())
}

/// On a machine sixteen times as large, a logarithm has at most doubled.
fn is_logarithmic(small: Count, large: Count) -> bool {
    large.busiest <= 3 * small.busiest + 12
}

fn faults(operation: &Operation) -> Result<Vec<String>> {
    let [(_, small), (_, medium), (_, large)] = MACHINES;
    let [few_calls, _] = system_calls(operation, small)?;
    let [calls, wakes] = system_calls(operation, large)?;
    if wakes.all == 0 {
        return Err(format!("strace shows no wake-up in {}", operation.name).into());
    }
    let names = ["shared locks", "others' lines", "readers of a line"];
    let mut pairs = vec![("system calls", (few_calls, calls))];
    if !operation.is_resize {
        let (few, many) = (accesses(operation, medium)?, accesses(operation, HUGE)?);
        pairs.extend(names.into_iter().zip(few.into_iter().zip(many)));
    }
    let grown = (pairs.into_iter())
        // Whoever marks a runqueue reads whether the monitor is awake, and both change by the clock.
        .filter(|&(name, _)| name != names[2] || !operation.name.ends_with("_crowded"))
        .filter(|&(_, (few, many))| !is_logarithmic(few, many))
        .map(|(name, (few, many))| format!("{name} grow from {} to {}", few.busiest, many.busiest));
    let most = MOST_WAKES * (1 + u32::from(operation.is_resize));
    let wakes = (wakes.busiest > most).then(|| format!("one thread wakes {}", wakes.busiest));
    Ok(grown.chain(wakes).collect())
}

fn check() -> Result<()> {
    let control = faults(&LINEAR)?;
    if control.len() != 5 {
        return Err(format!("of the five faults of `linear`, only these show: {control:?}").into());
    }
    let mut failed = 0;
    for operation in &ALL {
        let (name, faults) = (operation.name, faults(operation)?);
        match faults.is_empty() {
            true => println!("growth of {name} ... ok"),
            false => println!("growth of {name} ... FAILED: {}", faults.join(", ")),
        }
        failed += usize::from(!faults.is_empty());
    }
    match failed {
        0 => Ok(()),
        _ => Err(format!("{failed} operations grow with the machine").into()),
    }
}
