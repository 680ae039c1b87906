//! The threads that a master keeps, which go from one of its teams to the next.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::{Member, Team};
use crate::bubble::Position;
use crate::ground::{self, Ground, Group, Thread, Tls};
use crate::os;
use crate::protocol::spin::SpinLock;

enum Order<S> {
    Serve {
        team: Arc<Team<S>>,
        index: usize,
        /// It was not in the last team.
        is_added: bool,
    },
    End,
}

pub(super) struct Pooled<S> {
    pub thread: Arc<Thread>,
    mailbox: Arc<SpinLock<Option<Order<S>>>>,
}

impl<S: Send + Sync + 'static> Pooled<S> {
    /// Its thread is a ghost.
    pub fn new(master: &Thread, group: &Arc<Group>, tls: Tls) -> Self {
        let mailbox = Arc::new(SpinLock::default());
        let orders = mailbox.clone();
        let body = Box::new(move || work(&orders));
        let thread = Thread::ghost(tls, master.tree.load(Relaxed), Some(group.clone()), body);
        Self { thread, mailbox }
    }

    /// Puts the thread in a team, whose first fork will wake it. Its last team must then be retired.
    pub fn assign(&self, team: &Arc<Team<S>>, index: usize, is_added: bool) {
        let team = team.clone();
        self.post(Order::Serve {
            team,
            index,
            is_added,
        });
    }
}

impl<S> Pooled<S> {
    fn post(&self, order: Order<S>) {
        let superseded = self.mailbox.lock().replace(order);
        drop(superseded);
    }

    /// Ends threads whose teams are retired, and waits until they and their pthreads are gone.
    pub fn dismiss(all: Vec<Self>) {
        let (master, ground) = (ground::current(), Ground::started());
        let here = ground.map(|ground| (ground, master.current_pu(ground)));
        for pooled in &all {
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

fn work<S>(mailbox: &SpinLock<Option<Order<S>>>) {
    let thread = ground::current();
    loop {
        let order = mailbox.lock().take();
        match order {
            None => thread.park_in_reserve(),
            Some(Order::Serve {
                team,
                index,
                is_added,
            }) => serve(thread, &team, index, is_added),
            Some(Order::End) => return,
        }
    }
}

fn serve<S>(thread: &Thread, team: &Team<S>, index: usize, is_added: bool) {
    if let Some(bubble) = &team.core.bubble {
        thread.set_position(Position::new(bubble, index, thread.position().hint));
    }
    let member = &team.core.members[index];
    member.serve(is_added, |[run, words @ ..]| {
        // SAFETY: `TeamCache::fork` stored this function, and its caller vouches for the call.
        unsafe {
            std::mem::transmute::<usize, unsafe fn(&Member, &S, [usize; 3])>(run)(
                member,
                team.shared(),
                words,
            )
        }
    });
    thread.set_position(Position {
        bubble: std::ptr::null(),
        ..thread.position()
    });
}
