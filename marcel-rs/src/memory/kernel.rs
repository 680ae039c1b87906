//! The kernel's calls for NUMA memory, and what happens when it refuses them.
//!
//! Nodes are the kernel's numbers here. Nothing allocates or uses TLS, not even `errno`, so a signal
//! handler may call all of it.

use std::ffi::{c_int, c_long};
use std::fmt;
use std::io::{Cursor, Write};
use std::ops::Range;
use std::ptr::{NonNull, null};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

use crate::arch::{syscall, syscall6};
use crate::os;

pub(super) use crate::arch::PAGE;
pub(super) const HUGE_PAGE: usize = 2 << 20;
/// The most pages in one call, so that its lists fit on a signal stack.
const BATCH: usize = 64;
/// Linux has at most this many nodes.
const MAX_NODES: usize = 1024;
const MOVE_OWN_PAGES: usize = 2;
const READ_WRITE: usize = (libc::PROT_READ | libc::PROT_WRITE) as usize;

/// One system call, which is not tried again once the kernel has refused it outright.
struct Call {
    number: c_long,
    name: &'static str,
    is_refused: AtomicBool,
}

static MBIND: Call = Call::new(libc::SYS_mbind, "mbind");
static MOVE_PAGES: Call = Call::new(libc::SYS_move_pages, "move_pages");
static MPROTECT: Call = Call::new(libc::SYS_mprotect, "mprotect");

impl Call {
    const fn new(number: c_long, name: &'static str) -> Self {
        Self {
            number,
            name,
            is_refused: AtomicBool::new(false),
        }
    }

    /// # Safety
    /// The arguments must be sound for the call.
    unsafe fn make(&self, arguments: [usize; 6]) -> bool {
        if self.is_refused.load(Relaxed) {
            return false;
        }
        // SAFETY: the caller vouches for the arguments.
        let error = -unsafe { syscall6(self.number, arguments) } as c_int;
        let cause = match error {
            ..=0 => return true,
            libc::EPERM => "not permitted; a container may need CAP_SYS_NICE",
            libc::ENOSYS => "not available",
            libc::ENOMEM => "a node is full, or vm.max_map_count is reached",
            _ => "a node may be outside the cpuset",
        };
        if matches!(error, libc::EPERM | libc::ENOSYS) {
            self.is_refused.store(true, Relaxed);
        }
        notify(format_args!(
            "the kernel refuses {} (error {error}: {cause})",
            self.name
        ));
        false
    }
}

/// Says, once in the life of the process, that pages could not be placed.
#[cold]
pub(super) fn notify(cause: fmt::Arguments) {
    static HAS_SPOKEN: AtomicBool = AtomicBool::new(false);
    if !HAS_SPOKEN.swap(true, Relaxed) {
        let mut line = Cursor::new([0; 256]);
        let _ = writeln!(
            line,
            "marcel: {cause}; running on, with memory where the kernel puts it"
        );
        os::write_error(&line.get_ref()[..line.position() as usize]);
    }
}

#[derive(Clone, Copy)]
pub(super) enum Mode {
    /// One node, and any other when that is full.
    Prefer = 1,
    Interleave = 3,
}

/// Says where the untouched pages of a range will go. Returns false if the kernel refuses.
pub(super) fn set_policy(
    pages: Range<usize>,
    mode: Mode,
    nodes: impl Iterator<Item = usize>,
) -> bool {
    let mut mask = [0u64; MAX_NODES / 64];
    for node in nodes.filter(|&node| node < MAX_NODES) {
        mask[node / 64] |= 1 << (node % 64);
    }
    let (mode, mask) = (mode as usize, mask.as_ptr() as usize);
    // SAFETY: the kernel reads one bit fewer than it is told, and changes no contents.
    unsafe { MBIND.make([pages.start, pages.len(), mode, mask, MAX_NODES + 1, 0]) }
}

/// Moves the touched pages among `pages` to a node. Those that cannot move stay.
pub(super) fn move_pages(pages: impl Iterator<Item = usize>, node: usize) {
    in_batches(pages, Some(&[node as c_int; BATCH]), |_| {});
}

pub(super) fn can_move_pages() -> bool {
    // SAFETY: the lists are empty.
    unsafe { MOVE_PAGES.make([0; 6]) }
}

/// Reports the node of each page without touching it: none if it is untouched or unmapped.
pub(super) fn locate(pages: impl Iterator<Item = usize>, mut report: impl FnMut(Option<usize>)) {
    in_batches(pages, None, |status| report(usize::try_from(status).ok()));
}

#[cfg(test)]
thread_local!(pub(super) static LOCATED: std::cell::Cell<u64> = const { std::cell::Cell::new(0) });

pub(super) fn node_of(address: usize) -> Option<usize> {
    #[cfg(test)]
    LOCATED.set(LOCATED.get() + 1);
    let mut found = None;
    locate([address].into_iter(), |node| found = node);
    found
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

/// New zeroed pages.
pub(super) fn map(length: usize) -> Option<NonNull<u8>> {
    let flags = (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS) as usize;
    // SAFETY: a new mapping overlaps nothing.
    let start = unsafe { syscall6(libc::SYS_mmap, [0, length, READ_WRITE, flags, !0, 0]) };
    NonNull::new(usize::try_from(start).ok()? as *mut u8)
}

/// Makes pages readable and writable, or inaccessible.
///
/// # Safety
/// Nothing may rely on the protection that they have.
pub(super) unsafe fn protect(pages: Range<usize>, is_open: bool) -> bool {
    let access = if is_open { READ_WRITE } else { 0 };
    // SAFETY: the caller vouches for the pages.
    unsafe { MPROTECT.make([pages.start, pages.len(), access, 0, 0, 0]) }
}

pub(super) fn is_mapped(pages: Range<usize>) -> bool {
    let arguments = [pages.start, pages.len(), libc::MS_ASYNC as usize, 0];
    // SAFETY: with this flag the call only checks the range.
    unsafe { syscall(libc::SYS_msync, arguments) != -(libc::ENOMEM as isize) }
}

/// Whether a page can be written, found by having the kernel add zero to its first word.
pub(super) fn is_writable(page: usize) -> bool {
    const ADD_ZERO: usize = (libc::FUTEX_OP_ADD as usize) << 28;
    let nobody = AtomicU32::new(0);
    let operation = (libc::FUTEX_WAKE_OP | libc::FUTEX_PRIVATE_FLAG) as usize;
    let arguments = [nobody.as_ptr() as usize, operation, 0, 0, page, ADD_ZERO];
    // SAFETY: the addition is atomic and changes nothing; at worst a futex wakes early, as any may.
    unsafe { syscall6(libc::SYS_futex, arguments) >= 0 }
}

pub(super) fn forbid_huge_pages(pages: Range<usize>) {
    advise(pages, libc::MADV_NOHUGEPAGE);
}

/// Breaks up the transparent huge page around `page`, if there is one. Linux has no call for that,
/// but since 5.4 does it when a part of one is called cold.
pub(super) fn split_huge_page(page: usize) {
    advise(page..page + PAGE, libc::MADV_COLD);
}

fn advise(pages: Range<usize>, advice: c_int) {
    let arguments = [pages.start, pages.len(), advice as usize, 0];
    // SAFETY: neither advice that is given here changes any contents.
    unsafe { syscall(libc::SYS_madvise, arguments) };
}
