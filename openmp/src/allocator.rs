//! OpenMP's memory allocators and their traits.
//!
//! A handle is a small number for a predefined allocator, and otherwise the address of an
//! [`Allocator`]. Every block has a [`Header`] just before it, so freeing needs no handle.

use crate::report;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub type Handle = usize;

pub const NULL: Handle = 0;
pub const DEFAULT: Handle = 1;
/// `ompx_gnu_pinned_mem_alloc`.
pub(crate) const PINNED: Handle = 200;
/// No allocator of the program's lies in the first page.
const PREDEFINED_LIMIT: Handle = 4096;

/// The number of OpenMP's memory spaces. Ordinary memory serves them all.
const SPACES: usize = 5;
const MALLOC_ALIGNMENT: usize = 16;

/// `omp_alloctrait_t`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Trait {
    pub key: i32,
    pub value: usize,
}

/// The keys and values of traits, as `omp.h` numbers them.
pub(crate) mod code {
    pub const SYNC_HINT: i32 = 1;
    pub const ALIGNMENT: i32 = 2;
    pub const ACCESS: i32 = 3;
    pub const POOL_SIZE: i32 = 4;
    pub const FALLBACK: i32 = 5;
    pub const FALLBACK_DATA: i32 = 6;
    pub const PINNED: i32 = 7;
    pub const PARTITION: i32 = 8;

    pub const DEFAULT: usize = usize::MAX;
    pub const TO_DEFAULT_MEMORY: usize = 11;
    pub const TO_NULL: usize = 12;
    pub const TO_ABORT: usize = 13;
    pub const TO_ALLOCATOR: usize = 14;
}

struct Allocator {
    alignment: usize,
    /// The bytes left in the pool, if there is a limit.
    room: Option<AtomicUsize>,
    pinned: bool,
    fallback: usize,
    fallback_allocator: Handle,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Header {
    start: *mut u8,
    /// The bytes taken from the system and from the pool, with this header and the padding.
    footprint: usize,
    size: usize,
    allocator: Handle,
}

impl Allocator {
    const fn plain(pinned: bool, fallback: usize) -> Self {
        Self {
            alignment: 1,
            room: None,
            pinned,
            fallback,
            fallback_allocator: DEFAULT,
        }
    }

    /// # Safety
    /// `handle` is predefined, or came from [`create`] and is not destroyed during `'a`.
    unsafe fn of<'a>(handle: Handle) -> &'a Self {
        static ORDINARY: Allocator = Allocator::plain(false, code::TO_NULL);
        static LOCKED: Allocator = Allocator::plain(true, code::TO_NULL);
        match handle {
            PINNED => &LOCKED,
            ..PREDEFINED_LIMIT => &ORDINARY,
            // SAFETY: by this function's contract.
            _ => unsafe { &*(handle as *const Self) },
        }
    }

    fn take_room(&self, bytes: usize) -> Option<()> {
        let Some(room) = &self.room else {
            return Some(());
        };
        room.fetch_update(Relaxed, Relaxed, |room| room.checked_sub(bytes))
            .ok()
            .map(drop)
    }

    fn return_room(&self, bytes: usize) {
        if let Some(room) = &self.room {
            room.fetch_add(bytes, Relaxed);
        }
    }

    /// Gets a block without falling back. `credit` bytes of the pool are about to be returned.
    fn block(&self, handle: Handle, request: Request, credit: usize) -> Option<NonNull<u8>> {
        let padding = request
            .alignment
            .checked_next_power_of_two()?
            .saturating_sub(MALLOC_ALIGNMENT);
        let footprint = request.size.checked_add(size_of::<Header>() + padding)?;
        let charge = footprint.saturating_sub(credit);
        self.take_room(charge)?;
        let start = if self.pinned {
            map_locked(footprint)
        } else {
            // SAFETY: neither function has a precondition.
            unsafe {
                if request.zeroed {
                    libc::calloc(1, footprint)
                } else {
                    libc::malloc(footprint)
                }
            }
            .cast()
        };
        if start.is_null() {
            self.return_room(charge);
            return None;
        }
        self.return_room(credit.saturating_sub(footprint));
        let header = Header {
            start,
            footprint,
            size: request.size,
            allocator: handle,
        };
        // SAFETY: the footprint has room for the header and for the padding that aligns the block.
        unsafe {
            let unaligned = start.add(size_of::<Header>());
            let block = unaligned.add(unaligned.align_offset(padding + MALLOC_ALIGNMENT));
            block.cast::<Header>().sub(1).write(header);
            NonNull::new(block)
        }
    }

    /// # Safety
    /// `header` is that of a live block of this allocator, which is not used again.
    unsafe fn release(&self, header: Header) {
        // SAFETY: `block` got this range from the matching call.
        unsafe {
            if self.pinned {
                libc::munmap(header.start.cast(), header.footprint);
            } else {
                libc::free(header.start.cast());
            }
        }
    }
}

/// Pinned blocks have pages of their own, since page locks do not nest.
fn map_locked(bytes: usize) -> *mut u8 {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    // SAFETY: the calls touch only a fresh anonymous mapping.
    unsafe {
        let start = libc::mmap(
            ptr::null_mut(),
            bytes,
            access,
            libc::MAP_PRIVATE | libc::MAP_ANONYMOUS,
            -1,
            0,
        );
        if start == libc::MAP_FAILED {
            return ptr::null_mut();
        }
        if libc::mlock(start, bytes) != 0 {
            libc::munmap(start, bytes);
            return ptr::null_mut();
        }
        start.cast()
    }
}

/// Returns a new allocator, or [`NULL`] if the space or a trait is invalid.
pub fn create(space: usize, traits: &[Trait]) -> Handle {
    let mut new = Allocator::plain(false, code::TO_DEFAULT_MEMORY);
    for &Trait { key, value } in traits {
        let given = (value != code::DEFAULT).then_some(value);
        match (key, given) {
            (code::SYNC_HINT, None | Some(3..=6))
            | (code::ACCESS, None | Some(7..=10))
            | (code::PARTITION, None | Some(15..=18)) => {}
            (code::ALIGNMENT, _) if given.is_none_or(usize::is_power_of_two) => {
                new.alignment = given.unwrap_or(1)
            }
            (code::POOL_SIZE, _) => new.room = given.map(AtomicUsize::new),
            (code::FALLBACK, None | Some(code::TO_DEFAULT_MEMORY..=code::TO_ALLOCATOR)) => {
                new.fallback = given.unwrap_or(code::TO_DEFAULT_MEMORY);
            }
            (code::FALLBACK_DATA, _) => new.fallback_allocator = given.unwrap_or(DEFAULT),
            (code::PINNED, None | Some(0 | 1)) => new.pinned = value == 1,
            _ => return NULL,
        }
    }
    if space < SPACES {
        Box::into_raw(Box::new(new)) as Handle
    } else {
        NULL
    }
}

/// # Safety
/// `handle` is predefined or came from [`create`], and neither it nor its blocks are used again.
pub unsafe fn destroy(handle: Handle) {
    if handle >= PREDEFINED_LIMIT {
        // SAFETY: `create` boxed it.
        drop(unsafe { Box::from_raw(handle as *mut Allocator) });
    }
}

#[derive(Clone, Copy)]
pub struct Request {
    pub size: usize,
    pub alignment: usize,
    pub zeroed: bool,
}

/// Allocates from `handle` or its fallbacks; null if they all fail or the size is 0.
///
/// # Safety
/// `handle` and its fallbacks are live.
pub unsafe fn allocate(mut handle: Handle, mut request: Request) -> *mut u8 {
    while request.size > 0 {
        // SAFETY: by this function's contract.
        let allocator = unsafe { Allocator::of(handle) };
        request.alignment = request.alignment.max(allocator.alignment);
        if let Some(block) = allocator.block(handle, request, 0) {
            return block.as_ptr();
        }
        handle = match allocator.fallback {
            code::TO_DEFAULT_MEMORY => DEFAULT,
            code::TO_ALLOCATOR => allocator.fallback_allocator,
            code::TO_ABORT => out_of_memory(request.size),
            _ => break,
        };
    }
    ptr::null_mut()
}

pub fn out_of_memory(size: usize) -> ! {
    report::fatal(format_args!(
        "an OpenMP allocator is out of memory for {size} bytes"
    ))
}

/// # Safety
/// `block` is a live block of a live allocator, and is not used again.
pub unsafe fn free(block: NonNull<u8>) {
    // SAFETY: a header precedes every block.
    unsafe {
        let header = block.cast::<Header>().sub(1).read();
        let allocator = Allocator::of(header.allocator);
        allocator.release(header);
        allocator.return_room(header.footprint);
    }
}

/// Moves `old` to a block of `size` bytes, not 0, from `handle`, or from its own allocator if that
/// is [`NULL`]. On failure the result is null and `old` stays valid.
///
/// # Safety
/// As for [`allocate`] and [`free`].
pub unsafe fn reallocate(old: NonNull<u8>, size: usize, handle: Handle) -> *mut u8 {
    // SAFETY: a header precedes `old`, and the copy stays within the smaller of two live blocks.
    unsafe {
        let header = old.cast::<Header>().sub(1).read();
        let handle = if handle == NULL {
            header.allocator
        } else {
            handle
        };
        let allocator = Allocator::of(handle);
        let request = Request {
            size,
            alignment: allocator.alignment,
            zeroed: false,
        };
        // Within one pool only the growth needs room.
        let exchanged = (handle == header.allocator)
            .then(|| allocator.block(handle, request, header.footprint))
            .flatten();
        let Some(new) = exchanged.or_else(|| NonNull::new(allocate(handle, request))) else {
            return ptr::null_mut();
        };
        new.copy_from_nonoverlapping(old, size.min(header.size));
        if exchanged.is_some() {
            allocator.release(header)
        } else {
            free(old)
        }
        new.as_ptr()
    }
}
