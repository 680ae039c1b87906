//! Where sets of ICVs are kept, and when they are freed.
//!
//! The first few thousand sets of a process are shared and immortal, which is all that most programs
//! make. Any other is *mortal*, and belongs to the context in which it was made. No set has a count:
//!
//! - A task that may outlive its creator, or run elsewhere, takes a copy of a mortal set with it.
//! - So a context's set is held only by the tasks on its thread's stack, and the region that is open.
//! - Sets are made and freed only in the current context, so no region is open from it then.
//!
//! Nothing else may keep a mortal set across a call of [`IcvSets::keep`]: it keeps a copy of the value.

use crate::environment::Environment;
use crate::icv::Icvs;
use crate::intern::Interner;
use marcel::task::Executor;
use rustc_hash::FxBuildHasher;
use std::cell::Cell;
use std::collections::HashSet;
use std::rc::Rc;

/// Of the shared table, which so holds at most 5,461 sets.
const DEPTH: usize = 7;
/// A context keeps this many sets that nothing holds, in case they come back.
const SPARE: usize = 64;

#[derive(Default)]
pub(super) struct IcvSets(Cell<Option<Box<Own>>>);

#[derive(Default)]
struct Own {
    /// `Rc`, unlike `Box`, may move while tasks point in.
    sets: HashSet<Rc<Icvs>, FxBuildHasher>,
    /// How many tasks the last sweep passed. The next waits for as many new sets.
    depth: usize,
}

impl Own {
    /// Frees the sets that none of the running `tasks` holds.
    fn sweep(&mut self, tasks: &Executor) {
        // SAFETY: every task word is made by `Environment::word`.
        let address = |word| unsafe { Environment::from_word(word) }.address();
        let held: HashSet<_, FxBuildHasher> = tasks.task_words().map(address).collect();
        self.sets.retain(|set| held.contains(&Rc::as_ptr(set)));
        self.depth = tasks.task_words().count();
    }
}

impl IcvSets {
    /// A set of that value for the innermost of the running `tasks`, or for a region that it opens.
    /// It lives as long as the module's header says, whatever its type does.
    pub fn keep(&self, tasks: &Executor, mut icvs: Icvs) -> &'static Icvs {
        static SHARED: Interner<Icvs> = Interner::new();
        icvs.is_mortal = false;
        if let Some(shared) = SHARED.intern(&icvs, DEPTH) {
            return shared;
        }
        icvs.is_mortal = true;
        let mut own = self.0.take().unwrap_or_default();
        if own.sets.len() > SPARE + 2 * own.depth {
            own.sweep(tasks);
        }
        let set = own.sets.get(&icvs).cloned().unwrap_or_else(|| icvs.into());
        let kept = Rc::as_ptr(&set);
        own.sets.insert(set);
        self.0.set(Some(own));
        // SAFETY: the table has the set until nothing holds it, by the module's header.
        unsafe { &*kept }
    }
}
