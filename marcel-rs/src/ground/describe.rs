//! This layer's part of what a debugger is told: how to get from the carriers to their threads.

use std::mem::offset_of;

use super::carrier::CARRIERS;
use super::local::Entry;
use super::side_stack::{ALL, SIDE, SideStack};
use super::slot::OWN_FRAMES;
use super::{Carrier, Carriers, Local, Reason, Thread};
use crate::arch::Context;
use crate::layout::{Layout, guarded};
use crate::protocol::park::ParkState;
use crate::protocol::spin::SpinLock;

fn in_lock<T: Default>() -> usize {
    guarded(|lock: &SpinLock<T>| &raw const *lock.lock())
}

/// Where a thread has the pointer to its `T`, and how far from there the value lies.
pub(crate) fn describe_local<T: Local>(layout: &mut Layout, name: &str) {
    let pointer = offset_of!(Thread, locals) + T::INDEX * size_of::<usize>();
    layout.put(&format!("{name}.pointer"), pointer);
    layout.put(&format!("{name}.value"), offset_of!(Entry<T>, 1));
}

pub(crate) fn describe(layout: &mut Layout) {
    CARRIERS.describe(layout, "carriers");
    let all = offset_of!(Carriers, all) + in_lock::<Vec<&Carrier>>();
    layout.put_vec::<&Carrier>("carriers.all", all);

    let tenant = offset_of!(Carrier, loan.tenant) + in_lock::<usize>();
    let stack = offset_of!(Carrier, loan.stack);
    let side_stack = offset_of!(Carrier, side_stack) + offset_of!(SideStack, start);
    let first_waiting = ParkState::parked().0.into_inner() as usize;
    // The script takes each field for a word, unless its size is given here.
    for (name, value) in [
        ("carrier.tenant", tenant),
        ("carrier.caller", offset_of!(Carrier, loan.caller)),
        ("carrier.kernel_thread", offset_of!(Carrier, kernel_thread)), // 4 bytes
        ("carrier.stack_top", stack + offset_of!((usize, usize), 0)),
        ("carrier.stack_size", stack + offset_of!((usize, usize), 1)),
        ("carrier.side_stack", side_stack),
        ("stack.own_frames", OWN_FRAMES),
        ("side_stack.start", ALL - SIDE),
        ("side_stack.end", ALL),
        ("thread.id", offset_of!(Thread, id)),
        ("thread.state", offset_of!(Thread, state.0)), // 4 bytes
        ("thread.reason", offset_of!(Thread, reason)), // 1 byte
        ("thread.awaited", offset_of!(Thread, awaited)),
        ("thread.carrier", offset_of!(Thread, carrier)),
        ("thread.context", offset_of!(Thread, context)),
        ("state.first_waiting", first_waiting),
    ] {
        layout.put(name, value);
    }
    layout.put("reasons", Reason::NAMES.join("|"));
    Context::describe(layout);
}
