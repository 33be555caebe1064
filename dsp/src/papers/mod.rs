//! The features of the published systems, each for a whole night at once.
//!
//! A table starts with a `has.<graph>` column for each of its model's graphs, which is 1 where the
//! epoch has what that graph needs. `docs/published-systems.md` defines the other columns.

mod actigraphy;
mod breathing;
mod complexity;
pub mod gasmi;
mod intervals;
pub mod jaworski;
pub mod luo;
mod poincare;
pub mod recurrence;
mod row;
pub mod siam;
mod spectrum;
#[cfg(test)]
mod tests;
mod time_domain;
mod wave;
