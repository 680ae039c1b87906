//! Keeping few idle members on the search at once.
//!
//! Every look reads the lines of its victims, and a new task would draw every searcher to one lock.
//! So among each sixteen members, two that have long been idle go on looking, and hand the job on
//! when they find a task. The others look too, but seldom: so no task depends on a searcher that
//! has lost its CPU, or that a policy keeps from it, and the counts need no ordering.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crate::atomic::Padded;

const GROUP: usize = 16;
const MOST: u32 = 2;
/// Every member of a team up to this size searches.
const SMALL_TEAM: usize = 8;
/// Any other member makes one look in so many.
const SELDOM: u32 = 16;

/// The number of searchers in each group.
pub(super) struct Searchers(Box<[Padded<AtomicU32>]>);

impl Searchers {
    pub fn new(members: usize) -> Self {
        let groups = match members {
            ..=SMALL_TEAM => 0,
            _ => members.div_ceil(GROUP),
        };
        Self((0..groups).map(|_| Padded::default()).collect())
    }

    /// For a member that begins to spin. One that may not run `any` task looks for its own alone,
    /// and so cannot leave the search to others.
    #[inline]
    pub fn permit(&self, member: usize, any: bool) -> Permit<'_> {
        Permit {
            count: self.0.get(member / GROUP).filter(|_| any),
            is_counted: false,
            refusals: 0,
        }
    }
}

pub(super) struct Permit<'a> {
    count: Option<&'a Padded<AtomicU32>>,
    is_counted: bool,
    refusals: u32,
}

impl Permit<'_> {
    pub fn allows_look(&mut self) -> bool {
        let Some(count) = self.count.filter(|_| !self.is_counted) else {
            return true;
        };
        let join = |searchers| (searchers < MOST).then_some(searchers + 1);
        self.is_counted = count.fetch_update(Relaxed, Relaxed, join).is_ok();
        self.refusals = (self.refusals + 1) % SELDOM;
        self.is_counted || self.refusals == 0
    }
}

impl Drop for Permit<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(count) = self.count.filter(|_| self.is_counted) {
            count.fetch_sub(1, Relaxed);
        }
    }
}
