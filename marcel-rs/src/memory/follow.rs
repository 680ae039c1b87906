//! The mover: a kernel thread that brings attached pages to an owner that has moved for good.
//!
//! Only the policy's placement counts, never a theft, and only once it has held from one look to the
//! next. A new attachment waits as long, since the policy may prefer to move its owner. The mover
//! starts at the first attachment on a machine with several nodes, and sleeps while no placement changes.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Duration;

use super::attachments::{Attachments, Owner};
use super::pages;
use crate::bubble::Bubble;
use crate::ground::Thread;
use crate::os;
use crate::policy::Holder;
use crate::runtime::Runtime;

/// Moving a gigabyte takes about a second, which a passing placement would not repay.
const FOR_GOOD: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Mover {
    is_started: AtomicBool,
    /// 1 if something has changed since the last look began. The mover sleeps on this.
    has_news: AtomicU32,
}

impl Mover {
    pub fn start(&self, runtime: &'static Runtime) {
        if !self.is_started.swap(true, AcqRel) {
            let started = runtime.pthread(c"marcel-mover").spawn(move || run(runtime));
            // Without a thread, pages stay where they are until an attachment finds one.
            self.is_started.store(started.is_ok(), Release);
        }
        self.poke();
    }

    fn poke(&self) {
        if self.has_news.swap(1, AcqRel) == 0 {
            os::futex_wake(&self.has_news);
        }
    }
}

impl Attachments {
    /// Tells the mover that threads have been placed.
    pub fn note_placement(&self) {
        if self.mover.is_started.load(Acquire) {
            self.mover.poke();
        }
    }
}

fn run(runtime: &'static Runtime) {
    let (has_news, mut seen) = (&runtime.memory.mover.has_news, HashSet::new());
    loop {
        has_news.swap(0, AcqRel);
        let is_due = look(runtime, &mut seen);
        std::thread::sleep(FOR_GOOD);
        if !is_due {
            os::futex_wait(has_news, 0, None);
        }
    }
}

/// A range that is yet to be brought to its owner, the owner's id, and its node.
type Errand = (Range<usize>, u64, usize);

/// Moves the pages whose owner is where it was `seen` with them last time. Returns true if others
/// have only just been attached, or their owner has only just arrived.
fn look(runtime: &'static Runtime, seen: &mut HashSet<Errand>) -> bool {
    let table = &runtime.memory.table;
    let owners: Vec<(u64, Owner)> = {
        let estates = &table.read().unwrap().estates;
        let owners = estates.iter().map(|(&id, of)| (id, of.owner.clone()));
        owners.collect()
    };
    let nodes = owners.iter();
    let nodes = nodes.filter_map(|(id, owner)| Some((*id, node_of(runtime, owner)?)));
    let nodes: HashMap<u64, usize> = nodes.collect();

    let astray: Vec<_> = {
        let ranges = &table.read().unwrap().ranges;
        let astray = ranges.iter().filter_map(|(&start, attachment)| {
            let node = *nodes.get(&attachment.owner)?;
            let range = start..attachment.end;
            (attachment.settled_on != Some(node)).then_some((range, attachment.owner, node))
        });
        astray.collect()
    };
    let (due, new): (Vec<_>, _) = astray.into_iter().partition(|it| seen.contains(it));
    *seen = HashSet::from_iter(new);
    for (range, id, node) in due {
        pages::move_to(&range, node);
        let bytes = pages::census(&range, node);
        let (start, mut table) = (range.start, table.write().unwrap());
        let attachment = table.ranges.get(&start);
        if attachment.is_some_and(|it| (it.end, it.owner) == (range.end, id)) {
            let owner = table.estates[&id].owner.clone();
            table.insert(range, id, owner, bytes);
            let entry = table.ranges.entry(start);
            entry.and_modify(|attachment| attachment.settled_on = Some(node));
        }
    }
    !seen.is_empty()
}

/// The one node that the policy has put all of an owner on.
fn node_of(runtime: &Runtime, owner: &Owner) -> Option<usize> {
    let machine = runtime.machine;
    let threads = match owner {
        Owner::Thread(thread) => vec![thread.upgrade()?],
        Owner::Bubble(bubble) => threads_in(bubble.upgrade()?),
    };
    let mut nodes = threads.iter().map(|thread| {
        let Holder::Runqueue(home) = thread.placement.home()? else {
            return None;
        };
        // The kernel runs a thread that is not bound on any node.
        if (thread.domain(runtime).is_none() || thread.is_pinned()) && !machine.is_described() {
            return None;
        }
        let mut nodes = machine.pus(home).map(|pu| machine.pu(pu).node());
        nodes
            .next()
            .filter(|&first| nodes.all(|node| node == first))
    });
    let first = nodes.next()?;
    first.filter(|_| nodes.all(|node| node == first))
}

fn threads_in(top: Arc<Bubble>) -> Vec<Arc<Thread>> {
    let (mut bubbles, mut threads) = (vec![top], Vec::new());
    while let Some(bubble) = bubbles.pop() {
        let contents = bubble.contents();
        for entry in &contents.entries[..contents.len] {
            bubbles.extend(entry.inner.clone());
            threads.extend(entry.thread.clone());
        }
    }
    threads
}
