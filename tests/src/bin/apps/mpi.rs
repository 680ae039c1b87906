//! The hybrid example under Open MPI, on this machine's shared memory and loopback only.

use marcel_tests::{Result, Run, Runtime, built, root};
use std::collections::BTreeSet;
use std::thread;

const LAUNCH: &str = "-np 2 --allow-run-as-root --host localhost:2 --mca plm isolated \
    --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo \
    --map-by hwthread:oversubscribe --bind-to hwthread:overload-allowed";

/// Runs two ranks of four threads, each rank bound to one CPU, in `mode`: funneled or multiple.
pub fn check(mode: &str) -> Result {
    let folder = tempfile::tempdir()?;
    let example = folder.path().join("hybrid");
    Run::tool("mpicc")
        .args(["-O2", "-fopenmp", "-Wall", "-Wextra", "-Werror", "-o"])
        .args([&example, &root().join("examples/mpi/hybrid.c")])
        .succeed()?;
    let outcome = Run::tool("mpirun")
        .args(LAUNCH.split_whitespace())
        .arg(built("bin/marcel"))
        .args(["run", "--", &example.to_string_lossy(), mode])
        .env("OMP_NUM_THREADS", "4")
        .expecting(&Runtime::under_test()?)
        .timeout(120)
        .succeed()?;
    let cpus: Vec<&str> = outcome
        .stdout
        .lines()
        .filter_map(|line| Some(line.split_once("0 wrong cells, 4 threads on CPUs: ")?.1))
        .collect();
    let confined = cpus.len() == 2 && cpus.iter().all(|list| !list.contains(' '));
    outcome.require(confined, "a rank left its CPU")?;
    let distinct = BTreeSet::from_iter(cpus).len();
    let room = thread::available_parallelism()?.get().min(2);
    outcome.require(distinct >= room, "the ranks shared a CPU")
}
