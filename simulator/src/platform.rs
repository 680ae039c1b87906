//! A machine with its speeds.

use crate::Error;
use marcel::topology::{self, Machine};
use std::path::Path;
use std::str::FromStr;

/// A machine tree, how fast its PUs compute and read memory, and how far apart its nodes are.
///
/// It parses from `opteron16`, `uv192`, `host` (the machine at hand), the path of an hwloc XML file,
/// or an hwloc synthetic description.
#[derive(Clone, Debug)]
pub struct Platform {
    machine: Machine,
    /// Operations per second of one PU.
    pub(crate) rate: f64,
    /// Bytes per second of one PU from its own node.
    pub(crate) bandwidth: f64,
    distances: Distances,
}

#[derive(Clone, Copy, Debug)]
enum Distances {
    Uniform(f64),
    /// Two rows of four chips: one to four hops, costing from 1.06 to 1.4 as the paper measured.
    Ladder,
    /// Twelve pairs of nodes, with the paper's four distances. It does not say which pairs are one
    /// hop apart: here they form three rows of four, and a hop follows a row or a column.
    NumaLink,
}

impl Platform {
    /// Any machine, with the speeds of a recent server.
    pub fn new(machine: Machine) -> Self {
        // NASA's BT-MZ does class W's 14.4 billion operations in 2.9 s on an EPYC core. The bandwidth
        // is uv192's, and the factor is what Linux assumes when the firmware gives no distances.
        Self {
            machine,
            rate: 5e9,
            bandwidth: 6.4e9,
            distances: Distances::Uniform(2.0),
        }
    }

    /// The same platform, where every remote access takes `factor` times as long as a local one.
    pub fn with_numa_factor(self, factor: f64) -> Result<Self, Error> {
        if !(1.0..=1000.0).contains(&factor) {
            return Err(Error::invalid(
                "NUMA factor",
                factor,
                "a number from 1 to 1000",
            ));
        }
        Ok(Self {
            distances: Distances::Uniform(factor),
            ..self
        })
    }

    /// The machine tree.
    pub fn machine(&self) -> &Machine {
        &self.machine
    }

    /// How many times longer than a local access it takes one node to reach another's memory.
    pub(crate) fn factor(&self, from: usize, to: usize) -> f64 {
        match self.distances {
            _ if from == to => 1.0,
            Distances::Uniform(factor) => factor,
            Distances::Ladder => {
                let hops = (from / 2).abs_diff(to / 2) + (from % 2).abs_diff(to % 2);
                1.06 + (1.4 - 1.06) * (hops - 1) as f64 / 3.0
            }
            Distances::NumaLink => match (from / 2, to / 2) {
                (a, b) if a == b => 5.0,
                (a, b) if a / 4 == b / 4 || a % 4 == b % 4 => 6.5,
                _ => 7.9,
            },
        }
    }
}

impl FromStr for Platform {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (name, path) = (text.trim().to_ascii_lowercase(), Path::new(text.trim()));
        let refuse = |cause: topology::Error| {
            let accepted =
                "opteron16, uv192, host, an hwloc XML file or an hwloc synthetic description";
            Error::invalid("machine", text, format!("{accepted} ({cause})"))
        };
        let known = |description, rate, bandwidth, distances| {
            Ok(Self {
                machine: Machine::synthetic(description).map_err(refuse)?,
                rate,
                bandwidth,
                distances,
            })
        };
        match name.as_str() {
            // 1.8 GHz with two operations a cycle; two channels of DDR-400 for two cores.
            "opteron16" => known("pack:8 [numa] core:2 pu:1", 3.6e9, 3.2e9, Distances::Ladder),
            // 2.4 GHz with eight operations a cycle; four channels of DDR3-1600 for eight cores.
            "uv192" => known(
                "group:12 pack:2 [numa] l3:1 core:8 pu:1",
                19.2e9,
                6.4e9,
                Distances::NumaLink,
            ),
            "host" => Ok(Self::new(Machine::detect())),
            _ if name.ends_with(".xml") || name.contains('/') || path.is_file() => {
                Machine::from_xml(path).map(Self::new).map_err(refuse)
            }
            _ => Machine::synthetic(text).map(Self::new).map_err(refuse),
        }
    }
}
