//! The pipeline as a whole, with a model that calls a slow heart asleep.

#![allow(clippy::unwrap_used, clippy::panic)]

use hypnod_drivers::sim::SimulatedNight;
use hypnod_drivers::sim::bed_wave::{BedWave, Body};
use hypnod_drivers::{Reading, Stamp, Value, Wave, WaveKind};

mod hub;
mod recovery;
mod sight;

use hypnod_core::night::NightRules;
use hypnod_core::pipeline::*;
use hypnod_core::record::{Epoch, EventType, Kind, Night, Stage};
use hypnod_core::{Class, Placement, Scored};
use hypnod_dsp::EpochSignals;
use hypnod_dsp::features::Baseline;
use jiff::tz::TimeZone;

/// 22:00 UTC on a Monday.
const EVENING_S: f64 = 1_767_650_400.0;
const MINUTE: u32 = 60;
const HOUR: u32 = 3600;

struct ByPulse;

impl Stager for ByPulse {
    fn begin(&mut self, _: &Baseline) {}

    fn live(&mut self, epochs: &[EpochSignals]) -> Vec<Option<Scored>> {
        let class = |rate| if rate < 62.0 { Class::Light } else { Class::Wake };
        epochs
            .iter()
            .map(|epoch| Some(Scored { class: class(epoch.hr_bpm()?), confidence: 0.5 }))
            .collect()
    }

    fn night(&mut self, epochs: &[EpochSignals]) -> Rescored {
        let deeper = |scored: Scored| {
            if scored.class == Class::Light {
                Scored { class: Class::Deep, ..scored }
            } else {
                scored
            }
        };
        let stages = self.live(epochs).into_iter().map(|scored| scored.map(deeper)).collect();
        Rescored { stages: Some(stages), ..Rescored::default() }
    }
}

const LIVE: Timing = Timing::Live { slack_s: 2.0 };

fn setup(timing: Timing) -> Setup {
    Setup {
        zone: Some(TimeZone::UTC),
        rules: NightRules::default(),
        timing,
        keep_breathing_wave: false,
        keep_bed_wave: false,
    }
}

fn sensor(placement: Placement) -> SourceSetup {
    SourceSetup {
        name: format!("{placement:?}"),
        kind: "test",
        placement,
        silence_s: 20.0,
        traits: Traits::default(),
    }
}

/// A mat or a radar on MQTT, which may be quiet for a day.
fn on_change(placement: Placement) -> SourceSetup {
    let traits = Traits {
        speaks_on_change: true,
        gives_vitals: placement == Placement::Room,
        ..Traits::default()
    };
    SourceSetup { silence_s: 86_400.0, traits, ..sensor(placement) }
}

/// A watch whose phone posts, live or in the morning.
fn posting(placement: Placement) -> SourceSetup {
    let traits = Traits { posts_in_batches: true, gives_vitals: true, ..Traits::default() };
    SourceSetup { silence_s: 172_800.0, traits, ..sensor(placement) }
}

struct Room {
    pipeline: Sleeper,
    now_s: f64,
    out: Vec<Output>,
}

/// It drifts, since one that never does is taken for a pacemaker's.
fn pulse(rate: f32, second: u32) -> Value {
    Value::HeartRate(rate + (second % 3) as f32 * 0.1 + (second / 60 % 4) as f32 - 1.5)
}

fn asleep(second: u32) -> Vec<Value> {
    vec![Value::Presence(true), pulse(55.0, second)]
}

fn empty(_: u32) -> Vec<Value> {
    vec![Value::Presence(false)]
}

fn silent(_: u32) -> Vec<Value> {
    Vec::new()
}

impl Room {
    fn with(placements: &[Placement], now_s: f64) -> Self {
        Self::of(&placements.iter().copied().map(sensor).collect::<Vec<_>>(), now_s)
    }

    fn of(sources: &[SourceSetup], now_s: f64) -> Self {
        Self {
            pipeline: Sleeper::new(setup(LIVE), sources, Box::new(ByPulse), now_s),
            now_s,
            out: Vec::new(),
        }
    }

    fn bed() -> Self {
        Self::with(&[Placement::Bed], EVENING_S)
    }

    /// Each source says its values every other second.
    fn pass(&mut self, seconds: u32, sources: &[&dyn Fn(u32) -> Vec<Value>]) -> &mut Self {
        for second in (0..seconds).step_by(2) {
            for (index, values) in sources.iter().enumerate() {
                let readings = values(second)
                    .into_iter()
                    .map(|value| Reading { stamp: Stamp::Arrival, value });
                self.pipeline.take(index, self.now_s, readings.collect());
            }
            self.now_s += 2.0;
            self.pipeline.advance(self.now_s, &mut self.out);
        }
        self
    }

    fn nights(&self) -> Vec<&Night> {
        self.out
            .iter()
            .filter_map(|out| if let Output::Night(night, _) = out { Some(&**night) } else { None })
            .collect()
    }

    fn observed(&self) -> Vec<Observed> {
        self.out
            .iter()
            .filter_map(
                |out| if let Output::Epoch(epoch) = out { Some((**epoch).clone()) } else { None },
            )
            .collect()
    }

    fn last_epoch(&self) -> Epoch {
        self.observed().pop().unwrap().epoch
    }

    fn events(&self) -> Vec<(EventType, i64)> {
        let events = self
            .out
            .iter()
            .filter_map(|out| if let Output::Event(event) = out { Some(event) } else { None });
        events.map(|event| (event.event_type, event.time.as_second() - EVENING_S as i64)).collect()
    }
}

#[test]
fn two_hours_out_of_bed_do_not_split_a_night() {
    let mut room = Room::bed();
    room.pass(3 * HOUR, &[&asleep]).pass(2 * HOUR, &[&empty]).pass(3 * HOUR, &[&asleep]);
    room.pass(2 * HOUR + 5 * MINUTE, &[&empty]);
    let [night] = room.nights()[..] else { panic!("not one night") };
    let summary = &night.summary;
    assert_eq!(
        (summary.total_sleep_min, summary.away_min, summary.bed_exits),
        (360.0, 120.0, Some(1))
    );
    assert_eq!((night.epochs[0].live_stage, night.epochs[0].stage), (Stage::Light, Stage::Deep));
    assert_eq!(night.kind, Kind::Main);
}

#[test]
fn events_carry_the_true_edge() {
    use EventType::*;
    let mut room = Room::bed();
    room.pass(600, &[&empty]).pass(1200, &[&asleep]).pass(120, &[&empty]).pass(120, &[&asleep]);
    let expected = [
        (WentToBed, 600),
        (FellAsleep, 600),
        (WokeUp, 1800),
        (LeftBed, 1800),
        (ReturnedToBed, 1920),
    ];
    assert_eq!(room.events(), expected);
}

#[test]
fn a_long_afternoon_sleep_is_a_nap_and_sitting_down_is_nothing() {
    let mut room = Room::bed();
    room.pass(8 * HOUR, &[&asleep]).pass(HOUR, &[&empty]).pass(2 * MINUTE, &[&asleep]);
    room.pass(6 * HOUR, &[&empty])
        .pass(3 * HOUR + 10 * MINUTE, &[&asleep])
        .pass(3 * HOUR, &[&empty]);
    room.pass(3 * MINUTE, &[&asleep]).pass(3 * HOUR, &[&empty]);
    let nights: Vec<_> =
        room.nights().iter().map(|night| (night.kind, night.summary.time_in_bed_min)).collect();
    assert_eq!(nights, [(Kind::Main, 480.0), (Kind::Nap, 190.0)]);
}

#[test]
fn someone_who_never_leaves_the_bed_gets_a_night_a_day() {
    let mut room = Room::bed();
    room.pass(63 * HOUR, &[&|second| vec![Value::Presence(true), pulse(70.0, second)]]);
    let hours: Vec<_> =
        room.nights().iter().map(|night| night.summary.time_in_bed_min / 60.0).collect();
    assert_eq!(hours, [14.0, 24.0, 24.0]);
}

#[test]
fn a_silent_sensor_gives_unknown_and_no_exit() {
    let mut room = Room::bed();
    room.pass(HOUR, &[&asleep]).pass(20 * MINUTE, &[&silent]);
    let epoch = room.last_epoch();
    assert_eq!((epoch.stage, epoch.hr_bpm, epoch.in_bed), (Stage::Unknown, None, None));
    assert_eq!(room.pipeline.status(room.now_s).in_bed, None);
    room.pass(HOUR, &[&asleep]);
    let summary = room.pipeline.night_so_far().unwrap().summary;
    assert_eq!(
        (summary.unknown_min, summary.bed_exits, summary.awakenings),
        (20.0, Some(0), Some(0))
    );
    assert_eq!(room.events().len(), 2);
}

#[test]
fn a_bed_sensor_overrules_a_radars_ghost() {
    let mut room = Room::with(&[Placement::Bed, Placement::Room], EVENING_S);
    room.pass(HOUR, &[&empty, &asleep]);
    assert!(
        room.observed()
            .iter()
            .all(|seen| seen.epoch.stage == Stage::Away && seen.epoch.hr_bpm.is_none())
    );
}

#[test]
fn frozen_and_impossible_rates_expire() {
    let mut room = Room::with(&[Placement::Room], EVENING_S);
    room.pass(MINUTE, &[&|_| vec![Value::Presence(true), Value::HeartRate(356.0)]]);
    assert_eq!(room.last_epoch().hr_bpm, None);
    room.pass(10 * MINUTE, &[&|_| vec![Value::Presence(true), Value::HeartRate(58.0)]]);
    let epoch = room.last_epoch();
    assert_eq!((epoch.stage, epoch.hr_bpm, epoch.in_bed), (Stage::Unknown, None, None));
    assert!(room.pipeline.fault(0).unwrap().contains("frozen"));
}

#[test]
fn a_radar_that_reads_high_takes_over_with_no_awakening() {
    let radar = |second| vec![Value::Presence(true), pulse(66.0, second)];
    let mut room = Room::with(&[Placement::Bed, Placement::Room], EVENING_S);
    room.pass(HOUR, &[&asleep, &radar]);
    assert_eq!(room.last_epoch().sources.heart.unwrap(), "Bed");
    room.pass(HOUR, &[&silent, &radar]);
    assert_eq!(room.last_epoch().sources.heart.unwrap(), "Room");
    assert!(room.observed().iter().all(|seen| seen.epoch.stage == Stage::Light));
}

#[test]
fn a_watch_puts_nobody_to_bed_by_day_but_finds_the_night() {
    let at_desk =
        |second| vec![pulse(60.0 + (second / 900 % 4) as f32 * 6.0, second), Value::Movement(0.0)];
    let mut room = Room::with(&[Placement::Worn], EVENING_S - 14.0 * 3600.0);
    room.pass(13 * HOUR, &[&at_desk])
        .pass(HOUR, &[&|second| vec![pulse(80.0, second), Value::Movement(0.6)]]);
    assert_eq!(room.events(), []);
    room.pass(8 * HOUR, &[&|second| vec![pulse(52.0, second), Value::Movement(0.0)]]);
    room.pass(8 * HOUR, &[&|second| vec![pulse(78.0, second), Value::Movement(0.5)]]);
    let [night] = room.nights()[..] else { panic!("not one night") };
    assert!((night.summary.time_in_bed_min - 480.0).abs() < 15.0, "{:?}", night.summary);
    assert_eq!(night.summary.bed_exits, None);
}

#[test]
fn a_watch_does_not_fill_an_empty_bed() {
    let mut room = Room::with(&[Placement::Bed, Placement::Worn], EVENING_S);
    room.pass(HOUR, &[&empty, &|second| vec![pulse(50.0, second)]]);
    let epoch = room.last_epoch();
    assert_eq!((epoch.stage, epoch.sources.heart.as_deref()), (Stage::Away, Some("Worn")));
}

#[test]
fn a_step_of_the_clock_either_way_keeps_the_nights_length() {
    for by_s in [400 * 86_400, 1800, -1800, -5 * 3600] {
        let mut room = Room::bed();
        room.pass(2 * HOUR, &[&asleep]);
        room.now_s += by_s as f64;
        room.pipeline.step_clock(i64::MIN, by_s, room.now_s, &mut room.out);
        room.pass(5 * HOUR, &[&asleep]).pass(5 * HOUR, &[&empty]);
        let [night] = room.nights()[..] else { panic!("not one night") };
        assert_eq!(night.summary.total_sleep_min, 420.0);
        assert_eq!(night.start.unwrap().at.as_second(), EVENING_S as i64 + by_s);
    }
}

#[test]
fn repeated_and_reordered_posts_change_nothing() {
    let post = |from: u32| -> Vec<_> {
        let reading = |second| Reading {
            stamp: Stamp::Utc(EVENING_S + f64::from(second)),
            value: pulse(50.0 + second as f32, second),
        };
        (from..from + 10).map(reading).collect()
    };
    let epoch_of = |posts: &[u32]| {
        let mut room = Room::with(&[Placement::WornInBed], EVENING_S);
        for &from in posts {
            assert_eq!(room.pipeline.take(0, EVENING_S + 30.0, post(from)), []);
        }
        room.pass(2 * MINUTE, &[]).observed()[0].signals.clone()
    };
    assert_eq!(epoch_of(&[20, 0, 20, 10, 0]), epoch_of(&[0, 10, 20]));
    assert_eq!(epoch_of(&[0, 10, 20]).heart_rate.len(), 30);
}

#[test]
fn a_live_source_that_lags_is_brought_in_line() {
    let turning = |late_s: u32| {
        move |second: u32| {
            let mut random = fastrand::Rng::with_seed(u64::from((second + 100 - late_s) / 6));
            vec![Value::Presence(true), Value::Movement(if random.f32() < 0.1 { 0.9 } else { 0.0 })]
        }
    };
    let mut room = Room::with(&[Placement::Bed, Placement::Room], EVENING_S);
    room.pass(HOUR, &[&turning(0), &turning(40)]);
    let lag_s = room.pipeline.status(room.now_s).sensors[1].clock.lag_s.unwrap();
    assert!((lag_s - 40.0).abs() < 1.0, "{lag_s}");
}

#[test]
fn a_still_weight_with_no_sign_of_life_gives_the_model_nothing() {
    let mut room = Room::bed();
    room.pass(10 * MINUTE, &[&|_| vec![Value::Presence(true), Value::Movement(0.0)]]);
    assert!(room.observed().iter().all(|seen| seen.signals.movement == [None; 2]));
}

fn bed_wave(second: u32, samples: Vec<f32>) -> Vec<Reading> {
    let wave = Wave { kind: WaveKind::Bed, rate_hz: 100.0, channels: 1, samples };
    vec![Reading { stamp: Stamp::Counter(second.into()), value: Value::Wave(wave) }]
}

#[test]
fn a_dead_bed_sensor_is_unknown_and_named() {
    let mut room = Room::bed();
    for second in 0..10 * MINUTE {
        room.now_s += 1.0;
        room.pipeline.take(0, room.now_s, bed_wave(second, vec![512.0; 100]));
        room.pipeline.advance(room.now_s, &mut room.out);
    }
    assert_eq!((room.last_epoch().stage, room.events()), (Stage::Unknown, vec![]));
    assert!(room.pipeline.fault(0).unwrap().contains("flat"));
}

/// A sleeper's side and the other side of the bed, on which `crossing` of them is felt.
fn lone_sleeper(crossing: f32, real_speed: f64) -> [Room; 2] {
    let mut rooms = [Room::bed(), Room::bed()];
    let (mut near, mut far, mut bed) =
        (BedWave::new(100.0, 1), BedWave::new(100.0, 2), SharedBed::default());
    for (second, now) in (0..15 * MINUTE).zip(SimulatedNight::new(1, 8.0)) {
        let beats: Vec<_> = now.beats.iter().map(|beat| beat.at).collect();
        let body = Body {
            present: now.present,
            beats: &beats,
            breaths_per_min: 14.0,
            movement: now.movement,
        };
        let (mut left, mut right) = (Vec::new(), Vec::new());
        near.second(&body, &mut left);
        far.second(&Body { present: false, beats: &[], movement: 0.0, ..body }, &mut right);
        right.iter_mut().zip(&left).for_each(|(own, crossed)| *own += crossing * crossed);
        for (room, samples) in rooms.iter_mut().zip([left, right]) {
            room.now_s += 1.0 / real_speed;
            room.pipeline.take(0, room.now_s, bed_wave(second, samples));
        }
        let now_s = rooms[0].now_s;
        bed.compare(rooms.each_mut().map(|room| &mut room.pipeline), now_s);
        rooms.iter_mut().for_each(|room| room.pipeline.advance(now_s, &mut room.out));
    }
    rooms
}

#[test]
fn a_pulse_that_crosses_the_mattress_leaves_the_other_side_empty() {
    for crossing in [0.3, 1.0] {
        let mut rooms = lone_sleeper(crossing, 1.0);
        let in_bed = rooms.each_ref().map(|room| room.last_epoch().in_bed.unwrap());
        assert!(in_bed[0] != in_bed[1] && (in_bed[0] || crossing == 1.0), "{crossing}: {in_bed:?}");
        assert!(rooms[usize::from(in_bed[0])].pipeline.night_so_far().is_none());
    }
}

#[test]
fn a_board_slower_than_configured_is_named_and_its_heart_rate_corrected() {
    let ([true_rate, _], [slow, _]) = (lone_sleeper(0.0, 1.0), lone_sleeper(0.0, 0.8));
    assert!(slow.pipeline.fault(0).unwrap().contains("real rate is 80 Hz"));
    let pulse = |room: &Room| {
        hypnod_dsp::stats::median(room.observed().iter().filter_map(|seen| seen.epoch.hr_bpm))
            .unwrap()
    };
    assert!((pulse(&slow) / pulse(&true_rate) - 0.8).abs() < 0.03);
}
