//! Plays recordings through the pipeline, and hands over their nights.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::thread::ScopedJoinHandle;

use anyhow::Result;
use hypnod_core::pipeline::{Output, Setup, Sleeper, Stager, Timing, Witness};
use hypnod_core::record::Night;
use hypnod_drivers::Placement;
use hypnod_dsp::EpochSignals;

use super::input::{FileFlags, PROGRESS_STEPS, REDRAW, progress_bar};
use crate::playlist::Playlist;
use crate::staging::RecordingModels;

/// Stages one sleeper's recordings and hands over each night as it ends, since an export can
/// hold years of them. Gives the files as they were read and aligned.
pub(super) fn stage(
    files: &[PathBuf],
    flags: &FileFlags,
    models: &RecordingModels,
    each: impl FnMut(Night) -> Result<()> + Send,
) -> Result<Playlist> {
    // Starting the runtime takes as long as a night, and is faster on the process's first thread.
    let (ready, staged) = std::thread::scope(|scope| {
        let staging = scope.spawn(|| {
            flags.open(files).map(|playlist| stage_playlist(playlist, flags, models, each))
        });
        (models.make_ready(), joined(staging))
    });
    // A file that cannot be opened is named first.
    let staged = staged?;
    ready?;
    staged
}

fn stage_playlist(
    mut playlist: Playlist,
    flags: &FileFlags,
    models: &RecordingModels,
    mut each: impl FnMut(Night) -> Result<()>,
) -> Result<Playlist> {
    let ((stager, finisher), manifest) = (models.stagers(), models.chosen.manifest());
    let waves = (manifest.needs_breathing_wave, manifest.needs_bed_wave);
    let (zone, is_taken_as_in_bed) = (flags.zone_of(&playlist), is_taken_as_in_bed(&playlist));
    let (mut staged, mut passed_over) = (0, Vec::new());
    play(&mut playlist, flags, waves, stager, |night, signals| {
        let finished = finisher.finish(night, &signals, zone.as_ref());
        models.make_ready()?;
        match finished {
            Ok(mut night) => {
                if is_taken_as_in_bed {
                    night.warn_taken_as_in_bed();
                }
                staged += 1;
                each(night)?;
            }
            // The daemon takes another model rather than lose a night. Here that would mislead.
            Err(cause) => passed_over.push(cause),
        }
        Ok(())
    })?;
    let file = playlist.files[0].path.display();
    match passed_over.first() {
        Some(cause) if staged == 0 => return Err(NoNight(format!("{file}: {cause}")).into()),
        Some(cause) => eprintln!("{file}: {} nights are left out: {cause}", passed_over.len()),
        None => {}
    }
    Ok(playlist)
}

/// A bed sensor among the files knows when the bed was in use.
fn is_taken_as_in_bed(playlist: &Playlist) -> bool {
    let recordings = || playlist.files.iter().map(|file| &file.recording);
    recordings().any(|recording| recording.placement == Placement::WornInBed)
        && recordings().all(|recording| {
            recording.placement_is_assumed() || recording.placement == Placement::Worn
        })
}

/// Plays recordings on another thread, and hands over each night with its measurements. `waves`
/// says whether to keep the breathing waveform and the bed's.
pub(super) fn play(
    playlist: &mut Playlist,
    flags: &FileFlags,
    waves: (bool, bool),
    stager: Box<dyn Stager>,
    mut each: impl FnMut(Night, Vec<EpochSignals>) -> Result<()>,
) -> Result<()> {
    let setup = Setup {
        zone: flags.zone_of(playlist),
        rules: flags.rules,
        timing: Timing::Recorded,
        keep_breathing_wave: waves.0,
        keep_bed_wave: waves.1,
    };
    align(playlist, flags, &setup)?;
    let sources: Vec<_> = playlist.files.iter().map(|file| file.source.clone()).collect();
    let mut sleeper = Sleeper::new(setup, &sources, stager, playlist.next_s().unwrap_or_default());

    let (mut found, position) = (0, AtomicU64::new(0));
    std::thread::scope(|scope| {
        // A night with waveforms is tens of megabytes, so none waits in between.
        let (ended, nights) = mpsc::sync_channel(usize::from(waves == (false, false)));
        let playing = scope.spawn(|| feed(playlist, &mut sleeper, ended, &position));
        let progress = progress_bar(PROGRESS_STEPS as u64, "staging");
        loop {
            match nights.recv_timeout(REDRAW) {
                Ok((night, signals)) => {
                    found += 1;
                    progress.suspend(|| each(night, signals))?;
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return joined(playing),
            }
            progress.set_position(position.load(Ordering::Relaxed));
        }
    })?;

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

/// Stops early when nobody takes the nights.
fn feed(
    playlist: &mut Playlist,
    sleeper: &mut Sleeper,
    ended: SyncSender<(Night, Vec<EpochSignals>)>,
    position: &AtomicU64,
) -> Result<()> {
    let hand_over = |outputs: &mut Vec<Output>| {
        outputs.drain(..).all(|output| match output {
            Output::Night(night, signals) => ended.send((*night, signals)).is_ok(),
            _ => true,
        })
    };
    let mut outputs = Vec::new();
    while let Some(played) = playlist.play()? {
        sleeper.advance(played.t, &mut outputs);
        sleeper.take_at(played.file, played.t, played.value);
        if !outputs.is_empty() {
            position.store((playlist.progress() * PROGRESS_STEPS) as u64, Ordering::Relaxed);
            if !hand_over(&mut outputs) {
                return Ok(());
            }
        }
    }
    sleeper.finish(&mut outputs);
    hand_over(&mut outputs);
    Ok(())
}

fn joined<T>(thread: ScopedJoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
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
