//! One immortal copy of each distinct value, for a bounded number of them.
//!
//! An interned value can be shared by address with no reference count, and compared by address.
//! The table is a hash trie whose links are set once and never change, so a lookup writes nothing
//! and there is no lock for a forked child to meet.

use once_cell::race::OnceBox;
use rustc_hash::FxBuildHasher;
use std::hash::{BuildHasher, Hash};

pub(crate) struct Interner<T> {
    root: OnceBox<Node<T>>,
}

struct Node<T> {
    value: T,
    children: [OnceBox<Node<T>>; 4],
}

impl<T: Hash + Eq + Clone> Interner<T> {
    pub(crate) const fn new() -> Self {
        Self {
            root: OnceBox::new(),
        }
    }

    /// Gives up on a value that would lie below `depth` others, which bounds the table with no count.
    pub(crate) fn intern(&self, value: &T, depth: usize) -> Option<&T> {
        let mut path = FxBuildHasher.hash_one(value);
        let mut link = &self.root;
        for _ in 0..depth {
            let node = link.get_or_init(|| {
                Box::new(Node {
                    value: value.clone(),
                    children: Default::default(),
                })
            });
            if node.value == *value {
                return Some(&node.value);
            }
            link = &node.children[(path % 4) as usize];
            path = path.rotate_right(2);
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn racing_threads_agree_on_one_copy_of_each_value() {
        let table = Interner::new();
        let fill = || {
            (0..2000_u32)
                .map(|n| table.intern(&n, 32).unwrap())
                .collect::<Vec<_>>()
        };
        let (first, second) = std::thread::scope(|scope| {
            let other = scope.spawn(fill);
            (fill(), other.join().unwrap())
        });
        for (n, (first, second)) in (0..).zip(first.into_iter().zip(second)) {
            assert_eq!(*first, n);
            assert!(std::ptr::eq(first, second));
        }
    }
}
