//! Rust and OpenMP code call each other, on one set of workers.

use marcel_gomp as _;

#[link(name = "sum", kind = "static")]
unsafe extern "C" {
    safe fn openmp_sum(count: usize, term: extern "C" fn(usize) -> usize) -> usize;
}

/// A Rust loop, inside an OpenMP region: n ones.
extern "C" fn ones(n: usize) -> usize {
    marcel::parallel_reduce(0..n, || 0, |_| 1, |a, b| a + b)
}

/// A Rust thread that opens an OpenMP region, inside an OpenMP region.
extern "C" fn triangle(n: usize) -> usize {
    let thread = marcel::spawn(move || openmp_sum(n, ones));
    thread.join().expect("nothing panics")
}

fn main() {
    let (triangle, pyramid) = marcel::join(|| openmp_sum(101, ones), || openmp_sum(11, triangle));
    println!("triangle {triangle}, pyramid {pyramid}");
}
