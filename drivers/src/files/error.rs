//! Why a file cannot be read, in words that tell its owner what to do.

use std::fmt;
use std::path::{Path, PathBuf};

use super::hints::{flag, kinds};
use super::listed;

/// A file that cannot be read. It prints as one line: the file, the cause and the fix.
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
    #[error("cannot sort it in a temporary file ({0}); set TMPDIR to a folder with free space")]
    NoRoom(std::io::Error),
    #[error("the file is empty; export or copy it again")]
    Empty,
    #[error("it is {kind}, which hypnod does not read; {fix}")]
    Foreign { kind: &'static str, fix: &'static str },
    #[error("{0}; export or copy it again")]
    Damaged(String),
    #[error("{0}; split it, or export a shorter time")]
    TooLarge(String),
    #[error(
        "its {channels} channels at {rate_hz} Hz are over {max} samples a second; choose fewer \
         with --column"
    )]
    TooWide { channels: usize, rate_hz: f64, max: f64 },
    #[error("{0}; unpack it and give the files that are in it")]
    Archive(&'static str),
    #[error(
        "it has no ECG, pulse, breathing or bed signal among {0}. hypnod does not stage from EEG. \
         If one of these is such a signal, say so with --holds NAME=KIND, where KIND is one of {kinds}",
        kinds = kinds()
    )]
    NoChannel(String),
    #[error("it holds no night: {0}")]
    NoNight(String),
    #[error(
        "its rates are half an hour or more apart, as hourly or daily means are, and cannot show \
         sleep; export by minutes"
    )]
    Means,
    #[error(
        "it has sleep stages but no signal. hypnod finds the stages itself, so give it heart \
         rates, beats, breathing or a bed waveform"
    )]
    OnlyStages,
    #[error("it has no sleep stages; give a table of t_s,stage or an EDF+ hypnogram")]
    NoStages,
    #[error("line {line}: {text:?} is not a sleep stage; use W, N1, N2, N3, R or ?")]
    UnknownStage { line: u64, text: String },
    #[error(
        "it has no rows of numbers; give a table of readings, a list of beat intervals, an EDF \
         file or a health app's export"
    )]
    NoRows,
    #[error(
        "it has no column that hypnod can use among {0}. Name the columns like time,hr_bpm, or say \
         what one holds with --holds COLUMN=KIND, where KIND is one of {kinds}",
        kinds = kinds()
    )]
    NoSignal(String),
    #[error(
        "it has no heart rate, breathing rate or presence among {found}. If one of these is \
         such a reading, say so, as in {example}"
    )]
    NoKnownName { found: String, example: String },
    #[error(
        "{cause}. Say what it holds, as in {}. The kinds are {}",
        flag("holds", column, likely),
        kinds()
    )]
    Unclear { cause: String, column: String, likely: &'static str },
    #[error("it has no column {wanted:?}; give --column one of {found}")]
    NoColumn { wanted: String, found: String },
    #[error("it has no column for {0}; check the spelling")]
    UnusedHint(String),
    #[error("no row matches {filters}{}", found_instead(found))]
    NoMatch { filters: String, found: Vec<String> },
    #[error(
        "it has readings of more than one person or sensor, told apart by the column {column:?} \
         ({}). Choose one, as in {}",
        listed(values),
        flag("where", column, &values[0])
    )]
    SeveralPeople { column: String, values: [String; 2] },
    #[error("it has readings of more than one person or sensor; give --column one of {0}")]
    SeveralColumns(String),
    #[error("it has no times and does not say how many rows make a second; give --rate HZ")]
    NoRate,
    #[error("a waveform of {0} Hz is outside 1 to 20000 Hz; give the true rate with --rate HZ")]
    BadRate(f64),
    #[error(
        "{}{text:?} may have the day or the month first; say which with --date-order dmy or \
         --date-order mdy",
        line.map(|line| format!("line {line}: ")).unwrap_or_default()
    )]
    DateOrder { line: Option<u64>, text: String },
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

fn found_instead(found: &[String]) -> String {
    if found.is_empty() {
        "; check the spelling".into()
    } else {
        format!("; it has {}", listed(found))
    }
}

impl From<csv::Error> for Fault {
    fn from(error: csv::Error) -> Self {
        match error.into_kind() {
            csv::ErrorKind::Io(error) => Self::Io(error),
            _ => Self::NoRows,
        }
    }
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
        ErrorKind::IsADirectory => "it is a folder; give the files that are in it".to_owned(),
        // Our own limits, which come with their fix.
        ErrorKind::FileTooLarge => error.to_string(),
        _ => format!("it cannot be read ({error}); export or copy it again"),
    }
}

/// The start of a cell, short enough to quote in a message.
pub(super) fn excerpt(cell: &[u8]) -> String {
    const MAX_CHARS: usize = 80;
    super::decode_text(cell).trim().chars().take(MAX_CHARS).collect()
}
