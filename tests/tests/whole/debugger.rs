//! The script for gdb, on the library as it is shipped.

use crate::{OrFail, on_marcel, runtime};
use marcel_tests::{Outcome, Run, compile_with};
use std::collections::BTreeSet;
use std::path::PathBuf;

/// Each thread of debugged.c: its function, the name that it is passed, its indices and its state.
const THREADS: [(&str, u32, &str, &str); 11] = [
    ("member", 0, "0/0", "waiting for a barrier"),
    ("member", 1, "0/1", "waiting for a barrier"),
    ("member", 2, "0/2", "waiting for a lock at 0x"),
    ("member", 10, "1/0", "waiting for a barrier"),
    ("member", 11, "1/1", "running"),
    ("member", 12, "1/2", "waiting for a lock at 0x"),
    ("member", 20, "2/0", "waiting for a barrier"),
    ("member", 21, "2/1", "waiting for a barrier"),
    ("member", 22, "2/2", "waiting for a lock at 0x"),
    ("called", 50, "0/0", "waiting for a lock at 0x"),
    ("called", 60, "-", "waiting for a lock at 0x"),
];

const LOOK: [&str; 5] = [
    "marcel threads",
    "echo @backtraces\\n",
    "marcel backtrace",
    "echo @values\\n",
    r#"marcel apply all frame apply all -q -s printf "%d has %d\n", name, $marcel_tls(mine)"#,
];

fn program() -> PathBuf {
    let folder = format!("-L{}", runtime().folder().display());
    compile_with("debugged.c", &["-fopenmp", "-O0", &folder]).or_fail()
}

fn source() -> String {
    let script = runtime().folder().join("libgomp.so.1-gdb.py");
    format!("source {}", script.display())
}

/// The C library's debug information, where it is installed, would only take time to read.
fn gdb<'a>(run: Run, commands: impl IntoIterator<Item = &'a str>) -> Run {
    let run = run.args(["-nx", "-batch", "-iex", "set debuginfod enabled off"]);
    run.args(["-iex", "set debug-file-directory"])
        .args(commands.into_iter().flat_map(|command| ["-ex", command]))
        .timeout(120)
}

fn check_threads(outcome: &Outcome) {
    let require = |condition, complaint: &str| outcome.require(condition, complaint).or_fail();
    let parts = outcome.stdout.split_once("\nId ").and_then(|(_, rest)| {
        let (table, rest) = rest.split_once("@backtraces")?;
        Some((table, rest.split_once("@values")?))
    });
    require(parts.is_some(), "a command printed nothing");
    let (table, (backtraces, values)) = parts.unwrap();
    let rows: Vec<_> = table.lines().skip(1).collect();
    require(
        rows.len() == THREADS.len(),
        "the number of threads is wrong",
    );

    let mut bubbles = BTreeSet::new();
    for (function, name, indices, state) in THREADS {
        let call = |trace: &&str| match function {
            "member" => trace.contains(&format!("member (name={name})")),
            _ => trace.contains(&format!("called (argument={name:#x})")),
        };
        let trace = backtraces.split("Marcel thread ").find(call);
        require(trace.is_some(), &format!("{name} has no backtrace"));
        let trace = trace.unwrap();
        // Only thread 0 goes back to `main`, and nothing of another kernel thread's is shown.
        let is_whole = trace.contains(" main (") == (name == 0) && !trace.contains("corrupt");
        let is_own = trace.contains(" stopped ()") == (state == "running");
        require(
            is_whole && is_own,
            &format!("the frames of {name} are wrong"),
        );

        let id = trace.split(' ').next();
        let row = rows.iter().find(|row| row.split(' ').next() == id);
        let row = row.unwrap_or(&"");
        let cells: Vec<_> = row.split_whitespace().collect();
        let is_right = row.contains(state)
            && cells[2] == indices
            && (state == "running" || cells[3] == "-" && row.contains(&format!("{function} at ")));
        require(is_right, &format!("the row of {name} is wrong"));
        bubbles.insert(cells[1]);
        let has_own_copy = values.contains(&format!("\n{name} has {}\n", 100 + name));
        require(has_own_copy, &format!("{name} has another's variable"));
    }
    // Three inner teams, the bubble of the C API, and none.
    require(bubbles.len() == 5, "the bubbles are wrong");
}

#[test]
fn every_thread_is_shown_in_a_live_process_which_then_goes_on_and_in_its_core_file() {
    let scratch = tempfile::tempdir().or_fail();
    let trust = format!("add-auto-load-safe-path {}", runtime().folder().display());
    let commands = [&trust, "break stopped", "run"].into_iter().chain(LOOK);
    let live = gdb(on_marcel("gdb"), commands.chain(["gcore core", "continue"]));
    // Small stacks keep the core file small.
    let live = (live.machine("pu:1").limit(libc::RLIMIT_STACK, 1 << 20))
        .env("OMP_WAIT_POLICY", "passive")
        .within(scratch.path());
    let live = live.arg(program()).succeed().or_fail();
    check_threads(&live);
    let has_finished = live.stdout.contains("finished") && live.stdout.contains("exited normally");
    live.require(has_finished, "it did not go on").or_fail();

    let source = source();
    let core = gdb(Run::tool("gdb"), [&*source].into_iter().chain(LOOK));
    let core = core.within(scratch.path()).arg(program()).arg("core");
    check_threads(&core.succeed().or_fail());
}

/// So wide a nest is over the budget of threads, and its later teams are in no tree of bubbles.
#[test]
fn each_team_of_a_wide_nest_is_shown() {
    let source = source();
    let commands = [&source, "break stopped", "run", "marcel threads"];
    let run = gdb(on_marcel("gdb"), commands)
        .machine("pu:1")
        .arg("--args");
    let outcome = run.arg(program()).arg("wide").succeed().or_fail();
    for (outer, inner) in (0..3).flat_map(|outer| (0..200).map(move |inner| (outer, inner))) {
        let is_listed = outcome.stdout.contains(&format!(" {outer}/{inner} "));
        outcome.require(is_listed, "a thread is missing").or_fail();
    }
}

#[test]
fn the_script_says_why_it_has_nothing_to_show() {
    let (source, list) = (source(), "marcel threads");
    let commands = [
        [&source, list],
        ["starti", list],
        ["break main", "continue"],
        [list, "break stopped"],
        ["continue", "marcel backtrace 9999"],
        ["marcel apply all next", "marcel apply all"],
        ["set language c", "set {long} &marcel_debug_record = 2"],
        [list, "kill"],
    ];
    let run = gdb(on_marcel("gdb"), commands.into_iter().flatten());
    let outcome = run.arg(program()).succeed().or_fail();
    for reason in [
        "There is no process and no core file",
        "Marcel is not loaded",
        "has not started a team or a thread",
        "There is no Marcel thread 9999",
        "cannot run it",
        "Usage: marcel apply",
        "reads version 1 of Marcel's record, and the library has 2",
    ] {
        let is_given = outcome.stderr.contains(reason) && !outcome.stderr.contains("Python");
        outcome.require(is_given, reason).or_fail();
    }
}
