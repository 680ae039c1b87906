//! Hands: the threads that a crew keeps for its master, which go from one of its teams to the next.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::{Member, Team};
use crate::bubble::Position;
use crate::ground::{self, Reason, Thread, Tls};
use crate::protocol::spin::SpinLock;
use crate::runtime::Runtime;

enum Order<S> {
    /// Be this member of this team.
    Serve(Arc<Team<S>>, usize),
    Leave(Arc<Farewell>),
}

struct Farewell {
    remaining: AtomicUsize,
    master: Arc<Thread>,
}

pub(super) struct Hand<S> {
    pub thread: Arc<Thread>,
    mailbox: Arc<SpinLock<Option<Order<S>>>>,
}

impl<S: Send + Sync + 'static> Hand<S> {
    pub fn new(master: &Thread, tls: Tls) -> Self {
        let mailbox = Arc::new(SpinLock::default());
        let orders = mailbox.clone();
        let thread = Thread::ghost(
            tls,
            master.tree.load(Relaxed),
            Box::new(move || work(&orders)),
        );
        Self { thread, mailbox }
    }

    /// Enlists the hand in a team, whose first fork will wake it. Its last team must be retired.
    pub fn enlist(&self, team: &Arc<Team<S>>, index: usize) {
        if let Some((_, bubble)) = &team.core.placed {
            self.thread.placement.set_team(bubble.id);
        }
        self.post(Order::Serve(team.clone(), index));
    }
}

impl<S> Hand<S> {
    fn post(&self, order: Order<S>) {
        let superseded = self.mailbox.lock().replace(order);
        drop(superseded);
    }

    /// Ends the threads of hands whose teams are retired, and waits until they are gone.
    pub fn dismiss(hands: Vec<Self>, runtime: &Runtime) {
        let master = ground::current();
        let pu = master.current_pu(runtime);
        let farewell = Arc::new(Farewell {
            remaining: AtomicUsize::new(hands.len()),
            master: master.share(),
        });
        for hand in hands {
            hand.post(Order::Leave(farewell.clone()));
            // No policy can see the hand any more, so it must not stay where one has set it aside.
            hand.thread.placement.unplace(runtime, pu);
            hand.thread.unpark();
        }
        while !ground::spin_until(master, || farewell.remaining.load(Acquire) == 0) {
            master.park(Reason::Join);
        }
    }
}

fn work<S>(mailbox: &SpinLock<Option<Order<S>>>) {
    let thread = ground::current();
    loop {
        let order = mailbox.lock().take();
        match order {
            None => thread.park(Reason::Fork),
            Some(Order::Serve(team, index)) => serve(thread, &team, index),
            Some(Order::Leave(farewell)) => {
                thread.run_exit_hook();
                if farewell.remaining.fetch_sub(1, AcqRel) == 1 {
                    farewell.master.unpark();
                }
                return;
            }
        }
    }
}

fn serve<S>(thread: &Thread, team: &Team<S>, index: usize) {
    if let Some((_, bubble)) = &team.core.placed {
        thread
            .position
            .set(Position::new(bubble, index, thread.position.get().hint));
    }
    let member = &team.core.members[index];
    member.serve(|[run, words @ ..]| {
        // SAFETY: `Crew::fork` stored this function, and its caller vouches for the call.
        unsafe {
            std::mem::transmute::<usize, unsafe fn(&Member, &S, [usize; 3])>(run)(
                member,
                team.shared(),
                words,
            )
        }
    });
    thread.position.set(Position {
        bubble: std::ptr::null(),
        ..thread.position.get()
    });
}
