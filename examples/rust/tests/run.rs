//! Each example prints the right answer: here, on a described machine, and under memcheck.

use marcel_tests::{FOUR_NODES, Result, Run};

fn prints(program: &str, answer: &str) -> Result {
    let (run, valgrind) = (|| Run::tool(program), Run::tool("valgrind").memcheck());
    for run in [run(), run().machine(FOUR_NODES), valgrind.arg(program)] {
        let outcome = run.timeout(200).succeed_quietly()?;
        outcome.require(outcome.stdout.trim() == answer, answer)?;
    }
    Ok(())
}

#[test]
fn zones() -> Result {
    prints(env!("CARGO_BIN_EXE_zones"), "total 55000")
}

#[test]
fn primes() -> Result {
    prints(env!("CARGO_BIN_EXE_primes"), "1229 primes, widest gap 36")
}

#[test]
fn with_openmp() -> Result {
    let program = env!("CARGO_BIN_EXE_with_openmp");
    let needs = Run::tool("readelf")
        .args(["--dynamic", program])
        .succeed()?;
    needs.require(!needs.stdout.contains("libgomp"), "a second runtime")?;
    prints(program, "triangle 5050, pyramid 165")
}
