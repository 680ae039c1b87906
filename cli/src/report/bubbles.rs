//! The bubble tree with the time spent in each bubble, and measured load against hints.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde::Serialize;

use super::trace::{Bubble, Trace};

/// What a trace gives as the bubble of a thread that is in none.
const NO_BUBBLE: u64 = 0;

/// The bubbles in depth-first order.
pub struct Tree {
    pub nodes: Vec<Node>,
    /// The place in `nodes` of each bubble that is described or has run.
    pub index: HashMap<u64, usize>,
}

#[derive(Serialize)]
pub struct Node {
    pub name: String,
    /// Whether it only stands for the threads that are in no bubble.
    outside: bool,
    pub depth: usize,
    pub parent: Option<usize>,
    hint: Option<u64>,
    threads: u64,
    runqueue: usize,
    /// Nanoseconds by PU, with those of the bubbles inside it.
    pub time: BTreeMap<usize, f64>,
}

/// Entities that share a bubble, and so compete by their loads.
#[derive(Serialize)]
pub struct Siblings {
    pub title: String,
    hinted: bool,
    pub members: Vec<Member>,
}

#[derive(Serialize)]
pub struct Member {
    name: String,
    /// The node whose colour it has.
    bubble: usize,
    /// What the policy goes by: the hint, else the number of threads.
    pub load: u64,
    pub time: f64,
}

pub fn name_or(name: Option<&str>, kind: &str, id: u64) -> String {
    name.map_or_else(|| format!("{kind} {id}"), Into::into)
}

/// Names bubbles by their place in the tree, such as `bubble 0.3`, as they come depth first.
#[derive(Default)]
struct Numbering(Vec<usize>);

impl Numbering {
    /// Keeps names short in a deep tree.
    const LEVELS_SHOWN: usize = 8;

    fn next(&mut self, depth: usize) -> String {
        let number = self.0.get(depth).map_or(0, |previous| previous + 1);
        self.0.resize(depth, 0);
        self.0.push(number);
        let hidden = self.0.len().saturating_sub(Self::LEVELS_SHOWN);
        let path: Vec<_> = self.0[hidden..].iter().map(usize::to_string).collect();
        let more = if hidden > 0 { "…" } else { "" };
        format!("bubble {more}{}", path.join("."))
    }
}

impl Tree {
    pub fn new(trace: &Trace) -> Self {
        let unknown = Bubble::default();
        let runs = trace.pus.iter().flat_map(|pu| &pu.runs);
        let mut bubbles = BTreeMap::new();
        bubbles.extend(runs.map(|run| (run.bubble, &unknown)));
        bubbles.extend(
            trace
                .metadata
                .bubbles
                .iter()
                .map(|bubble| (bubble.id, bubble)),
        );
        let mut children = HashMap::<_, Vec<_>>::new();
        for (&id, bubble) in &bubbles {
            let parent = bubble.parent.filter(|parent| bubbles.contains_key(parent));
            children.entry(parent).or_default().push(id);
        }

        // A team's oldest thread is its master, so this is the order of the masters.
        let mut oldest = HashMap::new();
        for thread in &trace.metadata.threads {
            let least = oldest.entry(thread.bubble).or_insert(thread.id);
            *least = thread.id.min(*least);
        }
        for siblings in children.values_mut() {
            siblings.sort_by_key(|id| oldest.get(id).unwrap_or(&u64::MAX));
        }

        // After the roots comes every bubble, so that one whose parents form a ring is shown too.
        let roots = children.remove(&None).unwrap_or_default();
        let starts = roots.iter().chain(bubbles.keys());
        let mut stack: Vec<(u64, Option<usize>)> = starts.rev().map(|&id| (id, None)).collect();
        let mut tree = Self {
            nodes: Vec::new(),
            index: HashMap::new(),
        };
        let mut numbering = Numbering::default();
        while let Some((id, parent)) = stack.pop() {
            let place = tree.nodes.len();
            if *tree.index.entry(id).or_insert(place) != place {
                continue;
            }
            let bubble = bubbles[&id];
            let depth = parent.map_or(0, |parent| tree.nodes[parent].depth + 1);
            let outside = id == NO_BUBBLE && depth == 0;
            let number = if outside {
                "in no bubble".into()
            } else {
                numbering.next(depth)
            };
            let name = match (&bubble.name, &bubble.regions) {
                (Some(name), _) => name.clone(),
                (None, Some(regions)) => {
                    format!("{} {regions}", number.trim_start_matches("bubble "))
                }
                (None, None) => number,
            };
            tree.nodes.push(Node {
                name,
                outside,
                depth,
                parent,
                hint: bubble.hint,
                threads: bubble.threads,
                runqueue: bubble.runqueue,
                time: BTreeMap::new(),
            });
            let inside = children.remove(&Some(id)).unwrap_or_default();
            stack.extend(inside.into_iter().rev().map(|child| (child, Some(place))));
        }
        tree.add_times(trace);
        tree
    }

    fn add_times(&mut self, trace: &Trace) {
        for (number, pu) in trace.pus.iter().enumerate() {
            for run in &pu.runs {
                let node = &mut self.nodes[self.index[&run.bubble]];
                *node.time.entry(number).or_default() += run.length as f64;
            }
        }
        for child in (0..self.nodes.len()).rev() {
            let (above, rest) = self.nodes.split_at_mut(child);
            if let Some(parent) = rest[0].parent {
                for (&pu, time) in &rest[0].time {
                    *above[parent].time.entry(pu).or_default() += time;
                }
            }
        }
    }

    /// The sets of two or more siblings: first those with hints, and then by time. A thread that
    /// opens teams is left to their bubbles, which hold its time.
    pub fn siblings(&self, trace: &Trace) -> Vec<Siblings> {
        let mut sets = BTreeMap::new();
        let mut add = |holder: Option<usize>, kind: &'static str, hinted: bool, member| {
            let set = sets.entry((holder, kind)).or_insert_with(|| {
                let holder = holder.map_or("the program", |holder| &self.nodes[holder].name);
                Siblings {
                    title: format!("{kind} in {holder}"),
                    hinted,
                    members: Vec::new(),
                }
            });
            set.hinted |= hinted;
            set.members.push(member);
        };
        // The parts of one bubble take turns, so they do not compete.
        let wholes: HashMap<_, _> = (trace.metadata.bubbles.iter())
            .filter_map(|part| Some((self.index[&part.id], self.index[&part.part_of?])))
            .collect();
        let mut totals = BTreeMap::<_, f64>::new();
        for (place, node) in self
            .nodes
            .iter()
            .enumerate()
            .filter(|(_, node)| !node.outside)
        {
            let whole = *wholes.get(&place).unwrap_or(&place);
            *totals.entry(whole).or_default() += node.time.values().sum::<f64>();
        }
        for (bubble, time) in totals {
            let node = &self.nodes[bubble];
            let name = node.name.clone();
            let load = node.hint.unwrap_or(node.threads);
            add(
                node.parent,
                "Bubbles",
                node.hint.is_some(),
                Member {
                    name,
                    bubble,
                    load,
                    time,
                },
            );
        }
        let mut times = HashMap::<_, f64>::new();
        for run in trace.pus.iter().flat_map(|pu| &pu.runs) {
            *times.entry((run.thread, run.bubble)).or_default() += run.length as f64;
        }
        let parents: HashSet<_> = self.nodes.iter().filter_map(|node| node.parent).collect();
        for thread in &trace.metadata.threads {
            let holder = self.index.get(&thread.bubble);
            if let Some(&bubble) = holder.filter(|holder| !parents.contains(holder)) {
                let name = name_or(thread.name.as_deref(), "thread", thread.id);
                let (load, time) = (
                    thread.hint.unwrap_or(1),
                    times
                        .get(&(thread.id, thread.bubble))
                        .copied()
                        .unwrap_or(0.0),
                );
                add(
                    Some(bubble),
                    "Threads",
                    thread.hint.is_some(),
                    Member {
                        name,
                        bubble,
                        load,
                        time,
                    },
                );
            }
        }
        let mut sets: Vec<_> = sets
            .into_values()
            .filter(|set| set.members.len() > 1)
            .collect();
        let time =
            |set: &Siblings| set.members.iter().map(|member| member.time).sum::<f64>() as u64;
        sets.sort_by_cached_key(|set| std::cmp::Reverse((set.hinted, time(set))));
        sets
    }
}
