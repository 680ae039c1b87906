//! What the first thread prepares for a construct that needs more than a counter.

use super::Pace;
use super::order::Lanes;
use crate::scratch::Scratch;
use std::alloc::Layout;

#[derive(Default)]
pub(super) struct Setup {
    pub(super) pace: Pace,
    pub(super) lanes: Lanes,
    pub(super) scan: Buffer,
    pub(super) reductions: Buffer,
}

impl Setup {
    pub(super) fn trim(&mut self) {
        self.scan.memory.trim();
        self.reductions.memory.trim();
    }
}

/// Zeroed memory that the whole team sees.
#[derive(Default)]
pub(super) struct Buffer {
    memory: Scratch,
    pub(super) address: usize,
}

impl Buffer {
    pub(super) fn provide(&mut self, layout: Option<Layout>) {
        self.address = layout.map_or(0, |layout| self.memory.zeroed(layout) as usize);
    }
}
