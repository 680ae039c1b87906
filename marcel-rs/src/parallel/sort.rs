//! Sorting: splitting at medians until there is a piece for everyone, then the standard sort.

use std::cmp::Ordering;

use super::{join, region};

/// Splitting at the median makes equal pieces, so few are needed.
const PIECES_PER_PU: usize = 2;
/// A shorter slice is sorted sooner than another worker would have fetched it.
const SHORTEST: usize = 1024;

/// Sorts in place and in parallel. Equal values may change their order. May switch.
///
/// ```
/// let mut values: Vec<u32> = (0..10_000).map(|n| n * 7919 % 10_000).collect();
/// marcel::parallel_sort(&mut values);
/// assert!(values.into_iter().eq(0..10_000));
/// ```
pub fn parallel_sort<T: Ord + Send>(values: &mut [T]) {
    let split = |values: &mut [T], middle| _ = values.select_nth_unstable(middle);
    if !values.is_sorted() {
        sort(values, pieces(), &split, &<[T]>::sort_unstable);
    }
}

/// Like [`parallel_sort`], in the order that `compare` gives.
///
/// # Panics
/// With a panic of `compare`, and perhaps if that is no total order. The slice keeps its values.
pub fn parallel_sort_by<T: Send>(values: &mut [T], compare: impl Fn(&T, &T) -> Ordering + Sync) {
    let split = |values: &mut [T], middle| _ = values.select_nth_unstable_by(middle, &compare);
    let finish = |values: &mut [T]| values.sort_unstable_by(&compare);
    if !values.is_sorted_by(|a, b| compare(a, b).is_le()) {
        sort(values, pieces(), &split, &finish);
    }
}

fn pieces() -> usize {
    match region::pus() {
        1 => 1,
        pus => PIECES_PER_PU * pus,
    }
}

fn sort<T: Send>(
    values: &mut [T],
    pieces: usize,
    split: &(impl Fn(&mut [T], usize) + Sync),
    finish: &(impl Fn(&mut [T]) + Sync),
) {
    if pieces == 1 || values.len() < 2 * SHORTEST {
        return finish(values);
    }
    let (left_pieces, right_pieces) = (pieces / 2, pieces.div_ceil(2));
    let middle = values.len() / pieces * left_pieces + values.len() % pieces / 2;
    split(values, middle);
    let (left, right) = values.split_at_mut(middle);
    join(
        || sort(left, left_pieces, split, finish),
        || sort(right, right_pieces, split, finish),
    );
}
