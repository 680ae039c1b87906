//! The flux F and the diffused quantity W along any axis, with their exact Jacobians.

use std::array::from_fn;

use crate::block::Matrix;
use crate::field::Vector;

const GAMMA: f64 = 1.4;
const MU: f64 = 0.1;
const KAPPA: f64 = 1.96;
const DELTA: [f64; 3] = [0.75, 0.75, 1.0];

/// The gas at one point, seen along `AXIS`.
pub struct Gas<const AXIS: usize> {
    state: Vector,
    /// 1/ρ.
    volume: f64,
    velocity: [f64; 3],
    /// |v|²/2.
    kinetic: f64,
    pressure: f64,
}

impl<const AXIS: usize> Gas<AXIS> {
    /// Viscosity of each momentum; the one along the axis is also compressed.
    const VISCOSITY: [f64; 3] = {
        let mut viscosity = [MU; 3];
        viscosity[AXIS] *= 4.0 / 3.0;
        viscosity
    };

    #[inline(always)]
    pub fn new(state: Vector) -> Self {
        let volume = 1.0 / state[0];
        let velocity = from_fn(|b| state[b + 1] * volume);
        let [u, v, w] = velocity;
        let kinetic = 0.5 * (u * u + v * v + w * w);
        let pressure = (GAMMA - 1.0) * (state[4] - state[0] * kinetic);
        Self {
            state,
            volume,
            velocity,
            kinetic,
            pressure,
        }
    }

    #[inline(always)]
    pub fn flux(&self) -> Vector {
        let along = self.velocity[AXIS];
        let mut flux = self.state.map(|quantity| quantity * along);
        flux[AXIS + 1] += self.pressure;
        flux[4] += self.pressure * along;
        flux
    }

    #[inline(always)]
    pub fn diffused(&self) -> Vector {
        let mut diffused = self.state.map(|quantity| DELTA[AXIS] * quantity);
        for b in 0..3 {
            diffused[b + 1] += Self::VISCOSITY[b] * self.velocity[b];
        }
        diffused[4] += self.viscous_work() + self.heat();
        diffused
    }

    /// The part of W's energy that is quadratic in the velocity.
    #[inline(always)]
    fn viscous_work(&self) -> f64 {
        MU * (1.0 - KAPPA) * self.kinetic + MU / 6.0 * self.velocity[AXIS].powi(2)
    }

    #[inline(always)]
    fn heat(&self) -> f64 {
        MU * KAPPA * self.state[4] * self.volume
    }

    /// ∂F/∂U.
    #[inline(always)]
    pub fn flux_jacobian(&self) -> Matrix {
        let (velocity, along) = (self.velocity, self.velocity[AXIS]);
        let enthalpy = (self.state[4] + self.pressure) * self.volume;
        let pressure_gradient = [self.kinetic, -velocity[0], -velocity[1], -velocity[2], 1.0]
            .map(|x| (GAMMA - 1.0) * x);

        let mut jacobian = [[0.0; 5]; 5];
        jacobian[0][AXIS + 1] = 1.0;
        jacobian[AXIS + 1] = pressure_gradient;
        jacobian[4] = pressure_gradient.map(|x| x * along);
        // Each remaining row carries a quantity per unit mass at the speed `along`.
        let carried = [velocity[0], velocity[1], velocity[2], enthalpy];
        for (row, carried) in (1..5).zip(carried) {
            jacobian[row][0] -= carried * along;
            jacobian[row][row] += along;
            jacobian[row][AXIS + 1] += carried;
        }
        jacobian
    }

    /// ∂W/∂U.
    #[inline(always)]
    pub fn diffused_jacobian(&self) -> Matrix {
        let mut jacobian = [[0.0; 5]; 5];
        jacobian[0][0] = DELTA[AXIS];
        for b in 0..3 {
            let slope = Self::VISCOSITY[b] * self.volume;
            jacobian[b + 1][0] = -slope * self.velocity[b];
            jacobian[b + 1][b + 1] = DELTA[AXIS] + slope;
            jacobian[4][b + 1] = (Self::VISCOSITY[b] - MU * KAPPA) * self.volume * self.velocity[b];
        }
        jacobian[4][0] = -(2.0 * self.viscous_work() + self.heat()) * self.volume;
        jacobian[4][4] = DELTA[AXIS] + MU * KAPPA * self.volume;
        jacobian
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STATE: Vector = [2.5, 1.25, -0.75, 3.0, 9.0];

    fn assert_is_derivative(jacobian: Matrix, function: impl Fn(Vector) -> Vector) {
        const STEP: f64 = 1e-6;
        for column in 0..5 {
            let [below, above] = [-STEP, STEP].map(|step| {
                let mut state = STATE;
                state[column] += step;
                function(state)
            });
            for row in 0..5 {
                let slope = (above[row] - below[row]) / (2.0 * STEP);
                assert!(
                    (jacobian[row][column] - slope).abs() < 1e-8,
                    "at {row}, {column}"
                );
            }
        }
    }

    fn check_axis<const AXIS: usize>() {
        let gas = Gas::<AXIS>::new;
        assert_is_derivative(gas(STATE).flux_jacobian(), |state| gas(state).flux());
        assert_is_derivative(gas(STATE).diffused_jacobian(), |state| {
            gas(state).diffused()
        });
    }

    #[test]
    fn jacobians_match_finite_differences() {
        check_axis::<0>();
        check_axis::<1>();
        check_axis::<2>();
    }
}
