//! Hierarchical user-level threads with bubble scheduling.
