//! How large a program may ask things to be.

/// The threads of one team.
pub(crate) const TEAM_SIZE: u32 = marcel::team::Request::MAX_SIZE as u32;

/// The parallel regions, active or not, that may enclose one another.
pub(crate) const LEVELS: u32 = 1 << 14;

/// The enclosing regions that may have more than one thread. Deeper ones get one thread.
pub const ACTIVE_LEVELS: u8 = u8::MAX;
