//! A night without its epochs.

use jiff::tz::Offset;
use serde::{Deserialize, Serialize};

use super::{cell, code, instant, pack, unpack};
use crate::store::error::{Result, StoreError};
use hypnod_core::record::{Kind, LocalTime, Night, Summary, Warning, WarningKind};

/// Each is stored as its place in the list.
const WARNINGS: [WarningKind; 4] = [
    WarningKind::IrregularRhythm,
    WarningKind::SteadyRhythm,
    WarningKind::TakenAsInBed,
    WarningKind::RoughStages,
];

#[derive(Serialize, Deserialize)]
enum Stored {
    V1(NightV1),
    V2(NightV1, AddedInV2),
}

/// Unix milliseconds, and seconds east of UTC.
type Moment = Option<(i64, i32)>;

#[derive(Serialize, Deserialize)]
struct NightV1 {
    start: Moment,
    end: Moment,
    fell_asleep: Moment,
    woke_up: Moment,
    is_nap: bool,
    model: String,
    experimental: bool,
    note: Option<String>,
    time_in_bed_min: f32,
    total_sleep_min: f32,
    wake_min: f32,
    light_min: Option<f32>,
    deep_min: Option<f32>,
    rem_min: f32,
    nrem_min: f32,
    unknown_min: f32,
    away_min: f32,
    coverage_pct: f32,
    efficiency_pct: Option<f32>,
    onset_latency_min: Option<f32>,
    rem_latency_min: Option<f32>,
    waso_min: Option<f32>,
    awakenings: Option<u32>,
    bed_exits: Option<u32>,
    hr_bpm: Option<f32>,
    rmssd_ms: Option<f32>,
    breaths_per_min: Option<f32>,
}

#[derive(Default, Serialize, Deserialize)]
struct AddedInV2 {
    warnings: Vec<(u8, String)>,
    bed_coverage_pct: Option<f32>,
    persistent_sleep_latency_min: Option<f32>,
}

fn moment(time: Option<LocalTime>) -> Moment {
    time.map(|time| (time.at.as_millisecond(), time.offset.seconds()))
}

fn local_time(moment: Moment) -> Result<Option<LocalTime>> {
    let Some((unix_ms, east_s)) = moment else { return Ok(None) };
    let offset = Offset::from_seconds(east_s).map_err(|_| StoreError::UnknownRecord)?;
    Ok(Some(LocalTime { at: instant(unix_ms)?, offset }))
}

pub(in crate::store) fn encode(night: &Night) -> Vec<u8> {
    let summary = &night.summary;
    let warning = |warning: &Warning| (code(&WARNINGS, warning.kind), warning.text.clone());
    let added = AddedInV2 {
        warnings: night.warnings.iter().map(warning).collect(),
        bed_coverage_pct: summary.bed_coverage_pct,
        persistent_sleep_latency_min: summary.persistent_sleep_latency_min,
    };
    let first = NightV1 {
        start: moment(night.start),
        end: moment(night.end),
        fell_asleep: moment(night.fell_asleep),
        woke_up: moment(night.woke_up),
        is_nap: night.kind == Kind::Nap,
        model: night.model.clone(),
        experimental: night.experimental,
        note: night.note.clone(),
        time_in_bed_min: summary.time_in_bed_min,
        total_sleep_min: summary.total_sleep_min,
        wake_min: summary.wake_min,
        light_min: summary.light_min,
        deep_min: summary.deep_min,
        rem_min: summary.rem_min,
        nrem_min: summary.nrem_min,
        unknown_min: summary.unknown_min,
        away_min: summary.away_min,
        coverage_pct: summary.coverage_pct,
        efficiency_pct: summary.efficiency_pct,
        onset_latency_min: summary.onset_latency_min,
        rem_latency_min: summary.rem_latency_min,
        waso_min: summary.waso_min,
        awakenings: summary.awakenings,
        bed_exits: summary.bed_exits,
        hr_bpm: summary.hr_bpm,
        rmssd_ms: summary.rmssd_ms,
        breaths_per_min: summary.breaths_per_min,
    };
    pack(&Stored::V2(first, added))
}

pub(in crate::store) fn decode(value: &[u8]) -> Result<Night> {
    let (night, added) = match unpack(value)? {
        Stored::V1(night) => (night, AddedInV2::default()),
        Stored::V2(night, added) => (night, added),
    };
    let warning = |(kind, text): (u8, String)| Ok(Warning { kind: cell(&WARNINGS, kind)?, text });
    Ok(Night {
        start: local_time(night.start)?,
        end: local_time(night.end)?,
        fell_asleep: local_time(night.fell_asleep)?,
        woke_up: local_time(night.woke_up)?,
        kind: if night.is_nap { Kind::Nap } else { Kind::Main },
        model: night.model,
        experimental: night.experimental,
        note: night.note,
        warnings: added.warnings.into_iter().map(warning).collect::<Result<_>>()?,
        summary: Summary {
            time_in_bed_min: night.time_in_bed_min,
            total_sleep_min: night.total_sleep_min,
            wake_min: night.wake_min,
            light_min: night.light_min,
            deep_min: night.deep_min,
            rem_min: night.rem_min,
            nrem_min: night.nrem_min,
            unknown_min: night.unknown_min,
            away_min: night.away_min,
            coverage_pct: night.coverage_pct,
            bed_coverage_pct: added.bed_coverage_pct,
            efficiency_pct: night.efficiency_pct,
            onset_latency_min: night.onset_latency_min,
            persistent_sleep_latency_min: added.persistent_sleep_latency_min,
            rem_latency_min: night.rem_latency_min,
            waso_min: night.waso_min,
            awakenings: night.awakenings,
            bed_exits: night.bed_exits,
            hr_bpm: night.hr_bpm,
            rmssd_ms: night.rmssd_ms,
            breaths_per_min: night.breaths_per_min,
        },
        epochs: Vec::new(),
    })
}
