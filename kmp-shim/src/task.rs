//! The memory of a task, which the compiler's code fills in before it submits the task.
//!
//! ```text
//! | Header, 64 bytes | Shared, then the private data | the addresses of the shared variables |
//! ```
//!
//! It is lent by the creator's pool and never moves. A proxy task may outlive its body and end on
//! any thread, so it is on the heap, as is any task while someone listens to events.

use crate::{Id, thread};
use marcel::task::Executor;
use marcel_openmp::context::{self, Context};
use marcel_openmp::events::{self, Details};
use marcel_openmp::scratch::{self, Block};
use marcel_openmp::task::event::Promise;
use marcel_openmp::task::recorded;
use std::cell::Cell;
use std::mem::MaybeUninit;
use std::ptr::{NonNull, null_mut};
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::AcqRel;

const TIED: u32 = 0x01;
pub(crate) const FINAL: u32 = 0x02;
const HAS_DESTRUCTOR: u32 = 0x08;
/// It completes when the program says so, by its address.
pub(crate) const PROXY: u32 = 0x10;
pub(crate) const HAS_PRIORITY: u32 = 0x20;
/// Ours: it has an event, or an `affinity` clause.
pub(crate) const HAS_EVENT: u32 = 1 << 30;
pub(crate) const HAS_AFFINITY: u32 = 1 << 29;
/// Ours: it is on the heap.
pub(crate) const HAS_BLOCK: u32 = 1 << 28;
const FROM_COMPILER: u32 = TIED | FINAL | HAS_DESTRUCTOR | PROXY | HAS_PRIORITY;

pub(crate) type Entry = unsafe extern "C" fn(Id, Task) -> i32;

/// An untied task runs in parts, and asks for the next one by submitting itself.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    New,
    Running,
    Continued,
}

#[repr(C, align(64))]
struct Header {
    _reserved: MaybeUninit<[u8; Executor::LENT_RESERVED]>,
    bytes: usize,
    flags: Cell<u32>,
    stage: Cell<Stage>,
    /// For a proxy, how many of its body and its completion are yet to come.
    holds: AtomicU8,
    /// Set only with their flags.
    promise: Cell<MaybeUninit<Promise>>,
    near: Cell<MaybeUninit<usize>>,
}

/// `kmp_task_t`. The last two fields exist only with their flags.
#[repr(C)]
struct Shared {
    variables: *mut u8,
    entry: Entry,
    part: i32,
    destructor: Entry,
    priority: i32,
}

/// A task that has been allocated and has not been freed. One thread uses it at a time.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Task(NonNull<Shared>);

impl Task {
    /// `size` counts the private data.
    #[inline]
    pub(crate) fn new(
        context: &Context,
        flags: u32,
        size: usize,
        variables: usize,
        entry: Entry,
    ) -> Self {
        let variables_at = size.next_multiple_of(8);
        let task = Self::blank(
            context,
            flags & FROM_COMPILER,
            size_of::<Header>() + variables_at + variables,
        );
        let shared = task.0.as_ptr();
        // SAFETY: every size covers these fields, and the block has room for the variables.
        unsafe {
            (*shared).variables = if variables == 0 {
                null_mut()
            } else {
                task.address().add(variables_at)
            };
            (&raw mut (*shared).entry).write(entry);
            (*shared).part = 0;
        }
        task
    }

    #[inline]
    fn blank(context: &Context, mut flags: u32, bytes: usize) -> Self {
        let is_proxy = flags & PROXY != 0;
        let block = if is_proxy || events::are_on() {
            flags |= HAS_BLOCK;
            Self::on_heap(bytes)
        } else {
            context.member().lend(bytes)
        };
        let header = block.cast::<Header>().as_ptr();
        // SAFETY: the block is ours, but for its reserved bytes.
        let task = unsafe {
            (*header).bytes = bytes;
            (&raw mut (*header).flags).write(Cell::new(flags));
            (&raw mut (*header).stage).write(Cell::new(Stage::New));
            (&raw mut (*header).holds).write(AtomicU8::new(2));
            Self(block.add(size_of::<Header>()).cast())
        };
        if is_proxy {
            task.promise();
        }
        task
    }

    #[cold]
    fn on_heap(bytes: usize) -> NonNull<u8> {
        let block = Block::new(scratch::layout(bytes, align_of::<Header>()));
        NonNull::new(block.into_raw()).expect("a block has an address")
    }

    /// A task with the same bytes, as each chunk of a `taskloop` begins.
    pub(crate) fn duplicate(self, context: &Context) -> Self {
        let bytes = self.header().bytes;
        let copy = Self::blank(context, self.flags() & FROM_COMPILER, bytes);
        // SAFETY: both blocks have these bytes, and the variables lie within them.
        unsafe {
            copy.address()
                .copy_from_nonoverlapping(self.address(), bytes - size_of::<Header>());
            let variables = &raw mut (*copy.0.as_ptr()).variables;
            if !(*variables).is_null() {
                *variables = copy
                    .address()
                    .offset((*variables).offset_from(self.address()));
            }
        }
        copy
    }

    #[inline]
    pub(crate) fn address(self) -> *mut u8 {
        self.0.as_ptr().cast()
    }

    #[inline]
    fn block(self) -> NonNull<Header> {
        // SAFETY: a header precedes every task.
        unsafe { self.0.cast::<Header>().sub(1) }
    }

    #[inline]
    fn header(&self) -> &Header {
        // SAFETY: the task is live, and `blank` has set all that is not `MaybeUninit`.
        unsafe { self.block().as_ref() }
    }

    #[inline]
    pub(crate) fn flags(self) -> u32 {
        self.header().flags.get()
    }

    #[inline]
    pub(crate) fn entry(self) -> Entry {
        // SAFETY: `new` has set it.
        unsafe { (*self.0.as_ptr()).entry }
    }

    pub(crate) fn priority(self) -> i32 {
        match self.flags() & HAS_PRIORITY {
            0 => 0,
            // SAFETY: the flag says that the compiler's code has set it.
            _ => unsafe { (*self.0.as_ptr()).priority },
        }
    }

    /// What only a listener needs to know of it.
    pub(crate) fn details(self) -> Details {
        Details {
            is_untied: self.flags() & TIED == 0,
            memory: Some((
                self.address().addr(),
                self.header().bytes - size_of::<Header>(),
            )),
            ..Details::default()
        }
    }

    pub(crate) fn set_affinity(self, address: usize) {
        self.header().near.set(MaybeUninit::new(address));
        self.header().flags.set(self.flags() | HAS_AFFINITY);
    }

    pub(crate) fn affinity(self) -> Option<usize> {
        // SAFETY: the flag says that it is set.
        (self.flags() & HAS_AFFINITY != 0)
            .then(|| unsafe { self.header().near.get().assume_init() })
    }

    /// Makes the task complete only once the result has been fulfilled.
    pub(crate) fn promise(self) -> Promise {
        let header = self.header();
        if self.flags() & HAS_EVENT == 0 {
            header.promise.set(MaybeUninit::new(Promise::default()));
            header.flags.set(self.flags() | HAS_EVENT);
        }
        // SAFETY: the flag says that it is set, and it does not change afterwards.
        unsafe { (*header.promise.as_ptr()).assume_init_ref() }.clone()
    }

    /// If the task is running, notes that it has another part and returns true.
    #[inline]
    pub(crate) fn continues(self) -> bool {
        let stage = &self.header().stage;
        let is_running = stage.get() != Stage::New;
        if is_running {
            stage.set(Stage::Continued);
        }
        is_running
    }

    /// Notes that the compiler's code runs the first part itself.
    #[inline]
    pub(crate) fn begin(self) {
        self.header().stage.set(Stage::Running);
    }

    /// Runs the parts that the task has asked for.
    ///
    /// # Safety
    /// The compiler's code has filled the task in, and it is the running one.
    #[inline]
    pub(crate) unsafe fn run_parts<const IS_PLAIN: bool>(self) {
        while self.header().stage.replace(Stage::Running) != Stage::Running {
            let (id, address) = (thread::current().id, self.address().expose_provenance());
            // SAFETY: by this function's contract.
            unsafe {
                if !IS_PLAIN && events::are_on() {
                    events::call_program(self.entry() as usize, &[id as usize, address]);
                } else {
                    self.entry()(id, self);
                }
            }
        }
    }

    /// Destroys the private data, and gives the task up.
    ///
    /// # Safety
    /// The compiler's code has filled the task in, and `context` is the caller's, in its team.
    #[inline]
    pub(crate) unsafe fn free(self, context: &Context) {
        let flags = self.flags();
        // SAFETY: by this function's contract; each flag says that its field is set.
        unsafe {
            if flags & (HAS_DESTRUCTOR | HAS_EVENT | HAS_BLOCK) != 0 {
                if flags & HAS_DESTRUCTOR != 0 {
                    ((*self.0.as_ptr()).destructor)(thread::current().id, self);
                }
                if flags & PROXY != 0 {
                    return self.release_proxy();
                } else if flags & HAS_EVENT != 0 {
                    (*self.header().promise.as_ptr()).assume_init_drop();
                }
                if flags & HAS_BLOCK != 0 {
                    return drop(Block::from_raw(self.block().as_ptr().cast()));
                }
            }
            context
                .member()
                .take_back(self.block().cast(), self.header().bytes);
        }
    }

    /// # Safety
    /// The task is a proxy, and this is called once for its body and once for its completion.
    pub(crate) unsafe fn release_proxy(self) {
        if self.header().holds.fetch_sub(1, AcqRel) == 1 {
            // SAFETY: nobody else has the task, which `on_heap` allocated.
            unsafe {
                (*self.header().promise.as_ptr()).assume_init_drop();
                drop(Block::from_raw(self.block().as_ptr().cast()));
            }
        }
    }
}

/// What the core's task holds. It begins with the function that it stands for.
#[repr(C)]
pub(crate) struct Arguments(pub(crate) Entry, pub(crate) Task);

/// The body of the core's task. A plain one has no events and cannot be cancelled.
///
/// # Safety
/// `arguments` holds the [`Arguments`] of a task that nothing else runs or frees.
pub(crate) unsafe extern "C" fn run<const IS_PLAIN: bool>(arguments: *mut u8) {
    let context = context::current();
    // SAFETY: the submitter wrote the arguments, and gave the task up.
    unsafe {
        let Arguments(_, task) = arguments.cast::<Arguments>().read();
        if IS_PLAIN || !recorded::is_discarded(context) {
            task.run_parts::<IS_PLAIN>();
        }
        task.free(context);
    }
}
