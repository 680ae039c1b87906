//! Puts what the page's scripts draw into the page.

use std::collections::HashMap;
use std::hash::Hash;

use anyhow::Result;
use serde::Serialize;

use super::bubbles::{Node, Siblings, Tree, name_or};
use super::regions::{self, Region};
use super::trace::{Pu, Runqueue, Trace};

const SCRIPT: &str = concat!(
    include_str!("page/common.js"),
    include_str!("page/timeline.js"),
    include_str!("page/sections.js"),
);

#[derive(Serialize)]
struct Data<'a> {
    command: String,
    described: Option<&'a str>,
    warning: Option<String>,
    duration: u64,
    runqueues: &'a [Runqueue],
    bubbles: &'a [Node],
    siblings: Vec<Siblings>,
    threads: Vec<String>,
    functions: Vec<String>,
    regions: Vec<Region<'a>>,
    pus: Vec<Lane<'a>>,
}

/// Runs and tasks are flat, and each start counts from the one before, to keep the page small.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Lane<'a> {
    /// Start, length, bubble and thread of each.
    runs: Vec<u64>,
    /// Start, length and function of each.
    tasks: Vec<u64>,
    busy: u64,
    steals: &'a [u64],
    task_steals: &'a [u64],
    hand_offs: &'a [u64],
}

/// Numbers values in the order in which they are first met.
#[derive(Default)]
struct Numbering<T> {
    values: Vec<T>,
    numbers: HashMap<T, u64>,
}

impl<T: Copy + Eq + Hash> Numbering<T> {
    fn number(&mut self, value: T) -> u64 {
        *self.numbers.entry(value).or_insert_with(|| {
            self.values.push(value);
            self.values.len() as u64 - 1
        })
    }
}

/// Turns rising times into the steps between them.
fn steps() -> impl FnMut(u64) -> u64 {
    let mut previous = 0;
    move |time| time - std::mem::replace(&mut previous, time)
}

/// The time during which at least one thread ran; after a hand-off, runs overlap.
pub fn busy(pu: &Pu) -> u64 {
    let mut covered = 0;
    let fresh = pu.runs.iter().map(|run| {
        let from = covered.max(run.start);
        covered = covered.max(run.start + run.length);
        covered - from
    });
    fresh.sum()
}

pub fn render(trace: &Trace) -> Result<String> {
    let tree = Tree::new(trace);
    let (mut threads, mut functions) = (Numbering::default(), Numbering::default());
    let mut pus = Vec::new();
    for pu in &trace.pus {
        let (mut run_step, mut task_step) = (steps(), steps());
        let runs = pu.runs.iter().flat_map(|run| {
            [
                run_step(run.start),
                run.length,
                tree.index[&run.bubble] as u64,
                threads.number(run.thread),
            ]
        });
        let tasks = pu.tasks.iter().flat_map(|task| {
            [
                task_step(task.start),
                task.length,
                functions.number(task.function.as_str()),
            ]
        });
        pus.push(Lane {
            runs: runs.collect(),
            tasks: tasks.collect(),
            busy: busy(pu),
            steals: &pu.steals,
            task_steals: &pu.task_steals,
            hand_offs: &pu.hand_offs,
        });
    }
    let metadata = &trace.metadata;
    let named = metadata
        .threads
        .iter()
        .filter_map(|thread| Some((thread.id, thread.name.as_deref()?)));
    let names: HashMap<_, _> = named.collect();
    let thread_name = |id: &u64| name_or(names.get(id).copied(), "thread", *id);
    let data = Data {
        command: metadata.command.join(" "),
        described: metadata.described_machine.as_deref(),
        warning: metadata.incompleteness(),
        duration: trace.duration(),
        runqueues: &metadata.runqueues,
        bubbles: &tree.nodes,
        siblings: tree.siblings(trace),
        threads: threads.values.iter().map(thread_name).collect(),
        functions: functions
            .values
            .iter()
            .map(|key| metadata.title(key))
            .collect(),
        regions: regions::table(trace),
        pus,
    };
    // With no `<` left, no name can close the element that holds the data.
    let data = serde_json::to_string(&data)?.replace('<', "\\u003c");
    Ok(format!(
        include_str!("page/page.html"),
        style = include_str!("page/style.css"),
        script = SCRIPT,
        data = data
    ))
}
