//! The `kmp_*` routines that change settings.

use marcel::Spin;
use marcel_openmp::context;
use marcel_openmp::ffi::{array, c_string};
use marcel_openmp::settings::{self, Library, settings};
use std::ffi::c_char;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// libomp's block time in milliseconds, which here stands for adaptive waiting.
const USUAL_BLOCK_TIME: i32 = 200;

/// What the program has set, or a negative number.
static BLOCK_TIME: AtomicI32 = AtomicI32::new(-1);
static LIBRARY: AtomicI32 = AtomicI32::new(-1);

/// Defines a routine with one argument under its two C names, and for Fortran.
macro_rules! setters {
    ($($name:literal: $set:ident($type:ty);)+) => {$(
        export!([concat!("kmp_set_", $name), concat!("kmpc_set_", $name)] {
            extern "C" fn by_value(value: $type) {
                $set(value)
            }
        });
        export!([concat!("kmp_set_", $name, "_")] {
            extern "C" fn by_reference(value: &$type) {
                $set(*value)
            }
        });
    )+};
}

setters! {
    "blocktime": set_block_time(i32);
    "library": set_library(i32);
    "stacksize": set_small_stack_size(i32);
    "stacksize_s": set_stack_size(usize);
}

queries! {
    kmp_get_blocktime -> i32 = block_time();
    kmp_get_library -> i32 = Some(LIBRARY.load(Relaxed)).filter(|&set| set > 0).unwrap_or(settings().library as i32);
    kmp_get_stacksize -> i32 = stack_size().min(i32::MAX as usize);
    kmp_get_stacksize_s -> usize = stack_size();
}

fn block_time() -> i32 {
    settings::catch_up();
    match (BLOCK_TIME.load(Relaxed), settings().spin()) {
        (set @ 0.., _) => set,
        (_, Spin::For(settings::LONGEST_SPIN)) => i32::MAX,
        (_, Spin::For(time)) => time.as_millis() as i32,
        _ => USUAL_BLOCK_TIME,
    }
}

fn set_block_time(milliseconds: i32) {
    let milliseconds = milliseconds.max(0);
    if BLOCK_TIME.swap(milliseconds, Relaxed) != milliseconds {
        marcel::set_spin(match milliseconds {
            USUAL_BLOCK_TIME => Spin::Adaptive,
            _ => Spin::For(Duration::from_millis(milliseconds as u64).min(settings::LONGEST_SPIN)),
        });
    }
}

fn set_library(code: i32) {
    let modes = [Library::Serial, Library::Turnaround, Library::Throughput];
    let Some(library) = modes.into_iter().find(|&mode| mode as i32 == code) else {
        return marcel_openmp::report::warn(format_args!(
            "ignoring kmp_set_library({code}): expected 1, 2 or 3"
        ));
    };
    let was_serial = LIBRARY.swap(code, Relaxed) == Library::Serial as i32;
    if library == Library::Serial {
        context::update_icvs(|icvs| icvs.threads = Some(1));
    } else if was_serial {
        context::update_icvs(|icvs| icvs.threads = settings().icvs.threads);
    }
    match (library, block_time()) {
        (Library::Turnaround, USUAL_BLOCK_TIME) => set_block_time(i32::MAX),
        (Library::Throughput, i32::MAX) => set_block_time(USUAL_BLOCK_TIME),
        _ => {}
    }
}

macro_rules! library_modes {
    ($($name:literal: $mode:ident),+) => {$(
        export!([concat!("kmp_set_library_", $name), concat!("kmp_set_library_", $name, "_")] {
            extern "C" fn set() {
                set_library(Library::$mode as i32);
            }
        });
    )+};
}

library_modes!("serial": Serial, "turnaround": Turnaround, "throughput": Throughput);

fn stack_size() -> usize {
    settings::catch_up();
    settings().stack_size().unwrap_or_else(|| {
        let mut size = 0;
        // SAFETY: the attributes are initialised before they are read, and then destroyed.
        unsafe {
            let mut attributes = std::mem::zeroed();
            libc::pthread_attr_init(&mut attributes);
            libc::pthread_attr_getstacksize(&attributes, &mut size);
            libc::pthread_attr_destroy(&mut attributes);
        }
        size
    })
}

fn set_stack_size(bytes: usize) {
    if bytes != stack_size() {
        set_defaults(format!("KMP_STACKSIZE={bytes}").as_bytes());
    }
}

fn set_small_stack_size(bytes: i32) {
    set_stack_size(bytes.max(0) as usize);
}

/// The calling task takes on the initial ICVs that change.
fn set_defaults(text: &[u8]) {
    let old = settings();
    settings::amend(String::from_utf8_lossy(text).split('|'));
    let new = settings();
    if new.spin() != old.spin() {
        BLOCK_TIME.store(-1, Relaxed);
        marcel::set_spin(new.spin());
    }
    if context::try_current().is_some() {
        context::update_icvs(|icvs| icvs.follow(&old.icvs, &new.icvs));
    }
}

export!(["kmp_set_defaults", "kmpc_set_defaults"] {
    unsafe extern "C" fn from_c(text: *const c_char) {
        // SAFETY: by the ABI.
        set_defaults(unsafe { c_string(text) });
    }
});

#[unsafe(no_mangle)]
unsafe extern "C" fn kmp_set_defaults_(text: *const u8, len: i32) {
    // SAFETY: Fortran passes the length of a string after the arguments.
    set_defaults(unsafe { array(text, len as usize) });
}

// Warnings come only from reading the settings, and any number of loops may be under way.
export!([
    "kmp_set_warnings_on", "kmp_set_warnings_on_", "kmp_set_warnings_off", "kmp_set_warnings_off_",
    "kmp_set_disp_num_buffers", "kmp_set_disp_num_buffers_", "kmpc_set_disp_num_buffers",
] {
    extern "C" fn nothing_to_do() {}
});
