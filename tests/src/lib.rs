//! Whole-program tests of Marcel.
