//! GCC's OpenMP runtime interface on Marcel.
