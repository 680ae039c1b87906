//! The `reduction` clause, and task reductions.

use crate::{Id, Location, is_marked, thread};
use marcel_openmp::copies::Variable;
use marcel_openmp::critical::Section;
use marcel_openmp::events::{self, Caller};
use marcel_openmp::ffi::array;
use marcel_openmp::reduce::{self, Combine, Duty};
use marcel_openmp::{context, report, taskgroup};

/// A location's flag: the compiler's code can add atomically.
const HAS_ATOMIC_BRANCH: u32 = 0x10;

macro_rules! reductions {
    ($($name:ident, $end:ident, waits: $waits:literal;)+) => {$(
        /// The caller adds its values plainly after 1, and atomically after 2. It then calls the end,
        /// except after 2 with `nowait`.
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(place: Location, _: Id, _count: i32, _size: usize, values: *mut u8, combine: Combine, lock: &Section, caller: Caller<7>) -> i32 {
            let may_be_atomic = is_marked(place, HAS_ATOMIC_BRANCH);
            let duty = events::at(caller.site(), #[inline(always)] move |call| {
                // SAFETY: by the ABI.
                unsafe { reduce::begin(context::current(), values, combine, lock, may_be_atomic, $waits, call) }
            });
            thread::current().duty.set(duty);
            match duty {
                Duty::None => 0,
                Duty::Locked | Duty::Total => 1,
                Duty::Atomic => 2,
            }
        }

        #[unsafe(no_mangle)]
        extern "C" fn $end(_: Location, _: Id, lock: &Section, caller: Caller) {
            events::at(caller.site(), #[inline(always)] move |call| {
                reduce::end(context::current(), thread::current().duty.get(), lock, $waits, call);
            });
        }
    )+};
}

reductions! {
    __kmpc_reduce, __kmpc_end_reduce, waits: true;
    __kmpc_reduce_nowait, __kmpc_end_reduce_nowait, waits: false;
}

/// `kmp_taskred_input_t`.
#[repr(C)]
struct Input {
    variable: Variable,
    _is_lazy: u32,
}

impl Input {
    fn variable(&self) -> Variable {
        let Variable {
            shared, original, ..
        } = self.variable;
        Variable {
            original: if original.is_null() { shared } else { original },
            ..self.variable
        }
    }
}

/// `kmp_task_red_input_t`, whose initialiser ignores its second argument.
#[repr(C)]
struct OldInput {
    shared: *mut u8,
    size: usize,
    initialise: Option<Combine>,
    destroy: Option<unsafe extern "C" fn(*mut u8)>,
    combine: Combine,
    _is_lazy: u32,
}

impl OldInput {
    fn variable(&self) -> Variable {
        let Self {
            shared,
            size,
            initialise,
            destroy,
            combine,
            ..
        } = *self;
        Variable {
            shared,
            original: shared,
            size,
            initialise,
            destroy,
            combine,
        }
    }
}

macro_rules! task_reductions {
    ($($for_group:ident, $for_modifier:ident: $input:ty;)+) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $for_group(_: Id, count: i32, inputs: *const $input) -> *mut u8 {
            // SAFETY: by the ABI.
            unsafe {
                let variables = array(inputs, count as usize).iter().map(<$input>::variable);
                taskgroup::reduce_copies(context::current(), variables, None)
            }
        }

        /// Each thread gives its own private variables, which an ordinary reduction then combines.
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $for_modifier(_: Location, _: Id, _is_worksharing: i32, count: i32, inputs: *const $input, caller: Caller) -> *mut u8 {
            // SAFETY: by the ABI.
            unsafe {
                let variables = array(inputs, count as usize).iter().map(<$input>::variable);
                taskgroup::reduce_copies(context::current(), variables, Some(caller.site()))
            }
        }
    )+};
}

task_reductions! {
    __kmpc_taskred_init, __kmpc_taskred_modifier_init: Input;
    __kmpc_task_reduction_init, __kmpc_task_reduction_modifier_init: OldInput;
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_task_reduction_modifier_fini(
    _: Location,
    _: Id,
    _is_worksharing: i32,
    caller: Caller,
) {
    taskgroup::end(context::current(), caller.site());
}

/// The group that the compiler names is one of the running task's, and all those are searched.
#[unsafe(no_mangle)]
extern "C" fn __kmpc_task_reduction_get_th_data(
    _: Id,
    _group: *mut u8,
    address: *mut u8,
) -> *mut u8 {
    taskgroup::find_own_copy(context::current(), address).unwrap_or_else(|| {
        report::fatal(format_args!(
            "no enclosing construct has a task reduction for the in_reduction variable at {address:p}"
        ))
    })
}
