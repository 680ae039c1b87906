//! Whose habits to follow where OpenMP leaves the choice to the runtime.

/// The runtime that the calling code was built for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dialect {
    /// GCC's libgomp.
    Gnu,
    /// LLVM's libomp, and Intel's libiomp5.
    Llvm,
}
