//! Where sets of ICVs are kept, and when they are freed.
//!
//! The first few thousand sets of a process are shared and immortal, which is all that most programs
//! make. Any other belongs to the context in which it was made. Tasks hold a set with no count, so
//! the context frees its sets only at a time when none can:
//!
//! - A set is held by the task that made it, that task's descendants, and the regions they open.
//! - Sets are made and freed only in the current context, so no region is open from it then.
//! - Every explicit task ends before its team's phase does.
//!
//! So the implicit task's set is the only one held at the first call in a phase, and at any call
//! from the implicit task while the team has deferred no task. Nothing else may keep a mortal set
//! across a call of [`IcvSets::keep`]: it keeps a copy of the value.

use crate::icv::Icvs;
use crate::intern::Interner;
use marcel::team::Member;
use rustc_hash::FxBuildHasher;
use std::cell::Cell;
use std::collections::HashSet;
use std::ptr;
use std::rc::Rc;

/// Of the shared table, which so holds at most 5,461 sets.
const DEPTH: usize = 7;
/// A context keeps this many sets that nothing holds, in case they come back.
const SPARE: usize = 64;

#[derive(Default)]
pub(super) struct IcvSets {
    /// The context has begun a region since the last call.
    pub has_begun: Cell<bool>,
    own: Cell<Option<Box<Own>>>,
}

#[derive(Default)]
struct Own {
    sets: HashSet<Rc<Icvs>, FxBuildHasher>,
    /// The last that the implicit task gave itself.
    implicit: Option<Rc<Icvs>>,
    /// The member's address and its team's phase, at the last call.
    phase: (usize, u32),
}

impl IcvSets {
    /// A set of that value for the task that `member` is running, or else for a region that the task
    /// opens. It lives as long as the module's header says, whatever its type does.
    pub fn keep(&self, member: &Member, mut icvs: Icvs, is_for_task: bool) -> &'static Icvs {
        static SHARED: Interner<Icvs> = Interner::new();
        icvs.is_mortal = false;
        let shared = SHARED.intern_within(&icvs, DEPTH);
        let mut own = match (self.own.take(), shared) {
            (None, Some(shared)) => return shared,
            (own, _) => own.unwrap_or_default(),
        };
        let phase = (ptr::from_ref(member).addr(), member.team_phase());
        let is_first = (std::mem::replace(&mut own.phase, phase) != phase)
            | (self.has_begun.take() && member.team_size() == 1);
        if own.sets.len() > SPARE && (is_first || !member.is_in_task() && !member.has_tasks()) {
            own.sets = own.implicit.iter().cloned().collect();
        }
        let kept = shared.unwrap_or_else(|| {
            icvs.is_mortal = true;
            let set = own.sets.get(&icvs).cloned().unwrap_or_else(|| icvs.into());
            if is_for_task && !member.is_in_task() {
                own.implicit = Some(set.clone());
            }
            own.sets.insert(set.clone());
            // SAFETY: the table has the set until nothing holds it, by the module's header.
            unsafe { &*Rc::as_ptr(&set) }
        });
        self.own.set(Some(own));
        kept
    }
}
