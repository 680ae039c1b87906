//! Bubbles that the application makes and fills itself.

use std::fmt;
use std::sync::{Arc, OnceLock};

use super::{Builder, JoinHandle, Thread};
use crate::bubble::{self, Entry, Position};
use crate::fork::generation;
use crate::runtime::Runtime;
use crate::{ground, memory};

/// A group of threads and bubbles that work together, and that the policy keeps close.
///
/// The policy weighs a bubble by its load if it has one, and otherwise by what it holds. Teams that
/// its threads open are bubbles inside it. Clones are the same bubble, which lasts for as long as
/// it has a clone or holds anything. No call switches.
///
/// ```
/// use marcel::Bubble;
///
/// let solver = Bubble::new();
/// let mut threads = Vec::new();
/// for cells in [900, 100] {
///     let zone = Bubble::new();
///     zone.set_load(cells);
///     solver.insert_bubble(&zone)?;
///     threads.extend((0..2).map(|_| zone.spawn(move || cells / 2)));
/// }
/// let done: u64 = threads.into_iter().map(|thread| thread.join().unwrap()).sum();
/// assert_eq!(done, 1000);
/// # Ok::<(), marcel::InsertError>(())
/// ```
#[derive(Clone)]
pub struct Bubble(Arc<Node>);

struct Node {
    placed: Arc<bubble::Bubble>,
    generation: u32,
    holder: OnceLock<Bubble>,
}

/// Why an entity cannot go into a bubble.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum InsertError {
    /// It is in a bubble already.
    Held,
    /// The bubble would hold itself.
    Cycle,
}

impl fmt::Display for InsertError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Held => "the entity is in a bubble already",
            Self::Cycle => "the bubble would hold itself",
        })
    }
}

impl std::error::Error for InsertError {}

impl Bubble {
    /// An empty bubble, which nothing holds.
    pub fn new() -> Self {
        Self(Arc::new(Node {
            placed: bubble::Bubble::root(),
            generation: generation(),
            holder: OnceLock::new(),
        }))
    }

    /// The bubble that holds the calling thread.
    pub fn current() -> Option<Self> {
        Self::holding(ground::try_current()?)
    }

    /// The number by which traces and dumps know the bubble. No other has it.
    pub fn id(&self) -> u64 {
        self.0.placed.id
    }

    /// The bubble that holds this one.
    pub fn holder(&self) -> Option<Self> {
        self.0.holder.get().cloned()
    }

    /// Says how much work the bubble has, in any unit that its siblings share; 0 withdraws that.
    pub fn set_load(&self, load: u64) {
        if let Some(placed) = self.0.live() {
            placed.set_own_hint(Runtime::get(), load);
        }
    }

    /// Says that the bubble works on `data`, as [`memory::attach`] does for the calling thread.
    ///
    /// # Errors
    /// If `data` is found not to be mapped.
    pub fn attach_memory<T>(&self, data: *const [T]) -> Result<(), memory::Error> {
        self.placed()
            .map_or(Ok(()), |placed| memory::attach_to_bubble(data, placed))
    }

    pub(super) fn placed(&self) -> Option<&Arc<bubble::Bubble>> {
        self.0.live()
    }

    /// Starts a thread in this bubble, as [`spawn`](crate::spawn) does.
    pub fn spawn<T: Send + 'static>(
        &self,
        body: impl FnOnce() -> T + Send + 'static,
    ) -> JoinHandle<T> {
        // SAFETY: the body and its result borrow nothing.
        unsafe { Builder::new().bubble(self).start_lazily(None, body) }
    }

    /// Puts a thread in this bubble until it ends. If it is running, it moves when it next waits.
    ///
    /// # Errors
    /// If the thread is in a bubble already. It is no error if it has ended.
    pub fn insert_thread(&self, thread: &Thread) -> Result<(), InsertError> {
        Membership::admit(&thread.0, self)
    }

    /// Puts `inner` in this bubble for good.
    ///
    /// # Errors
    /// If `inner` is in a bubble already, or is this bubble or one around it.
    pub fn insert_bubble(&self, inner: &Self) -> Result<(), InsertError> {
        let runtime = Runtime::get();
        let grafting = runtime.forest().grafting.lock().unwrap();
        let mut around = std::iter::successors(Some(self), |bubble| bubble.0.holder.get());
        if around.any(|bubble| bubble == inner) {
            return Err(InsertError::Cycle);
        }
        let holder = &inner.0.holder;
        holder.set(self.clone()).map_err(|_| InsertError::Held)?;
        if let Some((outer, inner)) = self.0.live().zip(inner.0.live()) {
            outer.graft(runtime, inner, grafting);
        }
        Ok(())
    }

    pub(super) fn holding(thread: &ground::Thread) -> Option<Self> {
        if thread.generation != generation() {
            return None;
        }
        match &*thread.local::<super::Ties>().membership.lock() {
            Membership::In(bubble, _) => Some(bubble.clone()),
            _ => None,
        }
    }
}

impl Node {
    /// In a forked child, a bubble of the parent's places nothing.
    fn live(&self) -> Option<&Arc<bubble::Bubble>> {
        (self.generation == generation()).then_some(&self.placed)
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if let Some((outer, index)) = self.live().and_then(|placed| placed.parent()) {
            outer.vacate(Runtime::get(), index);
        }
    }
}

impl Default for Bubble {
    fn default() -> Self {
        Self::new()
    }
}

impl PartialEq for Bubble {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Bubble {}

impl fmt::Debug for Bubble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Bubble").field(&self.id()).finish()
    }
}

pub(super) enum Membership {
    /// With the load that the thread would bring to a bubble.
    Free(u64),
    /// With the index of its entry, if the bubble is live.
    In(Bubble, Option<usize>),
    Ended,
}

impl Default for Membership {
    fn default() -> Self {
        Self::Free(0)
    }
}

impl Membership {
    pub fn admit(thread: &Arc<ground::Thread>, bubble: &Bubble) -> Result<(), InsertError> {
        if thread.generation != generation() {
            return Ok(());
        }
        let mut membership = thread.local::<super::Ties>().membership.lock();
        let hint = match *membership {
            Self::Free(load) => load,
            Self::In(..) => return Err(InsertError::Held),
            Self::Ended => return Ok(()),
        };
        let placed = bubble.0.live();
        let entry = Entry {
            thread: Some(thread.clone()),
            inner: None,
            hint,
        };
        *membership = Self::In(bubble.clone(), placed.map(|placed| placed.admit(entry)));
        drop(membership);
        placed.inspect(|placed| placed.report_change(Runtime::get(), true));
        Ok(())
    }
}

/// Keeps the load of a thread that is in no bubble, for the one that it may be put in.
pub(crate) fn keep_load(thread: &ground::Thread, load: u64) {
    if let Membership::Free(kept) = &mut *thread.local::<super::Ties>().membership.lock() {
        *kept = load;
    }
}

/// Makes its bubble the position of the calling thread, unless that is in a team.
#[inline]
pub(crate) fn take_position(thread: &ground::Thread) {
    let position = thread.position();
    if position.bubble.is_null()
        && let Membership::In(bubble, Some(index)) =
            &*thread.local::<super::Ties>().membership.lock()
    {
        let position = Position::new(&bubble.0.placed, *index, position.hint);
        thread.set_position(position);
    }
}

/// Takes the calling thread, which is ending, out of its bubble.
#[inline]
pub(super) fn leave(thread: &ground::Thread) {
    let membership = std::mem::replace(
        &mut *thread.local::<super::Ties>().membership.lock(),
        Membership::Ended,
    );
    if let Membership::In(bubble, Some(index)) = membership
        && let Some(placed) = bubble.0.live()
    {
        let runtime = Runtime::get();
        thread.set_position(Position::default());
        placed.vacate(runtime, index);
        thread
            .placement
            .unplace(runtime, thread.current_pu(runtime));
    }
}
