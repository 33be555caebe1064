//! Epochs in columns, in which neighbours are alike and compress to a few bytes each.

use serde::{Deserialize, Serialize};

use super::{cell, code, instant, pack, unpack};
use crate::store::error::{Result, StoreError};
use hypnod_core::record::{Detail, Epoch, Rhythm, Sources, Stage};

/// Each of these is stored as its place in the list.
const STAGES: [Stage; 7] =
    [Stage::Unknown, Stage::Away, Stage::Wake, Stage::Light, Stage::Deep, Stage::Rem, Stage::Nrem];
const DETAILS: [Option<Detail>; 4] = [None, Some(Detail::N1), Some(Detail::N2), Some(Detail::N3)];
const RHYTHMS: [Option<Rhythm>; 3] = [None, Some(Rhythm::Irregular), Some(Rhythm::Steady)];
const IN_BED: [Option<bool>; 3] = [None, Some(false), Some(true)];

const TENTHS: u16 = 10;
const HUNDREDTHS: u16 = 100;

#[derive(Serialize, Deserialize)]
enum Block {
    V1(Columns),
    /// With a column of rhythms.
    V2(Columns, Vec<u8>),
}

#[derive(Serialize, Deserialize)]
struct Columns {
    id: Steps,
    unix_ms: Steps,
    t_s: Steps,
    stage: Vec<u8>,
    live_stage: Vec<u8>,
    detail: Vec<u8>,
    in_bed: Vec<u8>,
    confidence: Numbers,
    hr_bpm: Numbers,
    rmssd_ms: Numbers,
    breaths_per_min: Numbers,
    movement: Numbers,
    /// The different sets of sources: heart, breathing, movement, presence.
    source_sets: Vec<[Option<String>; 4]>,
    sources: Vec<u32>,
}

/// Whole numbers, each as its difference from the one before.
#[derive(Serialize, Deserialize)]
struct Steps {
    known: Vec<bool>,
    steps: Vec<i64>,
}

#[derive(Serialize, Deserialize)]
enum Numbers {
    /// Multiples of a fraction, as rounded values are.
    Parts {
        per_unit: u16,
        parts: Steps,
    },
    Exact(Vec<Option<f32>>),
}

impl Steps {
    fn of(values: impl Iterator<Item = Option<i64>>) -> Self {
        let (mut known, mut steps, mut before) = (Vec::new(), Vec::new(), 0_i64);
        for value in values {
            known.push(value.is_some());
            if let Some(value) = value {
                steps.push(value.wrapping_sub(before));
                before = value;
            }
        }
        Self { known, steps }
    }

    fn values(self) -> Vec<Option<i64>> {
        let (mut steps, mut value) = (self.steps.into_iter(), 0_i64);
        let mut next = || {
            value = value.wrapping_add(steps.next()?);
            Some(value)
        };
        self.known.into_iter().map(|known| if known { next() } else { None }).collect()
    }
}

impl Numbers {
    fn of(per_unit: u16, values: impl Iterator<Item = Option<f32>> + Clone) -> Self {
        let scale = f32::from(per_unit);
        let parts = |value: f32| (value * scale).round() as i64;
        if values.clone().flatten().all(|value| parts(value) as f32 / scale == value) {
            Self::Parts { per_unit, parts: Steps::of(values.map(|value| value.map(parts))) }
        } else {
            Self::Exact(values.collect())
        }
    }

    fn values(self) -> Vec<Option<f32>> {
        match self {
            Self::Parts { per_unit, parts } => {
                let value = |parts: Option<i64>| Some(parts? as f32 / f32::from(per_unit));
                parts.values().into_iter().map(value).collect()
            }
            Self::Exact(values) => values,
        }
    }
}

/// Takes each epoch with its id, by which a reader tells a second copy from a second epoch.
pub(in crate::store) fn encode<'a>(rows: impl Iterator<Item = (u64, &'a Epoch)>) -> Vec<u8> {
    let (ids, epochs): (Vec<_>, Vec<_>) = rows.unzip();
    let epochs = || epochs.iter();
    let mut sets: Vec<&Sources> = Vec::new();
    let mut sources = Vec::new();
    for epoch in epochs() {
        let place = sets.iter().position(|set| **set == epoch.sources).unwrap_or(sets.len());
        if place == sets.len() {
            sets.push(&epoch.sources);
        }
        sources.push(place as u32);
    }
    let names = |set: &Sources| {
        [&set.heart, &set.breathing, &set.movement, &set.presence].map(Option::clone)
    };
    let columns = Columns {
        id: Steps::of(ids.into_iter().map(|id| Some(id.cast_signed()))),
        unix_ms: Steps::of(epochs().map(|epoch| epoch.time.map(|time| time.as_millisecond()))),
        t_s: Steps::of(epochs().map(|epoch| epoch.t_s)),
        stage: epochs().map(|epoch| code(&STAGES, epoch.stage)).collect(),
        live_stage: epochs().map(|epoch| code(&STAGES, epoch.live_stage)).collect(),
        detail: epochs().map(|epoch| code(&DETAILS, epoch.detail)).collect(),
        in_bed: epochs().map(|epoch| code(&IN_BED, epoch.in_bed)).collect(),
        confidence: Numbers::of(HUNDREDTHS, epochs().map(|epoch| epoch.confidence)),
        hr_bpm: Numbers::of(TENTHS, epochs().map(|epoch| epoch.hr_bpm)),
        rmssd_ms: Numbers::of(TENTHS, epochs().map(|epoch| epoch.rmssd_ms)),
        breaths_per_min: Numbers::of(TENTHS, epochs().map(|epoch| epoch.breaths_per_min)),
        movement: Numbers::of(HUNDREDTHS, epochs().map(|epoch| epoch.movement)),
        source_sets: sets.into_iter().map(names).collect(),
        sources,
    };
    pack(&Block::V2(columns, epochs().map(|epoch| code(&RHYTHMS, epoch.rhythm)).collect()))
}

pub(in crate::store) fn decode(value: &[u8]) -> Result<Vec<(u64, Epoch)>> {
    let (rhythm, columns) = match unpack(value)? {
        Block::V1(columns) => (vec![0; columns.stage.len()], columns),
        Block::V2(columns, rhythm) => (rhythm, columns),
    };
    let [ids, unix_ms, t_s] = [columns.id, columns.unix_ms, columns.t_s].map(Steps::values);
    let confidence = columns.confidence.values();
    let hr_bpm = columns.hr_bpm.values();
    let rmssd_ms = columns.rmssd_ms.values();
    let breaths_per_min = columns.breaths_per_min.values();
    let movement = columns.movement.values();
    let row = |(row, id): (usize, Option<i64>)| {
        let set = columns.source_sets.get(cell(&columns.sources, row)? as usize);
        let [heart, breathing, moving, presence] = set.ok_or(StoreError::UnknownRecord)?.clone();
        let epoch = Epoch {
            t_s: cell(&t_s, row)?,
            time: cell(&unix_ms, row)?.map(instant).transpose()?,
            stage: cell(&STAGES, cell(&columns.stage, row)?)?,
            live_stage: cell(&STAGES, cell(&columns.live_stage, row)?)?,
            detail: cell(&DETAILS, cell(&columns.detail, row)?)?,
            confidence: cell(&confidence, row)?,
            hr_bpm: cell(&hr_bpm, row)?,
            rmssd_ms: cell(&rmssd_ms, row)?,
            rhythm: cell(&RHYTHMS, cell(&rhythm, row)?)?,
            breaths_per_min: cell(&breaths_per_min, row)?,
            movement: cell(&movement, row)?,
            in_bed: cell(&IN_BED, cell(&columns.in_bed, row)?)?,
            sources: Sources { heart, breathing, movement: moving, presence },
        };
        Ok((id.unwrap_or_default().cast_unsigned(), epoch))
    };
    ids.into_iter().enumerate().map(row).collect()
}
