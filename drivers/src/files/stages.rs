//! Stages that someone else scored, to measure ours against.

use std::path::Path;

use super::{Fault, FileError, Input, edf, table, text};

/// Nearly a year.
pub(super) const MAX_EPOCHS: usize = 1_000_000;

/// A stage as the AASM manual names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Label {
    W,
    N1,
    N2,
    N3,
    R,
}

/// The start of each epoch in seconds and its stage, or `None` where it was not scored.
pub(super) type Hypnogram = Vec<(f64, Option<Label>)>;

/// Reads a table of `t_s,stage` or an EDF+ hypnogram: the start of each 30 s epoch on the file's
/// clock and its stage, or `None` where it was not scored.
pub fn stages(path: &Path) -> Result<Vec<(f64, Option<Label>)>, FileError> {
    let read = || match Input::open(path)? {
        input if edf::is_edf(&input.head) => edf::hypnogram(input),
        input => table::hypnogram(input.into_text()?),
    };
    read().map_err(|fault: Fault| fault.in_file(path))
}

/// `Some(None)` for an unscored epoch, and `None` for what is no stage at all.
pub(super) fn label(name: &str) -> Option<Option<Label>> {
    let name = text::words(name).concat();
    let name = name.trim_start_matches("sleep").trim_start_matches("stage");
    Some(Some(match name {
        "w" | "wake" | "awake" => Label::W,
        "n1" | "s1" | "1" => Label::N1,
        "n2" | "s2" | "2" => Label::N2,
        // The older rules split deep sleep in two.
        "n3" | "s3" | "3" | "n4" | "s4" | "4" => Label::N3,
        "r" | "rem" => Label::R,
        "" | "unscored" | "unknown" | "mt" | "movementtime" | "na" => return Some(None),
        _ => return None,
    }))
}
