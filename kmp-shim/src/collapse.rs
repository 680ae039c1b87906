//! Collapsed loop nests whose bounds the compiler hands over as a table. A bound may be a multiple
//! of an outer loop's variable plus a constant.

use crate::{Id, Location};
use marcel_openmp::workshare::Blocks;
use marcel_openmp::{context, report};
use std::slice;

const AT_MOST: i32 = 0;
const AT_LEAST: i32 = 1;
const UNEQUAL: i32 = 2;
const BELOW: i32 = 3;
const ABOVE: i32 = 4;

/// `bounds_info_t`. A type is twice the logarithm of its size, plus 1 if it is signed.
#[derive(Clone, Copy)]
#[repr(C)]
struct Bounds {
    bound_type: u32,
    variable_type: u32,
    comparison: i32,
    /// The loop whose variable the factors multiply.
    outer: u32,
    first: u64,
    first_factor: u64,
    last: u64,
    last_factor: u64,
    step: u64,
    count: u64,
}

/// The number that the low bits of `value` make in a type.
fn as_type(value: i128, code: u32) -> i128 {
    let unused = 128 - (8 << (code / 2 % 4));
    match code % 2 {
        0 => ((value as u128) << unused >> unused) as i128,
        _ => value << unused >> unused,
    }
}

impl Bounds {
    fn step(&self) -> i128 {
        as_type(self.step.into(), self.bound_type | 1)
    }

    /// Makes the last bound inclusive.
    fn canonicalise(&mut self) {
        if self.step() == 0 {
            report::fatal("a collapsed loop has a step of 0");
        }
        (self.comparison, self.last) = match self.comparison {
            UNEQUAL if self.step() < 0 => (AT_LEAST, self.last.wrapping_add(1)),
            ABOVE => (AT_LEAST, self.last.wrapping_add(1)),
            UNEQUAL | BELOW => (AT_MOST, self.last.wrapping_sub(1)),
            comparison => (comparison, self.last),
        };
    }

    /// The first value and the number of iterations, given the variables of the loops around it.
    fn range(&self, outer: &[i128]) -> (i128, u64) {
        let variable = outer.get(self.outer as usize).copied().unwrap_or(0) as u64;
        let bound = |constant: u64, factor: u64| {
            as_type(
                factor.wrapping_mul(variable).wrapping_add(constant).into(),
                self.bound_type,
            )
        };
        let first = as_type(bound(self.first, self.first_factor), self.variable_type);
        let distance = (bound(self.last, self.last_factor) - first) * self.step().signum();
        (
            first,
            if distance < 0 {
                0
            } else {
                (distance / self.step().abs() + 1) as u64
            },
        )
    }

    fn value(&self, first: i128, index: u64) -> i128 {
        first + i128::from(index) * self.step()
    }
}

/// Extends `point` to the first iteration of the nest, or to the last one, whose next loop has one of
/// these `indices`. Returns whether there is one.
fn complete(
    nest: &[Bounds],
    point: &mut Vec<i128>,
    indices: std::ops::Range<u64>,
    is_last: bool,
) -> bool {
    let Some(bounds) = nest.get(point.len()) else {
        return true;
    };
    let (first, count) = bounds.range(point);
    let mut indices = indices.start..indices.end.min(count);
    while let Some(index) = if is_last {
        indices.next_back()
    } else {
        indices.next()
    } {
        point.push(bounds.value(first, index));
        if complete(nest, point, 0..u64::MAX, is_last) {
            return true;
        }
        point.pop();
    }
    false
}

/// Returns the iterations of a rectangular nest.
#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_process_loop_nest_rectang(
    _: Location,
    _: Id,
    nest: *mut Bounds,
    depth: i32,
) -> u64 {
    // SAFETY: by the ABI.
    let nest = unsafe { slice::from_raw_parts_mut(nest, depth as usize) };
    nest.iter_mut().fold(1, |total: u64, bounds| {
        bounds.canonicalise();
        bounds.count = bounds.range(&[]).1;
        total.wrapping_mul(bounds.count)
    })
}

/// Gives the variables' values in an iteration of a nest that has been processed.
#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_calc_original_ivs_rectang(
    _: Location,
    mut iteration: u64,
    nest: *const Bounds,
    values: *mut u64,
    depth: i32,
) {
    for level in (0..depth as usize).rev() {
        // SAFETY: the ABI gives bounds and a value for each loop.
        let (bounds, value) = unsafe { (&*nest.add(level), &mut *values.add(level)) };
        *value = bounds.value(bounds.range(&[]).0, iteration % bounds.count.max(1)) as u64;
        iteration /= bounds.count.max(1);
    }
}

/// Gives the thread a block of the outermost loop, as its first iteration in the first bounds of
/// `chunk` and its last in the last ones. Returns whether it has any.
#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_for_collapsed_init(
    _: Location,
    _: Id,
    nest: *mut Bounds,
    chunk: *mut Bounds,
    depth: i32,
    has_last: &mut i32,
) -> i32 {
    // SAFETY: by the ABI.
    let nest = unsafe { slice::from_raw_parts_mut(nest, depth as usize) };
    nest.iter_mut().for_each(Bounds::canonicalise);
    let context = context::current();
    let count = nest[0].range(&[]).1;
    let block = Blocks::new(count, context.team_size().into()).block(context.index().into());
    let (mut first, mut last) = (Vec::new(), Vec::new());
    *has_last = 0;
    if !(complete(nest, &mut first, block.clone(), false)
        && complete(nest, &mut last, block.clone(), true))
    {
        return 0;
    }
    *has_last = (!complete(nest, &mut Vec::new(), block.end..count, false)).into();
    for (level, &bounds) in nest.iter().enumerate() {
        let bounds = Bounds {
            first: first[level] as u64,
            first_factor: 0,
            last: last[level] as u64,
            last_factor: 0,
            ..bounds
        };
        // SAFETY: the ABI has room for the bounds of each loop.
        unsafe { chunk.add(level).write(bounds) };
    }
    1
}
