//! Records what the runtime does when `MARCEL_TRACE` names a file, and writes it there, at exit or on an interrupt, in
//! Chrome's trace format. docs/command.md specifies the file.

mod call;
mod catalogue;
mod chrome;
mod destination;
mod event;
mod interrupt;
mod json;
mod log;
#[cfg(all(test, not(loom)))]
mod tests;

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, Once, OnceLock, PoisonError};
use std::time::Instant;

pub(crate) use call::Call;
use catalogue::{Bubble, Catalogue, Thread};
use chrome::Clock;
use destination::Destination;
pub(crate) use event::Event;
use log::{Cursor, Log};

use crate::os;

/// With 1,024 events in a chunk: two million events, in 80 MiB that is committed as it fills.
const CHUNKS: usize = 2048;

static ENABLED: AtomicBool = AtomicBool::new(false);
static RECORDING: OnceLock<Recording> = OnceLock::new();

struct Recording {
    log: Log,
    catalogue: Mutex<Catalogue>,
    destination: Destination,
    unfinished: fn() -> Vec<Event>,
    process: u32,
    started: Instant,
    started_ticks: u64,
}

/// Starts tracing if `MARCEL_TRACE` asks for it. Only the first call does anything. `unfinished`
/// gives the events that have begun and not ended.
pub(crate) fn init(unfinished: fn() -> Vec<Event>) {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let Some(value) = std::env::var_os("MARCEL_TRACE") else {
            return;
        };
        let path = value.to_str().map_or(&*value, |text| text.trim().as_ref());
        if !path.is_empty()
            && let Err(error) = start(Path::new(path), unfinished)
        {
            notice(format_args!(
                "MARCEL_TRACE={value:?}: {error}; expected a file that can be written; not tracing"
            ));
        }
    });
}

fn start(path: &Path, unfinished: fn() -> Vec<Event>) -> std::io::Result<()> {
    let recording = Recording {
        log: Log::new(CHUNKS).ok_or(std::io::ErrorKind::OutOfMemory)?,
        catalogue: Mutex::default(),
        destination: Destination::claim(path)?,
        unfinished,
        process: std::process::id(),
        started: Instant::now(),
        started_ticks: now(),
    };
    RECORDING.get_or_init(|| recording);
    // SAFETY: the handler takes no argument, does not unwind, and its code is never unloaded.
    if unsafe { libc::atexit(write_at_exit) } != 0 {
        return Err(std::io::ErrorKind::OutOfMemory.into());
    }
    interrupt::watch()?;
    ENABLED.store(true, Relaxed);
    Ok(())
}

/// Whether events are worth building.
#[inline]
pub(crate) fn enabled() -> bool {
    ENABLED.load(Relaxed)
}

/// The time, in the unit of [`Event`]'s times.
#[inline]
pub(crate) fn now() -> u64 {
    crate::arch::ticks()
}

/// Stops tracing in the child of a fork: the file is the parent's, and the catalogue's lock may
/// be held by a thread that no longer exists.
pub(crate) fn after_fork() {
    ENABLED.store(false, Relaxed);
}

#[inline]
fn recording() -> Option<&'static Recording> {
    if enabled() { RECORDING.get() } else { None }
}

/// One kernel thread's place in the trace. What it records outlives it.
pub(crate) struct Recorder(Cursor);

impl Recorder {
    pub(crate) const fn new() -> Self {
        Self(Cursor::new())
    }

    /// Appends an event, with no lock, allocation or use of TLS. One caller at a time.
    #[inline]
    pub(crate) fn record(&self, event: Event) {
        if let Some(recording) = recording() {
            recording.log.push(&self.0, event);
        }
    }
}

fn with_catalogue(change: impl FnOnce(&mut Catalogue)) {
    if let Some(recording) = recording() {
        // Our handler waits for a thread that takes this lock.
        let signals = os::block_signals();
        change(
            &mut recording
                .catalogue
                .lock()
                .unwrap_or_else(PoisonError::into_inner),
        );
        os::signal_mask(Some(&signals));
    }
}

/// Describes a bubble, or updates it; with no `name` it keeps the one that it has.
pub(crate) fn describe_bubble(
    id: u64,
    parent: Option<u64>,
    name: Option<&str>,
    hint: Option<u64>,
    threads: usize,
    runqueue: usize,
) {
    let bubble = Bubble {
        parent,
        hint,
        threads,
        runqueue,
    };
    with_catalogue(|catalogue| catalogue.bubbles.describe(id, name, bubble));
}

/// Describes a thread, or updates it; with no `name` it keeps the one that it has.
pub(crate) fn describe_thread(
    id: u64,
    bubble: u64,
    name: Option<&str>,
    hint: Option<u64>,
    runqueue: usize,
) {
    let thread = Thread {
        bubble,
        hint,
        runqueue,
    };
    with_catalogue(|catalogue| catalogue.threads.describe(id, name, thread));
}

/// The process check covers a fork that ran no handlers.
fn own_recording() -> Option<&'static Recording> {
    recording().filter(|recording| recording.process == std::process::id())
}

extern "C" fn write_at_exit() {
    let signals = os::block_signals();
    save(true);
    os::signal_mask(Some(&signals));
}

/// Writes all that has been recorded. After the last time, nothing more is.
fn save(is_last: bool) {
    let Some(recording) = own_recording() else {
        return;
    };
    // The lock also keeps two writers apart.
    let catalogue = recording.catalogue.lock();
    let catalogue = catalogue.unwrap_or_else(PoisonError::into_inner);
    if !enabled() {
        return;
    }
    let unfinished = (recording.unfinished)();
    let clock = Clock::new(recording.started_ticks, now(), recording.started.elapsed());
    let machine = crate::topology::machine();
    let path = recording.destination.path().display();
    let written = recording.destination.replace(|file| {
        chrome::write(
            file,
            &recording.log,
            &unfinished,
            &catalogue,
            machine,
            &clock,
        )
    });
    ENABLED.store(!is_last, Relaxed);
    match (written, recording.log.dropped(), catalogue.dropped()) {
        (Err(error), ..) => notice(format_args!("cannot write the trace {path}: {error}")),
        (Ok(()), 0, 0) => {}
        (Ok(()), events, descriptions) => notice(format_args!(
            "the trace {path} is full: it lacks the last {events} events and {descriptions} \
             descriptions of threads and bubbles; trace a shorter run"
        )),
    }
}

fn notice(message: std::fmt::Arguments) {
    os::write_error(format!("marcel: {message}\n").as_bytes());
}
