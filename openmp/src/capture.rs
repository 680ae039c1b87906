//! Describes a thread by an affinity format.

use crate::affinity_format::{self as format, Field};
use crate::context::{Context, Region};
use crate::dialect::Dialect;
use crate::icv::Bind;
use crate::report;
use crate::settings::{all_cpus, places, settings};
use marcel::BreakableLock;
use std::cell::Cell;
use std::ffi::CStr;
use std::ptr::null_mut;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicU32};

/// Null, or a box with the format that the program has set last. It changes in one step, so the child
/// of a fork finds it whole.
static FORMAT: AtomicPtr<Vec<u8>> = AtomicPtr::new(null_mut());

/// Keeps other threads from replacing the format meanwhile.
fn locked<R>(work: impl FnOnce() -> R) -> R {
    static LOCK: BreakableLock = BreakableLock(AtomicU32::new(0));
    LOCK.lock(std::process::id());
    let result = work();
    LOCK.unlock();
    result
}

pub fn current_format(dialect: Dialect) -> Vec<u8> {
    if FORMAT.load(Relaxed).is_null() {
        return settings().affinity_format(dialect).to_vec();
    }
    // SAFETY: it is never null again, and a box is freed only once it has been replaced.
    locked(|| unsafe { &*FORMAT.load(Relaxed) }.clone())
}

pub fn set_format(format: &[u8]) {
    let new = Box::into_raw(Box::new(format.to_vec()));
    let old = locked(|| FORMAT.swap(new, AcqRel));
    if !old.is_null() {
        // SAFETY: it is a box, which no reader can reach any more.
        drop(unsafe { Box::from_raw(old) });
    }
}

/// Describes the thread of `context`, the caller, by `format`, or by the current one if that is empty.
pub fn capture(context: &Context, format: &[u8], dialect: Dialect) -> Vec<u8> {
    let format = if format.is_empty() {
        &current_format(dialect)
    } else {
        format
    };
    let value = |field| match field {
        Field::TeamNum => context.initial().league.get().number.to_string(),
        Field::NumTeams => context.initial().league.get().size.to_string(),
        Field::Level => context.environment().icvs().level.to_string(),
        Field::ThreadNum => context.index().to_string(),
        Field::NumThreads => context.team_size().to_string(),
        Field::Ancestor => context
            .parent()
            .map_or("-1".into(), |parent| parent.index().to_string()),
        Field::Host => host_name(),
        Field::Process => std::process::id().to_string(),
        // SAFETY: the call has no precondition.
        Field::NativeThread if dialect == Dialect::Llvm => unsafe { libc::gettid() }.to_string(),
        // SAFETY: the call has no precondition.
        Field::NativeThread => format!("{:#x}", unsafe { libc::pthread_self() }),
        Field::Cpus => {
            let cpus = context
                .binding()
                .map_or_else(all_cpus, |binding| places()[binding.place as usize].clone());
            format::cpu_list(&cpus, |first, last| match dialect {
                Dialect::Llvm if last == first + 1 => format!("{first},{last}"),
                _ => format!("{first}-{last}"),
            })
        }
    };
    format::expand(format, dialect, value).unwrap_or_else(|| {
        report::fatal(format_args!(
            "the affinity format {:?} is malformed: expected {}",
            String::from_utf8_lossy(format),
            format::FORMS
        ))
    })
}

/// GCC's runtime writes to standard error, and LLVM's to standard output.
pub fn display(context: &Context, format: &[u8], dialect: Dialect) {
    let mut line = capture(context, format, dialect);
    line.push(b'\n');
    match dialect {
        Dialect::Gnu => report::write(&line),
        Dialect::Llvm => report::print(&line),
    }
}

/// Decides for `OMP_DISPLAY_AFFINITY`, before `opener` starts `region` under `policy`: the whole
/// team is displayed if its size or the place of any member has changed. For LLVM's runtime a team
/// of one counts too, and so does a change of level since the thread's last region.
pub(crate) fn plan_display(opener: &Context, region: &Region, policy: Bind, dialect: Dialect) {
    thread_local!(static LAST_LEVEL: Cell<u32> = const { Cell::new(0) });
    let (master, size) = (opener.binding(), region.size);
    let place = |index| Some(master?.of_member(policy, size, index).place);
    let places: Vec<_> = (0..size).map(place).collect();
    let has_moved = || opener.displayed.replace(places.clone()) != places;
    let level = opener.environment().icvs().level;
    let has_changed = match dialect {
        Dialect::Gnu => size > 1 && has_moved(),
        Dialect::Llvm => has_moved() | (LAST_LEVEL.replace(level) != level),
    };
    region.displayed_as.set(has_changed.then_some(dialect));
}

fn host_name() -> String {
    let mut name = [0_u8; 256];
    // SAFETY: the length leaves the last byte of the buffer zero.
    unsafe { libc::gethostname(name.as_mut_ptr().cast(), name.len() - 1) };
    CStr::from_bytes_until_nul(&name)
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}
