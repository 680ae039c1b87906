//! The ways to lay an array out over the nodes.

use super::Error;

/// Which node each element of an array lies on. Sizes are in elements. A page lies where its first
/// byte belongs, so blocks, and the rows of tiles, should be whole pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Distribution {
    /// On this node, and on others when it is full.
    Node(usize),
    /// Page by page over all nodes. A transparent huge page counts as one page.
    Interleaved,
    /// Block `i` lies on node `i % nodes`.
    BlockCyclic {
        /// The length of a block.
        block: usize,
    },
    /// The tiles of a row-major matrix are dealt over the squarest grid of `p × q` nodes with
    /// `p ≥ q`: tile `(i, j)` lies on node `(i % p) * q + j % q`.
    BlockCyclic2d {
        /// The length of a row of the matrix.
        columns: usize,
        /// The height of a tile.
        block_rows: usize,
        /// The width of a tile.
        block_columns: usize,
    },
}

impl Distribution {
    pub(super) fn check(self, nodes: usize) -> Result<(), Error> {
        match self {
            Self::Node(node) if node >= nodes => Err(Error::NoSuchNode(node)),
            Self::BlockCyclic { block: 0 }
            | Self::BlockCyclic2d { columns: 0, .. }
            | Self::BlockCyclic2d { block_rows: 0, .. }
            | Self::BlockCyclic2d {
                block_columns: 0, ..
            } => Err(Error::EmptyBlock),
            _ => Ok(()),
        }
    }

    /// The node of each element, by its index, unless the kernel decides.
    pub(super) fn dealer(self, nodes: usize) -> impl Fn(usize) -> Option<usize> {
        let mut widths = (1..=nodes.isqrt()).rev();
        let q = widths.find(|&q| nodes.is_multiple_of(q)).unwrap_or(1);
        move |index| match self {
            Self::Node(node) => Some(node),
            Self::Interleaved => None,
            Self::BlockCyclic { block } => Some(index / block % nodes),
            Self::BlockCyclic2d {
                columns,
                block_rows,
                block_columns,
            } => {
                let (i, j) = (
                    index / columns / block_rows,
                    index % columns / block_columns,
                );
                Some(i % (nodes / q) * q + j % q)
            }
        }
    }
}
