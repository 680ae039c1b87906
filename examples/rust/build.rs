//! Compiles the OpenMP code of `with_openmp`. Its runtime is the crate `marcel-gomp`, not `-lgomp`.

fn main() {
    println!("cargo::rerun-if-changed=src/sum.c");
    cc::Build::new()
        .compiler("gcc")
        .file("src/sum.c")
        .flag("-fopenmp")
        .warnings_into_errors(true)
        .cargo_metadata(false)
        .compile("sum");
    let folder = std::env::var("OUT_DIR").expect("cargo sets this");
    println!("cargo::rustc-link-search=native={folder}");
}
