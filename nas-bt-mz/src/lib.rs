//! The NAS BT-MZ benchmark as a nested OpenMP program.
