//! The task graphs of tiled Cholesky and QR factorisation.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Factorisation {
    Cholesky,
    Qr,
}

/// A square matrix of `tiles` by `tiles` tiles, each of `tile` by `tile` doubles.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Matrix {
    pub factorisation: Factorisation,
    pub tiles: usize,
    pub tile: usize,
}

pub(super) struct Task {
    pub operations: f64,
    /// The tiles that it uses; it writes the first `written` of them.
    pub tiles: Vec<usize>,
    pub written: usize,
    pub predecessors: usize,
    pub successors: Vec<usize>,
}

/// Builds a graph from accesses, as `depend` clauses do.
#[derive(Default)]
struct Builder {
    tasks: Vec<Task>,
    /// For each tile, its last writer and its readers since.
    uses: Vec<(Option<usize>, Vec<usize>)>,
}

impl Builder {
    fn add(&mut self, operations: f64, writes: &[usize], reads: &[usize]) {
        let (task, tiles) = (self.tasks.len(), [writes, reads].concat());
        let mut predecessors = Vec::new();
        for (position, &tile) in tiles.iter().enumerate() {
            self.uses
                .resize(self.uses.len().max(tile + 1), Default::default());
            let (writer, readers) = &mut self.uses[tile];
            predecessors.extend(*writer);
            if position < writes.len() {
                predecessors.append(readers);
                *writer = Some(task);
            } else {
                readers.push(task);
            }
        }
        predecessors.sort_unstable();
        predecessors.dedup();
        predecessors
            .iter()
            .for_each(|&before| self.tasks[before].successors.push(task));
        self.tasks.push(Task {
            operations,
            tiles,
            written: writes.len(),
            predecessors: predecessors.len(),
            successors: Vec::new(),
        });
    }
}

impl Matrix {
    /// The number of tile indices. QR's reflectors of step k count as a tile of their own, in an
    /// extra row, so that reading them does not hold up the updates of the diagonal.
    pub(super) fn tile_count(self) -> usize {
        (self.tiles + 1) * self.tiles
    }

    pub(super) fn tile_bytes(self) -> f64 {
        (self.tile as f64).powi(2) * 8.0
    }

    /// One independent task for each tile in use, which writes it first.
    pub(super) fn initialisation(self) -> Vec<Task> {
        let mut graph = Builder::default();
        let used = |tile: &usize| {
            self.factorisation == Factorisation::Qr || tile % self.tiles <= tile / self.tiles
        };
        (0..self.tiles * self.tiles)
            .filter(used)
            .for_each(|tile| graph.add(0.0, &[tile], &[]));
        graph.tasks
    }

    /// The factorisation, with the usual leading terms of each kernel's operations.
    pub(super) fn graph(self) -> Vec<Task> {
        let (n, cube) = (self.tiles, (self.tile as f64).powi(3));
        let at = |row: usize, column: usize| row * n + column;
        let mut graph = Builder::default();
        for k in 0..n {
            let rest = k + 1..n;
            match self.factorisation {
                Factorisation::Cholesky => {
                    graph.add(cube / 3.0, &[at(k, k)], &[]);
                    rest.clone()
                        .for_each(|i| graph.add(cube, &[at(i, k)], &[at(k, k)]));
                    for i in rest {
                        graph.add(cube, &[at(i, i)], &[at(i, k)]);
                        (k + 1..i).for_each(|j| {
                            graph.add(2.0 * cube, &[at(i, j)], &[at(i, k), at(j, k)])
                        });
                    }
                }
                Factorisation::Qr => {
                    graph.add(4.0 / 3.0 * cube, &[at(k, k), at(n, k)], &[]);
                    rest.clone()
                        .for_each(|j| graph.add(2.0 * cube, &[at(k, j)], &[at(n, k)]));
                    for i in rest.clone() {
                        graph.add(2.0 * cube, &[at(i, k), at(k, k)], &[]);
                        rest.clone().for_each(|j| {
                            graph.add(4.0 * cube, &[at(i, j), at(k, j)], &[at(i, k)])
                        });
                    }
                }
            }
        }
        graph.tasks
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_operations_add_up_to_those_of_the_whole_factorisation() {
        for (factorisation, per_cube) in [
            (Factorisation::Cholesky, 1.0 / 3.0),
            (Factorisation::Qr, 4.0 / 3.0),
        ] {
            let graph = Matrix {
                factorisation,
                tiles: 7,
                tile: 10,
            }
            .graph();
            let total: f64 = graph.iter().map(|task| task.operations).sum();
            assert!(
                (total / 70f64.powi(3) - per_cube).abs() < 1e-12,
                "{factorisation:?}"
            );
        }
    }

    #[test]
    fn cholesky_on_three_tiles_has_the_known_edges() {
        let graph = Matrix {
            factorisation: Factorisation::Cholesky,
            tiles: 3,
            tile: 1,
        }
        .graph();
        let edges: Vec<&[usize]> = graph.iter().map(|task| &task.successors[..]).collect();
        assert_eq!(
            edges,
            [
                &[1, 2][..],
                &[3, 5],
                &[4, 5],
                &[6],
                &[8],
                &[7],
                &[7],
                &[8],
                &[9],
                &[]
            ]
        );
    }
}
