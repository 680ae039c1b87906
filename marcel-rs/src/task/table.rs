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
const FEW: usize = 16;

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

pub(super) struct Table {
    buckets: Vec<u32>,
    entries: Vec<Entry>,
    sets: Vec<Link>,
    /// The lengths of `entries` and of `sets` at which to forget again.
    entries_limit: usize,
    sets_limit: usize,
    /// The last task that depends on everything.
    fence: Link,
}

/// A task that is being given its predecessors.
struct Newcomer<'a> {
    task: *mut Task,
    edges: u32,
    creator: &'a Executor,
}

impl Newcomer<'_> {
    #[inline]
    fn follow(&mut self, predecessor: Link) {
        if let Some(task) = predecessor.task().filter(|&task| task != self.task) {
            // SAFETY: the table's tasks have edges, and the creator made them all.
            self.edges +=
                u32::from(unsafe { Task::edges(task).add(self.task, &self.creator.pool) });
        }
    }

    /// Returns true if the task is ready.
    #[inline]
    fn settle(self) -> bool {
        // SAFETY: the task has edges, and cannot run before this.
        unsafe { Task::edges(self.task) }.unmet.settle(self.edges)
    }
}

impl Table {
    pub fn new() -> Self {
        Self {
            buckets: vec![NONE; SMALLEST],
            entries: Vec::new(),
            sets: Vec::new(),
            entries_limit: SMALLEST,
            sets_limit: SMALLEST,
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
        self.fence = Link::EMPTY;
    }

    /// Neighbouring tags get neighbouring buckets, so that walking an array walks the table.
    #[inline]
    fn bucket(&self, tag: usize) -> usize {
        let page = ((tag >> 12) ^ (tag >> 40)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        let word = (tag >> 2) & 1023;
        (page + word + (word >> 4) + (tag & 3) * 1091) & (self.buckets.len() - 1)
    }

    #[inline]
    fn find(&self, tag: usize) -> Option<usize> {
        let mut index = self.buckets[self.bucket(tag)] as usize;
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
    fn insert(&mut self, entry: Entry) -> usize {
        let (bucket, index) = (self.bucket(entry.tag), self.entries.len());
        self.entries.push(Entry {
            chain: self.buckets[bucket],
            ..entry
        });
        self.buckets[bucket] = index as u32;
        index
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
    #[inline]
    pub unsafe fn register(
        &mut self,
        task: *mut Task,
        dependences: impl Iterator<Item = Dependence>,
        creator: &Executor,
    ) -> bool {
        let mut newcomer = Newcomer {
            task,
            edges: 0,
            creator,
        };
        for Dependence { tag, access } in dependences {
            if access == Access::Everything {
                self.follow_everything(&mut newcomer);
                break;
            }
            if self.entries.len() >= self.entries_limit || self.sets.len() >= self.sets_limit {
                self.make_room(creator);
            }
            let index = self.find(tag).unwrap_or_else(|| {
                self.insert(Entry {
                    tag,
                    writer: self.fence,
                    chain: NONE,
                    access,
                })
            });
            self.record(index, access, &mut newcomer);
        }
        newcomer.settle()
    }

    #[inline]
    fn record(&mut self, index: usize, mut access: Access, newcomer: &mut Newcomer<'_>) {
        let entry = &mut self.entries[index];
        if let Some(&newest) = self.sets.get(entry.writer.next as usize) {
            if access == Access::Write
                || entry.access != access && newest.task() == Some(newcomer.task)
            {
                Self::set(&self.sets, entry.writer.next).for_each(|link| newcomer.follow(link));
                (entry.writer, access) = (Link::EMPTY, Access::Write);
            } else if entry.access != access {
                entry.writer = Self::funnel(&self.sets, newest, newcomer.creator);
            }
        }
        newcomer.follow(entry.writer);
        entry.access = access;
        if access == Access::Write {
            entry.writer = Link::new(newcomer.task, NONE);
        } else {
            self.sets.push(Link::new(newcomer.task, entry.writer.next));
            entry.writer.next = self.sets.len() as u32 - 1;
        }
    }

    /// One task that follows a whole set, so that a set after a set takes a linear number of edges.
    #[cold]
    fn funnel(sets: &[Link], newest: Link, creator: &Executor) -> Link {
        if newest.next == NONE {
            return newest;
        }
        let mut funnel = Newcomer {
            task: child::empty(creator),
            edges: 0,
            creator,
        };
        let link = Link::new(funnel.task, NONE);
        [newest]
            .into_iter()
            .chain(Self::set(sets, newest.next))
            .for_each(|link| funnel.follow(link));
        if funnel.settle() {
            // SAFETY: the task is new and ready.
            unsafe { ready::publish(creator, link.task) };
        }
        link
    }

    #[cold]
    fn follow_everything(&mut self, newcomer: &mut Newcomer<'_>) {
        newcomer.follow(self.fence);
        for entry in &self.entries {
            newcomer.follow(entry.writer);
            Self::set(&self.sets, entry.writer.next).for_each(|link| newcomer.follow(link));
        }
        self.clear();
        self.fence = Link::new(newcomer.task, NONE);
    }

    /// Drops what has finished, and sizes the table for a few times what is left. Near the budget
    /// it grows by less than the creator's wait will then take away.
    #[cold]
    fn make_room(&mut self, creator: &Executor) {
        self.forget_finished();
        let (entries, sets) = (self.entries.len(), self.sets.len());
        let quarters = budget::table_growth(creator, self.bytes());
        self.entries_limit = (entries * quarters / 4).max(SMALLEST);
        self.sets_limit = (sets * quarters / 4)
            .max(sets + self.entries_limit / 4)
            .max(SMALLEST);
        self.entries_limit = self.entries_limit.max(entries + self.sets_limit / 8);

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
        let mut sets = Vec::with_capacity(self.sets.len());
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
        self.sets = sets;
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
