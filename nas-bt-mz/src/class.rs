//! The problem classes. Their sizes and reference norms are NASA's (NPB 3.3-MZ).

use crate::zone::Norms;

#[derive(Debug)]
pub struct Class {
    pub name: &'static str,
    /// Points along x, y and z, over all zones.
    pub grid: [usize; 3],
    /// Zones along x, and equally along y.
    pub zones_per_side: usize,
    /// Width of the widest zone over that of the narrowest.
    pub ratio: f64,
    pub dt: f64,
    pub steps: u32,
    pub reference: Norms,
}

impl Class {
    pub fn named(name: &str) -> Option<&'static Class> {
        CLASSES
            .iter()
            .find(|class| class.name.eq_ignore_ascii_case(name))
    }

    /// Distance between neighbouring points along each axis, the same in every zone.
    pub fn spacing(&self) -> [f64; 3] {
        let zones = [self.zones_per_side, self.zones_per_side, 1];
        std::array::from_fn(|axis| zones[axis] as f64 / (self.grid[axis] - 1) as f64)
    }
}

#[rustfmt::skip]
pub static CLASSES: [Class; 5] = [
    Class {
        name: "S", grid: [24, 24, 6], zones_per_side: 2, ratio: 3.0, dt: 0.01, steps: 60,
        reference: Norms {
            residual: [1.047687395830e3, 9.419911314792e1, 2.124737403068e2, 1.422173591794e2, 1.135441572375e3],
            error: [1.775416062982e2, 1.875540250835e1, 3.863334844506e1, 2.634713890362e1, 1.965566269675e2],
        },
    },
    Class {
        name: "W", grid: [64, 64, 8], zones_per_side: 4, ratio: 4.5, dt: 0.0008, steps: 200,
        reference: Norms {
            residual: [5.562611195402e4, 5.151404119932e3, 1.080453907954e4, 6.576058591929e3, 4.528609293561e4],
            error: [7.185154786403e3, 7.040472738068e2, 1.437035074443e3, 8.570666307849e2, 5.991235147368e3],
        },
    },
    Class {
        name: "A", grid: [128, 128, 16], zones_per_side: 4, ratio: 4.5, dt: 0.0008, steps: 200,
        reference: Norms {
            residual: [5.536703889522e4, 5.077835038405e3, 1.067391361067e4, 6.441179694972e3, 4.371926324069e4],
            error: [6.716797714343e3, 6.512687902160e2, 1.332930740128e3, 7.848302089180e2, 5.429053878818e3],
        },
    },
    Class {
        name: "B", grid: [304, 208, 17], zones_per_side: 8, ratio: 4.5, dt: 0.0003, steps: 200,
        reference: Norms {
            residual: [4.461388343844e5, 3.799759138035e4, 8.383296623970e4, 5.301970201273e4, 3.618106851311e5],
            error: [4.496733567600e4, 3.892068540524e3, 8.763825844217e3, 5.599040091792e3, 4.082652045598e4],
        },
    },
    Class {
        name: "C", grid: [480, 320, 28], zones_per_side: 16, ratio: 4.5, dt: 0.0001, steps: 200,
        reference: Norms {
            residual: [3.457703287806e6, 3.213621375929e5, 7.002579656870e5, 4.517459627471e5, 2.818715870791e6],
            error: [2.059106993570e5, 1.680761129461e4, 4.080731640795e4, 2.836541076778e4, 2.136807610771e5],
        },
    },
];
