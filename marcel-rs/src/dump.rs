//! Printing every thread and bubble, for a program that hangs.

use std::collections::{BTreeMap, HashSet};
use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicI32};

use crate::bubble::Bubble;
use crate::ground::{Carriers, Thread};
use crate::runtime::Runtime;
use crate::{os, source};

const SIGNALS: [(&str, libc::c_int); 4] = [
    ("USR1", libc::SIGUSR1),
    ("USR2", libc::SIGUSR2),
    ("QUIT", libc::SIGQUIT),
    ("HUP", libc::SIGHUP),
];

static IS_ASKED: AtomicBool = AtomicBool::new(false);

/// The number of the signal, 0 while the variable is unset, or `MALFORMED`.
static SIGNAL: AtomicI32 = AtomicI32::new(0);
const MALFORMED: i32 = -1;
const NOTHING: &str = "marcel: no thread has started\n";

fn read_signal() -> libc::c_int {
    let value = std::env::var_os("MARCEL_DUMP").unwrap_or_default();
    let value = value.to_string_lossy();
    let name = value.trim().to_ascii_uppercase();
    let known = SIGNALS
        .iter()
        .find(|(known, _)| *known == name.trim_start_matches("SIG"));
    if known.is_none() && !name.is_empty() {
        os::write_error(
            format!("marcel: ignoring MARCEL_DUMP={value:?}: expected USR1, USR2, QUIT or HUP\n")
                .as_bytes(),
        );
        return MALFORMED;
    }
    known.map_or(0, |&(_, signal)| signal)
}

/// Installs a handler for the signal that `MARCEL_DUMP` names. A front end calls this when it is
/// loaded, or the signal would end a process that has not yet opened a region.
pub fn listen_for_dump() {
    extern "C" fn ask(_: libc::c_int) {
        let _errno = os::SavedErrno::new();
        match Runtime::started() {
            Some(runtime) => {
                IS_ASKED.store(true, Release);
                runtime.monitor.nudge();
            }
            None => os::write_error(NOTHING.as_bytes()),
        }
    }

    if SIGNAL.load(Relaxed) == 0 {
        SIGNAL.store(read_signal(), Relaxed);
    }
    if is_listening() {
        // SAFETY: the handler only writes a line, or sets a flag and wakes the monitor.
        unsafe { libc::signal(SIGNAL.load(Relaxed), ask as *const () as usize) };
    }
}

pub(crate) fn is_listening() -> bool {
    SIGNAL.load(Relaxed) > 0
}

/// Takes the signal again, in case the program has since, and starts the monitor, which answers it.
pub(crate) fn init(runtime: &'static Runtime) {
    listen_for_dump();
    if is_listening() {
        runtime.monitor.poke(runtime);
    }
}

pub(crate) fn print_if_asked(runtime: &Runtime) {
    if IS_ASKED.load(Relaxed) && IS_ASKED.swap(false, AcqRel) {
        os::write_error(Dump::of(runtime).as_bytes());
    }
}

/// Describes every bubble and thread, with its state and what it waits for.
pub fn dump() -> String {
    match Runtime::started().is_none() && crate::bubble::Forest::get().roots().is_empty() {
        true => NOTHING.into(),
        false => Dump::of(Runtime::get()),
    }
}

struct Dump<'a> {
    runtime: &'a Runtime,
    text: String,
    listed: HashSet<u64>,
    /// Where in `text` the name of the code at each address belongs.
    regions: Vec<(usize, usize)>,
    running: BTreeMap<u64, (u32, u64)>,
}

impl<'a> Dump<'a> {
    fn of(runtime: &'a Runtime) -> String {
        let text = format!(
            "marcel: threads and bubbles of process {}, policy {}\n",
            std::process::id(),
            runtime.config.policy.name()
        );
        let mut dump = Self {
            runtime,
            text,
            listed: HashSet::new(),
            regions: Vec::new(),
            running: Carriers::running_threads(),
        };
        runtime
            .forest()
            .roots()
            .iter()
            .for_each(|root| dump.bubble(root, 1, root.hint.load(Relaxed)));
        Carriers::visit_threads(|thread| dump.thread(thread, 1, 0));
        for (index, runqueue) in runtime
            .runqueues()
            .iter()
            .enumerate()
            .filter(|(_, runqueue)| !runqueue.looks_empty())
        {
            let _ = writeln!(
                dump.text,
                "  {}: {} ready",
                dump.runqueue(index),
                runqueue.len()
            );
        }
        dump.with_regions()
    }

    /// They are looked up together, so that each file is read once.
    fn with_regions(self) -> String {
        let sources = source::look_up(self.regions.iter().map(|&(_, code)| code));
        let (mut text, mut done) = (String::new(), 0);
        for (at, code) in self.regions {
            let _ = write!(text, "{}{}", &self.text[done..at], sources[&code]);
            done = at;
        }
        text + &self.text[done..]
    }

    fn runqueue(&self, index: usize) -> String {
        match self.runtime.workers_under(index) {
            pus if pus.is_empty() || pus.start >= self.runtime.pu_count() => {
                "a private runqueue".into()
            }
            pus if pus.len() == 1 => format!("the runqueue of PU {}", pus.start),
            pus => format!("the runqueue of PUs {}-{}", pus.start, pus.end - 1),
        }
    }

    fn line(&mut self, depth: usize, hint: u64, text: std::fmt::Arguments) {
        let load = if hint == 0 {
            String::new()
        } else {
            format!(" (load {hint})")
        };
        let _ = writeln!(self.text, "{:indent$}{text}{load}", "", indent = 2 * depth);
    }

    fn bubble(&mut self, bubble: &Arc<Bubble>, depth: usize, hint: u64) {
        let contents = bubble.contents();
        let entries = contents.entries[..contents.len].to_vec();
        drop(contents);
        self.line(
            depth,
            hint,
            format_args!("bubble {}: {} entities", bubble.id, entries.len()),
        );
        if let Some(code) = bubble.call.code() {
            self.text.pop();
            self.text += if bubble.call.is_open() {
                ", running "
            } else {
                ", last ran "
            };
            self.regions.push((self.text.len(), code));
            self.text.push('\n');
        }
        for entry in entries {
            match (&entry.inner, &entry.thread) {
                (Some(inner), _) => self.bubble(inner, depth + 1, entry.hint),
                (None, Some(thread)) => self.thread(thread, depth + 1, entry.hint),
                (None, None) => {}
            }
        }
    }

    fn thread(&mut self, thread: &Thread, depth: usize, hint: u64) {
        if !self.listed.insert(thread.id) {
            return;
        }
        let pu = thread.pu.load(Relaxed);
        let state = match (thread.awaits(), self.running.get(&thread.id)) {
            ((what, 0), _) if thread.is_waiting() => format!("waiting for {what}"),
            ((what, address), _) if thread.is_waiting() => {
                format!("waiting for {what} at {address:#x}")
            }
            (_, Some((kernel_thread, _))) => {
                format!("running on PU {pu}, kernel thread {kernel_thread}")
            }
            _ => format!("ready on {}", self.runqueue(thread.placement.runqueue())),
        };
        self.line(depth, hint, format_args!("thread {}: {state}", thread.id));
    }
}
