//! A task that inherits a mortal set of ICVs carries a copy, in front of its arguments.

use crate::context::{self, Context};
use crate::icv::Icvs;
use crate::region::Body;
use crate::scratch;
use marcel::task::Spec;
use std::alloc::Layout;

#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Header {
    /// See [`Spec::stands_for`].
    function: usize,
    body: Body,
    arguments_at: usize,
}

#[repr(C)]
struct Prefix(Header, Icvs);

impl Header {
    /// Changes a task that is about to be created, whose arguments have `layout`.
    #[cold]
    pub(super) fn wrap(spec: &mut Spec, layout: &mut Layout) -> Self {
        let arguments_at = size_of::<Prefix>().next_multiple_of(layout.align());
        let align = layout.align().max(align_of::<Prefix>());
        *layout = scratch::layout(arguments_at + layout.size(), align);
        let body = std::mem::replace(&mut spec.run, run);
        if spec.stands_for == 0 {
            spec.stands_for = body as usize;
        }
        Self {
            function: spec.stands_for,
            body,
            arguments_at,
        }
    }

    /// Copies the running task's ICVs, and returns where the child's own arguments go.
    ///
    /// # Safety
    /// `start` has the layout that [`wrap`](Self::wrap) made.
    #[cold]
    pub(super) unsafe fn write(self, context: &Context, start: *mut u8) -> *mut u8 {
        let mut icvs = context.environment().icvs().clone();
        icvs.is_mortal = true;
        // SAFETY: by this function's contract.
        unsafe {
            start.cast::<Prefix>().write(Prefix(self, icvs));
            start.add(self.arguments_at)
        }
    }
}

/// # Safety
/// [`Header::write`] has written `start`, which is not used again, and the arguments follow.
unsafe extern "C" fn run(start: *mut u8) {
    let context = context::current();
    // SAFETY: by this function's contract. Nothing asks for a task's ICVs once its body has ended.
    unsafe {
        let Prefix(header, icvs) = start.cast::<Prefix>().read();
        let icvs: *const Icvs = &icvs;
        let environment = context.environment().with_icvs(&*icvs);
        context.tasks().set_task_word(environment.word());
        (header.body)(start.add(header.arguments_at));
    }
}
