//! The time in bed from a watch alone. `--nocapture` prints the figures of `docs/nights.md`.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use hypnod_core::record::Kind;
use hypnod_drivers::files::{self, Options};
use hypnod_dsp::stats::{mean, median};

use super::recordings::recording;
use super::*;

const ASLEEP: f32 = 58.0;
const AWAKE: f32 = 82.0;

/// A pulse about every five minutes, around the level of each hour. Awake it varies more.
fn sparse(seed: u64, hours: Range<f64>, level: impl Fn(f64) -> Option<f32>) -> Played {
    let (mut random, mut hour, mut values) =
        (fastrand::Rng::with_seed(seed), hours.start, Vec::new());
    while hour < hours.end {
        if let Some(level) = level(hour) {
            let spread = 5.0 + 0.6 * (level - ASLEEP).abs().min(AWAKE - ASLEEP);
            let rate = level + spread * (random.f32() - random.f32());
            values.push((hour * HOUR_S, Value::HeartRate(rate.round())));
        }
        hour += (3.0 + 4.0 * random.f64()) / 60.0;
    }
    play(Placement::Worn, NightRules::default(), values)
}

fn assert_nights(played: &Played, expected: &[[f64; 2]], within_h: f64) {
    let found: Vec<_> = played.nights.iter().map(hours).collect();
    let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= within_h;
    let all_near = found.iter().flatten().zip(expected.iter().flatten()).all(is_near);
    assert!(found.len() == expected.len() && all_near, "{found:.2?}");
    assert!(played.nights.iter().all(|night| night.kind == Kind::Main));
}

#[test]
fn the_night_is_found_at_any_hour_and_without_the_evening_before_it() {
    for (seed, bedtime) in (0..).zip([22.0, 24.5, 27.0, 32.0, 36.0]) {
        let level = |hour: f64| match (hour - bedtime).rem_euclid(24.0) {
            ..7.0 => Some(ASLEEP),
            20.0.. => Some(ASLEEP * 1.16),
            _ => Some(AWAKE),
        };
        let played = sparse(seed, bedtime - 13.0..bedtime + 60.0, level);
        let expected = [0.0, 24.0, 48.0].map(|day| [bedtime + day, bedtime + day + 7.0]);
        assert_nights(&played, &expected, 0.5);

        // Once a day has been seen, the live guess is nearly as good.
        let at = |epoch: &Epoch| (epoch.time.unwrap().as_second() as f64 - MIDNIGHT_S) / HOUR_S;
        let later = played.epochs.iter().filter(|epoch| at(epoch) > bedtime + 12.0);
        let is_right = |it: &Epoch| it.in_bed == Some(level(at(it)) == Some(ASLEEP));
        let right = mean(later.map(|epoch| f32::from(is_right(epoch)))).unwrap();
        assert!(right > 0.93, "{bedtime}: {right}");
    }
}

#[test]
fn a_day_with_no_sleep_in_it_has_no_night() {
    for (seed, hours) in (0..).zip([8.0..22.0, 7.0..30.0, 20.0..35.0, 9.0..60.0]) {
        assert_nights(&sparse(seed, hours, |_| Some(AWAKE)), &[], 0.0);
    }
}

#[test]
fn a_watch_that_is_worn_only_at_night_gives_its_nights() {
    let level = |hour: f64| ((hour + 1.0).rem_euclid(24.0) < 8.0).then_some(ASLEEP);
    assert_nights(&sparse(1, -1.0..60.0, level), &[[-1.0, 7.0], [23.0, 31.0], [47.0, 55.0]], 0.4);
}

#[test]
fn an_old_heart_that_slows_only_a_little_still_has_its_nights() {
    let level =
        |hour: f64| Some(ASLEEP * if (hour + 1.0).rem_euclid(24.0) < 8.0 { 1.0 } else { 1.12 });
    assert_nights(&sparse(1, 9.0..60.0, level), &[[23.0, 31.0], [47.0, 55.0]], 0.75);
}

#[test]
fn hours_out_of_bed_are_a_break_in_one_night() {
    let is_asleep = |hour: f64| (23.0..26.5).contains(&hour) || (29.0..32.0).contains(&hour);
    let played = sparse(1, 9.0..40.0, |hour| Some(if is_asleep(hour) { ASLEEP } else { AWAKE }));
    assert_nights(&played, &[[23.0, 32.0]], 0.3);
    assert!((played.nights[0].summary.away_min - 150.0).abs() <= 20.0);
}

/// Midnight before the recordings of `days/mmash`.
const MMASH_S: f64 = 1_578_268_800.0;

/// A recording's mean of `value` in each epoch.
fn by_epoch(path: &Path, value: fn(Value) -> Option<f32>) -> BTreeMap<i64, f32> {
    let mut options = Options::default();
    options.zone.replace(TimeZone::UTC);
    let mut epochs = BTreeMap::<i64, Vec<f32>>::new();
    for reading in files::open(path, &options).unwrap().map(Result::unwrap) {
        let Stamp::Utc(t) = reading.stamp else { panic!("{path:?} has no dates") };
        epochs.entry(((t - MMASH_S) / 30.0) as i64).or_default().extend(value(reading.value));
    }
    epochs.into_iter().filter_map(|(epoch, values)| Some((epoch, median(values)?))).collect()
}

fn bed_times(path: &Path) -> Vec<Range<f64>> {
    let time = |cell: &str| format!("{cell}Z").parse::<jiff::Timestamp>().unwrap().as_second();
    let span = |row: &str| {
        let cells: Vec<_> = row.trim().split(',').map(|cell| time(cell) as f64 - MMASH_S).collect();
        cells[0]..cells[2]
    };
    std::fs::read_to_string(path).unwrap().lines().skip(1).map(span).collect()
}

#[test]
fn real_days_give_their_time_in_bed() {
    let Some(folder) = recording("days/mmash") else { return };
    // A name, the epochs between pulses, whether there is movement, and the hours to shift by.
    let forms = [
        ("pulse", 1, false, 0.0),
        ("pulse and movement", 1, true, 0.0),
        ("sparse pulse", 10, false, 0.0),
        ("day sleeper", 1, false, 12.0),
    ];
    let mut scores = forms.map(|_| Vec::new());
    // The eleventh has no times in bed.
    for person in (1..=14).filter(|person| *person != 11) {
        let file = |kind: &str| folder.join(format!("user_{person:02}.{kind}"));
        let bed = bed_times(&file("bed.csv"));
        let pulse = by_epoch(&file("rr.csv.gz"), |value| match value {
            Value::Interval { ms } => Some(60_000.0 / ms),
            _ => None,
        });
        let movement = by_epoch(&file("counts.csv.gz"), |value| match value {
            Value::Movement(level) => Some(level),
            Value::ActivityCount(count) => Some(hypnod_dsp::activity::level(count)),
            _ => None,
        });
        assert!(!movement.is_empty());
        for ((_, every, moves, later_h), scores) in forms.iter().zip(&mut scores) {
            let later_s = later_h * HOUR_S;
            let values =
                pulse.iter().filter(|(epoch, _)| *epoch % every == 0).flat_map(|(epoch, rate)| {
                    let level =
                        movement.get(epoch).filter(|_| *moves).map(|it| Value::Movement(*it));
                    let t = *epoch as f64 * 30.0 + 10.0 + later_s;
                    level.into_iter().chain([Value::HeartRate(rate.round())]).map(move |it| (t, it))
                });
            let played = play(Placement::Worn, NightRules::default(), values);
            let score = |epochs: &mut dyn Iterator<Item = &Epoch>| {
                let (inside, outside): (Vec<_>, Vec<_>) = epochs
                    .filter(|epoch| epoch.in_bed == Some(true))
                    .map(|epoch| epoch.time.unwrap().as_second() as f64 - MIDNIGHT_S - later_s)
                    .partition(|t| bed.iter().any(|span| span.contains(t)));
                let in_bed_s: f64 = bed.iter().map(|span| span.end - span.start).sum();
                [outside.len() as f32 / 2.0, 3000.0 * inside.len() as f32 / in_bed_s as f32]
            };
            let whole = score(&mut played.nights.iter().flat_map(|night| &night.epochs));
            scores.push([whole, score(&mut played.epochs.iter())].concat());
        }
    }
    for ((name, _, _, later_h), scores) in forms.iter().zip(scores) {
        let medians = [0, 1, 2, 3].map(|at| median(scores.iter().map(|it| it[at])).unwrap());
        println!("{name}: minutes outside and % of the bed, final and live: {medians:.0?}");
        println!("    {scores:.0?}");
        let max_outside_min = if *later_h == 0.0 { 25.0 } else { 60.0 };
        assert!(medians[0] <= max_outside_min && medians[1] >= 75.0, "{name}");
        assert!(*later_h > 0.0 || medians[2] <= 75.0 && medians[3] >= 70.0, "{name}");
    }
}
