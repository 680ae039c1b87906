//! The record from which debugger/marcel-gdb.py finds threads in a library with no debug information.
//!
//! The script reads memory and never calls the library, so that it works on a core file too. The
//! record is filled once, before the first thread starts, and nothing keeps it up to date.

use std::arch::global_asm;
use std::mem::offset_of;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicUsize};
use std::sync::{Mutex, OnceLock, Weak};

use crate::bubble::{Bubble, Contents, Entry, FOREST, Forest, Position, Stored};
use crate::ground::{self, Thread};
use crate::layout::{Layout, guarded};

/// It grows when a name of the layout goes, or changes its meaning. Offsets may change freely.
const VERSION: usize = 1;

#[repr(C)]
struct Record {
    version: usize,
    /// The text of a [`Layout`], or null until the runtime starts.
    text: AtomicPtr<u8>,
    len: AtomicUsize,
}

// It is weak, so that two copies of this crate can be in one program.
global_asm!(
    ".pushsection .data.marcel_debug_record,\"aw\"",
    ".balign 8",
    ".weak marcel_debug_record",
    ".type marcel_debug_record,%object",
    "marcel_debug_record: .dc.a {version}, 0, 0",
    ".size marcel_debug_record, . - marcel_debug_record",
    ".popsection",
    version = const VERSION,
);

unsafe extern "C" {
    safe static marcel_debug_record: Record;
}

#[cold]
pub(crate) fn init() {
    let mut layout = Layout::default();
    ground::describe(&mut layout);
    describe_bubbles(&mut layout);
    let text = layout.0.leak();
    marcel_debug_record.len.store(text.len(), Relaxed);
    marcel_debug_record.text.store(text.as_mut_ptr(), Release);
}

fn describe_bubbles(layout: &mut Layout) {
    fn in_mutex<T: Default>() -> usize {
        guarded(|mutex: &Mutex<T>| &raw const *mutex.lock().unwrap())
    }

    FOREST.describe(layout, "forest");
    let roots = offset_of!(Forest, roots) + in_mutex::<Vec<Weak<Bubble>>>();
    layout.put_vec::<Weak<Bubble>>("forest.roots", roots);
    layout.put_arc::<Bubble>("bubble.in_arc");
    layout.put_arc::<Thread>("thread.in_arc");
    layout.put("bubble.id", offset_of!(Bubble, id));
    let contents = offset_of!(Bubble, contents) + in_mutex::<Contents>();
    layout.put_vec::<Entry>("bubble.entries", contents + offset_of!(Contents, entries));
    layout.put("bubble.len", contents + offset_of!(Contents, len));
    layout.put("entry.thread", offset_of!(Entry, thread));
    layout.put("entry.inner", offset_of!(Entry, inner));

    // A team that is over the budget is not in its parent's entry, so it is found from its threads.
    type Parent = (Weak<Bubble>, usize);
    let in_cell = guarded(|cell: &OnceLock<Parent>| cell.get_or_init(Parent::default));
    let parent = offset_of!(Bubble, parent) + in_cell;
    layout.put("bubble.parent", parent + offset_of!(Parent, 0));
    layout.put("bubble.index", parent + offset_of!(Parent, 1));
    ground::describe_local::<Stored>(layout, "position");
    layout.put("position.bubble", offset_of!(Position, bubble));
}
