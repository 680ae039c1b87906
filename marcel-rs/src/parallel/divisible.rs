//! What a parallel loop can go over.

use std::ops::Range;

/// A sequence that can be cut in two anywhere.
///
/// Ranges of `usize` and references to slices, vectors and arrays are. So is a pair of such
/// sequences, which goes through both in step until the shorter ends.
pub trait Divisible: Send + Sized {
    /// What the loop's body is given.
    type Item;
    /// What it is cut into.
    type Part: Divisible<Item = Self::Item, Part = Self::Part>;

    /// The number of items.
    fn size(&self) -> usize;

    /// The first `count` items, of which there are at least that many, and the others.
    fn divide(self, count: usize) -> (Self::Part, Self::Part);

    /// The items, in order.
    fn items(self) -> impl Iterator<Item = Self::Item>;
}

impl Divisible for Range<usize> {
    type Item = usize;
    type Part = Self;

    #[inline]
    fn size(&self) -> usize {
        self.len()
    }

    #[inline]
    fn divide(self, count: usize) -> (Self, Self) {
        (self.start..self.start + count, self.start + count..self.end)
    }

    #[inline]
    fn items(self) -> impl Iterator<Item = usize> {
        self
    }
}

macro_rules! like_a_slice {
    ($([$($generics:tt)*] $sequence:ty),*) => {$(
        impl<'a, T: Sync, $($generics)*> Divisible for &'a $sequence {
            type Item = &'a T;
            type Part = &'a [T];

            fn size(&self) -> usize {
                self.len()
            }

            fn divide(self, count: usize) -> (Self::Part, Self::Part) {
                self.split_at(count)
            }

            fn items(self) -> impl Iterator<Item = Self::Item> {
                self.iter()
            }
        }

        impl<'a, T: Send, $($generics)*> Divisible for &'a mut $sequence {
            type Item = &'a mut T;
            type Part = &'a mut [T];

            fn size(&self) -> usize {
                self.len()
            }

            fn divide(self, count: usize) -> (Self::Part, Self::Part) {
                self.split_at_mut(count)
            }

            fn items(self) -> impl Iterator<Item = Self::Item> {
                self.iter_mut()
            }
        }
    )*};
}

like_a_slice!([] [T], [] Vec<T>, [const N: usize] [T; N]);

impl<A: Divisible, B: Divisible> Divisible for (A, B) {
    type Item = (A::Item, B::Item);
    type Part = (A::Part, B::Part);

    fn size(&self) -> usize {
        self.0.size().min(self.1.size())
    }

    fn divide(self, count: usize) -> (Self::Part, Self::Part) {
        let (a, b) = (self.0.divide(count), self.1.divide(count));
        ((a.0, b.0), (a.1, b.1))
    }

    fn items(self) -> impl Iterator<Item = Self::Item> {
        self.0.items().zip(self.1.items())
    }
}
