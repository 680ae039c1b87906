//! Compiles the probe. It is C, so that the pass which instruments the Rust code leaves it alone.

fn main() {
    println!("cargo::rerun-if-changed=src/probe.c");
    cc::Build::new()
        .file("src/probe.c")
        .opt_level(2)
        .warnings_into_errors(true)
        .compile("probe");
}
