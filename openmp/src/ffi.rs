//! What the compilers' entry points need to be exported, and to read their arguments.

use std::ffi::{CStr, c_char};

/// Exports the function that follows under each of the names.
#[macro_export]
macro_rules! export {
    ([$($name:expr),+ $(,)?] $function:tt) => { $($crate::export!(@one $name, $function);)+ };
    (@one $name:expr, { $($function:tt)+ }) => {
        const _: () = {
            #[unsafe(export_name = $name)]
            $($function)+
        };
    };
}

/// Defines routines with no argument, which Fortran calls as C does but for a trailing underscore.
#[macro_export]
macro_rules! queries {
    ($($name:ident -> $result:ty = $value:expr;)+) => {$(
        $crate::export!([stringify!($name), concat!(stringify!($name), "_")] {
            extern "C" fn query() -> $result {
                $value as $result
            }
        });
    )+};
}

/// # Safety
/// `start` points to `len` values that last for `'a`, or either is null or 0.
#[inline]
pub unsafe fn array<'a, T>(start: *const T, len: usize) -> &'a [T] {
    if start.is_null() {
        &[]
    } else {
        // SAFETY: by this function's contract.
        unsafe { std::slice::from_raw_parts(start, len) }
    }
}

/// # Safety
/// `text` is null or a C string that lasts for `'a`.
#[inline]
pub unsafe fn c_string<'a>(text: *const c_char) -> &'a [u8] {
    if text.is_null() {
        &[]
    } else {
        // SAFETY: by this function's contract.
        unsafe { CStr::from_ptr(text) }.to_bytes()
    }
}

/// # Safety
/// `out` has room for the `numbers`.
pub unsafe fn store<T: From<u32>>(numbers: impl IntoIterator<Item = u32>, out: *mut T) {
    for (index, number) in numbers.into_iter().enumerate() {
        // SAFETY: by this function's contract.
        unsafe { out.add(index).write(number.into()) };
    }
}

/// Gives C as much of `text` as fits, terminated, and returns its whole length.
///
/// # Safety
/// `buffer` has `size` bytes.
pub unsafe fn to_c(text: &[u8], buffer: *mut u8, size: usize) -> usize {
    if let Some(room) = size.checked_sub(1) {
        let len = text.len().min(room);
        // SAFETY: `len` is less than `size`.
        unsafe {
            buffer.copy_from_nonoverlapping(text.as_ptr(), len);
            buffer.add(len).write(0);
        }
    }
    text.len()
}

/// Gives Fortran as much of `text` as fits, padded with blanks, and returns its whole length.
///
/// # Safety
/// `buffer` has `size` bytes.
pub unsafe fn to_fortran(text: &[u8], buffer: *mut u8, size: usize) -> i32 {
    for index in 0..size {
        // SAFETY: by this function's contract.
        unsafe {
            buffer
                .add(index)
                .write(text.get(index).copied().unwrap_or(b' '))
        };
    }
    text.len().try_into().unwrap_or(i32::MAX)
}
