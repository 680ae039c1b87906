//! Blocks of memory, from an arena for each CPU or straight from the kernel.

use dlmalloc::Dlmalloc;
use std::alloc::Layout;
use std::ptr::null_mut;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

const ARENAS: usize = 64;
/// A block this large is a mapping of its own, whose pages stay untouched until they are used.
const MAPPED: usize = 4 << 20;

/// Follows each block of an arena.
#[derive(Clone, Copy, PartialEq)]
struct Tag {
    arena: u16,
    /// How often the arena had been abandoned.
    life: u16,
}

#[repr(align(128))]
struct Arena {
    heap: Mutex<Dlmalloc>,
    life: u16,
    is_used: AtomicBool,
}

impl Arena {
    const fn new(life: u16) -> Self {
        Self {
            heap: Mutex::new(Dlmalloc::new()),
            life,
            is_used: AtomicBool::new(false),
        }
    }

    fn address(index: usize) -> *mut Self {
        (&raw mut TABLE).cast::<Self>().wrapping_add(index % ARENAS)
    }

    fn at(index: usize) -> &'static Self {
        // SAFETY: the table is written only by `abandon_locked`, when nothing else runs.
        unsafe { &*Self::address(index) }
    }

    fn lock(&self) -> MutexGuard<'_, Dlmalloc> {
        self.heap.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

static mut TABLE: [Arena; ARENAS] = [const { Arena::new(0) }; ARENAS];

/// In a forked child, an arena that another thread was changing is left as it is, with its blocks.
extern "C" fn abandon_locked() {
    for index in 0..ARENAS {
        let arena = Arena::at(index);
        if arena.is_used.load(Relaxed) && arena.heap.try_lock().is_err() {
            let new = Arena::new(arena.life.wrapping_add(1));
            // SAFETY: the child has one thread, which holds no reference into the table.
            unsafe { Arena::address(index).write(new) };
        }
    }
}

/// This comes before the handlers of libraries that use OpenMP, and so runs before them in a child.
#[cfg(feature = "standalone")]
#[used]
#[unsafe(link_section = ".init_array.00099")]
static AT_LOAD: extern "C" fn() = start;

#[cfg_attr(not(feature = "standalone"), allow(dead_code))]
extern "C" fn start() {
    // SAFETY: the handler touches only the table, and the library is never unloaded.
    unsafe { libc::pthread_atfork(None, None, Some(abandon_locked)) };
    // A preloaded leak checker starts at the first `malloc`, and crashes a program that calls `signal`
    // before that. libgomp allocates when it is loaded, so programs get away with it.
    // SAFETY: frees what it has allocated.
    unsafe { libc::free(std::hint::black_box(libc::malloc(1))) };
}

fn is_mapped(layout: Layout) -> bool {
    layout.size() >= MAPPED && layout.align() <= crate::arch::PAGE
}

/// Null if there is no memory.
pub(super) fn allocate(layout: Layout, is_zeroed: bool) -> *mut u8 {
    if is_mapped(layout) {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: maps new memory.
        return match unsafe { libc::mmap(null_mut(), layout.size(), access, flags, -1, 0) } {
            libc::MAP_FAILED => null_mut(),
            block => block.cast(),
        };
    }
    // SAFETY: the call has no precondition.
    let index = unsafe { libc::sched_getcpu() } as usize % ARENAS;
    let arena = Arena::at(index);
    if !arena.is_used.load(Relaxed) {
        arena.is_used.store(true, Relaxed);
    }
    let tag = Tag {
        arena: index as u16,
        life: arena.life,
    };
    // SAFETY: the alignment is a power of two, and the block has room for the tag.
    unsafe {
        let block = (arena.lock()).malloc(layout.size() + size_of::<Tag>(), layout.align());
        if !block.is_null() {
            block.add(layout.size()).cast::<Tag>().write_unaligned(tag);
            block.write_bytes(0, if is_zeroed { layout.size() } else { 0 });
        }
        block
    }
}

/// # Safety
/// `block` must come from `allocate` with this layout, and not be used afterwards.
pub(super) unsafe fn free(block: *mut u8, layout: Layout) {
    // SAFETY: by this function's contract.
    unsafe {
        if is_mapped(layout) {
            libc::munmap(block.cast(), layout.size());
            return;
        }
        let tag = block.add(layout.size()).cast::<Tag>().read_unaligned();
        let arena = Arena::at(tag.arena.into());
        if arena.life == tag.life {
            (arena.lock()).free(block, layout.size() + size_of::<Tag>(), layout.align());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_are_aligned_zeroed_and_may_be_freed_by_another_thread() {
        let shapes = [(1, 1), (24, 8), (4000, 128), (MAPPED, 8), (MAPPED, 1 << 16)];
        for (size, align) in shapes.repeat(3) {
            let layout = Layout::from_size_align(size, align).unwrap();
            let address = allocate(layout, true) as usize;
            assert!(address != 0 && address.is_multiple_of(align));
            // SAFETY: the block has this size, and is freed once.
            let use_up = move || unsafe {
                let bytes = std::slice::from_raw_parts_mut(address as *mut u8, size);
                assert!(bytes.iter().all(|&byte| byte == 0));
                bytes.fill(0xff);
                free(address as *mut u8, layout);
            };
            std::thread::spawn(use_up).join().unwrap();
        }
    }
}
