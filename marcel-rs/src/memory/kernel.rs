//! The kernel's calls for NUMA memory, and what happens when it refuses them.
//!
//! Nodes are the kernel's numbers here. Nothing allocates or changes `errno`, so a signal handler
//! may call all of it.

use std::ffi::c_int;
use std::io::{Cursor, Write};
use std::ops::Range;
use std::ptr::null;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::os;

pub(super) const PAGE: usize = 4096;
/// The most pages in one call, so that its lists fit on a signal stack.
const BATCH: usize = 64;
/// Linux has at most this many nodes.
const MAX_NODES: usize = 1024;
const MOVE_OWN_PAGES: usize = 2;

/// One system call, which is not tried again once the kernel has refused it outright.
struct Call {
    number: libc::c_long,
    name: &'static str,
    is_refused: AtomicBool,
}

static MBIND: Call = Call::new(libc::SYS_mbind, "mbind");
static MOVE_PAGES: Call = Call::new(libc::SYS_move_pages, "move_pages");

impl Call {
    const fn new(number: libc::c_long, name: &'static str) -> Self {
        Self {
            number,
            name,
            is_refused: AtomicBool::new(false),
        }
    }

    /// # Safety
    /// The arguments must be sound for the call.
    unsafe fn make(&self, [a, b, c, d, e, f]: [usize; 6]) -> bool {
        if self.is_refused.load(Relaxed) {
            return false;
        }
        let _errno = os::SavedErrno::new();
        // SAFETY: the caller vouches for the arguments.
        if unsafe { libc::syscall(self.number, a, b, c, d, e, f) } >= 0 {
            return true;
        }
        let error = std::io::Error::last_os_error().raw_os_error().unwrap_or(0);
        if matches!(error, libc::EPERM | libc::ENOSYS) {
            self.is_refused.store(true, Relaxed);
        }
        // A range that is not mapped is the program's affair.
        if error != libc::EFAULT {
            notify(self.name, error);
        }
        false
    }
}

fn notify(call: &str, error: c_int) {
    static HAS_SPOKEN: AtomicBool = AtomicBool::new(false);
    if HAS_SPOKEN.swap(true, Relaxed) {
        return;
    }
    let cause = match error {
        libc::EPERM => "not permitted; a container may need CAP_SYS_NICE",
        libc::ENOSYS => "not available",
        libc::ENOMEM => "a node is full, or vm.max_map_count is reached",
        _ => "a node may be outside the cpuset",
    };
    let mut line = Cursor::new([0; 256]);
    let _ = writeln!(
        line,
        "marcel: the kernel refuses {call} (error {error}: {cause}); \
         running on, with memory where the kernel puts it"
    );
    os::write_error(&line.get_ref()[..line.position() as usize]);
}

#[derive(Clone, Copy)]
pub(super) enum Mode {
    /// One node, and any other when that is full.
    Prefer = 1,
    Interleave = 3,
}

/// Says where the untouched pages of a range will go.
pub(super) fn set_policy(pages: Range<usize>, mode: Mode, nodes: impl Iterator<Item = usize>) {
    let mut mask = [0u64; MAX_NODES / 64];
    for node in nodes.filter(|&node| node < MAX_NODES) {
        mask[node / 64] |= 1 << (node % 64);
    }
    let (mode, mask) = (mode as usize, mask.as_ptr() as usize);
    // SAFETY: the kernel reads one bit fewer than it is told, and changes no contents.
    unsafe { MBIND.make([pages.start, pages.len(), mode, mask, MAX_NODES + 1, 0]) };
}

/// Moves the touched pages among `pages` to a node. Those that cannot move stay.
pub(super) fn move_pages(pages: impl Iterator<Item = usize>, node: usize) {
    in_batches(pages, Some(&[node as c_int; BATCH]), |_| {});
}

/// Reports the node of each page without touching it: none if it is untouched or unmapped.
pub(super) fn locate(pages: impl Iterator<Item = usize>, mut report: impl FnMut(Option<usize>)) {
    in_batches(pages, None, |status| report(usize::try_from(status).ok()));
}

fn in_batches(
    mut pages: impl Iterator<Item = usize>,
    targets: Option<&[c_int; BATCH]>,
    mut report: impl FnMut(c_int),
) {
    let flags = targets.map_or(0, |_| MOVE_OWN_PAGES);
    let targets = targets.map_or(null(), |targets| targets.as_ptr()) as usize;
    loop {
        let (mut batch, mut statuses) = ([0usize; BATCH], [-1 as c_int; BATCH]);
        let filled = batch.iter_mut().zip(&mut pages);
        let count = filled.map(|(place, page)| *place = page).count();
        let (batch, written) = (batch.as_ptr() as usize, statuses.as_mut_ptr() as usize);
        // SAFETY: each list has `count` elements at least, and a moved page keeps its contents.
        if count == 0 || !unsafe { MOVE_PAGES.make([0, count, batch, targets, written, flags]) } {
            return;
        }
        statuses[..count].iter().copied().for_each(&mut report);
    }
}
