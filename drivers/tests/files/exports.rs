//! Tables as rings, watches and home servers export them.

use hypnod_drivers::{Placement, Value};

use crate::resaved::{as_table, assert_all_agree};
use crate::{assert_refused, berlin, fixture, instant, pulse, read, read_as, read_path};
use crate::{read_with, table, utc};

const START: &str = "2025-03-14T23:00:00Z";

fn minute(n: usize) -> String {
    format!("2025-03-14T23:{n:02}:00.000Z")
}

#[test]
fn each_apps_hour_of_pulse_is_read_with_its_date() {
    let exports = std::fs::read_dir(fixture("exports")).unwrap().map(|entry| entry.unwrap().path());
    let others = ["oximeter-time.csv.gz", "cpap-pulse.edf", "nanoseconds.csv"].map(fixture);
    let paths: Vec<_> = exports.chain(others).collect();
    assert_eq!(paths.len(), 11);
    for path in paths {
        let read = read_path(&path, &utc()).unwrap();
        let mut rates: Vec<f32> = read.heart_rates().iter().map(|(_, rate)| *rate).collect();
        rates.sort_by(f32::total_cmp);
        assert_eq!(read.times()[0], instant(START), "{path:?}");
        assert!((3300.0..3600.0).contains(&read.span_s()), "{path:?}");
        assert!((62.0..=64.0).contains(&rates[rates.len() / 2]), "{path:?}");
        assert_eq!(read.placement, Placement::WornInBed, "{path:?}");
    }
}

#[test]
fn a_rings_twelve_hour_times_and_its_marks_for_no_pulse_are_understood() {
    let read = read(
        "Time,SpO2(%),Pulse Rate(bpm),Motion,SpO2 Reminder,PR Reminder,\n\
         \"11:59:52PM Mar 14, 2025\",97,60,0,0,0,\n\"11:59:56PM Mar 14, 2025\",255,65535,0,0,0,\n\
         \"12:00:00AM Mar 15, 2025\",255,255,14,0,0,\n\"12:00:04AM Mar 15, 2025\",96,61,1,0,0,\n",
    );
    let midnight = instant("2025-03-15T00:00:00Z");
    let expected =
        [(midnight - 8.0, Value::HeartRate(60.0)), (midnight + 4.0, Value::HeartRate(61.0))];
    assert_eq!(read.readings, expected);
}

#[test]
fn samsungs_times_are_utc_and_the_start_counts() {
    let names = ["update_time", "start_time", "min", "time_offset", "heart_rate"];
    let header = names.map(|name| format!("com.samsung.health.heart_rate.{name}")).join(",");
    let rows = table(&format!("source,tag_id,{header}"), 30, |n| {
        format!(",21000,2025-03-15 08:00:00.000,2025-03-14 23:{n:02}:00.000,50.0,UTC+0100,61.0,")
    });
    let text = format!("com.samsung.shealth.tracker.heart_rate,6313013,3\n{rows}");
    let read = read_as("night", text, &berlin()).unwrap();
    assert_eq!((read.readings.len(), read.heart_rates()[0]), (30, (instant(START), 61.0)));
}

#[test]
fn withings_lists_are_spread_by_their_durations_in_any_order_of_rows() {
    let text = "start,duration,value\n2025-03-15T00:03:00+01:00,[60],[15]\n\
                2025-03-15T00:00:00+01:00,\"[60,120]\",\"[13,14]\"\n";
    let read = read_as("raw_bed_respiratory-rate.csv", text, &utc()).unwrap();
    let at = |seconds, rate| (instant(START) + seconds, Value::BreathingRate(rate));
    assert_eq!(read.readings, [at(0.0, 13.0), at(60.0, 14.0), at(180.0, 15.0)]);
}

fn history(entities: &[&str]) -> String {
    let rows = |entity: &&str| match entity.split('_').next_back().unwrap() {
        "occupancy" => format!("{entity},on,{}\n{entity},off,{}\n", minute(0), minute(50)),
        _ => table("", 50, |n| match n {
            9 => format!("{entity},unavailable,{}", minute(n)),
            _ => format!("{entity},{},{}", pulse(n), minute(n)),
        }),
    };
    "entity_id,state,last_changed\n".to_owned() + &entities.iter().map(rows).collect::<String>()
}

#[test]
fn home_assistants_history_gives_what_its_entities_are_named_for() {
    let text = history(&[
        "binary_sensor.bed_occupancy",
        "sensor.bed_heart_rate",
        "sensor.bed_heart_rate_variability",
        "sensor.bedroom_humidity",
    ]);
    let read = read(&text);
    assert_eq!((read.placement, read.heart_rates().len()), (Placement::Bed, 49));
    let in_bed = read.readings.iter().filter(|(_, value)| *value == Value::Presence(true));
    assert_eq!((in_bed.count(), read.warnings.len()), (50, 0));
    let mut forms = as_table(&text);
    // Its first letter is the start of a label, and no cut number.
    forms.retain(|(form, _)| *form != "cut last line");
    assert_all_agree(&text, forms);
}

#[test]
fn two_entities_for_one_measure_ask_which_to_take() {
    let text = history(&[
        "sensor.left_heart_rate",
        "sensor.right_heart_rate",
        "binary_sensor.right_occupancy",
    ]);
    assert_refused(&text, "--where entity_id=sensor.left_heart_rate");
    let right = read_with("history.csv", &text, &[("--where", "entity_id=*right*")]).unwrap();
    assert_eq!((right.placement, right.heart_rates().len()), (Placement::Bed, 49));
}

#[test]
fn an_entity_of_no_known_name_is_read_once_the_user_names_it() {
    let text = history(&["sensor.radar_7"]);
    assert_refused(&text, "--holds sensor.radar_7=heart-rate");
    let read = read_with("history.csv", &text, &[("--holds", "sensor.radar_7=heart-rate")]);
    assert_eq!(read.unwrap().heart_rates().len(), 49);
}

#[test]
fn apples_records_are_found_below_thousands_of_another_type() {
    let row = |kind: &str, n: usize| {
        let (kind, made) = (format!("HKQuantityTypeIdentifier{kind}"), minute(59));
        format!("{kind},Watch {},{made},{},{}", n % 2, minute(n % 50), pulse(n))
    };
    let text = table("type,sourceName,creationDate,startDate,value", 5000, |n| row("StepCount", n))
        + &table("", 50, |n| row("HeartRate", n))
        + &table("", 5, |n| row("RestingHeartRate", n));
    let expected = (0..50).map(|n| (instant(&minute(n)), pulse(n) as f32));
    assert_eq!(read(text).heart_rates(), expected.collect::<Vec<_>>());
}

#[test]
fn means_by_the_hour_are_refused_or_left_out() {
    let message = read_path(&fixture("hourly-means.csv"), &utc()).unwrap_err();
    assert!(message.contains("export by minutes"), "{message}");
    let rows =
        |count, time: fn(usize) -> usize| table("t_s,hr", count, |n| format!("{},60", time(n)));
    assert_refused(rows(30, |n| n * 1800), "export by minutes");
    assert_refused(rows(30, |n| n * 3600 + n * n % 50), "export by minutes");
    let older_days = read(rows(100, |n| if n < 40 { n * 3600 } else { 150_000 + n * 60 }));
    assert!(older_days.readings.len() == 60 && older_days.warnings[0].contains("by minutes"));
    assert_eq!(read(rows(60, |n| n * 600)).readings.len(), 60);
}
