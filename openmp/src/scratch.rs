//! Memory of any alignment that is lent to the program.

use crate::report;
use std::alloc::Layout;

#[derive(Default)]
pub struct Scratch(Vec<u8>);

impl Scratch {
    /// Returns zeroed memory, valid until the next call or until this value is dropped.
    pub fn zeroed(&mut self, layout: Layout) -> *mut u8 {
        let len = layout.size() + layout.align() - 1;
        self.0.clear();
        if self.0.try_reserve_exact(len).is_err() {
            report::fatal(format_args!(
                "out of memory for {len} bytes of private copies"
            ));
        }
        self.0.resize(len, 0);
        let start = self.0.as_mut_ptr();
        start.wrapping_add(start.align_offset(layout.align()))
    }

    /// Frees the memory unless it is small enough to keep for the next use.
    pub(crate) fn trim(&mut self) {
        if self.0.capacity() > 1 << 16 {
            self.0 = Vec::new();
        }
    }
}

/// A layout that the compiler has described.
pub fn layout(size: usize, align: usize) -> Layout {
    Layout::from_size_align(size, align.max(1)).unwrap_or_else(|_| {
        report::fatal(format_args!(
            "cannot lay out {size} bytes aligned to {align}"
        ))
    })
}
