//! Which thread or bubble each attached range belongs to.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, RwLock, Weak};

use super::follow::Mover;
use super::{Error, pages};
use crate::bubble::Bubble;
use crate::ground::{self, Thread};
use crate::os;
use crate::runtime::Runtime;

#[derive(Clone)]
pub(super) enum Owner {
    Thread(Weak<Thread>),
    Bubble(Weak<Bubble>),
}

impl Owner {
    fn is_alive(&self) -> bool {
        match self {
            Self::Thread(thread) => thread.strong_count() > 0,
            Self::Bubble(bubble) => bubble.strong_count() > 0,
        }
    }
}

/// All that is attached to one owner.
pub(super) struct Estate {
    pub owner: Owner,
    /// The bytes on each node.
    bytes: Vec<u64>,
}

pub(super) struct Attachment {
    pub end: usize,
    /// The owner's id.
    pub owner: u64,
    bytes: Vec<u64>,
    /// The node that its pages were last brought to.
    pub settled_on: Option<usize>,
}

#[derive(Default)]
pub(super) struct Table {
    /// By first byte. No two overlap.
    pub ranges: BTreeMap<usize, Attachment>,
    /// By id; exactly the owners of `ranges`.
    pub estates: HashMap<u64, Estate>,
    /// The number of ranges at which to drop those of dead owners.
    prune_at: usize,
}

impl Table {
    /// Replaces whatever overlaps `range`.
    pub fn insert(&mut self, range: Range<usize>, id: u64, owner: Owner, bytes: Vec<u64>) {
        self.remove(&range);
        if self.ranges.len() >= self.prune_at {
            self.estates.retain(|_, estate| estate.owner.is_alive());
            self.ranges
                .retain(|_, attachment| self.estates.contains_key(&attachment.owner));
            self.prune_at = 2 * self.ranges.len() + 16;
        }
        let estate = self.estates.entry(id).or_insert_with(|| Estate {
            owner,
            bytes: vec![0; bytes.len()],
        });
        let sums = estate.bytes.iter_mut().zip(&bytes);
        sums.for_each(|(sum, more)| *sum += more);
        let attachment = Attachment {
            end: range.end,
            owner: id,
            bytes,
            settled_on: None,
        };
        self.ranges.insert(range.start, attachment);
    }

    fn remove(&mut self, range: &Range<usize>) {
        while let Some((&start, last)) = self.ranges.range(..range.end).next_back()
            && last.end > range.start
        {
            let estate = self.estates.get_mut(&last.owner).expect("it has an owner");
            let sums = estate.bytes.iter_mut().zip(&last.bytes);
            sums.for_each(|(sum, fewer)| *sum -= fewer);
            if estate.bytes.iter().all(|&bytes| bytes == 0) {
                self.estates.remove(&last.owner);
            }
            self.ranges.remove(&start);
        }
    }
}

/// A runtime's attachments. Nothing switches threads or waits for the kernel under the lock.
#[derive(Default)]
pub(crate) struct Attachments {
    is_used: AtomicBool,
    pub(super) table: RwLock<Table>,
    pub(super) mover: Mover,
}

impl Attachments {
    /// Whether anything was ever attached.
    #[inline]
    pub fn is_used(&self) -> bool {
        self.is_used.load(Acquire)
    }

    /// The bytes on each node that are attached to each of these threads or bubbles.
    pub fn bytes_of(&self, ids: impl Iterator<Item = u64>) -> Vec<Vec<u64>> {
        let estates = &self.table.read().unwrap().estates;
        ids.map(|id| estates.get(&id).map(|estate| estate.bytes.clone()))
            .map(Option::unwrap_or_default)
            .collect()
    }
}

/// Attaches `data` to the thread or bubble `id`, which is in the tree of `around`.
fn add<T>(data: *const [T], id: u64, owner: Owner, around: Option<&Bubble>) -> Result<(), Error> {
    let _errno = os::SavedErrno::new();
    let range = pages::checked(data)?;
    if range.is_empty() {
        return Ok(());
    }
    let (runtime, bytes) = (Runtime::get(), pages::census(&range, pages::current_node()));
    let all = &runtime.memory;
    all.table.write().unwrap().insert(range, id, owner, bytes);
    all.is_used.store(true, Release);
    if runtime.machine.node_count() > 1 {
        if let Some(bubble) = around.filter(|_| runtime.settings.wants.memory) {
            bubble.reconsider(runtime);
        }
        all.mover.start(runtime);
    }
    Ok(())
}

/// `around` is the bubble that holds the thread.
pub(crate) fn attach_to_thread<T>(
    data: *const [T],
    thread: &Arc<Thread>,
    around: Option<&Bubble>,
) -> Result<(), Error> {
    add(
        data,
        thread.id,
        Owner::Thread(Arc::downgrade(thread)),
        around,
    )
}

pub(crate) fn attach_to_bubble<T>(data: *const [T], bubble: &Arc<Bubble>) -> Result<(), Error> {
    add(
        data,
        bubble.id,
        Owner::Bubble(Arc::downgrade(bubble)),
        Some(bubble),
    )
}

/// The innermost bubble that the calling thread is in.
fn team_of(thread: &Thread) -> Option<&Bubble> {
    crate::thread::take_position(thread);
    // SAFETY: the thread's team, or its membership, keeps the bubble alive.
    unsafe { thread.position().bubble.as_ref() }
}

/// Says that the calling thread works on `data`. The policy then prefers the node where that lies,
/// and its pages follow when the thread has stayed on another node for a tenth of a second.
///
/// This replaces every attachment that overlaps `data`, and lasts until [`detach`] or the thread's
/// end. Freeing attached memory is safe, but whatever takes its place may be moved.
pub fn attach<T>(data: *const [T]) -> Result<(), Error> {
    let thread = ground::current();
    attach_to_thread(data, &thread.share(), team_of(thread))
}

/// Like [`attach`], for the bubble that the calling thread is in; for the thread if there is none.
/// The pages follow when the whole bubble is on one node.
pub fn attach_to_team<T>(data: *const [T]) -> Result<(), Error> {
    let Some(bubble) = team_of(ground::current()) else {
        return attach(data);
    };
    attach_to_bubble(data, &bubble.share())
}

/// Ends every attachment that overlaps `data`. The pages stay where they are.
pub fn detach<T>(data: *const [T]) {
    let range = pages::bytes_of(data);
    let attachments = Runtime::started().map(|runtime| &runtime.memory);
    if let Some(attachments) = attachments.filter(|all| all.is_used() && !range.is_empty()) {
        let _errno = os::SavedErrno::new();
        attachments.table.write().unwrap().remove(&range);
    }
}
