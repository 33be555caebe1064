//! One night as the dashboard and the printable report both show it.

use askama::Template;
use jiff::tz::TimeZone;

use super::charts::time_axis::TimeAxis;
use super::charts::{Chart, night};
use super::habits::is_bed_only;
use super::words::{self, Figure, Hours};
use hypnod_core::record::{Kind, Night, Stage, Summary};
use hypnod_core::usual::is_well_seen;

#[derive(Template)]
#[template(path = "web/templates/night_view.html")]
pub(super) struct NightView {
    pub heading: String,
    pub is_nap: bool,
    /// The main figure, and what it counts.
    result: Option<(String, &'static str)>,
    times: Vec<Figure>,
    cautions: Vec<String>,
    charts: Vec<Chart>,
    shares: Vec<Share>,
    figures: Vec<Figure>,
    model: String,
    /// A line per epoch, which the script shows under the pointer.
    readout: Option<String>,
}

/// The time spent in one stage.
struct Share {
    stage: Stage,
    label: &'static str,
    duration: String,
    of_sleep: String,
}

impl NightView {
    pub(super) fn new(night: &Night, zone: &TimeZone, hours: Hours) -> Self {
        let times = [
            ("To bed", night.start),
            ("Fell asleep", night.fell_asleep),
            ("Woke up", night.woke_up),
            ("Got up", night.end),
        ];
        let times = times.map(|(label, time)| Figure::new(label, time.map(|it| hours.clock(it))));
        let [to_bed, asleep, awake, up] = times;
        Self {
            heading: words::dates(night).unwrap_or_else(|| "A recording with no date".into()),
            is_nap: night.kind == Kind::Nap,
            result: words::result(night),
            times: match night.start {
                None => Vec::new(),
                Some(_) if is_bed_only(night) => vec![to_bed, up],
                Some(_) => vec![to_bed, asleep, awake, up],
            },
            cautions: cautions(night),
            charts: night::panels(&night.epochs, &TimeAxis::of(night, zone, hours)),
            shares: if is_bed_only(night) { Vec::new() } else { shares(&night.summary) },
            figures: figures(night),
            model: night.model.clone(),
            readout: None,
        }
    }

    /// For a screen, where one can point at a moment.
    pub(super) fn with_readout(self, night: &Night, zone: &TimeZone, hours: Hours) -> Self {
        let axis = TimeAxis::of(night, zone, hours);
        let lines = night.epochs.iter().enumerate().map(|(index, epoch)| {
            let is_in_bed = epoch.stage == Stage::Unknown && epoch.in_bed == Some(true);
            let parts = [
                Some(axis.name(index)),
                Some(if is_in_bed { "In bed" } else { words::stage(epoch.stage) }.into()),
                epoch.hr_bpm.map(words::heart_rate),
                epoch.breaths_per_min.map(words::breathing_rate),
            ];
            words::joined(parts)
        });
        Self { readout: Some(lines.collect::<Vec<_>>().join("\n")), ..self }
    }

    /// For a night that has not ended: nobody has woken or got up for good yet.
    pub(super) fn unfinished(mut self) -> Self {
        self.times.truncate(self.times.len() / 2);
        self.is_nap = false;
        self.cautions
            .push("This night is still going on. Its stages may change when it ends.".into());
        self
    }
}

fn cautions(night: &Night) -> Vec<String> {
    let partly_seen = (!is_well_seen(night)).then(|| {
        format!(
            "Only {} of this time was seen. The time in bed includes the rest, and the other \
             figures leave it out.",
            words::coverage(night)
        )
    });
    let offsets = night.start.zip(night.end).map(|(start, end)| (start.offset, end.offset));
    let clock_change = offsets.filter(|(start, end)| start != end).map(|(start, end)| {
        let way = if end > start { "forward" } else { "back" };
        let minutes = start.duration_until(end).as_mins().abs();
        format!("The clocks went {way} {minutes} minutes. Durations are the time that passed.")
    });
    let note = night.note.as_deref().map(words::sentence);
    let bed_only = is_bed_only(night).then(|| {
        "The sensors could tell when the bed was in use, but not whether the person slept.".into()
    });
    let warnings = night.warnings.iter().map(|warning| warning.text.clone());
    warnings.chain([partly_seen, bed_only, clock_change, note].into_iter().flatten()).collect()
}

fn shares(summary: &Summary) -> Vec<Share> {
    let if_any = |minutes: f32| (minutes > 0.0).then_some(minutes);
    let if_seen = |minutes: Option<f32>| minutes.filter(|_| summary.coverage_pct > 0.0);
    let stages = [
        (Stage::Away, if_any(summary.away_min)),
        (Stage::Wake, if_seen(Some(summary.wake_min))),
        (Stage::Rem, if_seen(Some(summary.rem_min))),
        (Stage::Nrem, summary.light_min.is_none().then_some(summary.nrem_min)),
        (Stage::Light, if_seen(summary.light_min)),
        (Stage::Deep, if_seen(summary.deep_min)),
        (Stage::Unknown, if_any(summary.unknown_min)),
    ];
    let share = |(stage, minutes): (Stage, Option<f32>)| {
        let (minutes, sleep) = (minutes?, summary.total_sleep_min);
        let of_sleep = (stage.is_sleep() && sleep > 0.0).then(|| 100.0 * minutes / sleep);
        Some(Share {
            stage,
            label: words::stage(stage),
            duration: words::duration(minutes),
            of_sleep: of_sleep.map(words::percent).unwrap_or_default(),
        })
    };
    stages.into_iter().filter_map(share).collect()
}

fn figures(night: &Night) -> Vec<Figure> {
    let (summary, count) = (&night.summary, |count: u32| count.to_string());
    let exits = Figure::new("Times out of bed", summary.bed_exits.map(count));
    let seen = Figure::new("Seen by the sensors", Some(words::coverage(night)));
    if is_bed_only(night) {
        return vec![
            exits,
            Figure::new("Out of bed for", Some(words::duration(summary.away_min))),
            seen,
        ];
    }
    // A night from an older version has no such latency, and its `fell_asleep` is the first sleep.
    let older = summary.onset_latency_min.filter(|_| night.fell_asleep.is_some());
    let latency = summary.persistent_sleep_latency_min.or(older);
    vec![
        Figure::new("In bed", Some(words::duration(summary.time_in_bed_min))),
        Figure::new("Sleep efficiency", summary.efficiency_pct.map(words::percent)),
        Figure::new("Time to fall asleep", latency.map(words::duration)),
        Figure::new("Awake in between", summary.waso_min.map(words::duration)),
        Figure::new("Awakenings", summary.awakenings.map(count)),
        exits,
        Figure::new("Heart rate asleep", summary.hr_bpm.map(words::heart_rate)),
        Figure::new("Variability (RMSSD)", summary.rmssd_ms.map(words::variability)),
        Figure::new("Breathing asleep", summary.breaths_per_min.map(words::breathing_rate)),
        Figure::new("Sleep before REM", summary.rem_latency_min.map(words::duration)),
        seen,
    ]
}
