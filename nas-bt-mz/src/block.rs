//! Block-tridiagonal systems of 5×5 blocks, solved by elimination without pivoting.

use std::array::from_fn;

use crate::field::{LONGEST_LINE, Vector};

/// Indexed by row, then column.
pub type Matrix = [Vector; 5];

/// `lower·x[i−1] + diagonal·x[i] + upper·x[i+1] = right`.
pub struct Equation {
    pub lower: Matrix,
    pub diagonal: Matrix,
    pub upper: Matrix,
    pub right: Vector,
}

/// `x[i] + upper·x[i+1] = right`, with `right` as a sixth column: both undergo the same row
/// operations, and rows of even length fill vector registers.
type Reduced = [[f64; 6]; 5];

/// Working space, reused from line to line.
pub struct Solver {
    /// Entry 0 stays zero, and stands for the end where x = 0.
    reduced: [Reduced; LONGEST_LINE],
}

impl Solver {
    pub fn new() -> Self {
        Self {
            reduced: [[[0.0; 6]; 5]; LONGEST_LINE],
        }
    }

    /// Solves for `x[1..=unknowns]`, with x = 0 beyond both ends. Equations are asked for in
    /// rising order, and the unknowns delivered in falling order.
    #[inline(always)]
    pub fn solve(
        &mut self,
        unknowns: usize,
        mut equation: impl FnMut(usize) -> Equation,
        mut deliver: impl FnMut(usize, Vector),
    ) {
        for i in 1..=unknowns {
            self.reduced[i] = reduce(&equation(i), &self.reduced[i - 1]);
        }
        let mut x = [0.0; 5];
        for i in (1..=unknowns).rev() {
            x = self.reduced[i].map(|row| (0..5).fold(row[5], |sum, m| sum - row[m] * x[m]));
            deliver(i, x);
        }
    }
}

/// Substitutes the previous unknown away, then divides by what remains on the diagonal.
#[inline(always)]
fn reduce(equation: &Equation, previous: &Reduced) -> Reduced {
    let mut diagonal = [[0.0; 6]; 5];
    let mut reduced = [[0.0; 6]; 5];
    for m in 0..5 {
        let mut row = widen(equation.diagonal[m], equation.right[m]);
        for (factor, previous) in equation.lower[m].iter().zip(previous) {
            subtract(&mut row, *factor, previous);
        }
        diagonal[m] = row;
        reduced[m] = widen(equation.upper[m], row[5]);
    }
    // Spelled out, so that each index is a constant and the finished columns cost nothing.
    pivot::<0>(&mut diagonal, &mut reduced);
    pivot::<1>(&mut diagonal, &mut reduced);
    pivot::<2>(&mut diagonal, &mut reduced);
    pivot::<3>(&mut diagonal, &mut reduced);
    pivot::<4>(&mut diagonal, &mut reduced);
    reduced
}

/// One Gauss-Jordan step on `diagonal`, with `reduced` following along.
#[inline(always)]
fn pivot<const P: usize>(diagonal: &mut Reduced, reduced: &mut Reduced) {
    let scale = 1.0 / diagonal[P][P];
    let (left, right) = (
        diagonal[P].map(|x| x * scale),
        reduced[P].map(|x| x * scale),
    );
    for m in 0..5 {
        if m == P {
            (diagonal[m], reduced[m]) = (left, right);
        } else {
            let factor = diagonal[m][P];
            subtract(&mut diagonal[m], factor, &left);
            subtract(&mut reduced[m], factor, &right);
        }
    }
}

#[inline(always)]
fn widen(row: Vector, last: f64) -> [f64; 6] {
    from_fn(|n| if n < 5 { row[n] } else { last })
}

#[inline(always)]
fn subtract(row: &mut [f64; 6], factor: f64, other: &[f64; 6]) {
    for (x, other) in row.iter_mut().zip(other) {
        *x -= factor * other;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scattered(seed: usize) -> Vector {
        from_fn(|m| (((5 * seed + m) * (seed + 7)) as f64).sin())
    }

    /// A dense, diagonally dominant equation that `x` satisfies.
    fn equation_for(x: &[Vector], i: usize) -> Equation {
        let mut blocks: [Matrix; 3] = from_fn(|b| from_fn(|m| scattered(15 * i + 5 * b + m)));
        (0..5).for_each(|m| blocks[1][m][m] += 20.0);
        let right = from_fn(|m| {
            (0..15)
                .map(|n| blocks[n / 5][m][n % 5] * x[i - 1 + n / 5][n % 5])
                .sum()
        });
        let [lower, diagonal, upper] = blocks;
        Equation {
            lower,
            diagonal,
            upper,
            right,
        }
    }

    #[test]
    fn one_solver_recovers_known_solutions_of_any_length() {
        let mut solver = Solver::new();
        for unknowns in [LONGEST_LINE - 2, 1, 2, 9] {
            let mut x = vec![[0.0; 5]; unknowns + 2];
            let mut found = x.clone();
            (1..=unknowns).for_each(|i| x[i] = scattered(1000 + i));
            solver.solve(
                unknowns,
                |i| equation_for(&x, i),
                |i, value| found[i] = value,
            );
            for (found, x) in found.iter().flatten().zip(x.iter().flatten()) {
                assert!(
                    (found - x).abs() < 1e-13,
                    "{found} for {x}, of {unknowns} unknowns"
                );
            }
        }
    }
}
