//! Follows `RwLock`, with the real `Event` for its bucket.

use crate::ground::Reason;
use crate::harness::{Plain, explore};
use crate::protocol::readers::ReadersWord;
use crate::wait::Event;

const READERS: usize = 1;
const WRITERS: usize = 2;

#[derive(Default)]
struct Lock {
    word: ReadersWord,
    bucket: Event,
    writes: Plain,
}

impl Lock {
    fn wait(&self, key: usize, done: impl FnMut() -> bool) {
        self.bucket.wait_keyed(key, Reason::Lock, None, done);
    }

    fn read(&self) {
        self.wait(READERS, || self.word.try_read());
        self.writes.get();
        if self.word.end_read() {
            self.bucket.notify(Some(WRITERS), 1);
        }
    }

    fn write(&self) {
        if !self.word.try_write(false) {
            self.word.queue_writer();
            self.wait(WRITERS, || self.word.try_write(true));
        }
        self.writes.increment();
        match self.word.end_write() {
            true => self.bucket.notify(Some(WRITERS), 1),
            false => self.bucket.notify(Some(READERS), usize::MAX),
        }
    }
}

#[test]
fn a_reader_and_two_writers_exclude_and_wake_each_other() {
    let threads = [Lock::read, Lock::write, Lock::write];
    explore(2, Lock::default, &threads, |lock| {
        assert_eq!(lock.writes.get(), 2)
    });
}
