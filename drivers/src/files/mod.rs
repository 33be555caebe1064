//! Recordings in files. The kind of a file is found from its content, packed or not.

mod apple_health;
mod archive;
mod beats;
pub mod capture;
mod date;
mod edf;
mod error;
mod flags;
mod foreign;
mod heading;
mod hints;
mod input;
pub(crate) mod json;
mod names;
mod notes;
mod number;
mod options;
mod polar_hrm;
mod reorder;
mod series;
mod stages;
mod table;
mod text;
mod wall_clock;
mod wear;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::{Placement, Reading};
use error::Fault;
pub use error::FileError;
use flags::Flags;
pub use hints::{Declaration, Filter, Hints};
pub use input::Progress;
use input::{Gauge, Input};
use notes::Notes;
pub use options::{DateOrder, Options, Unit};
pub use stages::{Label, stages};
pub use text::decode_text;
use wear::Wear;

/// The readings of one file, in rising time. It ends after an error.
pub struct Recording {
    /// The kind of file, for people to read.
    pub format: &'static str,
    /// Whether the stamps are `Stamp::Utc`. If not, they are `Stamp::Counter`.
    pub dated: bool,
    pub placement: Placement,
    placement_is_assumed: bool,
    /// The hints that were meant for other files.
    unused_hints: Vec<String>,
    path: PathBuf,
    gauge: Arc<Gauge>,
    source: Box<dyn Source>,
    ended: bool,
}

/// What a reader makes of a file.
struct Contents {
    format: &'static str,
    dated: bool,
    wear: Wear,
    source: Box<dyn Source>,
}

trait Source: Send {
    fn read(&mut self) -> Result<Option<Reading>, Fault>;

    fn notes(&self) -> &Notes;

    /// The share given out, for a source that has read all of its file already.
    fn progress(&self) -> Option<f32> {
        None
    }
}

/// Opens a recording of any kind that hypnod knows.
pub fn open(path: &Path, options: &Options) -> Result<Recording, FileError> {
    open_with(path, options, &Hints::default())
}

/// Opens a recording about which the user has said more.
pub fn open_with(path: &Path, options: &Options, hints: &Hints) -> Result<Recording, FileError> {
    let flags = Flags::new(options, hints);
    let input = Input::open(path).map_err(|fault| fault.in_file(path))?;
    let gauge = Arc::clone(&input.gauge);
    hints.progress.follow(&gauge);
    let Contents { format, dated, wear, source } =
        recognise(input, &flags).map_err(|fault| fault.in_file(path))?;
    let unused_hints = flags.unused();
    if let Some(hint) = unused_hints.first().filter(|_| !hints.shared) {
        return Err(Fault::UnusedHint(hint.clone()).in_file(path));
    }
    let (placement, placement_is_assumed) = match (wear, hints.placement) {
        (Wear::Known(fixed @ (Placement::Bed | Placement::Room)), _) => (fixed, false),
        (_, Some(placement)) | (Wear::Known(placement), None) => (placement, false),
        (Wear::Unknown(coverage), None) => (coverage.guess(dated.then_some(&flags.zone)), true),
    };
    Ok(Recording {
        format,
        dated,
        placement,
        placement_is_assumed,
        unused_hints,
        path: path.to_owned(),
        gauge,
        source,
        ended: false,
    })
}

fn recognise(input: Input, flags: &Flags) -> Result<Contents, Fault> {
    if edf::is_edf(&input.head) {
        return edf::read(input, flags);
    } else if capture::replay::is_capture(&input.head) {
        return capture::replay::read(input);
    }
    let input = input.into_text()?;
    match input.head.trim_ascii_start() {
        [b'<', ..] => apple_health::read(input, flags),
        head if json::is_json(head) => json::read(input, flags),
        head if polar_hrm::is_hrm(head) => polar_hrm::read(input, flags),
        head if json::follows_text(head) => {
            Err(Fault::Foreign { kind: "JSON with other text above it", fix: "remove that text" })
        }
        _ => table::read(input, flags),
    }
}

impl Recording {
    /// Whether `placement` is a guess from the hours that the file covers.
    pub fn placement_is_assumed(&self) -> bool {
        self.placement_is_assumed
    }

    /// The share of the readings that has been given out, from 0 to 1.
    pub fn progress(&self) -> f32 {
        if self.ended { 1.0 } else { self.source.progress().unwrap_or_else(|| self.gauge.share()) }
    }

    /// What was passed over so far, a line each and without the file's name.
    pub fn warnings(&self) -> Vec<String> {
        let mut lines = self.source.notes().lines();
        if self.gauge.cut_short() {
            lines.push("the packed file is cut short, and was read as far as it goes".to_owned());
        }
        lines.extend(self.unused_hints.iter().map(|hint| format!("it has no column for {hint}")));
        lines
    }
}

impl Iterator for Recording {
    type Item = Result<Reading, FileError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ended {
            return None;
        }
        let next = self.source.read().map_err(|fault| fault.in_file(&self.path)).transpose();
        self.ended = !matches!(next, Some(Ok(_)));
        next
    }
}

/// The first few of `names`, for a message.
fn listed(names: &[String]) -> String {
    const SHOWN: usize = 12;
    let shown = names.iter().take(SHOWN).map(|name| error::excerpt(name.as_bytes()));
    let more = (names.len() > SHOWN).then(|| "...".to_owned());
    shown.chain(more).collect::<Vec<_>>().join(", ")
}
