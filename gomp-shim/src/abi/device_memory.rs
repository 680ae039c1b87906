//! The routines about devices and their memory, all of which is the host's.

use super::depend::Object;
use super::{array, c_string, interop, narrowed};
use libc::EINVAL;
use marcel_openmp::device::{self, HOST, Rectangle, is_host};
use marcel_openmp::events::{Caller, Site};
use marcel_openmp::{sanitizer, task};
use std::ffi::{CStr, c_char, c_void};
use std::ptr;

const HOST_UID: &CStr = c"OMP_INITIAL_DEVICE";

queries! {
    omp_get_num_devices -> i32 = 0;
    omp_get_initial_device -> i32 = HOST;
    omp_get_device_num -> i32 = HOST;
    omp_is_initial_device -> i32 = true;
}

#[unsafe(no_mangle)]
extern "C" fn omp_target_alloc(size: usize, device: i32) -> *mut c_void {
    if is_host(device) {
        // SAFETY: `malloc` has no precondition.
        unsafe { libc::malloc(size) }
    } else {
        ptr::null_mut()
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_target_free(block: *mut c_void, device: i32) {
    if !block.is_null() && is_host(device) {
        // SAFETY: by the ABI, the block is one of `omp_target_alloc`.
        unsafe { libc::free(block) }
    }
}

#[unsafe(no_mangle)]
extern "C" fn omp_target_is_present(address: usize, device: i32) -> i32 {
    (address == 0 || is_host(device)).into()
}

#[unsafe(no_mangle)]
extern "C" fn omp_target_is_accessible(_address: usize, _size: usize, device: i32) -> i32 {
    device::sees_host_memory(device).into()
}

#[unsafe(no_mangle)]
extern "C" fn omp_get_mapped_ptr(address: usize, device: i32) -> usize {
    if is_host(device) { address } else { 0 }
}

// Host memory cannot be associated with the host.
export!(["omp_target_associate_ptr", "omp_target_disassociate_ptr"] {
    extern "C" fn refuse() -> i32 {
        EINVAL
    }
});

/// When a copy is made: at once, or by a task with these dependences, which that call creates.
type When<'a> = Option<(&'a [Object], Site)>;

/// Does `work` if it is valid and all the `devices` are the host, and returns an error code.
fn transfer(devices: [i32; 2], when: When, work: Option<impl FnOnce()>) -> i32 {
    let Some(work) = work.filter(|_| devices.into_iter().all(is_host)) else {
        return EINVAL;
    };
    match when {
        // SAFETY: by the ABI, the memory lasts until the task is complete.
        Some((objects, site)) => unsafe {
            task::spawn_closure(objects.iter().map(Object::item), site, work)
        },
        None => work(),
    }
    0
}

/// Defines a routine that works at once, and its twin that takes dependences and spawns a task.
macro_rules! now_or_later {
    ($now:ident, $later:ident($($argument:ident: $type:ty),+) -> $result:ty, |$when:ident| $body:block) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $now($($argument: $type),+) -> $result {
            let $when: When = None;
            $body
        }

        #[unsafe(no_mangle)]
        unsafe extern "C" fn $later(
            $($argument: $type),+, count: i32, objects: *const Object, caller: Caller<{ words!(2 $($argument)+) }>,
        ) -> $result {
            // SAFETY: by the ABI.
            let $when: When = Some((unsafe { array(objects, count.max(0) as usize) }, caller.site()));
            $body
        }
    };
}

now_or_later!(omp_target_memcpy, omp_target_memcpy_async(
    to: *mut u8, from: *const u8, len: usize, to_offset: usize, from_offset: usize, to_device: i32, from_device: i32
) -> i32, |when| {
    // SAFETY: by the ABI.
    let copy = move || unsafe { sanitizer::copy(to.add(to_offset), from.add(from_offset), len) };
    transfer([to_device, from_device], when, Some(copy))
});

now_or_later!(omp_target_memcpy_rect, omp_target_memcpy_rect_async(
    to: *mut u8, from: *const u8, element: usize, dimensions: i32, volume: *const usize,
    to_offsets: *const usize, from_offsets: *const usize, to_extents: *const usize, from_extents: *const usize,
    to_device: i32, from_device: i32
) -> i32, |when| {
    if to.is_null() && from.is_null() {
        // This asks how many dimensions are supported.
        return i32::MAX;
    }
    // SAFETY: by the ABI.
    let list = |counts| unsafe { array(counts, dimensions.max(0) as usize) };
    let rectangle = Rectangle::new(element, list(volume), [to_offsets, from_offsets].map(list), [to_extents, from_extents].map(list));
    // SAFETY: by the ABI.
    transfer([to_device, from_device], when, rectangle.map(|rectangle| move || unsafe { rectangle.copy(to, from) }))
});

now_or_later!(omp_target_memset, omp_target_memset_async(start: *mut u8, byte: i32, len: usize, device: i32) -> *mut u8, |when| {
    transfer([device; 2], when, Some(move || {
        sanitizer::note_write(start, len);
        // SAFETY: by the ABI.
        unsafe { start.write_bytes(byte as u8, len) }
    }));
    start
});

fn uid(device: i32) -> Option<&'static CStr> {
    matches!(device, HOST | device::INITIAL).then_some(HOST_UID)
}

fn device_of(uid: &[u8]) -> i32 {
    if uid == HOST_UID.to_bytes() {
        device::INITIAL
    } else {
        device::INVALID
    }
}

#[unsafe(no_mangle)]
extern "C" fn omp_get_uid_from_device(device: i32) -> *const c_char {
    uid(device).map_or(ptr::null(), CStr::as_ptr)
}

#[unsafe(no_mangle)]
extern "C" fn omp_get_uid_from_device_(start: &mut *const c_char, len: &mut usize, device: i32) {
    interop::to_fortran(uid(device), start, len);
}

#[unsafe(no_mangle)]
extern "C" fn omp_get_uid_from_device_8_(start: &mut *const c_char, len: &mut usize, device: i64) {
    omp_get_uid_from_device_(start, len, narrowed(device));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_get_device_from_uid(uid: *const c_char) -> i32 {
    // SAFETY: by the ABI.
    device_of(unsafe { c_string(uid) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_get_device_from_uid_(uid: *const u8, len: usize) -> i32 {
    // SAFETY: by the ABI.
    device_of(unsafe { array(uid, len) }.trim_ascii_end())
}
