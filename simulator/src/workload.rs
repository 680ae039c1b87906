//! The workloads, by name.

use crate::Error;
use crate::tasks::{Factorisation, Matrix};
use crate::threads::{CLASSES, Class};
use std::fmt;
use std::str::FromStr;

/// Beyond this, a graph has millions of tasks.
const MAX_TILES: usize = 128;

/// A program to replay.
///
/// It parses from `bt-mz:CLASS` (S, W, A, B or C), `cholesky:SIZE:TILE` or `qr:SIZE:TILE`. What is
/// left out is as in the papers: class A, and a matrix of 32768 in tiles of 512.
#[derive(Clone, Copy, Debug)]
pub struct Workload {
    pub(crate) shape: Shape,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Shape {
    BtMz(&'static Class),
    Tiled(Matrix),
}

fn parse(text: &str) -> Option<Shape> {
    let mut parts = text.split(':').map(str::trim);
    let tiled = |factorisation, parts: &mut dyn Iterator<Item = &str>| {
        let mut number = |default| {
            parts
                .next()
                .map_or(Some(default), |part| part.parse::<u32>().ok())
        };
        let (size, tile) = (number(32_768)? as usize, number(512)? as usize);
        let tiles = size
            .checked_div(tile)
            .filter(|tiles| (1..=MAX_TILES).contains(tiles))?;
        (tiles * tile == size).then_some(Shape::Tiled(Matrix {
            factorisation,
            tiles,
            tile,
        }))
    };
    let shape = match parts.next()? {
        "bt-mz" => {
            let name = parts.next().unwrap_or("A");
            Shape::BtMz(
                CLASSES
                    .iter()
                    .find(|class| class.name.eq_ignore_ascii_case(name))?,
            )
        }
        "cholesky" => tiled(Factorisation::Cholesky, &mut parts)?,
        "qr" => tiled(Factorisation::Qr, &mut parts)?,
        _ => return None,
    };
    parts.next().is_none().then_some(shape)
}

impl FromStr for Workload {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        parse(&text.to_ascii_lowercase())
            .map(|shape| Self { shape })
            .ok_or_else(|| {
                let accepted = format!(
                    "bt-mz:CLASS (S, W, A, B or C), cholesky[:SIZE[:TILE]] or qr[:SIZE[:TILE]], \
                 where SIZE is 1 to {MAX_TILES} whole tiles (of 512 by default)"
                );
                Error::invalid("workload", text, accepted)
            })
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.shape {
            Shape::BtMz(class) => write!(f, "bt-mz:{}", class.name),
            Shape::Tiled(Matrix {
                factorisation,
                tiles,
                tile,
            }) => {
                let name = match factorisation {
                    Factorisation::Cholesky => "cholesky",
                    Factorisation::Qr => "qr",
                };
                write!(f, "{name}:{}:{tile}", tiles * tile)
            }
        }
    }
}
