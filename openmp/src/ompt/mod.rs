//! OMPT, OpenMP's interface for tools: the life of the one tool that a process may have.
//!
//! The numbers here and in the modules below are those of the specification's `omp-tools.h`.

mod callbacks;
mod inquiries;
mod objects;
mod search;
mod symbol_table;
mod translation;

pub(crate) use search::look_up_at_load;

use crate::events::{self, Listener, Site, Thread, Word};
use crate::{device, region, settings};
use callbacks::callback;
use std::ffi::{CStr, c_char};
use std::ptr::null_mut;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

type Lookup = unsafe extern "C" fn(*const c_char) -> usize;

/// `ompt_start_tool_result_t`.
#[repr(C)]
struct Tool {
    initialize: Option<unsafe extern "C" fn(Lookup, i32, &Word) -> i32>,
    finalize: Option<unsafe extern "C" fn(&Word)>,
    data: Word,
}

/// The tool, until it begins to be finalised.
static TOOL: AtomicPtr<Tool> = AtomicPtr::new(null_mut());

/// Finds a tool and initialises it. Returns its listener, and the name of the file that it is in.
pub(crate) fn start() -> Option<(&'static dyn Listener, &'static CStr)> {
    let (tool, file) = search::find()?;
    // The inquiries may come from a signal handler, which cannot work these out.
    _ = (settings::places(), marcel::topology::usable_processors());
    callbacks::open();
    // SAFETY: this is how a tool is started.
    let accepts = unsafe {
        (tool.initialize).is_some_and(|it| it(inquiries::look_up, device::HOST, &tool.data) != 0)
    };
    if !accepts {
        callbacks::close();
        return None;
    }
    TOOL.store(std::ptr::from_ref(tool).cast_mut(), Release);
    // SAFETY: the library is never unloaded. Coming after those of the tool's own variables, this
    // handler runs before them.
    unsafe { libc::atexit(finalize) };
    Some((&translation::Translator, file))
}

/// `ompt_finalize_tool`. Each of the caller's threads first reports its own end.
/// That is left out inside a construct, and for the threads that another of the program's keeps.
extern "C" fn finalize() {
    // SAFETY: the tool's description lasts until it is finalised, by the one caller that gets it.
    let Some(tool) = (unsafe { TOOL.swap(null_mut(), AcqRel).as_ref() }) else {
        return;
    };
    if Thread::try_current().is_some_and(|thread| thread.is_initial && thread.is_at_rest()) {
        region::retire_threads();
        Thread::end();
    }
    callbacks::close();
    // SAFETY: this is how a tool is ended.
    tool.finalize
        .inspect(|finalize| unsafe { finalize(&tool.data) });
}

/// `omp_control_tool`.
pub fn control(command: i32, modifier: i32, argument: *mut u8, site: Site) -> i32 {
    const NO_TOOL: i32 = -2;
    const NO_CALLBACK: i32 = -1;
    events::at(site, |call| match call.task() {
        Some(task) if !TOOL.load(Acquire).is_null() => {
            let (command, modifier) = (command as u64, modifier as u64);
            callback!(CONTROL_TOOL(command, modifier, argument, task.return_address()) -> i32)
                .unwrap_or(NO_CALLBACK)
        }
        _ => NO_TOOL,
    })
}
