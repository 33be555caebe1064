//! Several recordings of one sleeper, read as one stream on the first file's clock.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use hypnod_drivers::files::{self, Hints, Options, Recording};
use hypnod_drivers::{Stamp, Value};
use jiff::tz::TimeZone;

use hypnod_core::pipeline::{Shift, SourceSetup, unused_name};

/// How long a recording's last word on presence stands with nothing more in the file.
const SILENCE_S: f64 = 600.0;

pub(crate) struct Playlist {
    pub files: Vec<Playing>,
}

pub(crate) struct Playing {
    pub path: PathBuf,
    pub source: SourceSetup,
    pub recording: Recording,
    /// How far its clock was found to be from the first file's.
    pub shift: Option<Shift>,
    /// What puts an undated file's start at a dated one's, or the reverse.
    offset_s: f64,
    next: Option<(f64, Value)>,
}

pub(crate) struct Played {
    pub file: usize,
    pub t: f64,
    pub value: Value,
}

impl Playlist {
    pub(crate) fn open(paths: &[PathBuf], options: &Options) -> Result<Self> {
        Self::open_with(paths, options, &Hints::default())
    }

    pub(crate) fn open_with(paths: &[PathBuf], options: &Options, hints: &Hints) -> Result<Self> {
        let mut hints = hints.clone();
        hints.shared = paths.len() > 1;
        let mut files: Vec<Playing> = Vec::new();
        let mut names = HashSet::new();
        for path in paths {
            let recording = files::open_with(path, options, &hints)?;
            let name = unused_name(&source_name(path), &names);
            names.insert(name.clone());
            let source = SourceSetup {
                name,
                kind: "file",
                placement: recording.placement,
                silence_s: SILENCE_S,
                traits: Default::default(),
            };
            let mut file = Playing {
                path: path.clone(),
                source,
                recording,
                shift: None,
                offset_s: 0.0,
                next: None,
            };
            file.read()?;
            let Some(start_s) = file.next_s() else {
                bail!("{}: it holds no readings; give a recording with data", path.display());
            };
            if let Some(leader) =
                files.first().filter(|leader| leader.recording.dated != file.recording.dated)
            {
                file.offset_s = leader.next_s().unwrap_or(start_s) - start_s;
            }
            files.push(file);
        }
        Ok(Self { files })
    }

    /// The files of a `replay` sensor.
    pub(crate) fn replay(
        paths: &[PathBuf],
        rate_hz: Option<f32>,
        column: Option<String>,
        zone: &TimeZone,
    ) -> Result<Self> {
        Self::open(
            paths,
            &Options { rate_hz, column, zone: Some(zone.clone()), ..Options::default() },
        )
    }

    pub(crate) fn is_dated(&self) -> bool {
        self.files.first().is_some_and(|leader| leader.recording.dated)
    }

    /// The time of the reading that comes next.
    pub(crate) fn next_s(&self) -> Option<f64> {
        self.earliest().map(|(_, t)| t)
    }

    pub(crate) fn play(&mut self) -> Result<Option<Played>> {
        let Some((file, t)) = self.earliest() else { return Ok(None) };
        Ok(self.files[file].read()?.map(|(_, value)| Played { file, t, value }))
    }

    pub(crate) fn progress(&self) -> f32 {
        self.files.iter().map(|file| file.recording.progress()).sum::<f32>()
            / self.files.len() as f32
    }

    fn earliest(&self) -> Option<(usize, f64)> {
        let times =
            self.files.iter().enumerate().filter_map(|(index, file)| Some((index, file.next_s()?)));
        times.min_by(|a, b| a.1.total_cmp(&b.1))
    }
}

impl Playing {
    fn next_s(&self) -> Option<f64> {
        let t = self.next.as_ref()?.0 + self.offset_s;
        Some(self.shift.map_or(t, |shift| shift.apply(t)))
    }

    /// Reads one ahead, and gives the reading that was next until now.
    fn read(&mut self) -> Result<Option<(f64, Value)>> {
        let reading = self.recording.next().transpose()?;
        let next = reading.and_then(|reading| match reading.stamp {
            Stamp::Counter(t) | Stamp::Utc(t) => Some((t, reading.value)),
            Stamp::Arrival => None,
        });
        Ok(std::mem::replace(&mut self.next, next))
    }
}

/// A file's name without the endings that say only how it is written.
fn source_name(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    [".gz", ".csv", ".txt"]
        .iter()
        .fold(&*name, |name, ending| name.trim_end_matches(ending))
        .to_owned()
}
