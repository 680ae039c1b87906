//! The members of a team that have parked for want of a task.
//!
//! A sleeper calls `add` and then looks for work once more; a producer publishes its work with a
//! read-modify-write and then calls a method that takes. One of the two sees the other.
//! Whoever clears a bit that is not its own must unpark that member.

use crate::atomic::{AcqRel, AtomicU64, AtomicUsize, Padded, Relaxed, fence_after_update};

pub struct Sleepers {
    /// Never less than the number of bits that are set. Producers read nothing else as a rule.
    count: Padded<AtomicUsize>,
    words: Box<[Padded<AtomicU64>]>,
}

impl Sleepers {
    pub fn new(members: usize) -> Self {
        let words = (0..members.div_ceil(64))
            .map(|_| Padded::default())
            .collect();
        Self {
            count: Padded::default(),
            words,
        }
    }

    /// Adds a member that is not in the set.
    pub fn add(&self, member: usize) {
        self.count.fetch_add(1, AcqRel);
        self.words[member / 64].fetch_or(1 << (member % 64), AcqRel);
        fence_after_update();
    }

    #[inline]
    pub fn may_have_any(&self) -> bool {
        fence_after_update();
        self.count.load(Relaxed) != 0
    }

    /// Whether a member is in the set. For that member, or one that has just added itself to a set.
    pub fn contains(&self, member: usize) -> bool {
        self.words[member / 64].load(Relaxed) & 1 << (member % 64) != 0
    }

    /// Removes a member, and tells whether it was there.
    #[inline]
    pub fn take(&self, member: usize) -> bool {
        fence_after_update();
        let (word, bit) = (&self.words[member / 64], 1 << (member % 64));
        let taken = word.load(Relaxed) & bit != 0 && word.fetch_and(!bit, AcqRel) & bit != 0;
        if taken {
            self.count.fetch_sub(1, Relaxed);
        }
        taken
    }

    /// Removes the first member at or after `start`, going round.
    pub fn take_one(&self, start: usize) -> Option<usize> {
        fence_after_update();
        for group in (0..self.words.len()).map(|step| (start / 64 + step) % self.words.len()) {
            let mut bits = self.words[group].load(Relaxed).rotate_right(start as u32);
            while bits != 0 {
                let member = group * 64 + (bits.trailing_zeros() as usize + start) % 64;
                if self.take(member) {
                    return Some(member);
                }
                bits &= bits - 1;
            }
        }
        None
    }

    /// Removes one of the members whose bits are in `mask`.
    pub fn take_among(&self, mask: &[u64]) -> Option<usize> {
        fence_after_update();
        let mut words = self.words.iter().zip(mask).enumerate();
        words.find_map(|(group, (word, mask))| {
            members(group, word.load(Relaxed) & mask).find(|&member| self.take(member))
        })
    }

    pub fn take_all(&self, mut visit: impl FnMut(usize)) {
        fence_after_update();
        for (group, word) in self.words.iter().enumerate() {
            members(group, word.load(Relaxed))
                .filter(|&member| self.take(member))
                .for_each(&mut visit);
        }
    }
}

/// The members whose bits are set in word number `group`.
fn members(group: usize, bits: u64) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(bits), |bits| Some(bits & bits.wrapping_sub(1)))
        .take_while(|&bits| bits != 0)
        .map(move |bits| group * 64 + bits.trailing_zeros() as usize)
}
