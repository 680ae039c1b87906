//! Follows bubble/placing.rs, `Monitor::alert`, and `Running::run` and `go_dormant`.

use std::cell::Cell;

use lock_api::RawMutex;

use crate::atomic::{AcqRel, Acquire, AtomicBool, AtomicU32, Relaxed, Release};
use crate::futex::Futex;
use crate::harness::explore;
use crate::protocol::changes::{Backlog, Changes, Seen};
use crate::protocol::spin::Flag;

const BOTH: u32 = 0b11;

#[derive(Default)]
struct Tree {
    changes: Changes,
    placing: Flag,
    /// A bit for each member that has changed the tree, and for each whose change has been placed.
    /// They order nothing, so that the protocol must.
    changed: AtomicU32,
    placed: AtomicU32,
    backlog: Backlog,
    is_watching: AtomicBool,
    pokes: AtomicU32,
    futex: Futex,
    /// What has been placed, unseen by loom.
    result: Cell<u32>,
}

impl Tree {
    fn watched() -> Self {
        Self {
            is_watching: AtomicBool::new(true),
            ..Self::default()
        }
    }

    fn change(&self, member: u32) {
        self.changed.fetch_or(1 << member, Relaxed);
        self.changes.add();
    }

    fn place(&self, seen: Seen) {
        let copy = self.changed.load(Relaxed);
        self.placed.fetch_or(copy, Relaxed);
        self.result.set(self.result.get() | copy);
        self.changes.finish(seen);
    }

    fn if_unlocked<R>(&self, section: impl FnOnce() -> R) -> Option<R> {
        self.placing.try_lock().then(|| {
            let result = section();
            // SAFETY: it was just taken.
            unsafe { self.placing.unlock() };
            result
        })
    }

    fn settle<const MEMBER: u32>(&self) {
        self.change(MEMBER);
        let try_place = || self.if_unlocked(|| self.place(self.changes.begin()));
        if self.changes.settle(2, || try_place().is_some()) {
            assert_ne!(self.placed.load(Relaxed) & 1 << MEMBER, 0);
        }
    }

    fn place_aside(&self) -> bool {
        let seen = self.if_unlocked(|| self.changes.begin());
        seen.map(|seen| self.place(seen)).is_some()
    }

    fn leave_to_monitor<const MEMBER: u32>(&self) {
        self.change(MEMBER);
        self.backlog.raise();
        if !self.is_watching.load(Acquire) {
            self.is_watching.store(true, Release);
            self.pokes.fetch_add(1, AcqRel);
            self.futex.wake();
        }
    }

    fn go_dormant(&self) -> bool {
        self.is_watching.swap(false, AcqRel);
        let is_quiet = !self.backlog.is_raised();
        if !is_quiet {
            self.is_watching.store(true, Release);
        }
        is_quiet
    }

    fn watch<const CHANGES: u32>(&self) {
        loop {
            let pokes = self.pokes.load(Acquire);
            let settle = || self.changes.settle_overdue(|| self.place_aside());
            self.backlog.serve(settle);
            if self.result.get() == CHANGES {
                return;
            }
            if self.go_dormant() {
                self.futex.wait(&self.pokes, pokes);
            }
        }
    }

    fn is_settled(&self) {
        assert_eq!((self.changes.pending(), self.result.get()), (0, BOTH));
    }
}

#[test]
fn the_holder_places_the_change_of_one_who_goes_on() {
    let members = [Tree::settle::<0>, Tree::settle::<1>];
    explore(3, Tree::default, &members, Tree::is_settled);
}

#[test]
fn a_member_overtakes_the_monitor() {
    let changed = || {
        let tree = Tree::default();
        tree.change(0);
        tree
    };
    let member = |tree: &Tree| {
        tree.change(1);
        tree.placing.lock();
        tree.place(tree.changes.begin());
        // SAFETY: it was just taken.
        unsafe { tree.placing.unlock() };
    };
    let monitor = |tree: &Tree| _ = tree.place_aside();
    explore(3, changed, &[member, monitor], Tree::is_settled);
}

#[test]
fn no_change_waits_under_a_dormant_monitor() {
    let threads = [Tree::watch::<1>, Tree::leave_to_monitor::<0>];
    explore(3, Tree::watched, &threads, |tree| {
        assert_eq!(tree.result.get(), 1);
    });
}

#[test]
fn the_monitor_sees_each_change_that_raised_the_backlog() {
    fn raise<const MEMBER: u32>(tree: &Tree) {
        tree.change(MEMBER);
        tree.backlog.raise();
    }
    let serve = |tree: &Tree| tree.backlog.serve(|| tree.place_aside());
    explore(2, Tree::default, &[serve, raise::<0>, raise::<1>], |tree| {
        assert!(tree.backlog.is_raised() || tree.result.get() == BOTH);
    });
}
