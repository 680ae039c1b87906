//! Task reductions for a compiler that leaves it to the runtime to make and combine the private
//! copies. A thread makes its copy of a variable when it first asks for it.

use crate::report;
use once_cell::race::OnceBox;
use std::ptr::null_mut;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

/// Keeps the copies of different threads off each other's cache lines.
const ALIGNMENT: usize = 128;

/// A variable that a group reduces.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Variable {
    /// What the copies are combined into.
    pub shared: *mut u8,
    /// What an initialiser knows as `omp_orig`.
    pub original: *mut u8,
    pub size: usize,
    pub initialise: Option<unsafe extern "C" fn(*mut u8, *mut u8)>,
    pub destroy: Option<unsafe extern "C" fn(*mut u8)>,
    pub combine: unsafe extern "C" fn(*mut u8, *mut u8),
}

/// A variable and its copies. Only its own thread writes an entry of `copies`. Another learns of the
/// address through a task, or reads it once the group has ended, and is ordered by that.
pub(crate) struct Copies {
    variable: Variable,
    copies: OnceBox<Box<[AtomicPtr<u8>]>>,
}

impl Copies {
    pub(crate) fn new(variable: Variable) -> Self {
        Self {
            variable,
            copies: OnceBox::new(),
        }
    }

    fn all(&self) -> &[AtomicPtr<u8>] {
        self.copies.get().map_or(&[], |copies| copies)
    }

    /// Whether `address` is the variable, or the copy of thread `index`.
    pub(crate) fn is_known_as(&self, address: *mut u8, index: u32) -> bool {
        let own = self.all().get(index as usize);
        [self.variable.shared, self.variable.original].contains(&address)
            || own.is_some_and(|copy| copy.load(Relaxed) == address)
    }

    pub(crate) fn has_copy_at(&self, address: *mut u8) -> bool {
        self.all().iter().any(|copy| copy.load(Relaxed) == address)
    }

    /// The copy of the calling thread, which is `index` of `threads`.
    ///
    /// # Safety
    /// The variable is as the compiler describes it.
    pub(crate) unsafe fn of(&self, index: u32, threads: u32) -> *mut u8 {
        let variable = &self.variable;
        if threads == 1 {
            return variable.shared;
        }
        let none = || Box::new((0..threads).map(|_| AtomicPtr::default()).collect());
        let entry = &self.copies.get_or_init(none)[index as usize];
        if entry.load(Relaxed).is_null() {
            let (size, mut copy) = (variable.size.next_multiple_of(ALIGNMENT), null_mut());
            // SAFETY: the writes cover what was just allocated.
            unsafe {
                if libc::posix_memalign(&mut copy, ALIGNMENT, size) != 0 {
                    report::fatal(format_args!(
                        "out of memory for {size} bytes of task reductions"
                    ));
                }
                copy.write_bytes(0, size);
                if let Some(initialise) = variable.initialise {
                    initialise(copy.cast(), variable.original);
                }
            }
            entry.store(copy.cast(), Relaxed);
        }
        entry.load(Relaxed)
    }

    /// Combines the copies into the variable.
    ///
    /// # Safety
    /// The group's tasks have ended.
    pub(crate) unsafe fn finish(self) {
        let copies = self.all().iter().map(|copy| copy.load(Relaxed));
        for copy in copies.filter(|copy| !copy.is_null()) {
            // SAFETY: `of` made the copy, and nobody else uses it.
            unsafe {
                (self.variable.combine)(self.variable.shared, copy);
                if let Some(destroy) = self.variable.destroy {
                    destroy(copy);
                }
                libc::free(copy.cast());
            }
        }
    }
}
