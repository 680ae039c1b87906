//! Compiles the atomic operations, some of whose types Rust lacks.

fn main() {
    println!("cargo::rerun-if-changed=src/atomics.c");
    cc::Build::new()
        .file("src/atomics.c")
        .flag_if_supported("-mcx16")
        .flag("-fwrapv")
        .debug(false)
        .compile("marcel_atomics");
}
