//! The zones of BT-MZ. The sizes and the count of operations are NASA's (report NAS-03-010).

use std::cmp::Reverse;

#[derive(Debug)]
pub(crate) struct Class {
    pub name: &'static str,
    grid: [usize; 3],
    /// The number of zones along x, and along y.
    across: usize,
    /// The widest zone over the narrowest.
    ratio: f64,
    pub steps: usize,
}

pub(crate) static CLASSES: [Class; 5] = [
    Class::new("S", [24, 24, 6], 2, 3.0, 60),
    Class::new("W", [64, 64, 8], 4, 4.5, 200),
    Class::new("A", [128, 128, 16], 4, 4.5, 200),
    Class::new("B", [304, 208, 17], 8, 4.5, 200),
    Class::new("C", [480, 320, 28], 16, 4.5, 200),
];

/// A step of a zone is four parallel loops of equal weight: the right-hand side and three solves.
pub(super) const LOOPS: usize = 4;
/// Each loop reads five doubles of state, and reads and writes five of the right-hand side.
const BYTES_PER_POINT: f64 = 120.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Zone([usize; 3]);

impl Class {
    const fn new(
        name: &'static str,
        grid: [usize; 3],
        across: usize,
        ratio: f64,
        steps: usize,
    ) -> Self {
        Self {
            name,
            grid,
            across,
            ratio,
            steps,
        }
    }

    pub fn zone_count(&self) -> usize {
        self.across * self.across
    }

    fn widths(&self, axis: usize) -> impl Iterator<Item = usize> {
        let growth = self.ratio.powf(1.0 / (self.across - 1) as f64);
        let scale = self.grid[axis] as f64 / (growth.powi(self.across as i32) - 1.0);
        let end = move |zone: usize| (scale * (growth.powi(zone as i32) - 1.0) + 0.45) as usize;
        (0..self.across).map(move |zone| end(zone + 1) - end(zone))
    }

    /// The zones of each outer thread: largest first, each to the thread with the fewest points.
    pub(super) fn shares(&self, outer: usize) -> Vec<Vec<Zone>> {
        let row = |ny| self.widths(0).map(move |nx| Zone([nx, ny, self.grid[2]]));
        let mut zones: Vec<Zone> = self.widths(1).flat_map(row).collect();
        zones.sort_by_key(|zone| Reverse(zone.points()));
        let mut shares = vec![Vec::new(); outer];
        for zone in zones {
            if let Some(lightest) = shares.iter_mut().min_by_key(|share| points(share)) {
                lightest.push(zone);
            }
        }
        shares
    }
}

pub(super) fn points(zones: &[Zone]) -> usize {
    zones.iter().map(|zone| zone.points()).sum()
}

impl Zone {
    fn points(self) -> usize {
        self.0.iter().product()
    }

    /// The operations and the bytes of one thread's part of a loop. The solve along z is split by
    /// interior planes of y, and the other loops by those of z.
    pub fn chunk(self, phase: usize, thread: usize, team: usize) -> (f64, f64) {
        let planes = self.0[if phase == LOOPS - 1 { 1 } else { 2 }] - 2;
        let part = (planes / team + usize::from(thread < planes % team)) as f64 / planes as f64;
        let [x, y, z] = self.0.map(|points| points as f64);
        let step = 3478.8 * x * y * z - 17_655.7 * (x * y + x * z + y * z) / 3.0
            + 28_023.7 * (x + y + z) / 3.0;
        (
            part * step / LOOPS as f64,
            part * BYTES_PER_POINT * x * y * z,
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn class_a_has_nasa_s_zones() {
        assert!(CLASSES[2].widths(0).eq([13, 21, 36, 58]));
    }

    #[test]
    fn shares_cover_the_grid_and_chunks_cover_a_loop() {
        for class in &CLASSES {
            let zones = class.shares(3).concat();
            assert_eq!(points(&zones), class.grid.iter().product::<usize>());
            let (whole, _) = zones[0].chunk(0, 0, 1);
            let parts: f64 = (0..5).map(|thread| zones[0].chunk(0, thread, 5).0).sum();
            assert!(whole > 0.0 && (parts / whole - 1.0).abs() < 1e-12);
        }
    }
}
