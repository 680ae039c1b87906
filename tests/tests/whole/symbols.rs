//! Our dynamic symbols beside those of GCC's and LLVM's libraries.

use crate::{OrFail, runtime};
use marcel_tests::{Run, Runtime};
use std::collections::BTreeSet;

/// Exported functions, as `name@@version` for a default version and `name@version` for an old one.
fn exports(runtime: &Runtime) -> BTreeSet<String> {
    let nm = Run::tool("nm").args(["--dynamic", "--defined-only"]);
    let listing = nm.arg(runtime.library()).succeed().or_fail().stdout;
    listing
        .lines()
        .filter(|line| line.contains(" T ") || !line.ends_with("@VERSION")) // libomp's variables
        .filter(|line| !line.contains(" A ")) // the version nodes themselves
        .filter_map(|line| Some(line.rsplit(' ').next()?.to_owned()))
        .collect()
}

#[test]
fn every_openmp_symbol_of_libgomp_is_there_at_its_version() {
    let mut theirs = exports(&Runtime::system().or_fail());
    theirs.retain(|symbol| {
        (symbol.starts_with("GOMP_") || symbol.starts_with("omp_"))
            && !symbol.starts_with("GOMP_PLUGIN_")
    });
    assert!(
        theirs.len() >= 321,
        "only {} symbols were read",
        theirs.len()
    );
    let ours = exports(&runtime());
    let missing: Vec<_> = theirs.difference(&ours).collect();
    assert!(missing.is_empty(), "missing: {missing:?}");
}

#[test]
fn every_public_function_of_libomp_is_there_at_its_version() {
    const PUBLIC: [&str; 6] = ["GOMP_", "__kmpc_", "kmp_", "kmpc_", "omp_", "ompc_"];
    // They hand out or take libomp's own structures.
    const INTERNAL: [&str; 3] = [
        "__kmpc_invoke_task_func",
        "__kmpc_task_get_",
        "kmp_threadprivate_insert",
    ];
    let names = |runtime: &Runtime| -> BTreeSet<String> {
        let versioned = exports(runtime)
            .into_iter()
            .filter(|symbol| symbol.ends_with("@VERSION"));
        versioned.map(|symbol| symbol.replace("@@", "@")).collect()
    };
    let mut theirs = names(&Runtime::libomp().or_fail());
    let begins =
        |symbol: &str, starts: &[&str]| starts.iter().any(|start| symbol.starts_with(start));
    theirs.retain(|symbol| begins(symbol, &PUBLIC) && !begins(symbol, &INTERNAL));
    assert!(
        theirs.len() >= 700,
        "only {} symbols were read",
        theirs.len()
    );
    let ours = names(&runtime());
    let missing: Vec<_> = theirs.difference(&ours).collect();
    assert!(missing.is_empty(), "missing: {missing:?}");
}

#[test]
fn nothing_else_is_exported_by_accident() {
    let mut stray = exports(&runtime());
    let deliberate = [
        "GOMP_",
        "omp_",
        "marcel_",
        "sched_yield@",
        "__tsan_atomic_thread_fence@",
        "__tsan_default_suppressions@",
        "__kmpc_",
        "kmp_",
        "kmpc_",
        "ompc_",
        "__atomic_",
    ];
    stray.retain(|symbol| !deliberate.iter().any(|prefix| symbol.starts_with(prefix)));
    assert!(stray.is_empty(), "exported: {stray:?}");
}

#[test]
fn the_library_replaces_libgomp_and_does_not_need_it() {
    let readelf = Run::tool("readelf")
        .arg("--dynamic")
        .arg(runtime().library());
    let listing = readelf.succeed().or_fail().stdout;
    let mentions: Vec<_> = listing
        .lines()
        .filter(|line| line.contains("omp.so"))
        .collect();
    assert!(
        matches!(mentions[..], [line] if line.contains("SONAME") && line.contains("[libgomp.so.1]")),
        "{mentions:?}"
    );
}
