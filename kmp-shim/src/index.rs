//! The four types of loop variable, and the compilers' codes for schedules.

use marcel_openmp::workshare::Space;

/// A loop variable. Values travel as 64 bits, and wrap around on their way back.
pub(crate) trait Index: Copy + PartialOrd {
    /// The type of its step.
    type Step: Index + Into<i64>;
    const MASK: u64;
    fn widen(self) -> u64;
    fn narrow(value: u64) -> Self;
}

macro_rules! indices {
    ($($index:ty: $step:ty),+) => {$(
        impl Index for $index {
            type Step = $step;
            const MASK: u64 = u64::MAX >> (64 - <$index>::BITS);

            #[inline]
            fn widen(self) -> u64 {
                self as u64
            }

            #[inline]
            fn narrow(value: u64) -> Self {
                value as Self
            }
        }
    )+};
}

indices!(i32: i32, u32: i32, i64: i64, u64: i64);

/// Expands `$define!(suffix, type)` for each type.
macro_rules! for_each_index {
    ($define:ident) => {
        $define!("4", i32);
        $define!("4u", u32);
        $define!("8", i64);
        $define!("8u", u64);
    };
}
pub(crate) use for_each_index;

/// The loop from `first` to `last` inclusive. One over the whole type is empty, as flang means it.
#[inline]
pub(crate) fn space<T: Index>(first: T, last: T, step: T::Step) -> Space {
    let step: i64 = step.into();
    let (low, high) = if step < 0 {
        (last, first)
    } else {
        (first, last)
    };
    let distance = high.widen().wrapping_sub(low.widen());
    let count = match step.unsigned_abs() {
        _ if high < low => 0,
        0 | 1 => distance.wrapping_add(1) & T::MASK,
        stride => distance / stride + 1,
    };
    Space::counted(first.widen(), step as u64, count)
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Blocks,
    /// One for each thread, of a length that is a multiple of the chunk.
    SimdBlocks,
    Chunks,
    Dynamic,
    Guided,
    SimdGuided,
    Runtime,
    SimdRuntime,
    /// Over the teams of a league.
    TeamBlocks,
    TeamChunks,
}

/// The kind of a schedule, and whether the loop is `ordered`.
#[inline]
pub(crate) fn schedule(code: u32) -> (Kind, bool) {
    let code = code & 0x7f;
    let is_ordered = (65..=71).contains(&code);
    let kind = match if is_ordered { code - 32 } else { code } {
        33 => Kind::Chunks,
        35 | 44 => Kind::Dynamic,
        // With `auto` and the trapezoidal schedule, whose chunks shrink too.
        36 | 38 | 39 | 42 | 43 => Kind::Guided,
        37 => Kind::Runtime,
        45 => Kind::SimdBlocks,
        46 => Kind::SimdGuided,
        47 => Kind::SimdRuntime,
        91 => Kind::TeamChunks,
        92 => Kind::TeamBlocks,
        _ => Kind::Blocks,
    };
    (kind, is_ordered)
}

/// Compilers from before OpenMP 5.0 set no modifier, and mean `monotonic`.
#[inline]
pub(crate) fn is_monotonic(code: u32) -> bool {
    const NONMONOTONIC: u32 = 1 << 30;
    code & NONMONOTONIC == 0
}

impl Kind {
    /// The length of a chunk of a static loop over `parts`, where 0 gives each one block.
    #[inline]
    pub(crate) fn static_len(self, count: u64, parts: u32, chunk: i64) -> u64 {
        let chunk = chunk.max(1) as u64;
        match self {
            Self::Chunks | Self::TeamChunks => chunk.min(count),
            Self::SimdBlocks => {
                let len = count.div_ceil(parts.into()).checked_next_multiple_of(chunk);
                len.map_or(count, |len| len.min(count))
            }
            _ => 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_hold_at_the_ends_of_the_types() {
        assert_eq!(space(0, u32::MAX, 1).count, 0);
        assert_eq!(space(1, u32::MAX, 1).count, u64::from(u32::MAX));
        assert_eq!(space(i32::MAX, i32::MIN, i32::MIN).count, 2);
        assert_eq!(space(i64::MIN, i64::MAX, i64::MAX).count, 3);
        assert_eq!(space(1_u64, 0, 1).count, 0);
        assert_eq!(space(-3, -3, -2).count, 1);
    }
}
