//! Tasks with integer tags.

use std::cell::Cell;
use std::ffi::c_int;
use std::ptr::null;

use libc::{EINVAL, EPERM};
use marcel::{Tag, Tasks};

use super::{Opaque, Status, code, given};

/// So many tags need no allocation.
const FEW_TAGS: usize = 8;

type Routine = extern "C" fn(Opaque);
type Open = Tasks<'static, 'static>;

/// `marcel_tag_t`.
#[repr(C)]
struct Use {
    tag: usize,
    access: c_int,
}

impl Use {
    fn tag(&self) -> Status<Tag> {
        match self.access {
            1 => Ok(Tag::In(self.tag)),
            2 => Ok(Tag::Out(self.tag)),
            3 => Ok(Tag::InOut(self.tag)),
            _ => Err(EINVAL),
        }
    }
}

thread_local! {
    /// Null unless the innermost routine that we have called is the body of `marcel_tasks`.
    static OPEN: Cell<*const Open> = const { Cell::new(null()) };
}

fn call(routine: Routine, argument: Opaque, open: *const Open) {
    let outer = OPEN.replace(open);
    routine(argument);
    OPEN.set(outer);
}

fn open() -> Status<&'static Open> {
    // SAFETY: the pointer is set only while the body runs, inside which our caller returns.
    unsafe { OPEN.get().as_ref() }.ok_or(EPERM)
}

#[unsafe(no_mangle)]
extern "C" fn marcel_tasks(body: Option<Routine>, argument: Opaque) -> c_int {
    code(|| {
        let body = given(body)?;
        marcel::tasks(move |tasks| call(body, argument, std::ptr::from_ref(tasks).cast()));
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn marcel_task_spawn(
    routine: Option<Routine>,
    argument: Opaque,
    uses: *const Use,
    count: c_int,
) -> c_int {
    code(|| {
        let routine = given(routine)?;
        let uses = match count {
            0 => &[],
            // SAFETY: by the header.
            1.. if !uses.is_null() => unsafe { std::slice::from_raw_parts(uses, count as usize) },
            _ => return Err(EINVAL),
        };
        let (mut few, mut many) = ([Tag::In(0); FEW_TAGS], Vec::new());
        let tags = few.get_mut(..uses.len()).unwrap_or_else(|| {
            many.resize(uses.len(), Tag::In(0));
            &mut many
        });
        for (tag, used) in tags.iter_mut().zip(uses) {
            *tag = used.tag()?;
        }
        open()?.spawn(tags, move || call(routine, argument, null()));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn marcel_task_wait() -> c_int {
    code(|| open().map(Tasks::wait))
}
