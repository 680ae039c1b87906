//! Five numbers at each point of a zone, which the threads of a team write plane by plane.

use std::array::from_fn;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::layout::{self, Shape};

/// Density, the three momenta and energy, or anything with one number for each.
pub type Vector = [f64; 5];

/// Lines are worked on in stack buffers of this many points.
pub const LONGEST_LINE: usize = 72;

/// OpenMP's barriers order all accesses, but Rust cannot see them. Relaxed atomics are plain
/// moves, and keep the solver free of `unsafe`.
#[derive(Default)]
pub struct Point([AtomicU64; 5]);

impl Point {
    #[inline]
    pub fn get(&self) -> Vector {
        from_fn(|m| f64::from_bits(self.0[m].load(Relaxed)))
    }

    #[inline]
    pub fn set(&self, value: Vector) {
        for (cell, value) in self.0.iter().zip(value) {
            cell.store(value.to_bits(), Relaxed);
        }
    }
}

pub struct Field {
    shape: Shape,
    points: Vec<Point>,
}

/// The points of a field along one axis, from face to face.
#[derive(Clone, Copy)]
pub struct Line<'a> {
    points: &'a [Point],
    stride: usize,
    pub len: usize,
}

impl Field {
    pub fn new(shape: Shape, value: impl Fn([usize; 3]) -> Vector) -> Self {
        let mut points = Vec::new();
        if points.try_reserve_exact(layout::points(shape)).is_err() {
            crate::out_of_memory();
        }
        points.resize_with(layout::points(shape), Point::default);
        for (point, place) in points.iter().zip(places(shape, 0)) {
            point.set(value(place));
        }
        Self { shape, points }
    }

    fn offset(&self, [i, j, k]: [usize; 3]) -> usize {
        (k * self.shape[1] + j) * self.shape[0] + i
    }

    pub fn at(&self, place: [usize; 3]) -> &Point {
        &self.points[self.offset(place)]
    }

    /// Interior planes that hold whole lines along `axis`, numbered from 1.
    pub fn planes(&self, axis: usize) -> usize {
        self.shape[across(axis)] - 2
    }

    /// The interior lines along `axis` in one of its planes.
    pub fn lines(&self, axis: usize, plane: usize) -> impl Iterator<Item = Line<'_>> {
        let within = 3 - axis - across(axis);
        let strides = [1, self.shape[0], self.shape[0] * self.shape[1]];
        (1..self.shape[within] - 1).map(move |line| Line {
            points: &self.points[plane * strides[across(axis)] + line * strides[within]..],
            stride: strides[axis],
            len: self.shape[axis],
        })
    }
}

impl Line<'_> {
    #[inline]
    pub fn at(&self, i: usize) -> &Point {
        &self.points[i * self.stride]
    }
}

/// Lines are grouped in z planes, but for those along z, which are grouped in y planes.
fn across(axis: usize) -> usize {
    if axis == 2 { 1 } else { 2 }
}

/// Every place at least `margin` from the faces, in memory order.
pub fn places(shape: Shape, margin: usize) -> impl Iterator<Item = [usize; 3]> {
    let range = move |axis: usize| margin..shape[axis] - margin;
    range(2).flat_map(move |k| range(1).flat_map(move |j| range(0).map(move |i| [i, j, k])))
}
