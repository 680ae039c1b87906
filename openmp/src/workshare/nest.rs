//! A doacross nest that is declared before its loop, and whose iterations are named by the values
//! of the loop variables.
//!
//! The declaration says neither how many of its loops are collapsed into the shared one, nor whether
//! its upper bounds count: Clang gives trip counts, and others last values. The length of the
//! shared loop tells both.

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Dimension {
    pub lower: i64,
    pub upper: i64,
    pub step: i64,
}

impl Dimension {
    /// The number of the iteration with `value`, unless that comes before the first.
    #[inline]
    fn index_of(self, value: i64) -> Option<u64> {
        let distance = value.abs_diff(self.lower);
        match self.step {
            _ if distance != 0 && (value < self.lower) != (self.step < 0) => None,
            -1..=1 => Some(distance),
            step => Some(distance / step.unsigned_abs()),
        }
    }
}

#[derive(Default)]
pub(super) struct Nest {
    dimensions: Vec<Dimension>,
    /// The iterations of each dimension.
    counts: Vec<u64>,
    /// The dimensions that make up the shared loop.
    collapsed: usize,
    /// The iterations of the shared loop, and of each loop inside it.
    shape: Vec<u64>,
}

impl Nest {
    pub(super) fn declare(&mut self, dimensions: &[Dimension]) {
        dimensions.clone_into(&mut self.dimensions);
    }

    pub(super) fn depth(&self) -> usize {
        self.dimensions.len()
    }

    /// The nest's shape, if its outer loops make `count` iterations.
    pub(super) fn fit(&mut self, count: u64) -> Option<&[u64]> {
        let counts_from_zero = |each: &Dimension| (each.lower, each.step) == (0, 1);
        let may_be_counts = self.dimensions.iter().all(counts_from_zero);
        self.collapsed = (u64::from(!may_be_counts)..=1).find_map(|last| {
            let count_of = |each: &Dimension| each.index_of(each.upper).map_or(0, |n| n + last);
            self.counts.clear();
            self.counts.extend(self.dimensions.iter().map(count_of));
            let mut product = 1_u64;
            let position = self.counts.iter().position(|&each| {
                product = product.saturating_mul(each);
                product == count
            });
            Some(position? + 1)
        })?;
        self.shape.clear();
        self.shape.push(count);
        self.shape.extend(&self.counts[self.collapsed..]);
        Some(&self.shape)
    }

    /// An iteration's index in each loop as declared, unless it lies outside their bounds.
    pub(super) fn indices(&self, values: &[i64]) -> Option<Vec<u64>> {
        let index = |(each, &at): (&Dimension, _)| {
            each.index_of(at)
                .filter(|&index| Some(index) <= each.index_of(each.upper))
        };
        self.dimensions.iter().zip(values).map(index).collect()
    }

    /// An iteration's index in the shared loop and in each one inside it, if the nest has it.
    #[inline]
    pub(super) fn locate(&self, values: &[i64]) -> Option<(u64, impl Iterator<Item = u64>)> {
        let indices = (self.dimensions.iter().zip(values)).map(|(each, &at)| each.index_of(at));
        let mut outer = 0;
        for (level, (index, &count)) in indices.clone().zip(&self.counts).enumerate() {
            let index = index.filter(|&index| index < count)?;
            if level < self.collapsed {
                outer = outer * count + index;
            }
        }
        Some((outer, indices.skip(self.collapsed).flatten()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn locate(bounds: &[[i64; 3]], count: u64, values: &[i64]) -> Option<(u64, Vec<u64>)> {
        let dimension = |&[lower, upper, step]: &[i64; 3]| Dimension { lower, upper, step };
        let mut nest = Nest::default();
        nest.declare(&bounds.iter().map(dimension).collect::<Vec<_>>());
        nest.fit(count).unwrap();
        let (outer, inner) = nest.locate(values)?;
        Some((outer, inner.collect()))
    }

    #[test]
    fn the_length_of_the_loop_tells_what_the_bounds_mean() {
        let bounds = [[0, 4, 1], [0, 6, 1]];
        assert_eq!(locate(&bounds, 4, &[2, 5]), Some((2, vec![5])));
        assert_eq!(locate(&bounds, 4, &[2, 6]), None);
        assert_eq!(locate(&bounds, 5, &[2, 6]), Some((2, vec![6])));
        assert_eq!(locate(&bounds, 24, &[2, 5]), Some((17, vec![])));
        assert_eq!(locate(&bounds, 24, &[-1, 5]), None);
        assert_eq!(locate(&[[9, 1, -4]], 3, &[1]), Some((2, vec![])));
        assert_eq!(locate(&[[9, 1, -4]], 3, &[13]), None);
    }
}
