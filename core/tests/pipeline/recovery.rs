//! The same readings give the same nights and the same baseline, however they arrive.

use fastrand::Rng;

use super::hub::{ByNight, Hub, span};
use super::*;

const DAY: u32 = 24 * HOUR;
const NOON_S: f64 = EVENING_S - 10.0 * 3600.0;
const DAYS: u32 = 4;
/// After the last reading, every night has time to end.
const END_S: f64 = NOON_S + (DAYS * DAY + 9 * HOUR) as f64;

/// The first sensor is a watch whose readings are dated. The second, if any, is in the bed.
struct Days {
    sources: Vec<SourceSetup>,
    readings: Vec<(f64, usize, Value)>,
}

impl Days {
    fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let sources = match seed % 3 {
            0 => vec![posting(Placement::Worn)],
            1 => vec![posting(Placement::Worn), on_change(Placement::Bed)],
            _ => vec![posting(Placement::WornInBed)],
        };
        let mut in_bed = Vec::new();
        for noon in (0..DAYS).map(|day| day * DAY) {
            let bedtime = noon + random.u32(9 * HOUR..13 * HOUR);
            let up = bedtime + random.u32(2 * HOUR..4 * HOUR);
            let back = up + random.choice([5 * MINUTE, 20 * MINUTE, 90 * MINUTE]).unwrap();
            in_bed.extend([bedtime..up, back..back + random.u32(3 * HOUR..5 * HOUR)]);
            in_bed.extend(random.bool().then(|| noon + 2 * HOUR..noon + 3 * HOUR));
        }
        let lies = |second: u32| in_bed.iter().any(|stay| stay.contains(&second));
        let (every_s, has_counts) = (random.choice([15, 45, 240]).unwrap(), random.bool());
        let mut readings = Vec::new();
        for second in (0..DAYS * DAY).step_by(15) {
            let (t, lies_now) = (NOON_S + f64::from(second), lies(second));
            if sources.len() > 1 && (second == 0 || lies(second - 15) != lies_now) {
                readings.push((t, 1, Value::Presence(lies_now)));
            }
            if !lies_now && sources[0].placement == Placement::WornInBed {
                continue;
            }
            if second % every_s == 0 {
                let rate = if lies_now { 52 + second / DAY } else { 78 } + random.u32(0..8);
                readings.push((t + 1.0, 0, Value::HeartRate(rate as f32)));
            }
            if has_counts {
                let count = if lies_now { 0 } else { random.u32(0..200) };
                readings.push((t + 9.0, 0, Value::ActivityCount(count as f32)));
            }
        }
        Self { sources, readings }
    }

    fn of_watch(&self) -> Vec<Reading> {
        let own = self.readings.iter().filter(|(_, source, _)| *source == 0);
        own.map(|(t, _, value)| Reading { stamp: Stamp::Utc(*t), value: value.clone() }).collect()
    }

    /// As `analyze` plays a file.
    fn recorded(&self) -> (Vec<Night>, Baseline) {
        let mut sleeper =
            Sleeper::new(setup(Timing::Recorded), &self.sources, Box::new(ByNight), NOON_S);
        let mut out = Vec::new();
        for (t, source, value) in &self.readings {
            sleeper.advance(*t, &mut out);
            sleeper.take_at(*source, *t, value.clone());
        }
        sleeper.finish(&mut out);
        let (mut nights, mut baseline) = (Vec::new(), Baseline::default());
        for output in out {
            let Output::Night(night, signals) = output else { continue };
            if night.kind == Kind::Main {
                baseline.learn(&signals);
            }
            nights.push(*night);
        }
        (nights, baseline)
    }

    /// Runs a hub that gets the watch's `posts` at their times, and restarts now and then.
    fn run(&self, mut posts: Vec<(f64, Vec<Reading>)>, restarts: &[u32]) -> Hub {
        posts.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut posts = posts.into_iter().peekable();
        let mut of_bed = self.readings.iter().filter(|(_, source, _)| *source == 1).peekable();
        let mut hub = Hub::new(&self.sources, NOON_S);
        for second in (0..(END_S - NOON_S) as u32).step_by(15) {
            let now_s = NOON_S + f64::from(second);
            if restarts.contains(&second) {
                // What waits for an open epoch is only in memory, so the last one closes first.
                hub.advance_to(now_s + 29.0);
                hub.now_s = now_s;
                hub.restart_after(0);
            }
            hub.advance_to(now_s);
            while let Some((_, _, value)) = of_bed.next_if(|(t, ..)| *t <= now_s) {
                hub.say(1, vec![value.clone()]);
            }
            while let Some((t, readings)) = posts.next_if(|(t, _)| *t < now_s + 15.0) {
                hub.now_s = t;
                hub.take(0, readings);
            }
        }
        hub
    }
}

fn time(reading: &Reading) -> f64 {
    let Stamp::Utc(t) = reading.stamp else { panic!("undated") };
    t
}

/// The live stage is what was published at the time, so late data cannot have one.
fn finals(nights: &[Night]) -> Vec<Night> {
    let mut nights = nights.to_vec();
    let epochs = nights.iter_mut().flat_map(|night| &mut night.epochs);
    epochs.for_each(|epoch| epoch.live_stage = Stage::Unknown);
    nights
}

fn assert_same(hub: &mut Hub, (nights, baseline): &(Vec<Night>, Baseline), case: &str) {
    let (got, wanted) = (finals(&hub.store.nights), finals(nights));
    let outline = |nights: &[Night]| -> Vec<_> {
        let hour = |t: i64| (t as f64 - NOON_S) / 3600.0;
        nights.iter().map(|it| (hour(span(it).start), hour(span(it).end), it.kind)).collect()
    };
    assert_eq!(outline(&got), outline(&wanted), "{case}");
    for (got, wanted) in got.iter().zip(&wanted) {
        got.epochs.iter().zip(&wanted.epochs).for_each(|(a, b)| assert_eq!(a, b, "{case}"));
        assert_eq!(got.without_epochs(), wanted.without_epochs(), "{case}");
    }
    assert!(hub.baseline() == *baseline, "{case}: the baselines differ");
}

#[test]
fn the_same_readings_give_the_same_nights_and_baseline_however_they_arrive() {
    let seeds = std::env::var("HYPNOD_SEEDS").map_or(6, |count| count.parse().unwrap());
    for seed in 0..seeds {
        let (days, mut random) = (Days::new(seed), Rng::with_seed(!seed));
        let wanted = days.recorded();
        assert!(wanted.0.len() >= 3 && wanted.1 != Baseline::default(), "seed {seed}");
        let watch = days.of_watch();
        let restarts: Vec<_> = (0..5).map(|_| random.u32(..DAYS * DAY / 30) * 30).collect();

        let live: Vec<_> = watch.iter().map(|it| (time(it), vec![it.clone()])).collect();
        let (mut late, mut rest) = (Vec::new(), &watch[..]);
        while !rest.is_empty() {
            let batch;
            (batch, rest) = rest.split_at(random.usize(1..watch.len() / 3).min(rest.len()));
            let complete_s = time(&batch[batch.len() - 1]);
            for _ in 0..random.u32(1..=2) {
                let mut batch = batch.to_vec();
                random.shuffle(&mut batch);
                late.push((complete_s + random.f64() * (END_S - 600.0 - complete_s), batch));
            }
        }
        let cases = [
            ("live, with restarts", live.clone(), &restarts[..]),
            ("live, then all again", [live, vec![(END_S - 900.0, watch.clone())]].concat(), &[]),
            ("at once", vec![(END_S - 900.0, watch.clone())], &[]),
            ("late in batches, with restarts", late, &restarts),
        ];
        for (case, posts, restarts) in cases {
            assert_same(&mut days.run(posts, restarts), &wanted, &format!("seed {seed}, {case}"));
        }
    }
}

#[test]
fn single_late_samples_do_not_teach_the_night_again() {
    let days = Days::new(2);
    let mut watch = days.of_watch();
    let stragglers = watch.drain(watch.len() - 400..watch.len() - 395).zip(0..);
    let mut posts: Vec<_> =
        stragglers.map(|(one, n)| (END_S - 3000.0 + f64::from(n) * 300.0, vec![one])).collect();
    posts.push((END_S - 4000.0, watch));
    assert_same(&mut days.run(posts, &[]), &days.recorded(), "stragglers");
}

#[test]
fn late_data_is_rescored_even_if_hypnod_stops_just_after_taking_it() {
    let days = Days::new(2);
    let mut hub = Hub::new(&days.sources, END_S);
    hub.take(0, days.of_watch()).restart_after(60).pass(MINUTE, silent);
    assert_same(&mut hub, &days.recorded(), "restart");
}

#[test]
fn data_from_long_ago_becomes_nights_and_leaves_the_open_night_alone() {
    let days = Days::new(2);
    let mut hub = Hub::new(&days.sources, EVENING_S + 400.0 * 86_400.0);
    hub.pass(HOUR, |second| vec![pulse(55.0, second)]);
    let open_s = hub.recorder.sleeper.night_start_s();
    hub.take(0, days.of_watch()).pass(MINUTE, |second| vec![pulse(55.0, second)]);
    assert_eq!(hub.recorder.sleeper.night_start_s(), open_s);
    assert_same(&mut hub, &(days.recorded().0, Baseline::default()), "long ago");
}

#[test]
fn a_night_whose_signals_are_gone_is_not_replaced_by_a_poorer_one() {
    let mut hub = Hub::new(&[sensor(Placement::Bed), posting(Placement::Worn)], EVENING_S);
    hub.pass(8 * HOUR, asleep).pass(6 * HOUR, empty);
    let nights = hub.store.nights.clone();
    hub.store.signals.clear();
    let sample = |minute: u32| Reading {
        stamp: Stamp::Utc(EVENING_S + f64::from(minute * MINUTE)),
        value: pulse(70.0, minute),
    };
    hub.take(1, (0..400).step_by(5).map(sample).collect()).pass(2 * MINUTE, empty);
    assert!(nights.len() == 1 && hub.store.nights == nights);
}

#[test]
fn forgetting_during_a_night_does_not_bring_the_erased_baseline_back() {
    let night = |rate: f32| move |second| vec![Value::Presence(true), pulse(rate, second)];
    let mut fresh = Hub::new(&[sensor(Placement::Bed)], EVENING_S + f64::from(DAY));
    fresh.pass(8 * HOUR, night(60.0)).pass(6 * HOUR, empty);

    let mut hub = Hub::new(&[sensor(Placement::Bed)], EVENING_S);
    hub.pass(8 * HOUR, night(45.0)).pass(16 * HOUR, empty).pass(HOUR, night(60.0));
    assert!(hub.baseline() != Baseline::default());
    hub.recorder.forget(i64::MIN..EVENING_S as i64 + 12 * 3600, &mut hub.store);
    hub.pass(7 * HOUR, night(60.0)).pass(6 * HOUR, empty);
    assert!(hub.baseline() == fresh.baseline());
}

#[test]
fn a_restart_carries_on_with_the_same_night() {
    let mut hub = Hub::new(&[sensor(Placement::Bed)], EVENING_S);
    hub.pass(4 * HOUR, asleep).restart_after(600).store.events.clear();
    hub.pass(3 * HOUR, asleep).pass(5 * HOUR, empty);
    let summary = &hub.store.nights[0].summary;
    assert_eq!((summary.total_sleep_min, summary.unknown_min), (420.0, 10.0));
    assert_eq!(hub.store.events[0], EventType::WokeUp);
}

#[test]
fn a_night_that_was_open_when_the_hub_went_off_for_a_month_is_finished() {
    let mut hub = Hub::new(&[sensor(Placement::Bed)], EVENING_S);
    hub.pass(6 * HOUR, asleep).restart_after(30 * DAY);
    assert_eq!(hub.store.nights[0].summary.total_sleep_min, 360.0);
}

#[test]
fn a_clock_that_was_ahead_only_since_a_restart_loses_nothing() {
    let mut hub = Hub::new(&[sensor(Placement::Bed)], EVENING_S);
    hub.pass(3 * HOUR, asleep).restart_after(HOUR).pass(HOUR, asleep).step_clock(-3600);
    hub.pass(HOUR, asleep).restart_after(0).pass(5 * HOUR, empty);
    let summary = &hub.store.nights[0].summary;
    assert_eq!((summary.total_sleep_min, summary.unknown_min), (300.0, 0.0));
}

#[test]
fn a_restart_after_a_step_of_the_clock_reads_only_the_last_days() {
    let mut hub = Hub::new(&[on_change(Placement::Bed)], NOON_S);
    for _ in 0..20 * 12 {
        hub.say(0, empty(0));
        hub.advance_to(hub.now_s + f64::from(2 * HOUR));
    }
    hub.pass(2 * HOUR, asleep).step_clock(86_400).restart_after(0);
    assert!(hub.store.read.get() < 3 * 2880, "{}", hub.store.read.get());
    let night = hub.recorder.sleeper.night_so_far().unwrap();
    assert_eq!(night.summary.total_sleep_min, 120.0);
}

#[test]
fn new_settings_in_the_middle_of_an_epoch_lose_nothing_and_repeat_no_event() {
    let night = |reloads: bool| {
        let mut hub = Hub::new(&[sensor(Placement::Bed)], EVENING_S);
        hub.pass(2 * HOUR + 10, asleep);
        if reloads {
            let sources = vec![NextSource::Kept(0), NextSource::New(sensor(Placement::Room))];
            let Ok(()) =
                hub.recorder.reconfigure(setup(LIVE), sources, Box::new(ByNight), &mut hub.store);
        }
        hub.pass(2 * HOUR - 10, asleep).pass(5 * HOUR, empty);
        (hub.store.nights, hub.store.signals, hub.store.events)
    };
    assert!(night(true) == night(false));
}
