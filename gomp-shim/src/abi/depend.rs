//! The compiler's lists of dependences. Tasks of a `mutexinoutset` exclude each other by running in
//! the order of their creation, as `inout` tasks do.

use super::array;
use marcel::task::{Access, Dependence};
use marcel_openmp::events::Depend;
use marcel_openmp::report;

/// `omp_depend_t`.
#[repr(C)]
pub(super) struct Object {
    address: usize,
    kind: usize,
}

impl Object {
    pub(super) fn item(&self) -> Depend {
        let access = match self.kind {
            1 => Access::Read,
            2..=4 => Access::Write,
            5 => Access::WriteAsSet,
            _ => report::fatal(
                "a depend clause names a depend object that is destroyed or was never initialised",
            ),
        };
        item(self.address, access, self.kind == 4)
    }
}

fn item(tag: usize, access: Access, is_mutex: bool) -> Depend {
    Depend {
        dependence: dependence(tag, access),
        is_mutex,
    }
}

/// Writing to address 0 is `omp_all_memory`.
#[inline]
fn dependence(tag: usize, access: Access) -> Dependence {
    Dependence {
        tag,
        access: if tag == 0 && access == Access::Write {
            Access::Everything
        } else {
            access
        },
    }
}

/// # Safety
/// `list` is a list of dependences.
#[inline]
pub(super) unsafe fn is_short(list: *const usize) -> bool {
    // SAFETY: by this function's contract.
    unsafe { list.read() != 0 }
}

/// [`decode`] for the first layout alone, which nearly every task has.
///
/// # Safety
/// `list` has that layout, and lasts as long as the result.
#[inline]
pub(super) unsafe fn decode_short(list: *const usize) -> impl Iterator<Item = Dependence> + Clone {
    // SAFETY: by this function's contract.
    let (tags, outs) = unsafe {
        (
            std::slice::from_raw_parts(list.add(2), list.read()),
            list.add(1).read(),
        )
    };
    tags.iter().enumerate().map(move |(index, &tag)| {
        dependence(
            tag,
            if index < outs {
                Access::Write
            } else {
                Access::Read
            },
        )
    })
}

/// Reads a list in either of its layouts, or none if `list` is null:
///
/// - `[total, outs, addresses...]`, with the outs first and the ins after them;
/// - `[0, total, outs, mutexes, ins, addresses..., pointers to objects...]`.
///
/// # Safety
/// `list` is null or such a list, and lasts as long as the result.
pub(super) unsafe fn decode(list: *const usize) -> impl ExactSizeIterator<Item = Depend> + Clone {
    // SAFETY: by this function's contract.
    let (entries, outs, mutexes, addresses) = unsafe {
        match *array(list, 2) {
            [] | [0, 0] => (&[][..], 0, 0, 0),
            [0, total] => {
                let [outs, mutexes, ins] = list.add(2).cast::<[usize; 3]>().read();
                (
                    array(list.add(5), total),
                    outs,
                    mutexes,
                    outs + mutexes + ins,
                )
            }
            [total, outs] => (array(list.add(2), total), outs, 0, total),
            _ => unreachable!("the header has two words"),
        }
    };
    entries
        .iter()
        .enumerate()
        .map(move |(index, &entry)| match index {
            _ if index < outs + mutexes => item(entry, Access::Write, index >= outs),
            _ if index < addresses => item(entry, Access::Read, false),
            // SAFETY: by this function's contract.
            _ => unsafe { &*(entry as *const Object) }.item(),
        })
}
