//! The dependences among the children of one task.
//!
//! Only the parent's thread creates those children, so the table needs no lock, and a finishing
//! task never touches it: entries hold serial numbers that tell a finished task from a live one,
//! and are forgotten when the table would otherwise grow.

use std::cell::RefCell;
use std::ptr::null_mut;

use super::descriptor::Task;
use super::frame::Frame;
use super::{Executor, budget, child, meter, ready};

/// How a task uses what a tag stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// After earlier tasks with any other access, beside those that also read.
    Read,
    /// After every earlier task with this tag.
    Write,
    /// After earlier tasks with any other access, beside those of the same set.
    WriteAsSet,
    /// After every earlier task that has dependences, and before every later one. The tag is unused.
    Everything,
}

/// One dependence of a task on its earlier siblings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dependence {
    /// Any word: an address or an integer.
    pub tag: usize,
    /// How the task uses it.
    pub access: Access,
}

const NONE: u32 = u32::MAX;
const SMALLEST: usize = 512;
/// So many entries are cleared sooner one by one.
const FEW: usize = 32;

/// A weak reference to a task with edges, and a link to the next of a list of them.
#[derive(Clone, Copy)]
struct Link {
    task: *mut Task,
    serial: u32,
    next: u32,
}

impl Link {
    const EMPTY: Self = Self {
        task: null_mut(),
        serial: 0,
        next: NONE,
    };

    #[inline]
    fn new(task: *mut Task, next: u32) -> Self {
        // SAFETY: tasks given to the table are the calling member's.
        let serial = unsafe { (*task).stamp.get() }.serial;
        Self { task, serial, next }
    }

    /// The task, unless its descriptor has been used again.
    #[inline]
    fn task(self) -> Option<*mut Task> {
        // SAFETY: a descriptor's memory and stamp outlive the table, and only we change the stamp.
        (!self.task.is_null() && unsafe { (*self.task).stamp.get() }.serial == self.serial)
            .then_some(self.task)
    }

    /// Makes a new task wait for this one, if that is pending. Returns the number of edges made.
    #[inline(always)]
    fn precede(self, successor: *mut Task, creator: &Executor) -> u32 {
        let predecessor = self.task().filter(|&task| task != successor);
        // SAFETY: the table's tasks have edges, and the creator made them all.
        let add = |task| unsafe { Task::edges(task).add(successor, &creator.pool) };
        predecessor.is_some_and(add).into()
    }

    #[inline]
    fn is_pending(self) -> bool {
        meter::step();
        // SAFETY: the descriptor is still that of a task with edges.
        self.task()
            .is_some_and(|task| unsafe { Task::edges(task) }.count.next().is_some())
    }
}

#[derive(Clone, Copy)]
struct Entry {
    tag: usize,
    /// The task that the set follows. Its `next` is the newest of the set.
    writer: Link,
    /// The next entry of the bucket.
    chain: u32,
    /// What the tasks of the set have in common.
    access: Access,
}

impl Entry {
    /// Ends the entry's set, for a new task that does not join it. Returns the number of edges
    /// made to that task, and the access that it is to be recorded with.
    #[inline(never)]
    fn close_set(
        &mut self,
        sets: &[Link],
        task: *mut Task,
        access: Access,
        creator: &Executor,
    ) -> (u32, Access) {
        let set = || Table::set(sets, self.writer.next);
        let newest = sets[self.writer.next as usize];
        if access == Access::Write || newest.task() == Some(task) {
            let edges = set().map(|link| link.precede(task, creator)).sum();
            self.writer = Link::EMPTY;
            return (edges, Access::Write);
        }
        self.writer = if newest.next == NONE {
            newest
        } else {
            funnel(set(), creator)
        };
        (0, access)
    }
}

/// One task that follows a whole set, so that a set after a set takes a linear number of edges.
#[cold]
fn funnel(set: impl Iterator<Item = Link>, creator: &Executor) -> Link {
    let task = child::empty(creator);
    let link = Link::new(task, NONE);
    let edges = set.map(|link| link.precede(task, creator)).sum();
    // SAFETY: the task is new and has edges, and is ours if it is ready.
    unsafe {
        if Task::edges(task).unmet.settle(edges) {
            ready::publish(creator, task);
        }
    }
    link
}

pub(super) struct Table {
    buckets: Vec<u32>,
    entries: Vec<Entry>,
    sets: Vec<Link>,
    /// The lengths of `entries` and of `sets` at which to forget again.
    entries_limit: usize,
    sets_limit: usize,
    /// Where the sets go when they are next compacted, kept so as not to fault it in each time.
    spare_sets: Vec<Link>,
    /// The tasks that were pending when it last forgot, and those that have come since.
    tasks: usize,
    /// The last task that depends on everything.
    fence: Link,
}

impl Table {
    pub fn new() -> Self {
        Self {
            buckets: vec![NONE; SMALLEST],
            entries: Vec::new(),
            sets: Vec::new(),
            entries_limit: SMALLEST,
            sets_limit: SMALLEST,
            spare_sets: Vec::new(),
            tasks: 0,
            fence: Link::EMPTY,
        }
    }

    /// What its entries take, with their buckets and their sets.
    pub fn bytes(&self) -> usize {
        let entry = size_of::<Entry>() + 2 * size_of::<u32>();
        self.entries.len() * entry + self.sets.len() * size_of::<Link>()
    }

    pub fn clear(&mut self) {
        if self.buckets.len() == SMALLEST && self.entries.len() <= FEW {
            for entry in &self.entries {
                let bucket = self.bucket(entry.tag);
                self.buckets[bucket] = NONE;
            }
        } else {
            self.buckets.truncate(SMALLEST);
            self.buckets.fill(NONE);
        }
        self.entries.clear();
        self.sets.clear();
        (self.entries_limit, self.sets_limit) = (SMALLEST, SMALLEST);
        (self.tasks, self.fence) = (0, Link::EMPTY);
    }

    /// Neighbouring tags get neighbouring buckets, so that walking an array walks the table.
    #[inline(always)]
    fn bucket(&self, tag: usize) -> usize {
        let page = ((tag >> 12) ^ (tag >> 40)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        (page + (tag >> 2) + (tag >> 6) + (tag & 3) * 1091) & (self.buckets.len() - 1)
    }

    #[inline(always)]
    fn find(&self, tag: usize) -> Option<usize> {
        self.find_in(self.bucket(tag), tag)
    }

    #[inline(always)]
    fn find_in(&self, bucket: usize, tag: usize) -> Option<usize> {
        let mut index = self.buckets[bucket] as usize;
        loop {
            meter::step();
            let entry = self.entries.get(index)?;
            if entry.tag == tag {
                return Some(index);
            }
            index = entry.chain as usize;
        }
    }

    #[inline]
    fn set(sets: &[Link], newest: u32) -> impl Iterator<Item = Link> {
        std::iter::successors(sets.get(newest as usize), |link| {
            sets.get(link.next as usize)
        })
        .copied()
    }

    /// Whether a task with these dependences would have nothing to wait for.
    #[inline]
    pub fn is_clear_for(&mut self, mut dependences: impl Iterator<Item = Dependence>) -> bool {
        !self.fence.is_pending()
            && dependences.all(|Dependence { tag, access }| {
                access != Access::Everything
                    && self
                        .find(tag)
                        .is_none_or(|index| self.is_entry_clear(index, access))
            })
    }

    /// Drops the finished tasks that it passes, so that nobody passes them again.
    #[inline]
    fn is_entry_clear(&mut self, index: usize, access: Access) -> bool {
        let entry = &mut self.entries[index];
        if entry.writer.is_pending() {
            return false;
        }
        if entry.access == access && access != Access::Write {
            return true;
        }
        while let Some(newest) = self.sets.get(entry.writer.next as usize) {
            if newest.is_pending() {
                return false;
            }
            entry.writer.next = newest.next;
        }
        true
    }

    /// The pending tasks that one with these dependences would come right after.
    pub fn predecessors(&self, dependences: impl Iterator<Item = Dependence>) -> Vec<*mut Task> {
        let mut links = Vec::new();
        for Dependence { tag, access } in dependences {
            let Some(entry) = self.find(tag).map(|index| &self.entries[index]) else {
                continue;
            };
            links.push(entry.writer);
            if entry.access != access || access == Access::Write {
                links.extend(Self::set(&self.sets, entry.writer.next));
            }
        }
        links
            .into_iter()
            .filter(|link| link.is_pending())
            .map(|link| link.task)
            .collect()
    }

    /// Puts `task` after the siblings that it depends on. Returns true if it is ready.
    ///
    /// # Safety
    /// `task` must be a new task with edges, and `creator` the calling member, which made it and
    /// every other task of this table.
    #[inline(never)]
    pub unsafe fn register(
        &mut self,
        task: *mut Task,
        dependences: impl Iterator<Item = Dependence>,
        creator: &Executor,
    ) -> bool {
        self.tasks += 1;
        let (own, mut edges) = (Link::new(task, NONE), 0);
        for Dependence { tag, mut access } in dependences {
            meter::steps(meter::TASK_STEPS);
            if access == Access::Everything {
                edges += self.follow_everything(own, creator);
                break;
            }
            if self.entries.len() >= self.entries_limit || self.sets.len() >= self.sets_limit {
                self.make_room(creator);
            }
            let bucket = self.bucket(tag);
            let Some(index) = self.find_in(bucket, tag) else {
                edges += self.fence.precede(task, creator);
                let writer = Self::with(&mut self.sets, self.fence, own, access);
                let chain = std::mem::replace(&mut self.buckets[bucket], self.entries.len() as u32);
                self.entries.push(Entry {
                    tag,
                    writer,
                    chain,
                    access,
                });
                continue;
            };
            let entry = &mut self.entries[index];
            if entry.writer.next != NONE && entry.access != access {
                let made;
                (made, access) = entry.close_set(&self.sets, task, access, creator);
                edges += made;
            }
            edges += entry.writer.precede(task, creator);
            entry.writer = Self::with(&mut self.sets, entry.writer, own, access);
            entry.access = access;
        }
        // SAFETY: the task has edges, and cannot run before this.
        unsafe { Task::edges(task) }.unmet.settle(edges)
    }

    /// What an entry's writer becomes with a new task, which takes its place or joins its set.
    #[inline(always)]
    fn with(sets: &mut Vec<Link>, writer: Link, new: Link, access: Access) -> Link {
        if access == Access::Write {
            return new;
        }
        let newest = sets.len() as u32;
        sets.push(Link {
            next: writer.next,
            ..new
        });
        Link {
            next: newest,
            ..writer
        }
    }

    /// Returns the number of edges made.
    #[cold]
    fn follow_everything(&mut self, new: Link, creator: &Executor) -> u32 {
        let of_entry =
            |entry: &Entry| Self::set(&self.sets, entry.writer.next).chain([entry.writer]);
        let all = self.entries.iter().flat_map(of_entry).chain([self.fence]);
        let edges = all.map(|link| link.precede(new.task, creator)).sum();
        self.clear();
        self.fence = new;
        edges
    }

    /// Drops what has finished, and sizes the table for a few times what is left. Near the budget
    /// it grows by less than the creator's wait will then take away.
    #[cold]
    fn make_room(&mut self, creator: &Executor) {
        // While most of its tasks are pending, looking at each would free little.
        let pending = creator.frame().pending_children() as usize;
        if 4 * pending < 3 * self.tasks || !budget::is_table_small(creator, self.bytes()) {
            self.forget_finished();
            self.tasks = self.tasks.min(pending);
        }
        let (entries, sets) = (self.entries.len(), self.sets.len());
        let quarters = budget::table_growth(creator, self.bytes());
        // Whichever part fills first has grown by enough to pay for passing over the other.
        let limit =
            |own: usize, other: usize| (own * quarters / 4).max(own + other / 8).max(SMALLEST);
        (self.entries_limit, self.sets_limit) = (limit(entries, sets), limit(sets, entries));

        self.buckets.clear();
        self.buckets
            .resize(self.entries_limit.next_power_of_two(), NONE);
        meter::steps(self.buckets.len() / 16);
        for index in 0..entries {
            let bucket = self.bucket(self.entries[index].tag);
            self.entries[index].chain = std::mem::replace(&mut self.buckets[bucket], index as u32);
        }
    }

    fn forget_finished(&mut self) {
        let mut sets = std::mem::take(&mut self.spare_sets);
        sets.clear();
        self.entries.retain_mut(|entry| {
            let first = sets.len();
            for link in Self::set(&self.sets, entry.writer.next).filter(|link| link.is_pending()) {
                sets.push(Link {
                    next: sets.len() as u32 + 1,
                    ..link
                });
            }
            entry.writer.next = sets[first..].last_mut().map_or(NONE, |oldest| {
                oldest.next = NONE;
                first as u32
            });
            entry.writer.next != NONE || entry.writer.is_pending()
        });
        self.spare_sets = std::mem::replace(&mut self.sets, sets);
    }
}

/// A member's cleared tables, for the next tasks whose children have dependences.
#[derive(Default)]
#[expect(clippy::vec_box, reason = "frames point at their tables")]
pub(super) struct Tables(RefCell<Vec<Box<Table>>>);

impl Tables {
    /// The frame's table, which it is given if it has none.
    #[inline]
    pub fn of(&self, frame: &Frame) -> *mut Table {
        if frame.table.get().is_null() {
            let table = self
                .0
                .borrow_mut()
                .pop()
                .unwrap_or_else(|| Box::new(Table::new()));
            frame.table.set(Box::into_raw(table));
        }
        frame.table.get()
    }

    /// Takes back the table of a frame whose children need it no more.
    #[inline]
    pub fn retire(&self, frame: &Frame) {
        if !frame.table.get().is_null() {
            self.take_back(frame);
        }
    }

    #[inline(never)]
    fn take_back(&self, frame: &Frame) {
        // SAFETY: the frame owned this box.
        let mut table = unsafe { Box::from_raw(frame.table.replace(null_mut())) };
        table.clear();
        self.0.borrow_mut().push(table);
    }
}
