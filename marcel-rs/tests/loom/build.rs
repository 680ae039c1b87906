//! Redirects the imports of the production files that name the standard atomics.
//!
//! Each becomes a module in `OUT_DIR`, with its line numbers kept and its unit tests left out.

use std::path::Path;
use std::{env, fs};

const FILES: &[&str] = &[
    "marcel-rs/src/ground/runqueue.rs",
    "marcel-rs/src/sync/barrier.rs",
    "marcel-rs/src/sync/condvar.rs",
    "marcel-rs/src/sync/mutex.rs",
    "marcel-rs/src/sync/poison.rs",
    "marcel-rs/src/sync/rwlock.rs",
    "marcel-rs/src/sync/semaphore.rs",
    "marcel-rs/src/wait/event.rs",
    "marcel-rs/src/wait/key.rs",
    "marcel-rs/src/wait/lock.rs",
    "openmp/src/workshare/batches.rs",
    "openmp/src/workshare/chain.rs",
    "openmp/src/workshare/order.rs",
    "openmp/src/workshare/space.rs",
    "openmp/src/workshare/tree.rs",
];

const REPLACEMENTS: [(&str, &str); 6] = [
    ("std::sync::atomic", "crate::atomic"),
    ("marcel::", "crate::"),
    ("pub(super)", "pub(crate)"),
    // Loom's atomics are made at run time.
    ("pub const fn new", "pub fn new"),
    // So that a few constructs are enough to recycle a block.
    (
        "const BLOCK_LEN: usize = ",
        "const BLOCK_LEN: usize = 1; // ",
    ),
    // So that three threads make two groups.
    ("const FAN_OUT: usize = ", "const FAN_OUT: usize = 2; // "),
];

fn main() {
    // The trace log chooses its own atomics by this.
    println!("cargo::rustc-cfg=loom");
    let out = env::var_os("OUT_DIR").expect("cargo sets OUT_DIR");
    for file in FILES {
        let path = Path::new("../../..").join(file);
        println!("cargo::rerun-if-changed={}", path.display());
        let text = fs::read_to_string(&path).unwrap_or_else(|error| panic!("{file}: {error}"));
        let mut code = text
            .split("#[cfg(test)]")
            .next()
            .unwrap_or_default()
            .to_owned();
        for (old, new) in REPLACEMENTS {
            code = code.replace(old, new);
        }
        let name = path.file_stem().expect("a file has a name").display();
        let module = format!("pub(crate) mod {name} {{ {code} }}");
        fs::write(Path::new(&out).join(format!("{name}.rs")), module).expect("OUT_DIR is writable");
    }
}
