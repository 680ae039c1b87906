//! Migration on next touch: a marked page is inaccessible, and its first fault opens and moves it.
//!
//! A page's mark and its protection change together, under one lock. So a fault that finds no mark
//! is ours only if the page is open by now, because another thread came first.

use std::ops::Range;
use std::ptr::null_mut;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64};

use super::kernel::{self, HUGE_PAGE, PAGE};
use super::pages::{self, ADDRESSES};
use super::{Error, lookup};
use crate::protocol::breakable::BreakableLock;
use crate::{os, overflow};

/// The addresses that one bitmap covers.
const SPAN: usize = 1 << 32;
type Bitmap = [AtomicU64; SPAN / PAGE / 64];

/// One mark per page, which a signal handler finds in constant time. Bitmaps are never freed.
static BITMAPS: [AtomicPtr<Bitmap>; ADDRESSES.end / SPAN] =
    [const { AtomicPtr::new(null_mut()) }; ADDRESSES.end / SPAN];
static IS_USED: AtomicBool = AtomicBool::new(false);
static LOCK: BreakableLock = BreakableLock(AtomicU32::new(0));

/// The lock on the marks. Its holder takes no signal, whose handler might touch a marked page.
struct Marks(libc::sigset_t);

impl Marks {
    fn lock() -> Self {
        // SAFETY: all ones are a valid set of signals.
        let all = unsafe { std::mem::transmute::<[u8; 128], libc::sigset_t>([0xff; 128]) };
        let signals = os::signal_mask(Some(&all));
        LOCK.lock(std::process::id());
        Self(signals)
    }

    fn bit(&self, page: usize) -> Option<(&AtomicU64, u64)> {
        // SAFETY: a bitmap is never freed.
        let bitmap = unsafe { BITMAPS.get(page / SPAN)?.load(Relaxed).as_ref() }?;
        Some((&bitmap[page % SPAN / PAGE / 64], 1 << (page / PAGE % 64)))
    }

    fn has(&self, page: usize) -> bool {
        self.bit(page)
            .is_some_and(|(word, bit)| word.load(Relaxed) & bit != 0)
    }

    fn write(&self, pages: Range<usize>, is_marked: bool) {
        for (word, bit) in pages.step_by(PAGE).filter_map(|page| self.bit(page)) {
            let others = word.load(Relaxed) & !bit;
            word.store(if is_marked { others | bit } else { others }, Relaxed);
        }
    }

    /// Makes marked pages ordinary again. False if that would take one mapping too many.
    fn open(&self, pages: Range<usize>) -> bool {
        // SAFETY: marked pages were readable and writable, and are still mapped.
        let is_open = unsafe { kernel::protect(pages.clone(), true) };
        if is_open {
            self.write(pages, false);
        }
        is_open
    }

    /// Opens these pages, and if need be the marked ones around them, which frees mappings.
    fn force_open(&self, mut pages: Range<usize>) -> bool {
        if self.open(pages.clone()) {
            return true;
        }
        while self.has(pages.start - PAGE) {
            pages.start -= PAGE;
        }
        while self.has(pages.end) {
            pages.end += PAGE;
        }
        self.open(pages)
    }
}

impl Drop for Marks {
    fn drop(&mut self) {
        LOCK.unlock();
        os::signal_mask(Some(&self.0));
    }
}

/// Moves each page that lies wholly in `data` to the node of the next thread that reads or writes
/// it. Until then, a system call that is given the page fails with `EFAULT`.
/// [`Array::migrate_on_next_touch`](super::Array::migrate_on_next_touch) is the safe form.
///
/// # Safety
/// `data` must be readable and writable, and not executable. It must not be freed, remapped or
/// given another protection before [`cancel_next_touch`], unless every page has been touched.
pub unsafe fn migrate_on_next_touch<T>(data: *const [T]) -> Result<(), Error> {
    let bytes = pages::checked(data)?;
    let whole = bytes.start.next_multiple_of(PAGE)..bytes.end / PAGE * PAGE;
    if pages::numa_machine().is_some() && !whole.is_empty() {
        // SAFETY: the caller vouches for the pages.
        unsafe { mark(whole) };
    }
    Ok(())
}

/// # Safety
/// As for [`migrate_on_next_touch`].
pub(super) unsafe fn mark(pages: Range<usize>) {
    let _errno = os::SavedErrno::new();
    if !kernel::can_move_pages() {
        return;
    }
    if !overflow::stand_in_front() {
        return kernel::notify(format_args!(
            "SIGSEGV is ignored, or its handler keeps changing, so no page moves on next touch"
        ));
    }
    // A huge page would move as one, at the touch of each of its parts.
    kernel::forbid_huge_pages(pages.clone());
    let inside = pages.clone().step_by(HUGE_PAGE).chain([pages.end - PAGE]);
    inside.for_each(kernel::split_huge_page);

    IS_USED.store(true, Release);
    let marks = Marks::lock();
    for bitmap in &BITMAPS[pages.start / SPAN..=(pages.end - 1) / SPAN] {
        if bitmap.load(Relaxed).is_null() {
            // The heap may hold marked pages, which the lock's holder must not touch.
            let Some(zeroes) = kernel::map(size_of::<Bitmap>()) else {
                return;
            };
            bitmap.store(zeroes.as_ptr().cast(), Relaxed);
        }
    }
    marks.write(pages.clone(), true);
    // SAFETY: the handler opens a marked page for whoever touches it.
    if !unsafe { kernel::protect(pages.clone(), false) } {
        marks.force_open(pages);
    }
}

/// Makes the pages of `data` that still wait for a touch ordinary again, where they are.
pub fn cancel_next_touch<T>(data: *const [T]) {
    let bytes = pages::bytes_of(data);
    if !IS_USED.load(Acquire) || bytes.is_empty() || bytes.end > ADDRESSES.end {
        return;
    }
    let (pages, marks) = (pages::around(&bytes), Marks::lock());
    let mut next = pages.start;
    while let Some(start) = (next..pages.end).step_by(PAGE).find(|&at| marks.has(at)) {
        let mut rest = (start..pages.end).step_by(PAGE);
        next = rest.find(|&at| !marks.has(at)).unwrap_or(pages.end);
        marks.force_open(start..next);
    }
}

/// Handles a read or write that a page's protection stopped. True if it should be tried again.
pub(crate) fn on_protection_fault(address: usize) -> bool {
    if !IS_USED.load(Acquire) {
        return false;
    }
    let (page, marks) = (address / PAGE * PAGE, Marks::lock());
    if !marks.has(page) {
        return kernel::is_writable(page);
    }
    if !marks.force_open(page..page + PAGE) {
        return false;
    }
    drop(marks);
    kernel::move_pages([page].into_iter(), crate::os::current_node());
    lookup::invalidate();
    true
}
