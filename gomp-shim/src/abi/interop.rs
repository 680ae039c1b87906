//! The interoperability routines of GCC 15. The host has no foreign runtime, so every interop
//! object is `omp_interop_none`.

use super::{array, tasks};
use marcel_openmp::events::Caller;
use std::ffi::{CStr, c_char};
use std::ptr;

const EMPTY: i32 = -1;
const OUT_OF_RANGE: i32 = -2;

/// The names of properties -1 to -9.
const PROPERTIES: [&CStr; 9] = [
    c"fr_id",
    c"fr_name",
    c"vendor",
    c"vendor_name",
    c"device_num",
    c"platform",
    c"device",
    c"device_context",
    c"targetsync",
];

/// What return codes 1 to -5 mean.
const OUTCOMES: [&CStr; 7] = [
    c"the property has no meaningful value",
    c"success",
    c"the interop object is omp_interop_none",
    c"the property is out of range",
    c"the property is an integer: use omp_get_interop_int",
    c"the property is a pointer: use omp_get_interop_ptr",
    c"the property is a string: use omp_get_interop_str",
];

/// The entry of `table` for `code`, where the first is for `highest` and the codes go down.
fn entry(table: &[&'static CStr], highest: i32, code: i32) -> Option<&'static CStr> {
    table
        .get(usize::try_from(i64::from(highest) - i64::from(code)).ok()?)
        .copied()
}

fn no_value(property: i32, outcome: Option<&mut i32>) -> Option<&'static CStr> {
    if let Some(outcome) = outcome {
        *outcome = entry(&PROPERTIES, -1, property).map_or(OUT_OF_RANGE, |_| EMPTY);
    }
    None
}

/// Returns `text` as a Fortran function returns a pointer to characters.
pub(super) fn to_fortran(text: Option<&'static CStr>, start: &mut *const c_char, len: &mut usize) {
    (*start, *len) = text.map_or((ptr::null(), 0), |text| (text.as_ptr(), text.count_bytes()));
}

/// Defines routines that return a string, with their Fortran forms.
macro_rules! string_routines {
    ($(fn $name:ident($($argument:ident: $type:ty),+) $body:block)+) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name($($argument: $type),+) -> *const c_char {
            let text: Option<&CStr> = $body;
            text.map_or(ptr::null(), CStr::as_ptr)
        }

        export!([concat!(stringify!($name), "_")] {
            extern "C" fn fortran(start: &mut *const c_char, len: &mut usize, $($argument: $type),+) {
                to_fortran($body, start, len);
            }
        });
    )+};
}

string_routines! {
    fn omp_get_interop_str(_object: usize, property: i32, outcome: Option<&mut i32>) { no_value(property, outcome) }
    fn omp_get_interop_name(_object: usize, property: i32) { entry(&PROPERTIES, -1, property) }
    fn omp_get_interop_type_desc(_object: usize, _property: i32) { None }
    fn omp_get_interop_rc_desc(_object: usize, outcome: i32) { entry(&OUTCOMES, 1, outcome) }
}

export!(["omp_get_interop_int", "omp_get_interop_ptr"] {
    extern "C" fn word(_object: usize, property: i32, outcome: Option<&mut i32>) -> usize {
        no_value(property, outcome);
        0
    }
});

#[unsafe(no_mangle)]
extern "C" fn omp_get_num_interop_properties(_object: usize) -> i32 {
    0
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_interop(
    _device: i32,
    init_count: i32,
    init: *const *mut usize,
    _kinds: *const i32,
    _preferences: *const *const c_char,
    _use_count: i32,
    _use: *const usize,
    _destroy_count: i32,
    _destroy: *const *mut usize,
    _flags: u32,
    depend: *const usize,
    caller: Caller<11>,
) {
    // SAFETY: by the ABI.
    unsafe {
        for object in array(init, init_count.max(0) as usize) {
            object.write(0);
        }
        tasks::order(depend, true, caller.site());
    }
}
