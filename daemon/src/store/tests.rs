//! The store through crashes, damage and time, without the daemon around it.

use std::fs;
use std::io::Write;

use hypnod_dsp::{Beat, EpochSignals, Sample, Trace};
use jiff::SignedDuration;
use jiff::tz::TimeZone;
use tempfile::TempDir;

mod clock;
mod faults;
mod platter;

use super::copier::Copier;
use super::volume::DAY_S;
use super::write::Imported;
use super::*;
use hypnod_core::record::{Detail, Epoch, Kind, Night, Stage, rounded};

const ALL: read::Span = Timestamp::MIN..Timestamp::MAX;

/// Epoch 0 is an hour before the end of a month.
fn at(index: i64) -> Timestamp {
    "2026-01-31T23:00:00Z".parse::<Timestamp>().unwrap() + SignedDuration::from_secs(30 * index)
}

fn day(days: i64) -> i64 {
    days * DAY_S / 30
}

fn epoch(index: i64) -> Epoch {
    let mut dice = fastrand::Rng::with_seed(index as u64);
    Epoch {
        time: Some(at(index)),
        confidence: Some(rounded(dice.f32(), 2)),
        hr_bpm: Some(rounded(50.0 + 20.0 * dice.f32(), 1)),
        rmssd_ms: dice.bool().then(|| rounded(80.0 * dice.f32(), 1)),
        ..Epoch::plain(at(0), 0, Stage::Light)
    }
}

fn epochs(indices: std::ops::Range<i64>) -> Vec<Epoch> {
    indices.map(epoch).collect()
}

fn night(indices: std::ops::Range<i64>, stage: Stage) -> Night {
    let scored = epochs(indices).into_iter().map(|epoch| Epoch { stage, ..epoch });
    Night::new(scored.collect(), Kind::Main, "test", &TimeZone::UTC)
}

fn signals(index: i64) -> EpochSignals {
    EpochSignals {
        beats: vec![Beat { t: 0.123_456, interval_ms: 900.7 + index as f32, follows: true }],
        heart_rate: vec![Sample { t: 3.0, value: 61.5 }],
        ..EpochSignals::default()
    }
}

struct Rig {
    folder: TempDir,
    store: Store,
    schedule: Schedule,
}

impl Rig {
    fn new() -> Self {
        Self::open(TempDir::new().unwrap(), &Settings::default())
    }

    fn open(folder: TempDir, settings: &Settings) -> Self {
        let store = Store::open(&folder.path().join("data"), settings).unwrap();
        Self { folder, store, schedule: Schedule::default() }
    }

    /// Ends with no clean stop, lets `meanwhile` at the data folder, and opens it again.
    fn crash(self, meanwhile: impl FnOnce(&Path)) -> Self {
        let settings = self.store.settings();
        drop(self.store);
        meanwhile(&self.folder.path().join("data"));
        Self::open(self.folder, &settings)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join("data").join(name)
    }

    fn publish(&self, sleeper: &str, indices: std::ops::Range<i64>) {
        indices
            .for_each(|index| self.store.put_epoch(sleeper, &epoch(index), Some(&signals(index))));
    }

    /// As `maintain`, with the copier's round done before it returns.
    fn maintain(&mut self, index: i64) {
        self.store.tidy(&mut self.schedule, at(index).as_second());
        Copier::default().round(&self.store.0);
    }

    fn epochs(&self, sleeper: &str) -> Vec<Epoch> {
        self.store.epochs(sleeper, ALL.start, ALL.end).unwrap()
    }

    fn nights(&self, sleeper: &str) -> Vec<Night> {
        let starts = self.store.nights(sleeper, ALL.start, ALL.end).unwrap();
        let whole = |night: &Night| self.store.night(sleeper, night.start?.at).unwrap();
        starts.iter().filter_map(whole).collect()
    }

    fn is_copied(&self) -> bool {
        let state = self.store.state();
        let mut files = state.archive.volumes.clone();
        files.retain(|volume, _| volume.table != format::Table::Signals);
        state.copy.database.is_some() && files == state.copy.volumes
    }
}

fn flip_a_byte(path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(path, bytes).unwrap();
}

#[test]
fn everything_comes_back_from_the_journal_the_files_and_sled_alike() {
    let mut rig = Rig::new();
    let odd = Epoch { hr_bpm: Some(61.234_56), detail: Some(Detail::N1), t_s: None, ..epoch(300) };
    rig.publish("a", 0..300);
    rig.store.put_epoch("a", &odd, None);
    rig.store.put_night("a", &night(100..200, Stage::Deep));
    let expected =
        [epochs(0..100), night(100..200, Stage::Deep).epochs, epochs(200..300), vec![odd]];
    let check = |rig: &Rig| {
        assert_eq!(rig.epochs("a"), expected.concat());
        assert_eq!(rig.store.epochs("a", at(150), at(250)).unwrap(), expected.concat()[150..250]);
        assert_eq!(rig.nights("a"), [night(100..200, Stage::Deep)]);
        assert_eq!(rig.store.last_epoch("a").unwrap().as_ref(), expected[3].first());
        assert_eq!(rig.store.signals("a", at(119), at(120)).unwrap(), [(at(119), signals(119))]);
        assert_eq!((rig.epochs("b"), rig.store.fault()), (Vec::new(), None));
    };
    rig = rig.crash(|_| {});
    check(&rig);
    rig.maintain(600);
    assert!(rig.is_copied() && rig.store.state().recent.bytes() == 0);
    check(&rig);
    check(&rig.crash(|_| {}));
}

#[test]
fn sled_answers_for_the_files_that_it_holds() {
    let mut rig = Rig::new();
    rig.publish("a", 0..100);
    rig.maintain(600);
    fs::remove_file(rig.path("sleepers/a/epochs/2026-01.log")).unwrap();
    assert_eq!(rig.epochs("a"), epochs(0..100));
}

#[test]
fn a_crash_between_archive_and_journal_doubles_nothing() {
    let mut rig = Rig::new();
    rig.publish("a", 0..150);
    rig.store.put_night("a", &night(0..50, Stage::Light));
    let journal = fs::read(rig.path("journal.log")).unwrap();
    rig.maintain(600);
    rig = rig.crash(|data| fs::write(data.join("journal.log"), journal).unwrap());
    rig.publish("a", 150..160);
    rig.maintain(600);
    assert_eq!((rig.epochs("a"), rig.nights("a").len()), (epochs(0..160), 1));
}

#[test]
fn a_write_cut_short_is_no_damage_and_blocks_nothing() {
    let mut rig = Rig::new();
    rig.publish("a", 0..50);
    rig.maintain(600);
    rig.publish("a", 50..60);
    rig = rig.crash(|data| {
        for name in ["journal.log", "sleepers/a/epochs/2026-01.log"] {
            let mut file = fs::File::options().append(true).open(data.join(name)).unwrap();
            let mut frame = Vec::new();
            format::frame::push(&mut frame, &[7; 100]);
            file.write_all(&frame[..60]).unwrap();
        }
    });
    rig.publish("a", 60..70);
    rig.maintain(600);
    let rig = rig.crash(|_| {});
    assert_eq!((rig.epochs("a"), rig.store.fault()), (epochs(0..70), None));
}

#[test]
fn a_clock_that_steps_back_overwrites_nothing() {
    let mut rig = Rig::new();
    rig.publish("a", 0..10);
    rig.maintain(600);
    let again = Epoch { hr_bpm: Some(99.0), ..epoch(5) };
    rig.store.put_epoch("a", &again, None);
    rig.store.put_night("a", &night(0..10, Stage::Rem));
    rig.maintain(900);
    let mut expected = night(0..10, Stage::Rem).epochs;
    expected.insert(6, again.clone());
    assert_eq!(rig.epochs("a"), expected);
    assert_eq!(rig.store.last_epoch("a").unwrap(), Some(again.clone()));

    let copy = Rig::new();
    for added in [1, 0] {
        copy.store.import_night("a", &rig.nights("a")[0], false).unwrap();
        let loose = rig.store.loose_epochs("a", &ALL).unwrap();
        assert_eq!(copy.store.import_epochs("a", loose).unwrap(), added);
        assert_eq!(copy.epochs("a"), expected);
    }
}

#[test]
fn a_rescored_night_takes_the_place_of_those_it_overlaps_across_months() {
    let mut rig = Rig::new();
    rig.store.put_night("a", &night(100..140, Stage::Light));
    rig.store.put_night("a", &Night { kind: Kind::Nap, ..night(200..220, Stage::Light) });
    rig.maintain(600);
    rig.store.replace_nights("a", &night(130..200, Stage::Deep));
    rig.maintain(900);
    assert_eq!(rig.nights("a").len(), 2);
    let main = rig.store.last_main_night("a").unwrap();
    assert_eq!(main, Some(night(130..200, Stage::Deep).without_epochs()));
    assert_eq!(rig.store.last_night("a").unwrap().unwrap().kind, Kind::Nap);
    assert_eq!(rig.store.import_night("a", &main.unwrap(), false).unwrap(), Imported::Known);
}

#[test]
fn a_damaged_file_is_set_aside_and_made_whole_from_sled() {
    let mut rig = Rig::new();
    rig.publish("a", 0..500);
    rig.maintain(900);
    rig = rig.crash(|data| flip_a_byte(&data.join("sleepers/a/epochs/2026-02.log")));
    let damaged = fs::read(rig.path("sleepers/a/epochs/2026-02.log")).unwrap();
    rig.maintain(900);
    assert!(rig.store.fault().unwrap().contains("a.epochs.2026-02.1"));
    assert_eq!(fs::read(rig.path("set-aside/a.epochs.2026-02.1")).unwrap(), damaged);

    let mut rig = rig.crash(|data| fs::remove_dir_all(data.join("sled")).unwrap());
    assert_eq!(rig.epochs("a"), epochs(0..500));
    fs::remove_dir_all(rig.path("set-aside")).unwrap();
    rig.maintain(900);
    assert_eq!(rig.store.fault(), None);
}

#[test]
fn damage_to_the_journal_costs_only_the_frame_that_it_hits() {
    let rig = Rig::new();
    (0..9).for_each(|index| rig.publish("a", index..index + 1));
    let rig = rig.crash(|data| flip_a_byte(&data.join("journal.log")));
    assert_eq!(rig.epochs("a"), [epochs(0..4), epochs(5..9)].concat());
    assert!(rig.store.fault().unwrap().contains("journal.1"));
}

#[test]
fn garbage_in_any_file_of_sled_is_set_aside_and_loses_nothing() {
    for target in ["db", "conf", "snap", ""] {
        let mut rig = Rig::new();
        rig.publish("a", 0..200);
        rig.maintain(900);
        // sled writes its snapshot on opening.
        rig = rig.crash(|_| {});
        rig.maintain(900);
        rig = rig.crash(|data| {
            let mut dice = fastrand::Rng::with_seed(1);
            let names = disk::names_in(&data.join("sled")).unwrap();
            let files = names.iter().filter(|name| name.starts_with(target) && *name != "blobs");
            for path in files.map(|name| data.join("sled").join(name)) {
                let garbage: Vec<_> = (0..disk::size(&path)).map(|_| dice.u8(..)).collect();
                fs::write(path, garbage).unwrap();
            }
        });
        rig.maintain(900);
        assert_eq!(rig.epochs("a"), epochs(0..200), "{target}");
        assert!(rig.is_copied() && rig.store.fault().unwrap().contains("sled.1"), "{target}");
    }
}

#[test]
fn a_folder_that_cannot_be_made_has_a_bounded_backlog_that_is_stored_later() {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("data"), "in the way").unwrap();
    let mut rig = Rig::open(folder, &Settings::default());
    rig.publish("a", 0..20);
    rig.store.set_note("a", "outbox", &[1, 2]);
    rig.store.put_night("a", &night(0..10, Stage::Light));
    rig.maintain(600);
    assert!(rig.store.fault().unwrap().contains("`data_dir`"));

    let flood = |state: &mut State| {
        let entry = state.entry("a", format::Table::Signals, at(-500).as_second());
        state.commit(vec![format::Record::Entry(format::Entry {
            value: vec![0; 1 << 20],
            ..entry
        })]);
    };
    (0..20).for_each(|_| flood(&mut rig.store.state()));
    assert!(rig.store.state().recent.bytes() <= BACKLOG_BYTES);
    let flooded = volume::Volume::holding("a", format::Table::Signals, at(-500).as_second());
    rig.store.state().recent.edit(&flooded, volume::Entries::clear);

    fs::remove_file(rig.folder.path().join("data")).unwrap();
    rig.maintain(601);
    let rig = rig.crash(|_| {});
    assert_eq!((rig.epochs("a"), rig.nights("a").len()), (epochs(0..20), 1));
    assert_eq!((rig.store.note("a", "outbox"), rig.store.fault()), (Some([1, 2]), None));
}

#[test]
fn late_signals_replace_earlier_ones_and_all_go_after_three_days() {
    let mut rig = Rig::new();
    rig.publish("a", 0..2);
    rig.maintain(600);
    let wave = vec![-3.0, f32::NAN, 0.001, 250.0];
    let bed_wave = Some(Trace { channels: vec![wave.clone(), vec![7.0; 2]] });
    rig.store.put_signals("a", &[(at(1).as_second(), EpochSignals { bed_wave, ..signals(9) })]);
    rig.maintain(day(3));
    let stored = rig.store.signals("a", at(0), at(2)).unwrap();
    assert_eq!((&stored[0].1, &stored[1].1.beats), (&signals(0), &signals(9).beats));
    let channels = &stored[1].1.bed_wave.as_ref().unwrap().channels;
    let is_near =
        |(one, other): (&f32, &f32)| (one - other).abs() < 0.003 || one.is_nan() && other.is_nan();
    assert!(channels[0].iter().zip(&wave).all(is_near) && channels[1] == [7.0; 2]);

    rig.maintain(day(3) + 300);
    assert_eq!(rig.store.signals("a", at(0), at(2)).unwrap(), []);
    assert_eq!(rig.epochs("a"), epochs(0..2));
}

#[test]
fn old_days_expire_for_good_but_not_at_the_word_of_a_clock_that_leapt() {
    let settings = Settings { keep_days: Some(3), ..Settings::default() };
    let mut rig = Rig::open(TempDir::new().unwrap(), &settings);
    for start in [0, day(1), day(2), day(3)] {
        rig.publish("a", start..start + 10);
        rig.store.put_night("a", &night(start..start + 10, Stage::Light));
        rig.maintain(start + 300);
    }
    rig.maintain(day(5));
    let kept = [epochs(day(2)..day(2) + 10), epochs(day(3)..day(3) + 10)].concat();
    assert!(rig.is_copied());
    assert_eq!((rig.epochs("a"), rig.nights("a").len()), (kept.clone(), 2));

    rig = rig.crash(|_| {});
    rig.maintain(day(4000));
    rig.maintain(day(4000) + 300);
    assert_eq!(rig.epochs("a"), kept);
    rig.maintain(day(4001));
    assert_eq!((rig.epochs("a"), rig.nights("a")), (Vec::new(), Vec::new()));
}

#[test]
fn the_oldest_months_go_when_the_store_outgrows_its_limit() {
    let settings = Settings { max_mb: Some(20), ..Settings::default() };
    let mut rig = Rig::open(TempDir::new().unwrap(), &settings);
    let starts = [0, day(20), day(50), day(80)];
    starts.iter().for_each(|&start| rig.store.put_night("a", &night(start..start + 9, Stage::Rem)));
    rig.maintain(day(81));
    assert_eq!(rig.nights("a").len(), 4);
    // Stands in for a large database.
    fs::File::create(rig.path("sled/ballast")).unwrap().set_len(27_000_000).unwrap();
    rig.maintain(day(82));
    let kept: Vec<_> = rig.nights("a").iter().map(|night| night.start.unwrap().at).collect();
    assert_eq!(kept, [at(day(50)), at(day(80))]);
    assert!(rig.is_copied() && disk::size(&rig.path("")) < 20_000_000);
}

#[test]
fn forgetting_a_span_takes_just_that_from_memory_and_disk() {
    let mut rig = Rig::new();
    rig.publish("a", 0..200);
    rig.publish("b", 0..200);
    rig.store.put_night("a", &night(0..60, Stage::Deep));
    rig.store.put_night("a", &night(70..90, Stage::Deep));
    rig.maintain(150);
    ["baseline", "other"].iter().for_each(|key| rig.store.set_note("a", key, &1));

    let forgotten = rig.store.forget_span("a", &(at(50)..at(190)), &TimeZone::UTC).unwrap();
    assert_eq!((forgotten.nights, forgotten.cut_nights), (1, 1));
    rig.store.forget_span("a", &(at(10)..at(20)), &TimeZone::UTC).unwrap();
    let mut rig = rig.crash(|_| {});
    rig.maintain(600);
    let [rest] = &rig.nights("a")[..] else { panic!("one night is left") };
    assert_eq!((rest.summary.deep_min, rest.summary.unknown_min), (Some(20.0), 5.0));
    assert!(rest.epochs[10..20].iter().all(|epoch| epoch.hr_bpm.is_none()));
    assert_eq!(rig.epochs("a"), [rest.epochs.clone(), epochs(190..200)].concat());
    assert_eq!(rig.store.signals("a", ALL.start, ALL.end).unwrap().len(), 50);
    assert_eq!(["baseline", "other"].map(|key| rig.store.note("a", key)), [None, Some(1)]);
    assert_eq!(rig.epochs("b"), epochs(0..200));
}

#[test]
fn forgetting_a_span_leaves_the_rest_of_a_capture() {
    use hypnod_drivers::{Stamp, Value, files};
    let settings = Settings { capture_mb: Some(1), ..Settings::default() };
    let rig = Rig::open(TempDir::new().unwrap(), &settings);
    let second = |index| at(index).as_second() as f64;
    let capture = |arrived, stamp| {
        let readings = [Reading { stamp, value: Value::HeartRate(60.0) }];
        rig.store.capture("a", "bed", Placement::Bed, second(arrived), &readings);
    };
    (0..50).for_each(|index| capture(index, Stamp::Arrival));
    rig.store.flush_captures();
    (50..100).for_each(|index| capture(index, Stamp::Arrival));
    capture(100, Stamp::Utc(second(45)));

    rig.store.forget_span("a", &(at(40)..at(60)), &TimeZone::UTC).unwrap();
    rig.store.flush_captures();
    let file = rig.path("captures/a").join(&disk::names_in(&rig.path("captures/a")).unwrap()[0]);
    let mut kept = files::open(&file, &files::Options::default()).unwrap();
    let stamps: Vec<_> = kept.by_ref().map(|reading| reading.unwrap().stamp).collect();
    // What arrived in the two minutes after the span may be about it.
    assert_eq!(stamps, Vec::from_iter((0..40).chain(64..100).map(second).map(Stamp::Utc)));
    assert_eq!(kept.warnings(), [""; 0]);
}

#[test]
fn a_journal_cannot_name_a_folder_outside_the_store() {
    let rig = Rig::new();
    rig.publish("../../elsewhere", 0..1);
    drop(rig.store);
    let opened = Store::open(&rig.folder.path().join("data"), &Settings::default());
    assert!(matches!(opened, Err(StoreError::UnknownRecord)));
}

#[test]
fn notes_outlive_a_restart_and_belong_to_their_owner() {
    let rig = Rig::new();
    rig.store.set_note("", "topics", &["x"]);
    rig.store.set_note("a", "topics", &["y"]);

    let rig = rig.crash(|_| {});
    let topics = |owner| rig.store.note::<Vec<String>>(owner, "topics");
    assert_eq!(topics("a"), Some(vec!["y".into()]));
    rig.store.forget_sleeper("a").unwrap();
    assert_eq!((topics(""), topics("a")), (Some(vec!["x".into()]), None));
}

#[test]
fn captures_stay_under_their_cap_and_keep_the_newest() {
    use hypnod_drivers::{Stamp, Value, Wave, WaveKind};
    let settings = Settings { capture_mb: Some(1), ..Settings::default() };
    let rig = Rig::open(TempDir::new().unwrap(), &settings);
    let wave = Wave { kind: WaveKind::Bed, rate_hz: 1000.0, channels: 1, samples: vec![0.5; 5000] };
    let readings = [Reading { stamp: Stamp::Arrival, value: Value::Wave(wave) }];
    for call in 0..150 {
        let arrived = at(0).as_second() + 5 * call;
        rig.store.capture("a", "bed", Placement::Bed, arrived as f64, &readings);
        assert!(disk::size(&rig.path("captures")) <= 1_000_000);
    }
    let names = disk::names_in(&rig.path("captures/a")).unwrap();
    assert!(disk::size(&rig.path("captures")) > 500_000);
    assert!(!names.iter().any(|name| name.ends_with(".001.capture")), "{names:?}");
}

#[test]
fn the_signals_and_notes_of_format_1_are_read() {
    let rig = Rig::new().crash(|data| {
        let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/fixtures/store-1/data/.");
        let mut copy = std::process::Command::new("cp");
        assert!(copy.args(["-r", fixture]).arg(data).status().unwrap().success());
    });
    let signals = rig.store.signals("left", ALL.start, ALL.end).unwrap();
    let published: Vec<_> =
        rig.epochs("left").iter().map(|epoch| (epoch.time, epoch.hr_bpm)).collect();
    let agrees = |(time, signals): &&(Timestamp, EpochSignals)| {
        signals
            .hr_bpm()
            .is_some_and(|bpm| published.contains(&(Some(*time), Some(rounded(bpm, 1)))))
    };
    assert!(signals.iter().filter(agrees).count() > 100);
    assert!(rig.store.note::<serde_json::Value>("left", "baseline").is_some());
}

#[test]
fn sled_is_opened_again_before_it_holds_much_and_goes_on_where_it_was() {
    let mut rig = Rig::new();
    rig.publish("a", 120..130);
    rig.maintain(600);
    let volume = volume::Volume::holding("a", format::Table::Epochs, at(0).as_second());
    rig.store.state().copy.warm_bytes.insert(volume, 1 << 30);
    rig.publish("a", 130..140);
    rig.maintain(900);
    assert!(rig.is_copied() && !rig.store.state().copy.is_too_warm());
    fs::remove_file(rig.path("sleepers/a/epochs/2026-02.log")).unwrap();
    assert_eq!(rig.epochs("a"), epochs(120..140));
}
