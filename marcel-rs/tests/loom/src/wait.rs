//! The real ways to wait, over a table of one bucket.

pub(crate) use event::Event;
pub(crate) use key::Key;
pub(crate) use lock::WordLock;
pub(crate) use table::Table;

production!("event");
production!("key");
production!("lock");

mod table {
    use std::cell::Cell;
    use std::ptr::null;
    use std::rc::Rc;

    use super::Event;

    // Loom runs all of a model's threads on one kernel thread.
    std::thread_local!(static BUCKET: Cell<*const Event> = const { Cell::new(null()) });

    /// A part of the state of any model that waits by address.
    pub struct Table(Rc<Event>);

    impl Default for Table {
        fn default() -> Self {
            let bucket = Rc::default();
            BUCKET.set(Rc::as_ptr(&bucket));
            Self(bucket)
        }
    }

    impl Drop for Table {
        fn drop(&mut self) {
            BUCKET.set(null());
        }
    }

    pub fn bucket(_address: usize) -> &'static Event {
        // SAFETY: the table outlives the model's threads.
        unsafe { BUCKET.get().as_ref() }.expect("the model has no table")
    }
}
