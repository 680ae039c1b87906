//! `threadprivate` variables that are not in thread-local storage, as flang's are not.
//!
//! Thread 0 uses the variable itself. Any other gets a copy when it first asks, which is constructed
//! or starts from the bytes that the variable had when anyone first asked.

use crate::{Id, Location, thread};
use marcel_openmp::ffi::array;
use marcel_openmp::locked::Locked;
use marcel_openmp::scratch::{self, Scratch};
use rustc_hash::FxBuildHasher;
use std::collections::HashMap;
use std::sync::Arc;

/// It suits any type, and keeps copies off each other's cache lines.
const ALIGNMENT: usize = 128;

/// A constructor or destructor. One for a single object ignores the count.
type Method = unsafe extern "C" fn(*mut u8, usize);

#[derive(Clone, Default)]
struct Variable {
    construct: Option<Method>,
    destroy: Option<Method>,
    elements: usize,
    initial: Option<Arc<[u8]>>,
}

/// By their addresses.
static VARIABLES: Locked<HashMap<usize, Variable, FxBuildHasher>> =
    Locked::new(HashMap::with_hasher(FxBuildHasher));

/// A thread's copies.
#[derive(Default)]
pub(crate) struct Copies {
    addresses: HashMap<*mut u8, *mut u8, FxBuildHasher>,
    owned: Vec<(*mut u8, Variable, Scratch)>,
}

impl Drop for Copies {
    fn drop(&mut self) {
        for (copy, variable, _) in self.owned.iter().rev() {
            if let Some(destroy) = variable.destroy {
                // SAFETY: the program registered it for this variable, and the thread is ending.
                unsafe { destroy(*copy, variable.elements) };
            }
        }
    }
}

/// # Safety
/// `original` is a variable of `size` bytes.
#[cold]
unsafe fn first_use(original: *mut u8, size: usize) -> *mut u8 {
    let variable = VARIABLES.with(|variables| {
        let variable = variables.entry(original as usize).or_default();
        if variable.construct.is_none() && variable.initial.is_none() {
            // SAFETY: by this function's contract.
            let bytes = unsafe { array(original, size) };
            // A large work array is usually all zeroes, which take no memory.
            let len = bytes
                .iter()
                .rposition(|&byte| byte != 0)
                .map_or(0, |last| last + 1);
            variable.initial = Some(bytes[..len].into());
        }
        variable.clone()
    });
    let thread = thread::current();
    let mut copy = original;
    if thread.id != 0 {
        let mut memory = Scratch::default();
        copy = memory.zeroed(scratch::layout(size.next_multiple_of(ALIGNMENT), ALIGNMENT));
        let initial = variable.initial.as_deref().unwrap_or_default();
        // SAFETY: the copy has `size` bytes, and the program registered the constructor.
        unsafe {
            match variable.construct {
                Some(construct) => construct(copy, variable.elements),
                None => copy.copy_from_nonoverlapping(initial.as_ptr(), initial.len().min(size)),
            }
        }
        thread
            .copies
            .borrow_mut()
            .owned
            .push((copy, variable, memory));
    }
    thread.copies.borrow_mut().addresses.insert(original, copy);
    copy
}

// The cache that the second form is given stays null, so code that would look there calls instead.
export!(["__kmpc_threadprivate", "__kmpc_threadprivate_cached"] {
    unsafe extern "C" fn find(_: Location, _: Id, original: *mut u8, size: usize) -> *mut u8 {
        let known = thread::current().copies.borrow().addresses.get(&original).copied();
        // SAFETY: by the ABI.
        known.unwrap_or_else(|| unsafe { first_use(original, size) })
    }
});

#[unsafe(no_mangle)]
extern "C" fn __kmpc_threadprivate_register_vec(
    _: Location,
    original: usize,
    construct: Option<Method>,
    _copy: usize,
    destroy: Option<Method>,
    elements: usize,
) {
    let variable = Variable {
        construct,
        destroy,
        elements,
        initial: None,
    };
    VARIABLES.with(|variables| variables.insert(original, variable));
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_threadprivate_register(
    place: Location,
    original: usize,
    construct: Option<Method>,
    copy: usize,
    destroy: Option<Method>,
) {
    __kmpc_threadprivate_register_vec(place, original, construct, copy, destroy, 1);
}
