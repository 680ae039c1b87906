//! The binding of threads to places.

mod binding;
mod seating;
mod share;

pub use binding::Binding;
pub(crate) use seating::{Seat, Seating};
