//! The polynomial that the flow converges to, and the state that it starts from.

use std::array::from_fn;

use crate::field::Vector;

const CONSTANT: Vector = [2.0, 1.0, 2.0, 2.0, 5.0];

/// By component, then axis: the coefficients of the first to fourth powers.
#[rustfmt::skip]
const COEFFICIENTS: [[[f64; 4]; 3]; 5] = [
    [[0.0, 5.0, 0.02, 0.5], [0.0, 3.0, 0.01, 0.4], [4.0, 0.5, 0.03, 0.3]],
    [[0.0, 1.0, 0.01, 0.4], [0.0, 2.0, 0.03, 0.3], [0.0, 3.0, 0.02, 0.5]],
    [[2.0, 0.0, 0.04, 0.3], [0.0, 2.0, 0.03, 0.5], [0.0, 3.0, 0.05, 0.4]],
    [[2.0, 0.0, 0.03, 0.2], [0.0, 2.0, 0.05, 0.1], [0.0, 3.0, 0.04, 0.3]],
    [[4.0, 0.1, 0.05, 0.1], [3.0, 0.4, 0.04, 0.3], [2.0, 0.3, 0.03, 0.2]],
];

pub fn solution(position: [f64; 3]) -> Vector {
    from_fn(|m| {
        let along =
            |(powers, x): (&[f64; 4], f64)| powers.iter().rfold(0.0, |sum, c| (sum + c) * x);
        CONSTANT[m] + COEFFICIENTS[m].iter().zip(position).map(along).sum::<f64>()
    })
}

/// The solution where `position` is moved along `axis` onto a face, at coordinate 0 or 1.
pub fn on_face(mut position: [f64; 3], axis: usize, face: f64) -> Vector {
    position[axis] = face;
    solution(position)
}

/// The initial state inside a zone: a blend of the solution on the six faces.
pub fn blend(position: [f64; 3]) -> Vector {
    let between_faces: [Vector; 3] = from_fn(|axis| {
        let [low, high] = [0.0, 1.0].map(|face| on_face(position, axis, face));
        from_fn(|m| (1.0 - position[axis]) * low[m] + position[axis] * high[m])
    });
    from_fn(|m| {
        let [p, q, s] = between_faces.map(|vector| vector[m]);
        p + q + s - p * q - p * s - q * s + p * q * s
    })
}
