//! One zone, and the phases of its time step. Planes of one phase are independent.

use std::array::from_fn;

use crate::class::Class;
use crate::field::{Field, Vector, places};
use crate::layout::{Shape, points};
use crate::{exact, sweep};

#[derive(Clone, Copy, Debug, Default)]
pub struct Norms {
    pub residual: Vector,
    pub error: Vector,
}

impl std::iter::Sum for Norms {
    fn sum<I: Iterator<Item = Self>>(zones: I) -> Self {
        zones.fold(Self::default(), |sum, zone| Self {
            residual: add(sum.residual, zone.residual),
            error: add(sum.error, zone.error),
        })
    }
}

pub struct Zone {
    shape: Shape,
    spacing: [f64; 3],
    dt: f64,
    state: Field,
    forcing: Field,
    /// The right-hand side, which the three solves turn into the step's change of state.
    change: Field,
}

/// Calls the instance of a function that is compiled for an axis known only at run time.
macro_rules! along {
    ($axis:expr, $function:ident($($argument:expr),*)) => {
        match $axis {
            0 => sweep::$function::<0>($($argument),*),
            1 => sweep::$function::<1>($($argument),*),
            _ => sweep::$function::<2>($($argument),*),
        }
    };
}

impl Zone {
    pub fn new(class: &Class, shape: Shape) -> Self {
        let spacing = class.spacing();
        let zone = Self {
            shape,
            spacing,
            dt: class.dt,
            state: Field::new(shape, |place| exact::solution(position(spacing, place))),
            forcing: Field::new(shape, |_| [0.0; 5]),
            change: Field::new(shape, |_| [0.0; 5]),
        };
        // The forcing is what makes the exact solution steady.
        zone.evaluate(&zone.forcing, -1.0);
        for place in places(shape, 0) {
            zone.state.at(place).set(zone.initial(place));
        }
        zone
    }

    fn initial(&self, place: [usize; 3]) -> Vector {
        let position = position(self.spacing, place);
        // Where faces meet, the later axis wins.
        match (0..3).rfind(|&axis| place[axis] == 0 || place[axis] == self.shape[axis] - 1) {
            Some(axis) => exact::on_face(position, axis, if place[axis] == 0 { 0.0 } else { 1.0 }),
            None => exact::blend(position),
        }
    }

    pub fn planes(&self, axis: usize) -> usize {
        self.state.planes(axis)
    }

    /// Fills both faces along `axis` from the neighbours. It reads only interior points and
    /// writes only faces, so all zones may do it at once.
    pub fn exchange(&self, axis: usize, [before, after]: [&Zone; 2]) {
        for plane in 1..=self.planes(axis) {
            let [mine, before, after] = [self, before, after].map(|z| z.state.lines(axis, plane));
            for ((mine, before), after) in mine.zip(before).zip(after) {
                mine.at(0).set(before.at(before.len - 2).get());
                mine.at(mine.len - 1).set(after.at(1).get());
            }
        }
    }

    /// Once done along x, y and z in that order, `change` is `dt·(L(state) + forcing)`.
    pub fn apply_operator(&self, axis: usize, plane: usize) {
        self.accumulate(axis, plane, &self.change, self.dt);
    }

    /// The x pass starts from the forcing, and the z pass scales the finished sum.
    fn accumulate(&self, axis: usize, plane: usize, result: &Field, scale: f64) {
        let base = if axis == 0 { &self.forcing } else { result };
        let scale = if axis == 2 { scale } else { 1.0 };
        let [state, base, result] = [&self.state, base, result].map(|f| f.lines(axis, plane));
        let lines = state.zip(base).zip(result).map(|((s, b), r)| [s, b, r]);
        along!(axis, apply_operator(lines, self.spacing[axis], scale));
    }

    /// Sets `result` to `scale·(L(state) + forcing)` over the whole interior.
    fn evaluate(&self, result: &Field, scale: f64) {
        for axis in 0..3 {
            for plane in 1..=self.planes(axis) {
                self.accumulate(axis, plane, result, scale);
            }
        }
    }

    pub fn solve(&self, axis: usize, plane: usize) {
        let lines = self
            .state
            .lines(axis, plane)
            .zip(self.change.lines(axis, plane));
        along!(axis, solve(lines, self.spacing[axis], self.dt));
    }

    pub fn update(&self, z_plane: usize) {
        for (state, change) in self
            .state
            .lines(0, z_plane)
            .zip(self.change.lines(0, z_plane))
        {
            for i in 1..state.len - 1 {
                state.at(i).set(add(state.at(i).get(), change.at(i).get()));
            }
        }
    }

    pub fn norms(&self) -> Norms {
        self.evaluate(&self.change, 1.0);
        let residual = places(self.shape, 1).map(|place| self.change.at(place).get());
        let error = places(self.shape, 0).map(|place| {
            let exact = exact::solution(position(self.spacing, place));
            add(self.state.at(place).get(), exact.map(|x| -x))
        });
        Norms {
            residual: self.norm(residual),
            error: self.norm(error),
        }
    }

    fn norm(&self, values: impl Iterator<Item = Vector>) -> Vector {
        let interior = points(self.shape.map(|n| n - 2)) as f64;
        let squares = values.fold([0.0; 5], |sum, value| add(sum, value.map(|x| x * x)));
        squares.map(|sum| (sum / interior).sqrt())
    }
}

fn position(spacing: [f64; 3], place: [usize; 3]) -> [f64; 3] {
    from_fn(|axis| place[axis] as f64 * spacing[axis])
}

fn add(a: Vector, b: Vector) -> Vector {
    from_fn(|m| a[m] + b[m])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn zone(shape: Shape) -> Zone {
        Zone::new(Class::named("S").unwrap(), shape)
    }

    #[test]
    fn the_exact_solution_is_steady() {
        let zone = zone([7, 9, 6]);
        assert!(zone.norms().residual.iter().all(|&norm| norm > 1.0));
        for place in places(zone.shape, 0) {
            zone.state
                .at(place)
                .set(exact::solution(position(zone.spacing, place)));
        }
        let norms = zone.norms();
        assert_eq!(norms.error, [0.0; 5]);
        assert!(norms.residual.iter().all(|&norm| norm < 1e-11));
    }

    #[test]
    fn exchange_copies_the_interior_of_two_faces_and_nothing_else() {
        let [south, middle, north, untouched] = [8, 6, 9, 6].map(|ny| zone([7, ny, 6]));
        middle.exchange(1, [&south, &north]);
        for place @ [i, j, k] in places(middle.shape, 0) {
            let source = match (i, j, k) {
                (1..=5, 0, 1..=4) => south.state.at([i, 6, k]),
                (1..=5, 5, 1..=4) => north.state.at([i, 1, k]),
                _ => untouched.state.at(place),
            };
            assert_eq!(middle.state.at(place).get(), source.get(), "at {place:?}");
        }
    }
}
