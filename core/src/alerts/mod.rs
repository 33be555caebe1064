//! Alerts: when one is raised, who has seen it, and when it is closed.

mod log;
mod record;

pub use log::AlertLog;
pub use record::{Alert, AlertKind};
