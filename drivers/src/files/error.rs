//! Why a file cannot be read, in words that tell its owner what to do.

use std::fmt;
use std::path::{Path, PathBuf};

/// A file that cannot be read. It prints as one line: the file, the cause and the mend.
#[derive(Debug)]
pub struct FileError {
    path: PathBuf,
    fault: Fault,
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Names and quoted cells come from outside, and must not break the line or drive a terminal.
        let text = format!("{}: {}", self.path.display(), self.fault);
        f.write_str(&text.replace(char::is_control, " "))
    }
}

impl std::error::Error for FileError {}

/// What is wrong, before it is known in which file.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    #[error("{}", explain(.0))]
    Io(#[from] std::io::Error),
    #[error("the file is empty; export or copy it again")]
    Empty,
    #[error("{0}, which hypnod does not read; save the readings as CSV")]
    Foreign(&'static str),
    #[error("{0}; export or copy it again")]
    Damaged(String),
    #[error("{0}; split it, or export a shorter span")]
    TooLarge(String),
    #[error("{0}; unpack it and name the files in it")]
    Archive(&'static str),
    #[error(
        "has no ECG, pulse, breathing or bed signal among {0}; hypnod does not stage from EEG, \
         so record one of those, or choose a bed signal with --column"
    )]
    NoChannel(String),
    #[error("holds no night: {0}")]
    NoNight(String),
    #[error(
        "holds sleep stages but no signal; hypnod scores a night itself, so give it heart rate, \
         beats, breathing or a bed waveform"
    )]
    OnlyStages,
    #[error("holds no sleep stages; give a table of t_s,stage or an EDF+ hypnogram")]
    NoStages,
    #[error("line {line}: {text:?} is no sleep stage; use W, N1, N2, N3, R or ?")]
    UnknownStage { line: u64, text: String },
    #[error(
        "no rows of numbers found; give a table of readings, an RR list, EDF or a health export"
    )]
    NoRows,
    #[error(
        "no column that hypnod can use among {0}; name the columns like time,hr_bpm or \
         time,rr_ms, or choose a waveform with --column"
    )]
    NoSignal(String),
    #[error("has no column {wanted:?}; give --column one of {found}")]
    NoColumn { wanted: String, found: String },
    #[error("does not say how many samples make a second; give that with --rate HZ")]
    NoRate,
    #[error("a waveform of {0} Hz is outside 1 to 20000 Hz; give the true rate with --rate HZ")]
    BadRate(f64),
    #[error(
        "line {line}: {text:?} may have the day or the month first; say which with \
         --date-order dmy or --date-order mdy"
    )]
    DateOrder { line: u64, text: String },
    #[error("{0} may be in seconds or milliseconds; say which with --unit s or --unit ms")]
    Unit(String),
    #[error(
        "its numbers may be a waveform or beat intervals; give --rate HZ for a waveform, or \
         --unit s or --unit ms for intervals"
    )]
    WaveOrIntervals,
    #[error(
        "line {line}: cannot read {text:?} as a time; write it like 2024-01-31 23:59:00, or \
         check --date-order"
    )]
    BadTime { line: u64, text: String },
}

impl Fault {
    pub(super) fn in_file(self, path: &Path) -> FileError {
        FileError { path: path.to_owned(), fault: self }
    }
}

fn explain(error: &std::io::Error) -> String {
    use std::io::ErrorKind;
    match error.kind() {
        ErrorKind::NotFound => "no such file; check the name".to_owned(),
        ErrorKind::PermissionDenied => "permission denied; let this user read it".to_owned(),
        ErrorKind::IsADirectory => "is a folder; name the files in it".to_owned(),
        // Our own limits, which come with their mend.
        ErrorKind::FileTooLarge => error.to_string(),
        _ => format!("cannot be read ({error}); export or copy it again"),
    }
}

/// The start of a cell, short enough to quote in a message.
pub(super) fn excerpt(cell: &[u8]) -> String {
    const MAX_CHARS: usize = 40;
    super::decode_text(cell).trim().chars().take(MAX_CHARS).collect()
}
