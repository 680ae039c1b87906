//! Iteration spaces. Loops over `long` and `unsigned long long`, up or down, all become the
//! indices `0..count`; the loop variable's values are kept as bit patterns.

use std::ops::Range;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Space {
    pub(super) first: u64,
    pub step: u64,
    pub bound: u64,
    pub count: u64,
}

impl Space {
    pub fn signed(first: i64, bound: i64, step: i64) -> Self {
        let runs = if step > 0 {
            first < bound
        } else {
            first > bound
        };
        let distance = if runs { first.abs_diff(bound) } else { 0 };
        Self::new(
            first as u64,
            bound as u64,
            step as u64,
            distance,
            step.unsigned_abs(),
        )
    }

    /// A loop that goes down has a `step` in two's complement.
    pub fn unsigned(up: bool, first: u64, bound: u64, step: u64) -> Self {
        if up {
            Self::new(first, bound, step, bound.saturating_sub(first), step)
        } else {
            Self::new(
                first,
                bound,
                step,
                first.saturating_sub(bound),
                step.wrapping_neg(),
            )
        }
    }

    /// The values from `first` on. Its bound is the one after the last, and may wrap around.
    #[inline]
    pub fn counted(first: u64, step: u64, count: u64) -> Self {
        let bound = first.wrapping_add(count.wrapping_mul(step));
        Self {
            first,
            step,
            bound,
            count,
        }
    }

    /// The values `0..count`.
    pub fn indices(count: u64) -> Self {
        Self::new(0, count, 1, count, 1)
    }

    fn new(first: u64, bound: u64, step: u64, distance: u64, stride: u64) -> Self {
        let count = if stride > 1 {
            distance.div_ceil(stride)
        } else {
            distance
        };
        Self {
            first,
            step,
            bound,
            count,
        }
    }

    /// The loop variable's first value in the `chunk`, and the value at which to stop. The last
    /// chunk stops at the program's own bound, which is sure to fit the variable's type.
    #[inline]
    pub fn values(&self, chunk: Range<u64>) -> (u64, u64) {
        let value = |index: u64| self.first.wrapping_add(index.wrapping_mul(self.step));
        (
            value(chunk.start),
            if chunk.end == self.count {
                self.bound
            } else {
                value(chunk.end)
            },
        )
    }
}

/// `count` indices cut in `parts` blocks that differ by at most one, the longer ones first. GCC
/// cuts the static loops that it inlines in the same way.
#[derive(Clone, Copy, Debug, Default)]
pub struct Blocks {
    short: u64,
    long_blocks: u64,
}

impl Blocks {
    #[inline]
    pub fn new(count: u64, parts: u64) -> Self {
        Self {
            short: count / parts,
            long_blocks: count % parts,
        }
    }

    pub fn block(self, part: u64) -> Range<u64> {
        let start = |part: u64| part * self.short + part.min(self.long_blocks);
        start(part)..start(part + 1)
    }

    pub(crate) fn part_of(self, index: u64) -> u64 {
        match index.checked_sub(self.long_blocks * (self.short + 1)) {
            Some(beyond) => self.long_blocks + beyond / self.short,
            None => index / (self.short + 1),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_hold_at_the_ends_of_the_types() {
        assert_eq!(Space::signed(i64::MIN, i64::MAX, 1).count, u64::MAX);
        assert_eq!(Space::signed(i64::MAX, i64::MIN, i64::MIN).count, 2);
        assert_eq!(Space::signed(3, 3, -1).count, 0);
        assert_eq!(Space::signed(5, 3, 2).count, 0);
        let down = Space::unsigned(false, u64::MAX, u64::MAX - 10, 3_u64.wrapping_neg());
        assert_eq!(down.count, 4);
        assert_eq!(down.values(1..2), (u64::MAX - 3, u64::MAX - 6));
        assert_eq!(down.values(3..4), (u64::MAX - 9, u64::MAX - 10));
    }

    #[test]
    fn blocks_tile_the_indices_and_know_their_own() {
        for (count, parts) in (0..30).flat_map(|count| (1..9).map(move |parts| (count, parts))) {
            let blocks = Blocks::new(count, parts);
            assert!((0..parts).flat_map(|part| blocks.block(part)).eq(0..count));
            assert!((0..count).all(|index| blocks.block(blocks.part_of(index)).contains(&index)));
        }
    }
}
