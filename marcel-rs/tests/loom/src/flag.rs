//! An atomic flag on which a spin lock's waiters sleep.
//!
//! If they only yielded, loom would explore two of them yielding to each other without end.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use loom::thread::{self, Thread};

use crate::atomic::{Ordering, set_buffered};

#[derive(Default)]
struct Watch {
    is_set: Cell<bool>,
    sleepers: RefCell<Vec<Thread>>,
}

pub struct AtomicBool(Option<(loom::sync::atomic::AtomicBool, Rc<Watch>)>);

/// lock_api asks for a constant, which no model uses.
pub const UNSET: AtomicBool = AtomicBool(None);

impl Default for AtomicBool {
    fn default() -> Self {
        Self::new(false)
    }
}

loom::thread_local!(static CONTENDED: RefCell<Rc<Watch>> = RefCell::default());

impl AtomicBool {
    pub fn new(value: bool) -> Self {
        let flag = Self(Some((
            loom::sync::atomic::AtomicBool::new(value),
            Rc::default(),
        )));
        flag.changed_to(value);
        flag
    }

    fn parts(&self) -> &(loom::sync::atomic::AtomicBool, Rc<Watch>) {
        self.0.as_ref().expect("a flag is made at run time")
    }

    pub fn load(&self, order: Ordering) -> bool {
        let is_set = self.parts().0.load(order);
        if is_set {
            CONTENDED.with(|watch| *watch.borrow_mut() = self.parts().1.clone());
        }
        is_set
    }

    pub fn store(&self, value: bool, order: Ordering) {
        self.parts().0.store(value, order);
        self.changed_to(value);
    }

    pub fn swap(&self, value: bool, order: Ordering) -> bool {
        set_buffered(false);
        let before = self.parts().0.swap(value, order);
        self.changed_to(value);
        before
    }

    pub fn compare_exchange(
        &self,
        from: bool,
        to: bool,
        success: Ordering,
        failure: Ordering,
    ) -> Result<bool, bool> {
        set_buffered(false);
        let result = self.parts().0.compare_exchange(from, to, success, failure);
        match result {
            Ok(_) => self.changed_to(to),
            Err(_) => CONTENDED.with(|watch| *watch.borrow_mut() = self.parts().1.clone()),
        }
        result
    }

    fn changed_to(&self, value: bool) {
        self.parts().1.is_set.set(value);
        self.parts()
            .1
            .sleepers
            .take()
            .iter()
            .for_each(Thread::unpark);
    }
}

/// Waits for a change in the flag that this thread last found set.
pub fn relax(_attempts: &mut u32) {
    let watch = CONTENDED.with(|watch| watch.borrow().clone());
    if watch.is_set.get() {
        watch.sleepers.borrow_mut().push(thread::current());
        thread::park();
    } else {
        thread::yield_now();
    }
}
