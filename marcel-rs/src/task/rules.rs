//! The task policies that are in force in a team.

use std::ptr::null_mut;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32};

use super::Group;
use crate::policy::{TaskPolicy, TaskWants};
use crate::protocol::spin::SpinLock;

/// A policy, with what it wants.
pub(super) struct Rule {
    pub policy: Arc<dyn TaskPolicy>,
    pub wants: TaskWants,
}

impl Rule {
    fn new(policy: Arc<dyn TaskPolicy>) -> Self {
        Self {
            wants: policy.wants(),
            policy,
        }
    }

    /// Its part of `Rules::in_force`.
    fn weight(&self) -> u32 {
        1 | u32::from(!self.wants.keeps_plain_tasks) << 16
    }
}

pub(super) struct Rules {
    /// The number of rules in force, and in the upper half of those that govern every task.
    in_force: AtomicU32,
    /// The runtime's rule.
    usual: Option<Rule>,
    /// The rule that a group chose last, or null. Idle members search as it says.
    guest: AtomicPtr<Rule>,
    /// The rules that groups have chosen, kept for the team's life.
    guests: SpinLock<Vec<Arc<Rule>>>,
    has_had_guests: AtomicBool,
}

impl Rules {
    pub fn new(usual: Option<Arc<dyn TaskPolicy>>) -> Self {
        let usual = usual.map(Rule::new);
        Self {
            in_force: AtomicU32::new(usual.as_ref().map_or(0, Rule::weight)),
            usual,
            guest: AtomicPtr::new(null_mut()),
            guests: SpinLock::default(),
            has_had_guests: AtomicBool::new(false),
        }
    }

    /// Whether some rule may govern a new task.
    #[inline]
    pub fn may_govern(&self, has_dependences: bool) -> bool {
        self.in_force.load(Relaxed) >> if has_dependences { 0 } else { 16 } != 0
    }

    /// The rule for the tasks of a group, or of none.
    #[inline]
    pub fn of<'a>(&'a self, group: Option<&'a Group>) -> Option<&'a Rule> {
        group.and_then(Group::rule).or(self.usual.as_ref())
    }

    /// The rule by which idle members search.
    #[inline]
    pub fn searching(&self) -> Option<&Rule> {
        // SAFETY: `guests` keeps the rule alive.
        unsafe { self.guest.load(Acquire).as_ref() }.or(self.usual.as_ref())
    }

    #[inline]
    pub fn is_strict(&self) -> bool {
        self.searching().is_some_and(|rule| rule.wants.strict)
    }

    /// Whether tasks may lie in places that the searching rule does not name.
    pub fn has_had_guests(&self) -> bool {
        self.has_had_guests.load(Relaxed)
    }

    /// Puts a policy in force for a group, as its opener.
    pub fn enact(&self, group: &Group, policy: Arc<dyn TaskPolicy>) {
        let new = Arc::new(Rule::new(policy));
        let mut guests = self.guests.lock();
        let is_same = |rule: &&Arc<Rule>| rule.policy.name() == new.policy.name();
        let rule = guests.iter().find(is_same).cloned().unwrap_or_else(|| {
            guests.push(new.clone());
            new.clone()
        });
        drop(guests);
        self.has_had_guests.store(true, Relaxed);
        self.in_force.fetch_add(rule.weight(), AcqRel);
        self.repeal(group);
        self.guest.store(Arc::as_ptr(&rule).cast_mut(), Release);
        group.choose(&rule);
    }

    /// Ends the force of the rule that a group has chosen, if it has, as its opener.
    #[inline]
    pub fn repeal(&self, group: &Group) {
        if let Some(rule) = group.own_rule() {
            let pointer = (&raw const *rule).cast_mut();
            let _ = self
                .guest
                .compare_exchange(pointer, null_mut(), Relaxed, Relaxed);
            self.in_force.fetch_sub(rule.weight(), AcqRel);
        }
    }
}
