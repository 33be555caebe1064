//! Recordings named on the command line, and what the user says of them.

use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use anyhow::Result;
use hypnod_drivers::Placement;
use hypnod_drivers::files::{DateOrder, Declaration, Filter, Hints, Options, Unit};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use jiff::tz::TimeZone;

use crate::playlist::Playlist;
use hypnod_core::night::NightRules;

pub(super) const PROGRESS_STEPS: f32 = 1000.0;
pub(super) const REDRAW: Duration = Duration::from_millis(200);

/// What a file may leave open.
#[derive(clap::Args, Clone, Default)]
pub(super) struct FileFlags {
    /// Samples a second of a raw waveform
    #[arg(long, value_name = "HZ")]
    pub rate: Option<f32>,
    /// The waveform's column: a name, a number, or several with commas [default: all]
    #[arg(long, value_name = "NAME")]
    pub column: Option<String>,
    /// The sleeper's time zone, such as Europe/Berlin [default: this machine's]
    #[arg(long, value_name = "ZONE", value_parser = zone)]
    pub timezone: Option<TimeZone>,
    /// Whether 01/02 is day first (dmy) or month first (mdy)
    #[arg(long, value_name = "dmy|mdy")]
    pub date_order: Option<DateOrder>,
    /// The unit of times and intervals that do not state theirs
    #[arg(long, value_name = "s|ms")]
    pub unit: Option<Unit>,
    /// Read only the rows with this value, such as side=left; * stands for any text
    #[arg(long = "where", value_name = "COLUMN=VALUE")]
    pub filters: Vec<Filter>,
    /// What a column holds: heart-rate, interval, breathing-rate, in-bed, movement, activity,
    /// pulse-wave, bed-wave, breathing-wave, ecg, time or nothing
    #[arg(long = "holds", value_name = "COLUMN=KIND")]
    pub declarations: Vec<Declaration>,
    /// Whether the sensor was worn all day or only in bed [default: guessed from the hours]
    #[arg(long, value_name = "worn|worn-in-bed", value_parser = placement)]
    pub placement: Option<Placement>,
    /// The `[night]` table, for a command that reads the configuration.
    #[arg(skip)]
    pub rules: NightRules,
}

fn zone(name: &str) -> Result<TimeZone, String> {
    TimeZone::get(name).map_err(|_| "use a zone's name, such as Europe/Berlin or UTC".into())
}

fn placement(name: &str) -> Result<Placement, String> {
    match name {
        "worn" => Ok(Placement::Worn),
        "worn-in-bed" => Ok(Placement::WornInBed),
        _ => Err("use worn (all day) or worn-in-bed (only in bed)".into()),
    }
}

impl FileFlags {
    pub(super) fn zone(&self) -> TimeZone {
        self.timezone.clone().unwrap_or_else(TimeZone::system)
    }

    /// Undated recordings have none.
    pub(super) fn zone_of(&self, playlist: &Playlist) -> Option<TimeZone> {
        playlist.is_dated().then(|| self.zone())
    }

    pub(super) fn options(&self) -> Options {
        Options {
            rate_hz: self.rate,
            column: self.column.clone(),
            zone: self.timezone.clone(),
            date_order: self.date_order,
            unit: self.unit,
        }
    }

    /// Opens the files. A large export takes a while, since it is read and sorted first.
    pub(super) fn open(&self, files: &[PathBuf]) -> Result<Playlist> {
        let mut hints = Hints::default();
        hints.filters = self.filters.clone();
        hints.declarations = self.declarations.clone();
        hints.placement = self.placement;
        let (bar, progress) = (progress_bar(PROGRESS_STEPS as u64, "reading"), &hints.progress);
        let (opening, opened) = mpsc::channel::<()>();
        std::thread::scope(|scope| {
            if !bar.is_hidden() {
                scope.spawn(move || {
                    while opened.recv_timeout(REDRAW) == Err(RecvTimeoutError::Timeout) {
                        bar.set_position((progress.share() * PROGRESS_STEPS) as u64);
                    }
                });
            }
            let playlist = Playlist::open_with(files, &self.options(), &hints);
            drop(opening);
            playlist
        })
    }
}

/// A bar on standard error, drawn only on a terminal.
pub(super) fn progress_bar(length: u64, work: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent} %");
    let bar = ProgressBar::new(length).with_message(work).with_finish(ProgressFinish::AndClear);
    bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}
