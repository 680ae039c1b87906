//! Compiles the OpenMP part, and links to whichever `libgomp.so.1` is found at run time.

fn main() {
    println!("cargo::rerun-if-changed=src/parallel.c");
    let mut build = cc::Build::new();
    let runtime = if cfg!(feature = "clang") {
        let llvm = concat!(env!("CARGO_MANIFEST_DIR"), "/../build/llvm");
        build
            .compiler("clang-19")
            .include(format!("{llvm}/include-19"));
        println!("cargo::rustc-link-search={llvm}/lib");
        "omp"
    } else {
        build.compiler("gcc");
        "gomp"
    };
    build
        .file("src/parallel.c")
        .flag("-fopenmp")
        .warnings_into_errors(true)
        .compile("parallel");
    println!("cargo::rustc-link-lib={runtime}");
    // The new tag is DT_RUNPATH, which unlike DT_RPATH lets LD_LIBRARY_PATH choose a peer.
    println!("cargo::rustc-link-arg=-Wl,--enable-new-dtags");
    println!("cargo::rustc-link-arg=-Wl,-rpath,$ORIGIN/../lib/marcel:$ORIGIN/../lib");
}
