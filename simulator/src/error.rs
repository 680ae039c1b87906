//! Why a simulation gave no result.

use std::fmt;

/// Why a simulation gave no result.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// A machine, a workload or a setting is malformed or out of range.
    Invalid {
        /// Which one.
        what: &'static str,
        /// As it was given.
        value: String,
        /// What would do.
        accepted: String,
    },
    /// The policy of this name left work where no PU would take it.
    Stalled(String),
}

impl Error {
    pub(crate) fn invalid(
        what: &'static str,
        value: impl ToString,
        accepted: impl ToString,
    ) -> Self {
        Self::Invalid {
            what,
            value: value.to_string(),
            accepted: accepted.to_string(),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Invalid {
                what,
                value,
                accepted,
            } => write!(f, "invalid {what} {value:?}: expected {accepted}"),
            Self::Stalled(policy) => {
                write!(f, "the policy {policy} left work where no PU takes it")
            }
        }
    }
}

impl std::error::Error for Error {}
