//! The exported functions, one file per construct. They decode arguments and call
//! `marcel-openmp`.
//!
//! Each one's contract is that of the OpenMP specification and of the code that GCC emits; "the
//! ABI" in a safety comment means that. Pointers that may not be null are taken as references. A
//! panic cannot leave an `extern "C"` function: it aborts.

#![allow(non_snake_case, clippy::too_many_arguments)]

/// Defines routines that take one `int`, with their Fortran forms for both integer kinds.
macro_rules! int_routines {
    ($(fn $name:ident($argument:ident) $(-> $result:ty)? $body:block)+) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name($argument: i32) $(-> $result)? $body

        export!([concat!(stringify!($name), "_")] {
            extern "C" fn narrow(argument: &i32) $(-> $result)? {
                $name(*argument)
            }
        });
        export!([concat!(stringify!($name), "_8_")] {
            extern "C" fn wide(argument: &i64) $(-> $result)? {
                $name($crate::abi::narrowed(*argument))
            }
        });
    )+};
}

/// The number of an entry point's parameters, for its `Caller`: `count`, and those that are named.
macro_rules! words {
    ($count:literal $($name:ident)*) => {
        $count + <[&str]>::len(&[$(stringify!($name)),*])
    };
}

mod affinity;
mod allocators;
mod cancel;
mod critical;
mod depend;
mod device_memory;
mod doacross;
mod error;
mod hints;
mod icvs;
mod interop;
mod locks;
mod loops;
pub(crate) mod memory;
mod parallel;
mod reductions;
mod sanitizer;
mod sections;
mod single;
mod target;
mod taskloop;
mod tasks;
mod teams;
mod timers;
mod yielding;

use marcel_openmp::ffi::{array, c_string};

/// A `bool` argument. GCC may leave anything above its low byte, where Rust counts on zeroes.
#[derive(Clone, Copy)]
#[repr(transparent)]
struct Flag(u32);

impl Flag {
    #[inline]
    fn is_set(self) -> bool {
        self.0 as u8 != 0
    }
}

/// A Fortran `integer(8)` as the nearest `int`.
fn narrowed(value: i64) -> i32 {
    value.clamp(i32::MIN.into(), i32::MAX.into()) as i32
}
