//! Loops, reductions and scans.
//!
//! A sequence is halved down to a grain that depends only on its length and on the machine. An
//! unstolen half costs so little that nothing is gained by adapting, and results are repeatable.

use super::{Divisible, join, region};

/// Enough to even out items of unequal cost.
const PIECES_PER_PU: usize = 32;

fn grain(size: usize) -> usize {
    size.div_ceil(PIECES_PER_PU * region::pus()).max(1)
}

/// Calls `body` on every item, in parallel. May switch.
///
/// # Panics
/// With a panic of `body`, once the loop has ended. Some items may then have been skipped.
///
/// ```
/// let mut squares = vec![0; 1000];
/// marcel::parallel_for((0..1000, &mut squares), |(n, square)| *square = n * n);
/// marcel::parallel_for(&squares, |square| assert_eq!(square.isqrt().pow(2), *square));
/// assert_eq!(squares[999], 998_001);
/// ```
///
/// The body is shared, so it cannot change what it captures.
///
/// ```compile_fail,E0594
/// let mut sum = 0;
/// marcel::parallel_for(0..10, |n| sum += n);
/// ```
pub fn parallel_for<D: Divisible>(items: D, body: impl Fn(D::Item) + Sync) {
    parallel_reduce(items, || (), body, |(), ()| ());
}

/// Maps every item to a value and combines the values, in parallel. May switch.
///
/// `combine` must be associative, with `identity()` changing nothing, but need not be commutative.
/// On one machine values are always grouped alike, so floating-point sums are repeatable.
///
/// # Panics
/// As [`parallel_for`] does.
///
/// ```
/// let (a, b) = ([1.0, 2.0, 3.0], [4.0, 5.0, 6.0]);
/// let dot = marcel::parallel_reduce((&a, &b), || 0.0, |(x, y)| x * y, |s, t| s + t);
/// assert_eq!(dot, 32.0);
/// ```
pub fn parallel_reduce<D: Divisible, T: Send>(
    items: D,
    identity: impl Fn() -> T + Sync,
    map: impl Fn(D::Item) -> T + Sync,
    combine: impl Fn(T, T) -> T + Sync,
) -> T {
    let size = items.size();
    let fold = |piece: D::Part| piece.items().map(&map).fold(identity(), &combine);
    halve(items.divide(size).0, grain(size), &fold, &combine)
}

fn halve<D: Divisible<Part = D>, T: Send>(
    items: D,
    grain: usize,
    fold: &(impl Fn(D) -> T + Sync),
    combine: &(impl Fn(T, T) -> T + Sync),
) -> T {
    let size = items.size();
    if size <= grain {
        return fold(items);
    }
    let (left, right) = items.divide(size / 2);
    let (left, right) = join(
        || halve(left, grain, fold, combine),
        || halve(right, grain, fold, combine),
    );
    combine(left, right)
}

/// Replaces each value by the combination of all up to it, itself included, in parallel.
///
/// `combine` must be associative, and is called about twice for each value. May switch.
///
/// # Panics
/// As [`parallel_for`] does.
///
/// ```
/// let mut totals = [3, 1, 4, 1, 5];
/// marcel::parallel_scan(&mut totals, |sum, next| sum + next);
/// assert_eq!(totals, [3, 4, 8, 9, 14]);
/// ```
pub fn parallel_scan<T: Send + Sync>(values: &mut [T], combine: impl Fn(&T, &T) -> T + Sync) {
    let grain = grain(values.len());
    let mut pieces: Vec<&mut [T]> = values.chunks_mut(grain).collect();
    parallel_for(&mut pieces, |piece| {
        for index in 1..piece.len() {
            piece[index] = combine(&piece[index - 1], &piece[index]);
        }
    });

    // The last value of each piece is finished first, and then finishes the next piece.
    let mut remaining = Vec::with_capacity(pieces.len());
    let mut carry: Option<&T> = None;
    for (last, others) in pieces.into_iter().filter_map(<[T]>::split_last_mut) {
        if let Some(carry) = carry {
            *last = combine(carry, last);
            remaining.push((carry, others));
        }
        carry = Some(last);
    }
    parallel_for(&mut remaining, |(carry, others)| {
        for value in others.iter_mut() {
            *value = combine(carry, value);
        }
    });
}
