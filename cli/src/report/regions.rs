//! The parallel regions: what each cost, and which bubbles ran them.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde::Serialize;

use super::trace::{Call, Trace};

/// The sums over a region's calls. Times are in nanoseconds.
#[derive(Debug, Default, PartialEq, Serialize)]
pub struct Region<'a> {
    pub function: &'a str,
    pub library: &'a str,
    pub line: Option<&'a str>,
    pub calls: u64,
    pub time: f64,
    /// The running time of each call's busiest thread, and of its average one.
    pub busiest: f64,
    pub average: f64,
}

/// A stretch in which a thread ran.
#[derive(Clone, Copy)]
struct Stretch {
    start: u64,
    end: u64,
    thread: u64,
}

/// Stretches in order of their start. Each comes with the latest end so far, which bounds a search.
#[derive(Default)]
struct Stretches(Vec<(Stretch, u64)>);

impl Stretches {
    fn push(&mut self, stretch: Stretch) {
        let latest = self.0.last().map_or(0, |(_, latest)| *latest);
        self.0.push((stretch, latest.max(stretch.end)));
    }

    /// The parts of them that lie within a call.
    fn during(&self, call: &Call) -> impl Iterator<Item = Stretch> {
        let (start, end) = (call.start, call.start + call.length);
        let first = self.0.partition_point(|(_, latest)| *latest <= start);
        let candidates = self.0[first..]
            .iter()
            .take_while(move |(stretch, _)| stretch.start < end);
        let cut = move |(stretch, _): &(Stretch, u64)| Stretch {
            start: stretch.start.max(start),
            end: stretch.end.min(end),
            ..*stretch
        };
        candidates
            .map(cut)
            .filter(|stretch| stretch.start < stretch.end)
    }
}

/// The regions, the longest first. A member's time in the teams that it opens counts as its own.
pub fn table(trace: &Trace) -> Vec<Region<'_>> {
    let mut runs: Vec<_> = trace.pus.iter().flat_map(|pu| &pu.runs).collect();
    runs.sort_by_key(|run| run.start);
    let (mut by_bubble, mut by_thread) = (
        HashMap::<_, Stretches>::new(),
        HashMap::<_, Stretches>::new(),
    );
    for run in runs {
        let stretch = Stretch {
            start: run.start,
            end: run.start + run.length,
            thread: run.thread,
        };
        by_bubble.entry(run.bubble).or_default().push(stretch);
        by_thread.entry(run.thread).or_default().push(stretch);
    }

    let mut regions = BTreeMap::new();
    for call in &trace.calls {
        let stretches = by_bubble
            .get(&call.bubble)
            .into_iter()
            .flat_map(|all| all.during(call));
        let mut members: Vec<_> = stretches.map(|stretch| stretch.thread).collect();
        members.sort_unstable();
        members.dedup();
        let running_time = |thread| {
            by_thread[thread]
                .during(call)
                .map(|it| (it.end - it.start) as f64)
                .sum::<f64>()
        };
        let times: Vec<_> = members.iter().map(running_time).collect();

        let (key, metadata) = (call.function.as_str(), &trace.metadata);
        let region = regions.entry(key).or_insert_with(|| Region {
            function: metadata.function(key),
            library: metadata.library(key),
            line: metadata.line(key),
            ..Region::default()
        });
        region.calls += 1;
        region.time += call.length as f64;
        region.busiest += times.iter().copied().fold(0.0, f64::max);
        region.average +=
            times.iter().sum::<f64>() / call.threads.max(times.len() as u64).max(1) as f64;
    }
    let mut regions: Vec<_> = regions.into_values().collect();
    regions.sort_by(|one, other| other.time.total_cmp(&one.time));
    regions
}

/// Names each bubble after the region that took most of its time. A team is kept from one region to
/// the next, so a bubble that served several libraries becomes one for each.
pub fn name_bubbles(trace: &mut Trace) {
    let Trace {
        metadata,
        pus,
        calls,
    } = trace;
    let mut times = BTreeMap::<_, BTreeMap<_, BTreeMap<_, u64>>>::new();
    for call in &*calls {
        let libraries = times.entry(call.bubble).or_default();
        let functions = libraries
            .entry(metadata.library(&call.function))
            .or_default();
        let time = functions.entry(call.function.as_str()).or_default();
        *time = time.saturating_add(call.length);
    }

    let (mut bubbles, mut ids) = (Vec::new(), HashMap::new());
    let used: HashSet<_> = metadata.bubbles.iter().map(|bubble| bubble.id).collect();
    let mut unused_ids = (0..u64::MAX).rev().filter(|id| !used.contains(id));
    for bubble in &metadata.bubbles {
        let mut libraries: Vec<_> = times
            .remove(&bubble.id)
            .unwrap_or_default()
            .into_iter()
            .collect();
        // The busiest keeps the id, and with it the threads and the inner bubbles.
        libraries
            .sort_by_key(|(_, functions)| std::cmp::Reverse(functions.values().max().copied()));
        if libraries.is_empty() {
            bubbles.push(bubble.clone());
        }
        for (rank, (library, functions)) in libraries.into_iter().enumerate() {
            let mut part = bubble.clone();
            if rank > 0 {
                part.id = unused_ids.next().unwrap_or_default();
                part.part_of = Some(bubble.id);
                ids.insert((bubble.id, library), part.id);
            }
            let longest = functions.iter().max_by_key(|(_, time)| **time);
            part.regions = longest.map(|(key, _)| match functions.len() - 1 {
                0 => metadata.title(key),
                more => format!("{}, and {more} more", metadata.title(key)),
            });
            bubbles.push(part);
        }
    }

    let mut by_bubble = HashMap::<_, Vec<_>>::new();
    for call in &*calls {
        let id = ids.get(&(call.bubble, metadata.library(&call.function)));
        by_bubble
            .entry(call.bubble)
            .or_default()
            .push((call.start, *id.unwrap_or(&call.bubble)));
    }
    for run in pus.iter_mut().flat_map(|pu| &mut pu.runs) {
        let calls = by_bubble.get(&run.bubble).map_or(&[][..], Vec::as_slice);
        let begun = calls.partition_point(|(start, _)| *start <= run.start + run.length / 2);
        run.bubble = calls[..begun].last().map_or(run.bubble, |(_, id)| *id);
    }
    for call in calls {
        call.bubble = *ids
            .get(&(call.bubble, metadata.library(&call.function)))
            .unwrap_or(&call.bubble);
    }
    metadata.bubbles = bubbles;
}
