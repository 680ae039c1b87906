//! Writes a log and its catalogue in Chrome's trace format.
//!
//! Viewers need the slices of one track to nest. So each PU is a "process" with a track for each
//! kernel thread that served it, since two overlap after a hand-off; and tasks, which may be
//! suspended and resumed elsewhere, go in process 0 with a track for each thread. Regions have a
//! process too, with a track for each bubble.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::time::Duration;

use super::catalogue::Catalogue;
use super::event::Event;
use super::json::Json;
use super::log::Log;
use crate::source;
use crate::topology::{Machine, RunqueueId};

/// Raised for a new kind of event, or when a field changes its meaning or goes. Readers ignore
/// fields that they lack.
const VERSION: u64 = 2;
/// The process that holds the regions.
const REGIONS: usize = 99_999;
/// Above every PU's process id, because viewers take a track with that id as its main thread.
const FIRST_TRACK: u64 = 100_000;

/// Converts ticks to nanoseconds since tracing began.
pub(super) struct Clock {
    origin: u64,
    end: u64,
    length: u64,
    /// Nanoseconds per tick, with 32 fractional bits.
    scale: u64,
}

impl Clock {
    pub fn new(origin: u64, end: u64, elapsed: Duration) -> Self {
        let ticks = u128::from(end.saturating_sub(origin).max(1));
        let scale = ((elapsed.as_nanos() << 32) / ticks) as u64;
        Self {
            origin,
            end,
            length: elapsed.as_nanos() as u64,
            scale,
        }
    }

    fn nanos(&self, ticks: u64) -> u64 {
        let ticks = u128::from(ticks.saturating_sub(self.origin));
        ((ticks * u128::from(self.scale)) >> 32) as u64
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Track {
    Worker { pu: usize, recorder: usize },
    Tasks { thread: u64 },
    Regions { bubble: u64 },
}

struct Events<'a> {
    catalogue: &'a Catalogue,
    clock: &'a Clock,
    /// The text that starts each event of a track.
    tracks: BTreeMap<Track, String>,
    functions: BTreeMap<usize, String>,
}

impl Events<'_> {
    /// Opens an event on a track. A track's first event is preceded by those that name it.
    fn open<'j, W: Write>(
        &mut self,
        json: &'j mut Json<W>,
        track: Track,
        at: u64,
    ) -> &'j mut Json<W> {
        let tid = FIRST_TRACK + self.tracks.len() as u64;
        let start = self.tracks.entry(track).or_insert_with(|| {
            let (pid, process, thread) = match track {
                Track::Worker { pu, recorder } => (
                    pu + 1,
                    format!("PU {pu}"),
                    format!("kernel thread {recorder}"),
                ),
                Track::Regions { bubble } => {
                    (REGIONS, "Regions".into(), format!("bubble {bubble}"))
                }
                Track::Tasks { thread } => {
                    let name = self.catalogue.threads.name(thread);
                    (
                        0,
                        "Tasks".into(),
                        name.map_or_else(|| format!("thread {thread}"), Into::into),
                    )
                }
            };
            let start = format!(r#"{{"pid":{pid},"tid":{tid},"ts":"#);
            for (key, name) in [("process_name", process), ("thread_name", thread)] {
                json.raw(&start).raw(r#"0,"ph":"M","name":"#).string(key);
                json.raw(r#","args":{"name":"#).string(&name).raw("}},\n");
            }
            start
        });
        json.raw(start).micros(self.clock.nanos(at))
    }

    /// A function that first ran while the trace was being written has not been looked up.
    fn function(&mut self, address: usize) -> &str {
        self.functions
            .entry(address)
            .or_insert_with(|| format!("{address:#x}"))
    }

    fn write<W: Write>(&mut self, json: &mut Json<W>, recorder: usize, event: Event) {
        let clock = self.clock;
        let length = |start, end| clock.nanos(end).saturating_sub(clock.nanos(start));
        let worker = |pu| Track::Worker { pu, recorder };
        match event {
            Event::Run {
                pu,
                thread,
                bubble,
                start,
                end,
            } => {
                self.open(json, worker(pu), start);
                json.raw(r#","ph":"X","dur":"#).micros(length(start, end));
                json.raw(r#","name":"thread "#).number(thread);
                json.raw(r#"","args":{"bubble":"#).number(bubble);
            }
            Event::Task {
                pu,
                thread,
                function,
                start,
                end,
            } => {
                self.open(json, Track::Tasks { thread }, start);
                let name = self.function(function);
                json.raw(r#","ph":"X","dur":"#).micros(length(start, end));
                json.raw(r#","name":"#).string(name);
                json.raw(r#","args":{"pu":"#).number(pu as u64);
                json.raw(r#","thread":"#).number(thread);
            }
            Event::Region {
                threads,
                bubble,
                function,
                start,
                end,
            } => {
                self.open(json, Track::Regions { bubble }, start);
                json.raw(r#","ph":"X","dur":"#).micros(length(start, end));
                json.raw(r#","name":"#).string(self.function(function));
                json.raw(r#","args":{"bubble":"#).number(bubble);
                json.raw(r#","threads":"#).number(threads as u64);
            }
            Event::Steal {
                pu,
                victim,
                thread,
                at,
            } => {
                self.open(json, worker(pu), at);
                json.raw(r#","ph":"i","name":"steal","args":{"victim":"#);
                json.number(victim as u64)
                    .raw(r#","thread":"#)
                    .number(thread);
            }
            Event::TaskSteal {
                pu,
                victim,
                count,
                at,
            } => {
                self.open(json, worker(pu), at);
                json.raw(r#","ph":"i","name":"task steal","args":{"victim":"#);
                json.number(victim as u64)
                    .raw(r#","count":"#)
                    .number(count as u64);
            }
            Event::HandOff { pu, thread, at } => {
                self.open(json, worker(pu), at);
                json.raw(r#","ph":"i","name":"hand-off","args":{"thread":"#);
                json.number(thread);
            }
        }
        json.raw("}}");
    }
}

/// `unfinished` holds events that are in no log.
pub(super) fn write(
    sink: impl Write,
    log: &Log,
    unfinished: &[Event],
    catalogue: &Catalogue,
    machine: &Machine,
    clock: &Clock,
) -> io::Result<()> {
    let mut events = Events {
        catalogue,
        clock,
        tracks: BTreeMap::new(),
        functions: BTreeMap::new(),
    };
    let unfinished = unfinished
        .iter()
        .copied()
        .zip(log.capacity()..)
        .map(|(event, recorder)| (recorder, event));
    // Threads may go on recording. What they end from now on is among the unfinished.
    let ended = || log.events().filter(|(_, event)| event.end() <= clock.end);
    let all = || ended().chain(unfinished.clone());
    let functions: BTreeSet<_> = all().filter_map(|(_, event)| event.function()).collect();
    let sources = source::look_up(functions);
    events.functions.extend(
        sources
            .iter()
            .map(|(&address, source)| (address, source.key())),
    );
    let mut json = Json::new(sink);
    // The events come first: some viewers stop at the first key that they do not know.
    json.raw(r#"{"traceEvents":"#);
    json.array(all(), |json, (recorder, event)| {
        events.write(json, recorder, event)
    })?;
    json.raw(",\n\"displayTimeUnit\":\"ns\",\n\"metadata\":{");
    json.raw(r#""format":"marcel-trace","version":"#)
        .number(VERSION);
    json.raw(r#","duration":"#).micros(clock.length);
    json.raw(r#","dropped_events":"#).number(log.dropped());
    json.raw(r#","dropped_descriptions":"#)
        .number(catalogue.dropped());
    json.raw(",\n\"command\":")
        .array(std::env::args_os(), |json, word| {
            json.string(&word.to_string_lossy());
        })?;
    write_machine(&mut json, machine)?;
    write_catalogue(&mut json, catalogue)?;
    json.raw(",\n\"functions\":")
        .array(sources.values(), |json, source| {
            json.raw(r#"{"name":"#).string(&source.key());
            json.raw(r#","function":"#)
                .string_or_null(source.function.as_deref());
            json.raw(r#","library":"#).string(&source.library);
            json.raw(r#","line":"#)
                .string_or_null(source.line.as_deref())
                .raw("}");
        })?;
    json.raw("}}\n").flush()
}

fn write_machine<W: Write>(json: &mut Json<W>, machine: &Machine) -> io::Result<()> {
    let runqueues = (0..machine.runqueue_count()).map(RunqueueId::from_index);
    json.raw(",\n\"described_machine\":")
        .string_or_null(machine.limits().description.as_deref());
    json.raw(",\n\"runqueues\":")
        .array(runqueues, |json, runqueue| {
            let kinds: Vec<_> = machine
                .kinds(runqueue)
                .iter()
                .map(ToString::to_string)
                .collect();
            let parent = machine.parent(runqueue).map(|parent| parent.index() as u64);
            let pus = machine.pus(runqueue);
            json.raw(r#"{"kind":"#).string(&kinds.join("+"));
            json.raw(r#","parent":"#).number_or_null(parent);
            json.raw(r#","first_pu":"#).number(pus.start as u64);
            json.raw(r#","pus":"#).number(pus.len() as u64).raw("}");
        })?;
    Ok(())
}

fn write_catalogue<W: Write>(json: &mut Json<W>, catalogue: &Catalogue) -> io::Result<()> {
    let entity = |json: &mut Json<W>, id, name, hint, runqueue: usize| {
        json.raw(r#"{"id":"#).number(id);
        json.raw(r#","name":"#).string_or_null(name);
        json.raw(r#","hint":"#).number_or_null(hint);
        json.raw(r#","runqueue":"#).number(runqueue as u64);
    };
    json.raw(",\n\"bubbles\":")
        .array(catalogue.bubbles.iter(), |json, (id, name, bubble)| {
            entity(json, id, name, bubble.hint, bubble.runqueue);
            json.raw(r#","parent":"#).number_or_null(bubble.parent);
            json.raw(r#","threads":"#)
                .number(bubble.threads as u64)
                .raw("}");
        })?;
    json.raw(",\n\"threads\":")
        .array(catalogue.threads.iter(), |json, (id, name, thread)| {
            entity(json, id, name, thread.hint, thread.runqueue);
            json.raw(r#","bubble":"#).number(thread.bubble).raw("}");
        })?;
    Ok(())
}
