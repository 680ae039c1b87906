//! The marcel command.
