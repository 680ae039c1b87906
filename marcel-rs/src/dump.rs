//! Printing every thread and bubble, for a program that hangs.

use std::collections::{BTreeMap, HashSet};
use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{AcqRel, Relaxed, Release};

use crate::bubble::Bubble;
use crate::ground::{Carriers, Thread};
use crate::os;
use crate::runtime::Runtime;

const SIGNALS: [(&str, libc::c_int); 4] = [
    ("USR1", libc::SIGUSR1),
    ("USR2", libc::SIGUSR2),
    ("QUIT", libc::SIGQUIT),
    ("HUP", libc::SIGHUP),
];

static IS_ASKED: AtomicBool = AtomicBool::new(false);

/// Installs a handler for the signal that `MARCEL_DUMP` names.
pub(crate) fn init(runtime: &'static Runtime) {
    extern "C" fn ask(_: libc::c_int) {
        IS_ASKED.store(true, Release);
        Runtime::started().inspect(|runtime| runtime.monitor.nudge());
    }

    let Some(value) = std::env::var_os("MARCEL_DUMP") else {
        return;
    };
    let (value, name) = (
        value.to_string_lossy(),
        value.to_string_lossy().trim().to_ascii_uppercase(),
    );
    match SIGNALS
        .iter()
        .find(|(known, _)| *known == name.trim_start_matches("SIG"))
    {
        Some(&(_, signal)) => {
            runtime.monitor.poke(runtime);
            // SAFETY: the handler only sets a flag and wakes the monitor, which has started.
            unsafe { libc::signal(signal, ask as *const () as usize) };
        }
        None if name.is_empty() => {}
        None => os::write_error(
            format!("marcel: ignoring MARCEL_DUMP={value:?}: expected USR1, USR2, QUIT or HUP\n")
                .as_bytes(),
        ),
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
        true => "marcel: no thread has started\n".into(),
        false => Dump::of(Runtime::get()),
    }
}

struct Dump<'a> {
    runtime: &'a Runtime,
    text: String,
    listed: HashSet<u64>,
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
        dump.text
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
