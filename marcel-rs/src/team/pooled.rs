//! The threads that a master keeps, which go from one of its teams to the next.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::{Member, Team};
use crate::atomic::Padded;
use crate::bubble::Position;
use crate::ground::{self, Ground, Group, Thread, Tls};
use crate::os;
use crate::protocol::barrier_tree::FAN_IN;
use crate::protocol::spin::SpinLock;

enum Order<S> {
    Serve {
        team: Arc<Team<S>>,
        index: usize,
        /// The phase of the first fork.
        phase: u32,
        /// It was not in the last team.
        is_added: bool,
    },
    Rest,
    End,
}

/// A thread leaves its team when it sees that it has an order, which may not be before it is woken.
struct Mailbox<S> {
    order: SpinLock<Option<Order<S>>>,
    /// Written under the lock.
    has_order: AtomicBool,
    /// Those that it is to wake, before its next order and whatever that is by then.
    to_wake: SpinLock<Vec<Arc<Thread>>>,
}

impl<S> Mailbox<S> {
    fn replace(&self, new: Option<Order<S>>) -> Option<Order<S>> {
        let mut order = self.order.lock();
        self.has_order.store(new.is_some(), Release);
        std::mem::replace(&mut order, new)
    }
}

pub(super) struct Pooled<S> {
    pub thread: Arc<Thread>,
    mailbox: Arc<Padded<Mailbox<S>>>,
}

impl<S: Send + Sync + 'static> Pooled<S> {
    /// Its thread is a ghost.
    pub fn new(master: &Thread, group: &Arc<Group>, tls: Tls) -> Self {
        let mailbox = Arc::new(Padded::new(Mailbox {
            order: SpinLock::default(),
            has_order: AtomicBool::new(false),
            to_wake: SpinLock::default(),
        }));
        let orders = mailbox.clone();
        let body = Box::new(move || work(&orders));
        let thread = Thread::ghost(tls, master.tree.load(Relaxed), Some(group.clone()), body);
        Self { thread, mailbox }
    }
}

impl<S> Pooled<S> {
    fn post(&self, order: Order<S>) {
        self.mailbox.replace(Some(order));
    }

    /// Takes `all` from their last team, which had `before` members, to `team`, whose first fork will
    /// wake them. Those that are left out go into reserve.
    pub fn gather(all: &[Self], before: usize, team: &Arc<Team<S>>) {
        let phase = team.core.members[0].gather();
        let (members, others) = all.split_at(team.size() - 1);
        for (pooled, index) in members.iter().zip(1..) {
            if team.core.is_on_call {
                team.core.tasks.list_idle(index);
            }
            pooled.post(Order::Serve {
                team: team.clone(),
                index,
                phase,
                is_added: index >= before,
            });
        }
        Self::rest(&others[..before.saturating_sub(team.size()).min(others.len())]);
    }

    /// Takes threads from their team. Those that sleep in the kernel must wake, to block their signals.
    pub fn rest(all: &[Self]) {
        all.iter().for_each(|pooled| pooled.post(Order::Rest));
        Self::wake(&Vec::from_iter(
            all.iter().filter(|it| it.thread.is_asleep()),
        ));
    }

    /// Wakes a few of `all`, which have orders, and has each wake a few more.
    fn wake(all: &[&Self]) {
        let (first, others) = all.split_at(all.len().min(FAN_IN));
        // From the leaves up, since a thread may wake by itself and run its errand at once.
        for (waker, group) in all.iter().zip(others.chunks(FAN_IN)).rev() {
            let group = group.iter().map(|pooled| pooled.thread.clone());
            waker.mailbox.to_wake.lock().extend(group);
        }
        first.iter().for_each(|pooled| pooled.thread.unpark());
    }

    /// Ends threads, and waits until they and their pthreads are gone.
    pub fn dismiss(mut all: Vec<Self>) {
        // A member on call may be starting another.
        while let started = Vec::from_iter(all.extract_if(.., |it| it.thread.has_home()))
            && !started.is_empty()
        {
            Self::end(&started);
        }
        for unused in all {
            unused.mailbox.replace(None);
            unused.thread.abandon();
        }
    }

    fn end(all: &[Self]) {
        let (master, ground) = (ground::current(), Ground::started());
        let here = ground.map(|ground| (ground, master.current_pu(ground)));
        for pooled in all {
            pooled.thread.set_reaper(master);
            pooled.post(Order::End);
            // No policy can see it any more, so it must not stay where one has set it aside.
            here.inspect(|&(ground, pu)| pooled.thread.placement.unplace(ground, pu));
            pooled.thread.unpark();
        }
        let pthreads = all.iter().filter_map(|pooled| pooled.thread.reap(master));
        let pthreads: Vec<_> = pthreads.collect();
        pthreads.into_iter().for_each(os::Joinable::join);
    }
}

fn work<S>(mailbox: &Mailbox<S>) {
    let thread = ground::current();
    loop {
        let (order, to_wake) = (
            mailbox.replace(None),
            std::mem::take(&mut *mailbox.to_wake.lock()),
        );
        to_wake.iter().for_each(|other| other.unpark());
        drop(to_wake);
        match order {
            None | Some(Order::Rest) => thread.park_in_reserve(),
            Some(Order::Serve {
                team,
                index,
                phase,
                is_added,
            }) => {
                if let Some(bubble) = &team.core.bubble {
                    thread.set_position(Position::new(bubble, index, thread.position().hint));
                }
                let member = &team.core.members[index];
                let run = |job| run(member, team.shared(), job);
                member.serve(phase, is_added, &mailbox.has_order, run);
                thread.set_position(Position {
                    bubble: std::ptr::null(),
                    ..thread.position()
                });
            }
            Some(Order::End) => return,
        }
    }
}

#[inline(always)]
fn run<S>(member: &Member, shared: &S, [run, words @ ..]: [usize; 4]) {
    // SAFETY: `TeamCache::fork` stored this function, and its caller vouches for the call.
    unsafe {
        std::mem::transmute::<usize, unsafe fn(&Member, &S, [usize; 3])>(run)(member, shared, words)
    }
}
