//! The only device is the host.

pub use crate::icv::{INITIAL_DEVICE as INITIAL, INVALID_DEVICE as INVALID};
use crate::settings::{Offload, settings};
use crate::{context, report, sanitizer};

/// The host's number, which is also the number of other devices.
pub const HOST: i32 = 0;
/// `omp_default_device`.
const DEFAULT: i32 = -5;

/// Whether `device`, as a routine takes it, is the host. Asking for another is fatal if
/// offloading is mandatory.
pub fn is_host(device: i32) -> bool {
    let device = if device == DEFAULT {
        context::icvs().device
    } else {
        device
    };
    let is_host = matches!(device, HOST | INITIAL);
    if !is_host && settings().offload == Offload::Mandatory {
        report::fatal(
            "OMP_TARGET_OFFLOAD is MANDATORY, but Marcel has no device besides the host: unset it, \
             or choose the host with OMP_DEFAULT_DEVICE=0",
        );
    }
    if device == INVALID {
        report::fatal("omp_invalid_device was given as a device number");
    }
    is_host
}

/// `omp_target_is_accessible`. Before GCC 16 the number of `omp_default_device` was that of no
/// device, and for this question no is the answer that is safe under both meanings.
pub fn sees_host_memory(device: i32) -> bool {
    device != DEFAULT && is_host(device)
}

/// A copy between two arrays of several dimensions, cut into the rows that are contiguous.
pub struct Rectangle {
    element: usize,
    /// Outermost first.
    dimensions: Vec<Dimension>,
}

struct Dimension {
    volume: usize,
    /// In bytes, for the destination and for the source.
    offsets: [usize; 2],
    strides: [usize; 2],
}

impl Rectangle {
    /// The `offsets` and `extents` are the destination's, then the source's. `None` if there is no
    /// dimension or an array is larger than memory.
    pub fn new(
        element: usize,
        volume: &[usize],
        offsets: [&[usize]; 2],
        extents: [&[usize]; 2],
    ) -> Option<Self> {
        let mut dimensions = Vec::new();
        let mut strides = [element; 2];
        for (level, &volume) in volume.iter().enumerate().rev() {
            let scaled = |counts: [&[usize]; 2]| {
                Some([
                    strides[0].checked_mul(counts[0][level])?,
                    strides[1].checked_mul(counts[1][level])?,
                ])
            };
            volume.checked_mul(strides[0].max(strides[1]))?;
            dimensions.push(Dimension {
                volume,
                offsets: scaled(offsets)?,
                strides,
            });
            if level > 0 {
                strides = scaled(extents)?;
            }
        }
        dimensions.reverse();
        (!dimensions.is_empty()).then_some(Self {
            element,
            dimensions,
        })
    }

    /// # Safety
    /// Both arrays contain their part of the rectangle.
    pub unsafe fn copy(&self, to: *mut u8, from: *const u8) {
        // SAFETY: by this function's contract.
        unsafe { self.copy_level(0, to, from) }
    }

    /// # Safety
    /// As for [`copy`](Self::copy), with both pointers at the start of an element of the level above.
    unsafe fn copy_level(&self, level: usize, to: *mut u8, from: *const u8) {
        let Dimension {
            volume,
            offsets,
            strides,
        } = self.dimensions[level];
        // SAFETY: every address is within the rectangle.
        unsafe {
            let (to, from) = (to.add(offsets[0]), from.add(offsets[1]));
            if level + 1 == self.dimensions.len() {
                return sanitizer::copy(to, from, volume * self.element);
            }
            for row in 0..volume {
                self.copy_level(
                    level + 1,
                    to.add(row * strides[0]),
                    from.add(row * strides[1]),
                );
            }
        }
    }
}
