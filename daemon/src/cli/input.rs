//! Recordings named on the command line, played through the pipeline.

use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use anyhow::Result;
use hypnod_drivers::Placement;
use hypnod_drivers::files::{DateOrder, Declaration, Filter, Hints, Options, Unit};
use hypnod_dsp::EpochSignals;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use jiff::tz::TimeZone;

use crate::playlist::Playlist;
use crate::staging::{Models, Staging};
use hypnod_core::night::NightRules;
use hypnod_core::pipeline::{Output, Setup, Sleeper, Stager, Timing, Witness};
use hypnod_core::record::Night;

const PROGRESS_STEPS: f32 = 1000.0;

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
        const REDRAW: Duration = Duration::from_millis(200);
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

/// Stages one sleeper's recordings and hands over each night as it ends, since an export can
/// hold years of them. Gives the files as they were read and aligned.
pub(super) fn stage(
    files: &[PathBuf],
    flags: &FileFlags,
    models: &Models,
    model: &str,
    mut each: impl FnMut(Night) -> Result<()>,
) -> Result<Playlist> {
    let (playlist, loaded) = std::thread::scope(|scope| {
        let loading = scope.spawn(|| models.load(model));
        (flags.open(files), loading.join())
    });
    let mut playlist = playlist?;
    loaded.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
    let (mut staged, mut passed_over) = (0, Vec::new());
    let stager = Staging::new(models, model);
    play(&mut playlist, flags, models.needs_waves(model), stager, |night, _| {
        // The daemon falls back on another model rather than lose a night. Here that would mislead.
        if let Some(cause) = night.note {
            passed_over.push(cause);
            return Ok(());
        }
        staged += 1;
        each(night)
    })?;
    let file = files[0].display();
    match passed_over.first() {
        Some(cause) if staged == 0 => return Err(NoNight(format!("{file}: {cause}")).into()),
        Some(cause) => eprintln!("{file}: {} nights are left out: {cause}", passed_over.len()),
        None => {}
    }
    Ok(playlist)
}

/// Plays recordings and hands over each night with its measurements. `waves` says whether to
/// keep the breathing waveform and the bed's.
pub(super) fn play(
    playlist: &mut Playlist,
    flags: &FileFlags,
    waves: (bool, bool),
    stager: Box<dyn Stager>,
    mut each: impl FnMut(Night, Vec<EpochSignals>) -> Result<()>,
) -> Result<()> {
    let setup = Setup {
        zone: playlist.is_dated().then(|| flags.zone()),
        rules: flags.rules,
        timing: Timing::Recorded,
        keep_breathing_wave: waves.0,
        keep_bed_wave: waves.1,
    };
    align(playlist, flags, &setup)?;
    let sources: Vec<_> = playlist.files.iter().map(|file| file.source.clone()).collect();
    let mut sleeper = Sleeper::new(setup, &sources, stager, playlist.next_s().unwrap_or_default());

    let recordings = || playlist.files.iter().map(|file| &file.recording);
    // A bed sensor among the files knows when the bed was in use.
    let is_taken_as_in_bed = recordings()
        .any(|recording| recording.placement == Placement::WornInBed)
        && recordings().all(|recording| {
            recording.placement_is_assumed() || recording.placement == Placement::Worn
        });
    let mut found = 0;
    let mut hand_over = |outputs: &mut Vec<Output>| {
        outputs.drain(..).try_for_each(|output| {
            let Output::Night(mut night, signals) = output else { return Ok(()) };
            if is_taken_as_in_bed {
                night.warn_taken_as_in_bed();
            }
            found += 1;
            each(*night, signals)
        })
    };
    let progress = progress_bar(PROGRESS_STEPS as u64, "staging");
    let mut outputs = Vec::new();
    while let Some(played) = playlist.play()? {
        sleeper.advance(played.t, &mut outputs);
        sleeper.take_at(played.file, played.t, played.value);
        if !outputs.is_empty() {
            progress.set_position((playlist.progress() * PROGRESS_STEPS) as u64);
            if outputs.iter().any(|output| matches!(output, Output::Night(..))) {
                progress.suspend(|| hand_over(&mut outputs))?;
            }
            outputs.clear();
        }
    }
    drop(progress);
    sleeper.finish(&mut outputs);
    hand_over(&mut outputs)?;

    for file in &playlist.files {
        file.recording
            .warnings()
            .iter()
            .for_each(|line| eprintln!("{}: {line}", file.path.display()));
    }
    if found == 0 {
        let fault = (0..sources.len()).find_map(|source| sleeper.fault(source));
        let is_worn = sources.iter().all(|source| source.placement == Placement::Worn);
        let cause = fault.unwrap_or_else(|| match is_worn {
            true => "it was read as worn all day, and no part of it looks like time in bed. If it \
                     was worn only in bed, give --placement worn-in-bed"
                .into(),
            false => "nobody lies in bed for 5 minutes in it; give a recording of a night".into(),
        });
        return Err(NoNight(format!(
            "{}: it holds no night: {cause}",
            playlist.files[0].path.display()
        ))
        .into());
    }
    Ok(())
}

/// The files were read, and no night could be staged from them.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct NoNight(String);

/// Reads the files once ahead, to find how far each is from the first one's clock.
fn align(playlist: &mut Playlist, flags: &FileFlags, setup: &Setup) -> Result<()> {
    let paths: Vec<_> = playlist.files.iter().map(|file| file.path.clone()).collect();
    // A pipe cannot be read twice.
    if paths.len() < 2 || !paths.iter().all(|path| path.is_file()) {
        return Ok(());
    }
    let mut ahead = flags.open(&paths)?;
    let mut witnesses: Vec<_> =
        ahead.files.iter().map(|file| Witness::new(setup, file.source.clone())).collect();
    let mut wanting = vec![true; witnesses.len()];
    while let Some(played) = ahead.play()?.filter(|_| wanting.contains(&true)) {
        wanting[played.file] = witnesses[played.file].take(played.t, played.value);
    }
    for (file, witness) in playlist.files.iter_mut().zip(&witnesses).skip(1) {
        file.shift = witness.shift_from(&witnesses[0]);
    }
    Ok(())
}

/// A bar on standard error, drawn only on a terminal.
pub(super) fn progress_bar(length: u64, work: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent} %");
    let bar = ProgressBar::new(length).with_message(work).with_finish(ProgressFinish::AndClear);
    bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}
