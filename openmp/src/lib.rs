//! OpenMP's semantics on Marcel: regions, ICVs, settings, worksharing, tasks, affinity and allocators.
//!
//! The crate exports no symbol. The compilers' entry points decode their arguments and call it, so
//! code from several compilers shares one set of threads and ICVs. They ask for this very version,
//! and nothing here is a stable API.
//!
//! The modules stand below in layers, lowest first. A module names only those of earlier layers.

// Names.
pub mod dialect;

// Tools.
mod affinity_format;
pub mod arch;
pub mod clock;
pub mod ffi;
mod intern;
pub mod limits;
pub mod lock;
pub mod locked;
pub mod report;
pub mod sanitizer;

// What each thread has, and what each loaded object has.
pub mod dynamic;
pub mod thread_key;

// What the program does, for those who listen.
pub mod events;

// Memory, and policies by name.
pub mod allocator;
pub mod policies;
pub mod scratch;

// What the threads of a team share.
pub mod copies;
pub mod nest_lock;
pub mod reduction;
pub mod workshare;

// The values of the ICVs.
pub mod icv;

// The process's settings.
pub mod settings;

// What follows from the settings for a thread and for a task.
pub mod affinity;
pub mod environment;

// Where the calling thread stands.
pub mod context;

// Constructs and routines that need only that.
pub mod capture;
pub mod critical;
pub mod device;
pub mod precedence;
pub mod single;
pub mod taskgroup;
pub mod teams;

// Constructs that are built on those.
pub mod cancel;

// Constructs that can be cancelled.
pub mod reduce;
pub mod region;

// Explicit tasks.
pub mod task;

// Those who listen.
pub mod ompt;
mod races;

// The search for them.
mod listeners;
