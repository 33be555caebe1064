//! Tables that leave open whose rows they are, what a column holds, or on what scale.

use hypnod_drivers::Value;
use hypnod_drivers::files::Options;

use crate::{assert_refused, fixture, pulse, read, read_as, read_path, read_with, table, utc};

#[test]
fn the_rows_of_several_people_are_refused_however_they_are_arranged() {
    let rate = |n: usize, person: usize| pulse(n) + 15 * person;
    let in_turns = |name: &str| {
        table(&format!("t_s,{name},hr"), 200, |n| {
            format!("{},p{},{}", n * 30, n % 2, rate(n, n % 2))
        })
    };
    let same_times = table("t_s,group,hr", 200, |n| format!("{},p{},60", n / 2 * 30, n % 2));
    // The second person begins long after the rows that the layout is judged by.
    let in_blocks = table("Id,t_s,hr", 10_000, |n| format!("p{},{},60", n / 5000, n % 5000 * 5));
    let other_nights = table("t_s,User ID,hr", 200, |n| format!("{},p{},60", n * 60, n / 100));
    let tables = [
        (in_turns("side"), "side=p0", 100),
        (in_turns("Kanal"), "Kanal=p0", 100),
        (same_times, "group=p0", 100),
        (in_blocks, "Id=p0", 5000),
        (other_nights, "User ID=p0", 100),
    ];
    for (text, first, count) in tables {
        assert_refused(&text, first);
        assert_refused(&text, "--where");
        let second = read_with("night", &text, &[("--where", &first.replace("p0", "P1"))]).unwrap();
        assert_eq!(second.readings.len(), count, "{first}");
    }
}

#[test]
fn a_column_that_describes_one_person_is_not_taken_for_several() {
    let cells: [fn(usize) -> String; 5] = [
        |n| n.to_string(),
        |n| (n % 2).to_string(),
        |n| ["left", "right", "back"][n / 50 % 3].to_owned(),
        |n| (pulse(n) / 3).to_string(),
        |n| (n / 300).to_string(),
    ];
    for (name, cell) in ["id", "confidence", "side", "zone", "id"].into_iter().zip(cells) {
        let text = table(&format!("t_s,{name},hr"), 600, |n| {
            format!("{},{},{}", n * 5, cell(n), pulse(n))
        });
        assert_eq!(read(text).readings.len(), 600, "{name}");
    }
}

#[test]
fn a_column_for_each_person_asks_which_to_take() {
    let text = table("t_s,left_hr,right_hr", 20, |n| format!("{},60,75", n * 30));
    assert_refused(&text, "--column one of left_hr, right_hr");
    let right = read_as("night", text, &Options { column: Some("right_hr".into()), ..utc() });
    assert_eq!(right.unwrap().heart_rates()[0].1, 75.0);
}

#[test]
fn a_filter_that_fits_nothing_says_what_there_is() {
    let text = table("t_s,side,hr", 20, |n| format!("{},{},60", n * 30, ["left", "right"][n % 2]));
    let message = read_with("night", &text, &[("--where", "side=middle")]).unwrap_err();
    assert!(
        message.ends_with("no row matches --where side=middle; it has left, right"),
        "{message}"
    );
    let message = read_with("night", "t_s,hr\n0,60\n", &[("--where", "sied=left")]).unwrap_err();
    assert!(message.contains("no column for --where sied=left"), "{message}");
}

#[test]
fn a_waveform_under_the_name_of_a_rate_is_refused_until_the_user_names_it() {
    let message = read_path(&fixture("waveform-named-hr.csv.gz"), &utc()).unwrap_err();
    assert!(message.contains("--holds hr=pulse-wave"), "{message}");
    // Every sample of this one could be a heart rate.
    let sample = |n: usize| 120.0 + 60.0 * (n as f64 / 16.0).sin();
    let text = table("timer,pulse", 3000, |n| format!("{},{:.0}", n * 10, sample(n)));
    assert_refused(&text, "--holds pulse=pulse-wave");
    for declaration in ["pulse=pulse-wave", "pulse-wave"] {
        let read = read_with("night", &text, &[("--holds", declaration)]).unwrap();
        assert!(read.intervals().len() > 25 && (read.intervals()[9].1 - 1005.3).abs() < 3.0);
    }
}

#[test]
fn a_sensor_that_is_off_for_hours_does_not_make_a_waveform_of_its_rates() {
    let text =
        table("t_s,hr", 5000, |n| format!("{n},{}", if n < 3900 { 65_535 } else { pulse(n) }));
    assert_eq!(read(text).readings.len(), 1100);
}

#[test]
fn a_column_called_value_is_what_the_files_name_or_the_user_says() {
    let text = table("time,value", 60, |n| format!("2024-01-31 23:00:{n:02},{}", pulse(n)));
    assert_eq!(read_as("Heart Rate.csv", &text, &utc()).unwrap().heart_rates().len(), 60);
    for name in ["night.csv", "stress.csv", "heart_rate_variability.csv"] {
        let message = read_as(name, &text, &utc()).unwrap_err();
        assert!(message.contains("--holds value=heart-rate"), "{message}");
    }
    let told = read_with("night.csv", &text, &[("--holds", "value=heart-rate")]).unwrap();
    assert_eq!(told.heart_rates().len(), 60);
}

#[test]
fn a_log_with_no_header_is_not_taken_for_a_pulse_if_it_may_be_oxygen() {
    let time = |n: usize| format!("2024-01-31 23:00:{n:02}");
    assert_refused(table("", 60, |n| format!("{},{}", time(n), 95 + n % 3)), "--holds 2=");
    let both = table("", 60, |n| format!("{},{},{}", time(n), 95 + n % 3, pulse(n)));
    assert_refused(&both, "--holds 3=heart-rate");
    let told = read_with("night", both, &[("--holds", "3=heart-rate")]).unwrap();
    assert_eq!(told.heart_rates()[0].1, 58.0);
}

#[test]
fn motion_on_a_devices_own_scale_is_left_out_beside_a_pulse() {
    let with = read_path(&fixture("motion-counts.csv.gz"), &utc()).unwrap();
    let without = read_path(&fixture("motion-counts-removed.csv.gz"), &utc()).unwrap();
    assert_eq!(with.readings, without.readings);
    assert!(with.warnings[0].contains("--holds Motion=activity"), "{:?}", with.warnings);
}

#[test]
fn counts_give_the_same_movement_at_any_gain_and_offset() {
    let movement = |name: &str, gain: usize, offset: usize| {
        let count = |n: usize| if n % 100 == 7 { 50 } else { n % 2 };
        let text = table(&format!("t_s,{name}"), 1000, |n| {
            format!("{},{}", n * 15, offset + gain * count(n))
        });
        let read = read(text);
        assert!(read.warnings[0].contains("scaled from its own numbers"));
        read.readings
    };
    let plain = movement("counts", 1, 0);
    assert_eq!(
        [&plain[1].1, &plain[7].1],
        [&Value::ActivityCount(0.0), &Value::ActivityCount(500.0)]
    );
    assert!(movement("counts", 200, 0) == plain && movement("Motion", 2, 10) == plain);
}

#[test]
fn movement_from_0_to_1_is_read_as_it_is() {
    let read = read("t_s,hr,motion\n0,60,0.3\n1,60,1\n");
    assert_eq!((&read.readings[1].1, read.warnings.len()), (&Value::Movement(0.3), 0));
}
