//! The wall clock.

use marcel_openmp::clock;

queries! {
    omp_get_wtime -> f64 = clock::now();
    omp_get_wtick -> f64 = clock::tick();
}
