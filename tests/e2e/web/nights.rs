//! Made-up nights in the form of a JSON export, to fill a store with.

use jiff::civil::Date;
use jiff::{SignedDuration, ToSpan, ZonedDateTime};
use serde_json::{Value, json};

use crate::support::{Daemon, stdout};

/// Eight hours, in minutes of each stage: 421 asleep, 6 out of bed and 25 not seen.
#[rustfmt::skip]
pub const EIGHT_HOURS: &[(&str, i64)] = &[
    ("wake", 14), ("light", 22), ("deep", 42), ("light", 18), ("rem", 12), ("light", 35),
    ("deep", 28), ("light", 14), ("rem", 21), ("wake", 2), ("away", 6), ("wake", 5),
    ("light", 40), ("unknown", 25), ("light", 16), ("deep", 12), ("light", 20), ("rem", 33),
    ("wake", 1), ("light", 52), ("rem", 38), ("light", 18), ("wake", 6),
];

pub fn berlin(time: &str) -> ZonedDateTime {
    format!("{time}[Europe/Berlin]").parse().unwrap()
}

/// A night with its epochs.
pub fn night(start: &ZonedDateTime, runs: &[(&str, i64)]) -> Value {
    let stages = runs.iter().flat_map(|&(stage, minutes)| vec![stage; 2 * minutes as usize]);
    let epoch = |(index, stage): (i64, &str)| {
        let seen = !matches!(stage, "away" | "unknown");
        let awake = f64::from(stage == "wake");
        let sway = (index as f64 / 40.0).sin() + 0.4 * (index as f64 * 1.7).sin();
        let measured = |value: f64| seen.then_some((value * 10.0).round() / 10.0);
        json!({
            "t_s": index * 30,
            "time": start.timestamp() + SignedDuration::from_secs(index * 30),
            "stage": stage, "live_stage": stage, "confidence": measured(0.8),
            "hr_bpm": measured(56.0 + 3.0 * sway + 11.0 * awake),
            "rmssd_ms": measured(42.0),
            "breaths_per_min": measured(13.5 + 0.6 * sway + 2.0 * awake),
            "movement": measured(awake * sway.abs() + 0.3 * f64::from(index % 53 == 0)),
            "in_bed": (stage != "unknown").then_some(seen),
            "sources": {"presence": "bed"},
        })
    };
    let mut night = outline(start, runs);
    night["epochs"] = (0..).zip(stages).map(epoch).collect();
    night
}

/// A night on a pressure mat alone, where `unknown` is time in bed.
pub fn of_mat(start: &ZonedDateTime, runs: &[(&str, i64)]) -> Value {
    let mut night = night(start, runs);
    for epoch in night["epochs"].as_array_mut().unwrap() {
        epoch["in_bed"] = json!(epoch["stage"] != "away");
    }
    (night["fell_asleep"], night["woke_up"], night["kind"]) =
        (Value::Null, Value::Null, json!("main"));
    for key in
        ["efficiency_pct", "onset_latency_min", "waso_min", "hr_bpm", "rmssd_ms", "breaths_per_min"]
    {
        night["summary"][key] = Value::Null;
    }
    night["summary"]["bed_coverage_pct"] = json!(100);
    night
}

/// A night without its epochs. It begins and ends awake.
pub fn outline(start: &ZonedDateTime, runs: &[(&str, i64)]) -> Value {
    let minutes = |stage: &str| -> i64 {
        runs.iter().filter(|(own, _)| *own == stage).map(|(_, minutes)| minutes).sum()
    };
    let length: i64 = runs.iter().map(|(_, minutes)| minutes).sum();
    let (settling, rising) = (runs[0].1, runs[runs.len() - 1].1);
    let after =
        |minutes| (start + SignedDuration::from_mins(minutes)).strftime("%FT%T%:z").to_string();
    let sleep = minutes("light") + minutes("deep") + minutes("rem");
    let in_bed = length - minutes("away");
    json!({
        "start": after(0), "end": after(length),
        "fell_asleep": after(settling), "woke_up": after(length - rising),
        "kind": if sleep < 90 { "nap" } else { "main" }, "model": "made-up",
        "summary": {
            "time_in_bed_min": in_bed, "total_sleep_min": sleep, "wake_min": minutes("wake"),
            "light_min": minutes("light"), "deep_min": minutes("deep"), "rem_min": minutes("rem"),
            "nrem_min": sleep - minutes("rem"), "unknown_min": minutes("unknown"),
            "away_min": minutes("away"), "coverage_pct": 100 - 100 * minutes("unknown") / length,
            "efficiency_pct": 100 * sleep / in_bed, "onset_latency_min": settling,
            "waso_min": minutes("wake") + minutes("away") - settling - rising,
            "bed_exits": runs.iter().filter(|(stage, _)| *stage == "away").count(),
            "hr_bpm": 56.0, "rmssd_ms": 42.0, "breaths_per_min": 13.5,
        },
    })
}

/// The days before `until`, with naps, partly seen nights and a fortnight away.
/// Only the last night has epochs.
pub fn habits(until: Date, days: i64) -> Vec<Value> {
    let mut random = fastrand::Rng::with_seed(7);
    let mut nights = Vec::new();
    for ago in (2..=days).rev().filter(|ago| !(140..154).contains(ago)) {
        let day = until - ago.days();
        let weekend = i64::from(day.weekday().to_monday_one_offset() >= 5);
        let late = SignedDuration::from_mins(random.i64(0..50) + 45 * weekend);
        if ago % 9 == 4 {
            let nap = [("wake", 8), ("light", 35), ("wake", 3)];
            nights.push(outline(&berlin(&format!("{day}T14:10")), &nap));
        }
        let unseen = if ago % 31 == 8 { 200 } else { 0 };
        let light = random.i64(215..300) + 20 * weekend - unseen;
        let runs = [
            ("wake", random.i64(6..30)),
            ("light", light),
            ("deep", 70),
            ("unknown", unseen),
            ("wake", random.i64(5..40)),
            ("rem", 90),
            ("wake", random.i64(2..20)),
        ];
        let mut night = outline(&(&berlin(&format!("{day}T22:20")) + late), &runs);
        let (sway, is_ill) = ((ago as f64 * 2.3).sin(), f64::from(ago % 40 == 5));
        night["summary"]["hr_bpm"] = json!((56.0 + 2.0 * sway + 13.0 * is_ill).round());
        night["summary"]["rmssd_ms"] = json!((42.0 - 5.0 * sway - 20.0 * is_ill).round());
        night["summary"]["breaths_per_min"] = json!((13.5 + sway + 2.0 * is_ill).round());
        night["summary"]["bed_exits"] = json!(ago % 3);
        nights.push(night);
    }
    nights.push(night(&berlin(&format!("{}T22:40", until - 1.day())), EIGHT_HOURS));
    nights
}

pub fn import(daemon: &Daemon, sleeper: &str, nights: &[Value]) {
    let file = daemon.path("nights.json");
    std::fs::write(&file, json!({ "nights": nights }).to_string()).unwrap();
    stdout(daemon.command("import").args(["--sleeper", sleeper]).arg(file));
}
