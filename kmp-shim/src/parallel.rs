//! `parallel` and `teams`. Their clauses arrive first, in calls of their own.

use crate::arch::{Variadic, variadic};
use crate::thread::{self, Thread};
use crate::{Id, Location, synchronisation};
use marcel_openmp::arch::call_with_words;
use marcel_openmp::context::{self, Context};
use marcel_openmp::dialect::Dialect;
use marcel_openmp::events::{self, Caller, Site};
use marcel_openmp::ffi::{array, c_string};
use marcel_openmp::icv::Bind;
use marcel_openmp::region::{self, Parallel};
use marcel_openmp::teams;
use std::ffi::c_char;

/// The size of a league that nothing else decides, as on libomp.
const DEFAULT_TEAMS: u32 = 1;

/// Clauses for a thread's next region or league. A number that is absent is 0.
#[derive(Default)]
pub(crate) struct Pushed {
    threads: u32,
    bind: Option<Bind>,
    teams: u32,
    thread_limit: u32,
    rare: Option<Box<Rare>>,
}

#[derive(Default)]
struct Rare {
    /// The rest of a `num_threads` list, innermost level first.
    inner_sizes: Option<Vec<u32>>,
    /// The severity and the message for a team that is too small.
    strict: Option<(i32, Vec<u8>)>,
}

#[derive(Clone, Copy, Default)]
#[repr(C, align(128))]
struct Line([usize; Line::WORDS]);

impl Line {
    const WORDS: usize = 16;
}

/// A region's function, the number of its arguments, and the arguments. A repeated region writes
/// none of them, so they stay in the members' caches.
#[derive(Default)]
pub(crate) struct Call(Vec<Line>);

impl Call {
    /// Returns what [`run_call`] takes.
    #[inline]
    fn set(&mut self, function: usize, count: usize, argument: impl Fn(usize) -> usize) -> *mut u8 {
        let lines = (2 + count).div_ceil(Line::WORDS);
        if self.0.len() < lines {
            self.0.resize(lines, Line::default());
        }
        let mut set = |index: usize, value| {
            let word = &mut self.0[index / Line::WORDS].0[index % Line::WORDS];
            if *word != value {
                *word = value;
            }
        };
        set(0, function);
        set(1, count);
        (0..count).for_each(|index| set(2 + index, argument(index)));
        self.0.as_mut_ptr().cast()
    }
}

/// # Safety
/// `call` is as `Call::set` laid it out, and the caller is a member of its region.
unsafe extern "C" fn run_call(call: *mut u8) {
    let (mut id, mut index) = (thread::current().id, context::current().index() as i32);
    let numbers = [&raw mut id, &raw mut index].map(<*mut i32>::expose_provenance);
    let words = call.cast::<usize>();
    // SAFETY: `Call::set` has laid out at least a line of words, as the ABI gave them.
    unsafe {
        if events::are_on() {
            return run_call_with_events(numbers[0], numbers[1], words);
        }
        call_with_words(*words, numbers, words.add(2), *words.add(1));
    }
}

/// # Safety
/// As for [`run_call`], with the two numbers that come before the arguments.
#[cold]
unsafe fn run_call_with_events(id: usize, index: usize, words: *const usize) {
    // SAFETY: by this function's contract.
    unsafe {
        events::call_program(
            *words,
            &[&[id, index], array(words.add(2), *words.add(1))].concat(),
        );
    }
}

#[inline(always)]
fn with_call(
    thread: &Thread,
    function: usize,
    count: usize,
    argument: impl Fn(usize) -> usize,
    run: impl FnOnce(*mut u8),
) {
    let mut call = thread.calls.borrow_mut().pop().unwrap_or_default();
    run(call.set(function, count, argument));
    thread.calls.borrow_mut().push(call);
}

/// Runs a region under the clauses that were pushed.
///
/// # Safety
/// `call` comes from [`Call::set`], and its function takes its arguments.
unsafe fn fork(thread: &Thread, call: *mut u8, is_serial: bool, site: Site) {
    let Pushed {
        threads,
        bind,
        rare,
        ..
    } = thread.pushed.take();
    let parallel = Parallel {
        body: run_call,
        // SAFETY: a call starts with its function.
        code: unsafe { *call.cast() },
        data: call,
        threads: if is_serial { 1 } else { threads },
        bind,
        extras: None,
        dialect: Dialect::Llvm,
        site,
    };
    // SAFETY: by this function's contract.
    unsafe {
        match rare {
            None => _ = parallel.run(),
            Some(rare) => fork_rare(parallel, threads, &rare),
        }
    }
}

/// # Safety
/// As for [`fork`].
#[cold]
unsafe fn fork_rare(parallel: Parallel, wanted: u32, rare: &Rare) {
    type Checked<'a> = (*mut u8, u32, &'a Rare);
    /// # Safety
    /// `checked` points at a `Checked`, whose call is one for [`run_call`].
    unsafe extern "C" fn check_and_run(checked: *mut u8) {
        // SAFETY: the tuple outlives the region.
        let (call, wanted, rare) = unsafe { checked.cast::<Checked>().read() };
        rare.check_size(context::current(), wanted);
        // SAFETY: by the contract of `fork`.
        unsafe { run_call(call) }
    }
    let mut checked: Checked = (parallel.data, wanted, rare);
    let parallel = Parallel {
        body: check_and_run,
        data: (&raw mut checked).cast(),
        ..parallel
    };
    // SAFETY: by the contract of `fork`.
    rare.with_inner_sizes(|| unsafe {
        parallel.run();
    });
}

impl Rare {
    fn with_inner_sizes(&self, open: impl FnOnce()) {
        if self.inner_sizes.is_none() {
            return open();
        }
        let mut sizes = self.inner_sizes.clone();
        context::update_icvs(|icvs| std::mem::swap(&mut icvs.inner_sizes, &mut sizes));
        open();
        context::update_icvs(|icvs| icvs.inner_sizes = sizes);
    }

    fn check_size(&self, member: &Context, wanted: u32) {
        let size = member.team_size();
        if let Some((severity, message)) = &self.strict
            && member.index() == 0
            && size < wanted
        {
            let what = format!("num_threads(strict: {wanted}) got a team of {size}");
            synchronisation::complain(*severity, &what, message);
        }
    }
}

variadic!(__kmpc_fork_call => fork_call);

/// # Safety
/// `arguments` has the `count` words that `function`, an outlined region, takes.
unsafe extern "C" fn fork_call(_: Location, count: i32, function: usize, arguments: &Variadic) {
    let thread = thread::current();
    // SAFETY: by the ABI.
    unsafe {
        with_call(
            thread,
            function,
            count as usize,
            |index| arguments.get(index),
            |call| fork(thread, call, false, arguments.site()),
        );
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_fork_call_if(
    _: Location,
    _count: i32,
    function: usize,
    condition: i32,
    argument: usize,
    caller: Caller,
) {
    let thread = thread::current();
    // SAFETY: by the ABI; a function that takes no argument ignores this one.
    with_call(
        thread,
        function,
        1,
        |_| argument,
        |call| unsafe { fork(thread, call, condition == 0, caller.site()) },
    );
}

/// The caller runs the body.
#[unsafe(no_mangle)]
extern "C" fn __kmpc_serialized_parallel(_: Location, _: Id, caller: Caller) {
    extern "C" fn nothing(_: *mut u8) {}
    let Pushed {
        threads,
        bind,
        rare,
        ..
    } = thread::current().pushed.take();
    let parallel = Parallel {
        body: nothing,
        code: nothing as *const () as usize,
        data: std::ptr::null_mut(),
        threads: 1,
        bind,
        extras: None,
        dialect: Dialect::Llvm,
        site: caller.site(),
    };
    // SAFETY: the team has no other member.
    let start = || unsafe { parallel.start() };
    match rare {
        None => start(),
        Some(rare) => {
            rare.with_inner_sizes(start);
            rare.check_size(context::current(), threads);
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_end_serialized_parallel(_: Location, _: Id) {
    // SAFETY: by the ABI.
    unsafe { region::end() }
}

fn push(change: impl FnOnce(&mut Pushed)) {
    change(&mut thread::current().pushed.borrow_mut());
}

fn positive(number: i32) -> u32 {
    number.max(0) as u32
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_push_num_threads(_: Location, _: Id, count: i32) {
    push(|pushed| pushed.threads = positive(count));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_push_num_threads_list(_: Location, _: Id, len: u32, list: *const i32) {
    // SAFETY: by the ABI.
    let Some((&first, inner)) = unsafe { array(list, len as usize) }.split_first() else {
        return;
    };
    push(|pushed| {
        pushed.threads = positive(first);
        if !inner.is_empty() {
            let sizes = inner.iter().rev().map(|&size| positive(size).max(1));
            pushed.rare.get_or_insert_default().inner_sizes = Some(sizes.collect());
        }
    });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_push_num_threads_list_strict(
    place: Location,
    id: Id,
    len: u32,
    list: *const i32,
    severity: i32,
    message: *const c_char,
) {
    // SAFETY: by the ABI.
    let message = unsafe {
        __kmpc_push_num_threads_list(place, id, len, list);
        c_string(message).to_vec()
    };
    push(|pushed| pushed.rare.get_or_insert_default().strict = Some((severity, message)));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_push_num_threads_strict(
    place: Location,
    id: Id,
    count: i32,
    severity: i32,
    message: *const c_char,
) {
    // SAFETY: by the ABI.
    unsafe { __kmpc_push_num_threads_list_strict(place, id, 1, &count, severity, message) }
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_push_proc_bind(_: Location, _: Id, kind: u32) {
    /// Clang tells this from `master`.
    const PRIMARY: u32 = 5;
    let bind = if kind == PRIMARY {
        Some(Bind::Primary)
    } else {
        Bind::of_clause(kind)
    };
    push(|pushed| pushed.bind = bind);
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_push_num_teams(_: Location, _: Id, teams: i32, thread_limit: i32) {
    push(|pushed| (pushed.teams, pushed.thread_limit) = (positive(teams), positive(thread_limit)));
}

/// The teams take turns, so the fewest serve best.
#[unsafe(no_mangle)]
extern "C" fn __kmpc_push_num_teams_51(
    place: Location,
    id: Id,
    least: i32,
    most: i32,
    thread_limit: i32,
) {
    __kmpc_push_num_teams(
        place,
        id,
        if least > 0 { least } else { most },
        thread_limit,
    );
}

variadic!(__kmpc_fork_teams => fork_teams);

/// # Safety
/// As for [`fork_call`].
unsafe extern "C" fn fork_teams(_: Location, count: i32, function: usize, arguments: &Variadic) {
    let thread = thread::current();
    let Pushed {
        teams,
        thread_limit,
        ..
    } = thread.pushed.take();
    // SAFETY: by the ABI.
    unsafe {
        with_call(
            thread,
            function,
            count as usize,
            |index| arguments.get(index),
            |call| {
                teams::run_league(teams, thread_limit, DEFAULT_TEAMS, arguments.site(), || {
                    run_call(call)
                });
            },
        );
    }
}

/// The clause of a `target` construct, which has a task of its own.
#[unsafe(no_mangle)]
extern "C" fn __kmpc_set_thread_limit(_: Location, _: Id, limit: i32) {
    teams::limit_threads(positive(limit));
}

// A region clears what was pushed, and the runtime needs no telling when to start and stop.
export!(["__kmpc_begin", "__kmpc_end", "__kmpc_pop_num_threads"] {
    extern "C" fn nothing_to_do() {}
});

#[unsafe(no_mangle)]
extern "C" fn __kmpc_ok_to_fork(_: Location) -> i32 {
    1
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_in_parallel(_: Location) -> i32 {
    (context::icvs().active_level > 0).into()
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_bound_thread_num(_: Location) -> u32 {
    context::current().index()
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_bound_num_threads(_: Location) -> u32 {
    context::current().team_size()
}
