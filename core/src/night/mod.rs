//! From epochs to nights: where a stay in bed begins and ends, and what kind it is.

mod occupancy;
mod rules;
mod stays;
mod wakefulness;

pub use rules::{NightRules, Stay};
pub(crate) use stays::Nights;
pub(crate) use wakefulness::Wakefulness;
