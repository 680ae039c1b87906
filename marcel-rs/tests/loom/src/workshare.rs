//! The OpenMP crate's real chain of constructs and lanes, among stand-ins for what they import.

production!("batches");
production!("chain");
production!("order");
production!("space");
production!("tree");

#[derive(Clone, Copy)]
pub(crate) enum Pace {
    Static(u64),
    Dynamic(u64),
    Nonmonotonic(u64),
    Guided(u64),
}

pub(crate) mod setup {
    use crate::harness::Plain;

    /// How often it has been prepared since it was last cleared.
    #[derive(Default)]
    pub(crate) struct Setup(pub Plain);

    impl Setup {
        pub fn trim(&mut self) {
            self.0.set(0);
        }
    }
}

pub(crate) mod locked {
    #[derive(Default)]
    pub(crate) struct Locked<T>(loom::sync::Mutex<T>);

    impl<T> Locked<T> {
        pub fn with<R>(&self, access: impl FnOnce(&mut T) -> R) -> R {
            access(&mut self.0.lock().unwrap())
        }
    }
}
