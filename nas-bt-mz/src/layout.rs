//! How the grid is cut into zones, and the zones shared among outer threads.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::class::Class;

/// Points of a zone along x, y and z.
pub type Shape = [usize; 3];

/// Every zone's shape, x varying fastest.
pub fn shapes(class: &Class) -> Vec<Shape> {
    let (along_x, along_y) = (widths(class, 0), widths(class, 1));
    along_y
        .iter()
        .flat_map(|&ny| along_x.iter().map(move |&nx| [nx, ny, class.grid[2]]))
        .collect()
}

/// Widths in geometric progression that add up to the grid's.
fn widths(class: &Class, axis: usize) -> Vec<usize> {
    let zones = class.zones_per_side as i32;
    let growth = class.ratio.powf(1.0 / f64::from(zones - 1));
    let scale = class.grid[axis] as f64 / (growth.powi(zones) - 1.0);
    let end = |zone| (scale * (growth.powi(zone) - 1.0) + 0.45) as usize;
    (0..zones).map(|zone| end(zone + 1) - end(zone)).collect()
}

/// The zones before and after `zone` along x (0) or y (1), on a torus.
pub fn neighbours(class: &Class, zone: usize, axis: usize) -> [usize; 2] {
    let side = class.zones_per_side;
    [side - 1, 1].map(|shift| {
        let mut place = [zone % side, zone / side];
        place[axis] = (place[axis] + shift) % side;
        place[1] * side + place[0]
    })
}

pub fn points(shape: Shape) -> usize {
    shape.iter().product()
}

/// NASA's count of floating-point operations for one step of a zone.
pub fn operations(shape: Shape) -> f64 {
    let [x, y, z] = shape.map(|n| n as f64);
    3478.8 * x * y * z - 17655.7 * (x * y + x * z + y * z) / 3.0 + 28023.7 * (x + y + z) / 3.0
}

/// The zones of one outer thread, in the types that the C side reads.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Share {
    pub zones: Vec<i32>,
    pub load: i32,
}

/// Gives each zone, biggest first, to the least loaded thread.
pub fn share(shapes: &[Shape], threads: usize) -> Vec<Share> {
    let mut biggest_first: Vec<usize> = (0..shapes.len()).collect();
    biggest_first.sort_by_key(|&zone| Reverse(points(shapes[zone])));
    let mut shares = vec![Share::default(); threads];
    let mut lightest: BinaryHeap<_> = (0..threads).map(|thread| Reverse((0, thread))).collect();
    for zone in biggest_first {
        let Reverse((_, thread)) = lightest.pop().expect("a team has a thread");
        let share = &mut shares[thread];
        share.zones.push(zone as i32);
        share.load += points(shapes[zone]) as i32;
        lightest.push(Reverse((share.load, thread)));
    }
    shares
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::class::CLASSES;
    use crate::field::LONGEST_LINE;

    fn class(name: &str) -> &'static Class {
        Class::named(name).unwrap()
    }

    #[test]
    fn widths_grow_geometrically() {
        assert_eq!(widths(class("S"), 0), [6, 18]);
        assert_eq!(widths(class("A"), 0), [13, 21, 36, 58]);
    }

    #[test]
    fn zones_cover_the_grid_and_fit_the_stencil_and_the_line_buffers() {
        for class in &CLASSES {
            let shapes = shapes(class);
            assert_eq!(shapes.len(), class.zones_per_side.pow(2));
            let total: usize = shapes.iter().copied().map(points).sum();
            assert_eq!(total, points(class.grid));
            assert!(
                shapes
                    .iter()
                    .flatten()
                    .all(|n| (6..=LONGEST_LINE).contains(n))
            );
        }
    }

    #[test]
    fn neighbours_wrap_around() {
        assert_eq!(neighbours(class("W"), 0, 0), [3, 1]);
        assert_eq!(neighbours(class("W"), 0, 1), [12, 4]);
        assert_eq!(neighbours(class("W"), 15, 0), [14, 12]);
        assert_eq!(neighbours(class("S"), 1, 1), [3, 3]);
    }

    #[test]
    fn sharing_is_greedy() {
        // The loads of class S are 216, 648, 648 and 1944.
        let shares = share(&shapes(class("S")), 2);
        assert_eq!((&shares[0].zones[..], shares[0].load), (&[3][..], 1944));
        assert_eq!(
            (&shares[1].zones[..], shares[1].load),
            (&[1, 2, 0][..], 1512)
        );
    }

    #[test]
    fn every_zone_has_one_owner_whatever_the_team() {
        for threads in [1, 3, 16, 40] {
            let shares = share(&shapes(class("W")), threads);
            let mut zones: Vec<i32> = shares.into_iter().flat_map(|share| share.zones).collect();
            zones.sort_unstable();
            assert_eq!(zones, (0..16).collect::<Vec<_>>());
        }
    }
}
