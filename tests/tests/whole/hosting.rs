//! Living in other people's processes.

use crate::{OrFail, on_marcel, scenarios};
use marcel_tests::{Run, compile, compile_with};

scenarios!("hosting.c": fork_and_exec, exec_inherits, fork_beside_regions, signal_handlers,
    awaited_signal, profiler, frames);

#[test]
fn the_stack_unwinds_from_every_instruction() {
    let run = on_marcel(compile("stepping.c").or_fail()).cpus(1);
    run.succeed_quietly().or_fail();
}

#[test]
fn a_leak_checker_finds_nothing() {
    let program = compile_with("leak_check.c", &["-fopenmp", "-fsanitize=leak"]);
    on_marcel(program.or_fail()).succeed_quietly().or_fail();
}

fn plugin_host(scenario: &str) -> Run {
    let plugin = compile_with("plugin.c", &["-fopenmp", "-shared", "-fPIC"]).or_fail();
    let host = compile_with("plugin_host.c", &[]).or_fail();
    on_marcel(host).arg(scenario).env("PLUGIN", plugin)
}

#[test]
fn a_plugin_is_loaded_and_unloaded_a_thousand_times() {
    plugin_host("reload").succeed_quietly().or_fail();
}

#[test]
fn a_plugin_is_loaded_with_no_static_tls_left() {
    let ballast = compile_with("ballast.c", &["-shared", "-fPIC"]).or_fail();
    let run = plugin_host("late_load").env("BALLAST", ballast);
    run.succeed_quietly().or_fail();
}

#[test]
fn no_region_waits_for_the_loader() {
    let plugin = compile_with("constructor.c", &["-shared", "-fPIC"]).or_fail();
    for (variable, value) in [
        ("OMP_PLACES", ""),
        ("OMP_PLACES", "cores"),
        ("HWLOC_SYNTHETIC", marcel_tests::FOUR_NODES),
        ("MARCEL_TRACE", "trace.json"),
    ] {
        let run = crate::program("loader_lock.c").env("PLUGIN", &plugin);
        run.env(variable, value).succeed_quietly().or_fail();
    }
}

#[test]
fn gdb_shows_a_running_threads_frames() {
    let outcome = on_marcel("gdb")
        .args(["-nx", "-batch", "-iex", "set debuginfod enabled off"])
        .args([
            "-ex",
            "break innermost_frame",
            "-ex",
            "run",
            "-ex",
            "backtrace",
            "--args",
        ])
        .arg(compile("hosting.c").or_fail())
        .arg("frames")
        .timeout(120)
        .succeed()
        .or_fail();
    let frames: Vec<&str> = outcome
        .stdout
        .lines()
        .filter(|line| line.starts_with('#'))
        .collect();
    let wanted = ["innermost_frame", "enclosing_frame", "frames._omp_fn"];
    let shown = frames.len() > 3
        && frames
            .iter()
            .zip(wanted)
            .all(|(line, name)| line.contains(name));
    outcome.require(shown, "frames are missing").or_fail();
}
