//! Reads and checks a trace, whose format docs/command.md specifies. Times become nanoseconds.

use std::borrow::Cow;
use std::collections::HashMap;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Deserializer, Serialize};

const NEWEST_VERSION: u64 = 2;
/// The process of the trace that holds the regions.
const REGIONS: u32 = 99_999;

pub struct Trace {
    pub metadata: Metadata,
    /// One for each PU.
    pub pus: Vec<Pu>,
    /// In order of their start. Version 1 has none.
    pub calls: Vec<Call>,
}

/// One call of a parallel region, from its fork to its join.
pub struct Call {
    pub start: u64,
    pub length: u64,
    pub function: String,
    pub bubble: u64,
    pub threads: u64,
}

/// What happened on one PU. Runs and tasks are in order of their start.
#[derive(Default)]
pub struct Pu {
    pub runs: Vec<Run>,
    pub tasks: Vec<Task>,
    pub steals: Vec<u64>,
    pub task_steals: Vec<u64>,
    pub hand_offs: Vec<u64>,
}

pub struct Run {
    pub start: u64,
    pub length: u64,
    pub thread: u64,
    pub bubble: u64,
}

pub struct Task {
    pub start: u64,
    pub length: u64,
    pub function: String,
}

#[derive(Deserialize)]
pub struct Metadata {
    duration: f64,
    dropped_events: u64,
    dropped_descriptions: u64,
    pub command: Vec<String>,
    pub described_machine: Option<String>,
    /// The root comes first, and a parent precedes its children and spans their PUs.
    pub runqueues: Vec<Runqueue>,
    pub bubbles: Vec<Bubble>,
    pub threads: Vec<Thread>,
    /// By the name that events give them.
    #[serde(default, deserialize_with = "by_name")]
    functions: HashMap<String, Function>,
}

#[derive(Deserialize)]
struct Function {
    name: String,
    function: Option<String>,
    library: String,
    line: Option<String>,
}

fn by_name<'de, D: Deserializer<'de>>(list: D) -> Result<HashMap<String, Function>, D::Error> {
    let functions = Vec::<Function>::deserialize(list)?.into_iter();
    Ok(functions
        .map(|function| (function.name.clone(), function))
        .collect())
}

#[derive(Deserialize, Serialize)]
pub struct Runqueue {
    kind: String,
    parent: Option<usize>,
    first_pu: u16,
    pus: u16,
}

#[derive(Clone, Deserialize, Default)]
pub struct Bubble {
    pub id: u64,
    pub name: Option<String>,
    pub hint: Option<u64>,
    pub runqueue: usize,
    pub parent: Option<u64>,
    pub threads: u64,
    /// The regions that it ran.
    #[serde(skip)]
    pub regions: Option<String>,
    /// The bubble whose time in one library it stands for.
    #[serde(skip)]
    pub part_of: Option<u64>,
}

#[derive(Deserialize)]
pub struct Thread {
    pub id: u64,
    pub name: Option<String>,
    pub hint: Option<u64>,
    pub bubble: u64,
}

#[derive(Deserialize)]
struct File<'a> {
    #[serde(borrow, rename = "traceEvents")]
    events: Vec<Event<'a>>,
    metadata: Metadata,
}

#[derive(Deserialize)]
struct Event<'a> {
    #[serde(borrow)]
    ph: Cow<'a, str>,
    #[serde(borrow)]
    name: Cow<'a, str>,
    pid: u32,
    ts: f64,
    dur: Option<f64>,
    #[serde(default)]
    args: Arguments,
}

#[derive(Deserialize, Default)]
struct Arguments {
    bubble: Option<u64>,
    pu: Option<u32>,
    threads: Option<u64>,
}

impl Trace {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        check_format(bytes)?;
        Self::read(bytes).context("the trace is damaged")
    }

    fn read(bytes: &[u8]) -> Result<Self> {
        let File { events, metadata } = serde_json::from_slice(bytes)?;
        nanos(metadata.duration)?;
        let mut pus: Vec<_> = (0..metadata.checked_pu_count()?)
            .map(|_| Pu::default())
            .collect();
        let mut calls = Vec::new();
        for (index, event) in events.into_iter().enumerate() {
            event
                .add_to(&mut pus, &mut calls)
                .with_context(|| format!("event {}", index + 1))?;
        }
        for pu in &mut pus {
            pu.runs.sort_by_key(|run| run.start);
            pu.tasks.sort_by_key(|task| task.start);
        }
        calls.sort_by_key(|call| call.start);
        Ok(Self {
            metadata,
            pus,
            calls,
        })
    }

    /// The time that the events cover: the whole run, unless the trace filled up.
    pub fn duration(&self) -> u64 {
        let runs = self.pus.iter().flat_map(|pu| &pu.runs);
        let last = runs.map(|run| run.start + run.length).max().unwrap_or(0);
        let whole = nanos(self.metadata.duration)
            .ok()
            .filter(|_| self.metadata.dropped_events == 0);
        last.max(whole.unwrap_or(0)).max(1)
    }
}

/// Tells a trace that this version reads from a truncated, foreign or newer file.
fn check_format(bytes: &[u8]) -> Result<()> {
    #[derive(Deserialize)]
    struct Outline {
        metadata: Format,
    }
    #[derive(Deserialize)]
    struct Format {
        format: String,
        version: u64,
    }
    const FOREIGN: &str = "this is not a trace of Marcel's; `marcel run --trace FILE` records one";
    ensure!(
        !bytes.is_empty(),
        "the trace is empty: the program opened no parallel region on Marcel, is still running, \
         or was killed before it could write the trace"
    );
    ensure!(
        !bytes.starts_with(b"\x1f\x8b"),
        "the file is compressed; gunzip it first"
    );
    ensure!(
        !bytes.starts_with(b"\xff\xfe") && !bytes.starts_with(b"\xfe\xff"),
        "the file is in UTF-16; convert it to UTF-8, as Marcel writes it"
    );
    // A number that is cut at its point would count as bad syntax, not as an early end.
    let text = bytes.strip_suffix(b".").unwrap_or(bytes);
    match serde_json::from_slice::<Outline>(text).map(|outline| outline.metadata) {
        Ok(Format { format, .. }) if format != "marcel-trace" => bail!(FOREIGN),
        Ok(Format {
            version: 1..=NEWEST_VERSION,
            ..
        }) => Ok(()),
        Ok(Format { version, .. }) => bail!(
            "the trace has format version {version}, and this marcel reads up to {NEWEST_VERSION}"
        ),
        Err(error) if error.is_eof() => bail!(
            "the file is truncated: it ends early, after {} bytes",
            bytes.len()
        ),
        Err(error) if error.is_syntax() => bail!("it is not JSON ({error}), so {FOREIGN}"),
        Err(_) => bail!(FOREIGN),
    }
}

/// Times are bounded so that the page's numbers hold them exactly, and their sums cannot wrap.
fn nanos(micros: f64) -> Result<u64> {
    ensure!(
        (0.0..9e12).contains(&micros),
        "{micros:e} is not a time in microseconds"
    );
    Ok((micros * 1e3).round() as u64)
}

impl Metadata {
    fn checked_pu_count(&self) -> Result<usize> {
        let span = |queue: &Runqueue| {
            let first = usize::from(queue.first_pu);
            first..first + usize::from(queue.pus)
        };
        let root = self.runqueues.first().context("it has no runqueue")?;
        ensure!(
            usize::from(root.pus) <= self.runqueues.len(),
            "it has more PUs than runqueues"
        );
        for (index, queue) in self.runqueues.iter().enumerate() {
            let fits = match queue.parent {
                None => index == 0 && queue.first_pu == 0,
                Some(parent) => self.runqueues[..index].get(parent).is_some_and(|parent| {
                    span(parent).start <= span(queue).start && span(queue).end <= span(parent).end
                }),
            };
            ensure!(
                fits && queue.pus > 0,
                "runqueue {index} does not fit in the machine's tree"
            );
        }
        if let Some(bubble) = self
            .bubbles
            .iter()
            .find(|bubble| bubble.runqueue >= self.runqueues.len())
        {
            bail!(
                "bubble {} is on a runqueue that the machine lacks",
                bubble.id
            );
        }
        Ok(root.pus.into())
    }

    /// The program or library that holds a function.
    pub fn library(&self, key: &str) -> &str {
        self.functions
            .get(key)
            .map_or("", |function| &function.library)
    }

    /// A function's name, which is its key if the file had no symbols.
    pub fn function<'a>(&'a self, key: &'a str) -> &'a str {
        self.functions
            .get(key)
            .and_then(|function| function.function.as_deref())
            .unwrap_or(key)
    }

    pub fn line(&self, key: &str) -> Option<&str> {
        self.functions.get(key)?.line.as_deref()
    }

    /// All that is known of a function, with its library first, since the page cuts long names short.
    pub fn title(&self, key: &str) -> String {
        let mut title = match self.function(key) {
            function if function == key => key.into(),
            function => format!("{}: {function}", self.library(key)),
        };
        title.extend(self.line(key).map(|line| format!(" at {line}")));
        title
    }

    /// What the recorder had no room for, if anything.
    pub fn incompleteness(&self) -> Option<String> {
        let (events, descriptions) = (self.dropped_events, self.dropped_descriptions);
        ((events, descriptions) != (0, 0)).then(|| {
            format!(
                "The trace filled up, and lacks the last {events} events and {descriptions} \
                 descriptions of threads and bubbles. Its end may look idler than it was."
            )
        })
    }
}

impl Event<'_> {
    /// Events of kinds that this version does not know are skipped.
    fn add_to(self, pus: &mut [Pu], calls: &mut Vec<Call>) -> Result<()> {
        let index = self.pid.checked_sub(1).or(self.args.pu);
        let pu = index.and_then(|index| pus.get_mut(index as usize));
        let pu = pu.context("it is on no PU of the machine");
        let start = nanos(self.ts)?;
        let length = || nanos(self.dur.context("it has no duration")?);
        match (&*self.ph, &*self.name) {
            ("X", function) if self.pid == REGIONS => calls.push(Call {
                start,
                length: length()?,
                function: function.into(),
                bubble: self.args.bubble.context("it has no bubble")?,
                threads: self.args.threads.context("it has no threads")?,
            }),
            ("X", function) if self.pid == 0 => {
                pu?.tasks.push(Task {
                    start,
                    length: length()?,
                    function: function.into(),
                });
            }
            ("X", name) if name.starts_with("thread ") => {
                let thread = name["thread ".len()..]
                    .parse()
                    .context("its thread has no number")?;
                let bubble = self.args.bubble.context("it has no bubble")?;
                pu?.runs.push(Run {
                    start,
                    length: length()?,
                    thread,
                    bubble,
                });
            }
            ("i", "steal") => pu?.steals.push(start),
            ("i", "task steal") => pu?.task_steals.push(start),
            ("i", "hand-off") => pu?.hand_offs.push(start),
            _ => {}
        }
        Ok(())
    }
}
