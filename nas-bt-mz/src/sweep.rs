//! The explicit operator and the implicit solve, along the lines of one plane.

use std::array::from_fn;

use crate::block::{Equation, Matrix, Solver};
use crate::field::{LONGEST_LINE, Line, Vector};
use crate::physics::Gas;

/// Strength of the fourth-order dissipation.
const EPSILON: f64 = 0.25;

/// For each `[state, base, result]`, sets `result = scale·(base + L(state))` at interior points,
/// where L is the part of the spatial operator along `AXIS`.
pub fn apply_operator<'a, const AXIS: usize>(
    lines: impl Iterator<Item = [Line<'a>; 3]>,
    spacing: f64,
    scale: f64,
) {
    let (first, second) = (0.5 / spacing, 1.0 / (spacing * spacing));
    let mut flux = [[0.0; 5]; LONGEST_LINE];
    let mut diffused = [[0.0; 5]; LONGEST_LINE];
    // Point i is at i + 1, between ghosts.
    let mut padded = [[0.0; 5]; LONGEST_LINE + 2];
    for [state, base, result] in lines {
        let n = state.len;
        for i in 0..n {
            padded[i + 1] = state.at(i).get();
            let gas = Gas::<AXIS>::new(padded[i + 1]);
            (flux[i], diffused[i]) = (gas.flux(), gas.diffused());
        }
        // The one-sided stencils are the central one on a line that is odd about its ends.
        for (ghost, end, inside) in [(0, 1, 2), (n + 1, n, n - 1)] {
            padded[end] = [0.0; 5];
            padded[ghost] = padded[inside].map(|x| -x);
        }
        for i in 1..n - 1 {
            let (base, u) = (base.at(i).get(), &padded[i - 1..i + 4]);
            result.at(i).set(from_fn(|m| {
                let convection = flux[i + 1][m] - flux[i - 1][m];
                let diffusion = diffused[i + 1][m] - 2.0 * diffused[i][m] + diffused[i - 1][m];
                let dissipation = u[0][m] + u[4][m] - 4.0 * (u[1][m] + u[3][m]) + 6.0 * u[2][m];
                scale * (base[m] - first * convection + second * diffusion - EPSILON * dissipation)
            }));
        }
    }
}

/// What one point contributes to the equations: its own, and those on either side.
struct Blocks {
    lower_of_next: Matrix,
    diagonal: Matrix,
    upper_of_previous: Matrix,
}

#[inline(always)]
fn blocks<const AXIS: usize>(state: Vector, t1: f64, t2: f64) -> Blocks {
    let gas = Gas::<AXIS>::new(state);
    let (j, n) = (gas.flux_jacobian(), gas.diffused_jacobian());
    let mut diagonal = matrix(|r, c| 2.0 * t1 * n[r][c]);
    for (m, row) in diagonal.iter_mut().enumerate() {
        row[m] += 1.0;
    }
    Blocks {
        lower_of_next: matrix(|r, c| -t2 * j[r][c] - t1 * n[r][c]),
        diagonal,
        upper_of_previous: matrix(|r, c| t2 * j[r][c] - t1 * n[r][c]),
    }
}

#[inline(always)]
fn matrix(entry: impl Fn(usize, usize) -> f64) -> Matrix {
    let mut matrix = [[0.0; 5]; 5];
    for (r, row) in matrix.iter_mut().enumerate() {
        for (c, x) in row.iter_mut().enumerate() {
            *x = entry(r, c);
        }
    }
    matrix
}

/// For each `(state, change)`, replaces `change` by the solution of the system along `AXIS`.
pub fn solve<'a, const AXIS: usize>(
    lines: impl Iterator<Item = (Line<'a>, Line<'a>)>,
    spacing: f64,
    dt: f64,
) {
    let (t1, t2) = (dt / (spacing * spacing), 0.5 * dt / spacing);
    let mut solver = Solver::new();
    for (state, change) in lines {
        // The first lower block multiplies x = 0.
        let mut lower = [[0.0; 5]; 5];
        let mut here = blocks::<AXIS>(state.at(1).get(), t1, t2);
        let equation = |i| {
            let next = blocks::<AXIS>(state.at(i + 1).get(), t1, t2);
            let equation = Equation {
                lower,
                diagonal: here.diagonal,
                upper: next.upper_of_previous,
                right: change.at(i).get(),
            };
            (lower, here) = (here.lower_of_next, next);
            equation
        };
        solver.solve(state.len - 2, equation, |i, x| change.at(i).set(x));
    }
}
