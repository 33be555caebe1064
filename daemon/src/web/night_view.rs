//! One night as the dashboard and the printable report both show it.

use askama::Template;
use jiff::tz::TimeZone;

use super::charts::time_axis::TimeAxis;
use super::charts::{Chart, night};
use super::habits::WELL_SEEN_PCT;
use super::words::{self, Figure};
use hypnod_core::record::{Kind, Night, Stage, Summary};

#[derive(Template)]
#[template(path = "web/templates/night_view.html")]
pub(super) struct NightView {
    pub heading: String,
    pub is_nap: bool,
    total_sleep: Option<String>,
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
    pub(super) fn new(night: &Night, zone: &TimeZone) -> Self {
        let times = [
            ("To bed", night.start),
            ("Fell asleep", night.fell_asleep),
            ("Woke up", night.woke_up),
            ("Got up", night.end),
        ];
        let times = times.map(|(label, time)| Figure::new(label, time.map(words::clock)));
        Self {
            heading: words::dates(night).unwrap_or_else(|| "A recording with no date".into()),
            is_nap: night.kind == Kind::Nap,
            total_sleep: words::total_sleep(night),
            times: if night.start.is_some() { times.into() } else { Vec::new() },
            cautions: cautions(night),
            charts: night::panels(&night.epochs, &TimeAxis::of(night, zone)),
            shares: shares(&night.summary),
            figures: figures(&night.summary),
            model: night.model.clone(),
            readout: None,
        }
    }

    /// For a screen, where one can point at a moment.
    pub(super) fn with_readout(self, night: &Night, zone: &TimeZone) -> Self {
        let axis = TimeAxis::of(night, zone);
        let lines = night.epochs.iter().enumerate().map(|(index, epoch)| {
            let parts = [
                Some(axis.name(index)),
                Some(words::stage(epoch.stage).into()),
                epoch.hr_bpm.map(words::heart_rate),
                epoch.breaths_per_min.map(words::breathing_rate),
            ];
            parts.into_iter().flatten().collect::<Vec<_>>().join(" · ")
        });
        Self { readout: Some(lines.collect::<Vec<_>>().join("\n")), ..self }
    }

    /// For a night that has not ended: nobody has woken or got up for good yet.
    pub(super) fn unfinished(mut self) -> Self {
        self.times.truncate(2);
        self.is_nap = false;
        self.cautions.push("This is still going on. It is scored again when it ends.".into());
        self
    }
}

fn cautions(night: &Night) -> Vec<String> {
    let coverage = night.summary.coverage_pct;
    let partly_seen = (coverage < WELL_SEEN_PCT).then(|| {
        format!(
            "Only {} of this time was seen. The figures count that part alone.",
            words::percent(coverage.floor())
        )
    });
    let offsets = night.start.zip(night.end).map(|(start, end)| (start.offset, end.offset));
    let clock_change = offsets.filter(|(start, end)| start != end).map(|(start, end)| {
        let way = if end > start { "forward" } else { "back" };
        let minutes = start.duration_until(end).as_mins().abs();
        format!("The clocks went {way} {minutes} minutes. Durations are the time that passed.")
    });
    let note = night.note.as_deref().map(words::sentence);
    [partly_seen, clock_change, note].into_iter().flatten().collect()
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

fn figures(summary: &Summary) -> Vec<Figure> {
    let count = |count: u32| count.to_string();
    vec![
        Figure::new("In bed", Some(words::duration(summary.time_in_bed_min))),
        Figure::new("Efficiency", summary.efficiency_pct.map(words::percent)),
        Figure::new("Time to fall asleep", summary.onset_latency_min.map(words::duration)),
        Figure::new("Awake in between", summary.waso_min.map(words::duration)),
        Figure::new("Awakenings", summary.awakenings.map(count)),
        Figure::new("Times out of bed", summary.bed_exits.map(count)),
        Figure::new("Heart rate asleep", summary.hr_bpm.map(words::heart_rate)),
        Figure::new("Variability (RMSSD)", summary.rmssd_ms.map(words::variability)),
        Figure::new("Breathing asleep", summary.breaths_per_min.map(words::breathing_rate)),
        Figure::new("Sleep before REM", summary.rem_latency_min.map(words::duration)),
        Figure::new("Seen by the sensors", Some(words::percent(summary.coverage_pct.floor()))),
    ]
}
