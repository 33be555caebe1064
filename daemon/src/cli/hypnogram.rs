//! A night as text for a terminal.

use jiff::tz::TimeZone;

use hypnod_core::record::{Epoch, Kind, Night, Stage};

const WIDTH: usize = 70;
const MARGIN: usize = 9;
const COLUMNS_PER_TICK: usize = 14;

pub(super) fn page(night: &Night, zone: &TimeZone) -> String {
    let kind = if night.kind == Kind::Main { "Night" } else { "Nap" };
    let when = night.start.zip(night.end).map_or_else(String::new, |(start, end)| {
        format!(
            " from {} to {}",
            start.civil().strftime("%a %F %H:%M"),
            end.civil().strftime("%H:%M")
        )
    });
    let caution =
        if night.experimental { " (experimental: trained on stand-in signals)" } else { "" };
    let mut lines = vec![format!("{kind}{when}, model {}{caution}", night.model)];
    lines.extend(night.note.clone());
    lines.extend(night.warnings.iter().map(|warning| format!("Warning: {}", warning.text)));
    lines.push(String::new());
    lines.extend(chart(&night.epochs, zone));
    lines.push(String::new());
    let figures = figures(night).into_iter();
    lines.extend(figures.filter_map(|(name, figure)| Some(format!("{name:<24}{}", figure?))));
    lines.join("\n") + "\n"
}

/// A row per stage. A column is solid where the stage has most of it, and light where it has some.
fn chart(epochs: &[Epoch], zone: &TimeZone) -> Vec<String> {
    let columns: Vec<_> = epochs.chunks(epochs.len().div_ceil(WIDTH).max(1)).collect();
    let has = |stage| epochs.iter().any(|epoch| epoch.stage == stage);
    let is_shown = |stage: &Stage| match stage {
        Stage::Wake | Stage::Rem => true,
        Stage::Light | Stage::Deep => !has(Stage::Nrem),
        rare => has(*rare),
    };
    let row = |stage: Stage| {
        let cell =
            |column: &&[Epoch]| match column.iter().filter(|epoch| epoch.stage == stage).count() {
                0 => ' ',
                count if count * 2 >= column.len() => '█',
                _ => '░',
            };
        format!("{:>7} │{}", stage.name(), columns.iter().map(cell).collect::<String>())
            .trim_end()
            .to_owned()
    };
    let order = [
        Stage::Away,
        Stage::Wake,
        Stage::Rem,
        Stage::Light,
        Stage::Nrem,
        Stage::Deep,
        Stage::Unknown,
    ];
    let mut rows: Vec<_> = order.into_iter().filter(is_shown).map(row).collect();

    let rule = (0..columns.len()).map(|at| if at % COLUMNS_PER_TICK == 0 { '┬' } else { '─' });
    rows.push(format!("{:>MARGIN$}{}", '└', rule.collect::<String>()));
    let ticks = columns.iter().step_by(COLUMNS_PER_TICK).map(|column| {
        let since_min = (column[0].t_s.unwrap_or(0) - epochs[0].t_s.unwrap_or(0)) / 60;
        let elapsed = || format!("{}:{:02}", since_min / 60, since_min % 60);
        let label = column[0]
            .time
            .map_or_else(elapsed, |time| zone.to_datetime(time).strftime("%H:%M").to_string());
        format!("{label:<COLUMNS_PER_TICK$}")
    });
    rows.push(format!("{:MARGIN$}{}", "", ticks.collect::<String>().trim_end()));
    rows
}

fn figures(night: &Night) -> Vec<(&'static str, Option<String>)> {
    let summary = &night.summary;
    let exits = ("Bed exits", summary.bed_exits.map(|count| count.to_string()));
    let share = |minutes: f32| match summary.total_sleep_min {
        0.0 => span(minutes),
        sleep => format!("{} ({:.0} %)", span(minutes), 100.0 * minutes / sleep),
    };
    let if_any = |minutes: f32| (minutes > 0.0).then(|| span(minutes));
    let in_bed = ("Time in bed", Some(span(summary.time_in_bed_min)));
    let out_of_bed = ("Out of bed", if_any(summary.away_min));
    if !night.has_stages() {
        return vec![in_bed, out_of_bed, exits, ("Total sleep", Some("not known".into()))];
    }
    vec![
        in_bed,
        ("Total sleep", Some(span(summary.total_sleep_min))),
        ("  light", summary.light_min.map(share)),
        ("  deep", summary.deep_min.map(share)),
        ("  NREM", summary.light_min.is_none().then(|| share(summary.nrem_min))),
        ("  REM", Some(share(summary.rem_min))),
        ("Awake", Some(span(summary.wake_min))),
        ("Unknown", if_any(summary.unknown_min)),
        out_of_bed,
        ("Efficiency", summary.efficiency_pct.map(|share| format!("{share:.1} %"))),
        ("Fell asleep after", summary.persistent_sleep_latency_min.map(span)),
        ("REM latency", summary.rem_latency_min.map(span)),
        ("Wake after sleep onset", summary.waso_min.map(span)),
        ("Awakenings", summary.awakenings.map(|count| count.to_string())),
        exits,
        ("Heart rate asleep", summary.hr_bpm.map(|rate| format!("{rate:.1} a minute"))),
        ("Breathing asleep", summary.breaths_per_min.map(|rate| format!("{rate:.1} a minute"))),
    ]
}

fn span(minutes: f32) -> String {
    match minutes.round() as u32 {
        minutes @ ..60 => format!("{minutes} min"),
        minutes => format!("{} h {:02} min", minutes / 60, minutes % 60),
    }
}
