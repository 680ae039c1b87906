//! GCC's OpenMP runtime interface on Marcel.
//!
//! The crate's product is its exported `GOMP_*`, `omp_*` and `marcel_*` symbols, and those of
//! `marcel-kmp`, which it includes. There are two ways to use it from Rust.
//!
//! # In a program with OpenMP code
//!
//! Name the crate once, compile the C, C++ or Fortran with GCC's `-fopenmp`, and link it statically,
//! without `-fopenmp` or `-lgomp`. Its regions and the program's own Marcel threads then share one
//! set of workers. The environment configures them, unless the program calls [`marcel::init`].
//!
//! ```
//! use marcel_gomp as _;
//!
//! unsafe extern "C" {
//!     safe fn omp_set_num_threads(count: i32);
//!     safe fn omp_get_max_threads() -> i32;
//! }
//!
//! omp_set_num_threads(3);
//! assert_eq!(omp_get_max_threads(), 3);
//! ```
//!
//! # In a `libgomp.so.1` with policies of your own
//!
//! Register them with [`policy!`] and [`task_policy!`] in a crate of type `staticlib`, and link it
//! with this package's script: `link.sh target/release/libmine.a lib/libgomp.so.1`.
//! The `standalone` feature sets the global allocator, to one that ends the program with a clear
//! message when memory runs out.

#[macro_use(export, queries)]
extern crate marcel_openmp;
// The library is one, whichever compiler built the program.
extern crate marcel_kmp;

mod abi;
mod arch;
mod capi;
mod heap;
mod imports;
mod policies;

#[doc(hidden)]
pub use marcel_openmp::policies::{register_policy, register_task_policy};
