//! Tables of beats, intervals, rates and presence.

use hypnod_drivers::files::{self, DateOrder, Label, Options, Unit};
use hypnod_drivers::{Placement, Value};

use crate::{assert_refused, berlin, instant, pulse, read, read_as, table, utc};

#[test]
fn beat_times_become_intervals_at_the_beat_that_ends_them() {
    let read = read("t_s\n1\n1.75\n2.625\n3.5\n503.5\n504.25\n");
    let expected = [(1.75, 750.0), (2.625, 875.0), (3.5, 875.0), (503.5, 5e5), (504.25, 750.0)];
    assert_eq!((read.dated, read.intervals()), (false, expected.to_vec()));
}

#[test]
fn a_paced_heart_is_as_even_as_a_clock() {
    assert_eq!(read(table("t_s", 50, |n| format!("{n}.000"))).intervals().len(), 49);
}

#[test]
fn times_that_no_heart_keeps_are_not_beats() {
    assert_refused(table("t_s", 50, |n| (n * 15).to_string()), "no column");
    assert_refused(table("t_s,value", 50, |n| format!("{},", n as f64 / 2.0)), "no column");
}

#[test]
fn a_list_sums_its_intervals_from_the_time_in_its_name() {
    let read = read_as("2017-06-29 13-11-53.txt", "1000\n750\n1250", &utc()).unwrap();
    let start = instant("2017-06-29T13:11:53Z");
    assert_eq!(
        read.intervals(),
        [(start + 1.0, 1e3), (start + 1.75, 750.0), (start + 3.0, 1250.0)]
    );
}

#[test]
fn stamps_that_step_back_leave_the_intervals_in_their_order() {
    let time = |n: usize| if n == 5 { 3.5 } else { n as f64 };
    let read = read(table("t_s,rr_ms", 12, |n| format!("{},{}", time(n), 1000 + n)));
    assert!(read.intervals().iter().map(|(_, ms)| *ms as usize).eq(1000..1012));
}

#[test]
fn values_that_stand_for_none_give_no_reading() {
    let read = read("t_s,hr\n0,61\n1,0\n2,255\n3,\n4,NaN\n5,sixty\n6,62\n");
    assert_eq!(read.readings, [(0.0, Value::HeartRate(61.0)), (6.0, Value::HeartRate(62.0))]);
    assert_eq!(read.warnings, ["skipped line 7, which cannot be read"]);
}

#[test]
fn rr_is_a_breathing_rate_or_an_interval_by_its_size() {
    assert_eq!(read("t_s,RR\n0,14\n30,15\n").readings[0].1, Value::BreathingRate(14.0));
    assert_eq!(read("t_s,RR\n0,940\n1,950\n").readings[0].1, Value::Interval { ms: 940.0 });
}

#[test]
fn every_kind_of_time_column_gives_the_same_instants() {
    let expected = [instant("2024-01-31T23:59:30Z"), instant("2024-02-01T00:00:00Z")];
    let tables = [
        "time,hr\n1706745570,60\n1706745600,61\n",
        "timestamp,hr\n1706745570000,60\n1706745600000,61\n",
        "Date,Time,hr\n31.01.2024,23:59:30,60\n01.02.2024,00:00:00,61\n",
        "when,hr\n1/31/24 11:59:30 PM,60\n2/1/24 12:00 AM,61\n",
        "date,hr\n45322.99965278,60\n45323,61\n",
        "time,hr\n2024-02-01T00:00:00Z,61\n2024-02-01T07:59:30+08:00,60\n",
        "time,hr\ns,bpm\n1706745570,60\n1706745600,61\n",
    ];
    for text in tables {
        assert_eq!(read(text).times(), expected, "{text}");
    }
}

#[test]
fn a_time_of_day_goes_on_past_midnight() {
    let text = "Phone timestamp;HR [bpm]\n23:59:59.5;60\n00:00:00.5;61\n";
    assert_eq!(read(text).times(), [86_399.5, 86_400.5]);
    let dated = read_as("Polar_H10_12345678_20240131_235900_HR.txt", text, &utc()).unwrap();
    assert_eq!(dated.times()[1], instant("2024-02-01T00:00:00.5Z"));
}

#[test]
fn the_hour_that_autumn_repeats_is_two_hours() {
    let hours = [1, 2, 2, 3];
    let text = table("time,hr", 240, |n| format!("2024-10-27 0{}:{:02},60", hours[n / 60], n % 60));
    let read = read_as("night", text, &berlin()).unwrap();
    let start = instant("2024-10-26T23:00:00Z");
    assert!(read.times().into_iter().eq((0..240).map(|n| start + f64::from(n) * 60.0)));
}

#[test]
fn a_clock_that_ignores_summer_time_still_gives_eight_hours() {
    for (evening, start) in
        [("2025-03-29", "2025-03-29T22:00:00Z"), ("2025-10-25", "2025-10-25T21:00:00Z")]
    {
        let evening = evening.parse::<jiff::civil::Date>().unwrap().at(23, 0, 0, 0);
        let row = |n: usize| format!("{},60", evening + jiff::SignedDuration::from_mins(n as i64));
        let read = read_as("night", table("time,hr", 480, row), &berlin()).unwrap();
        assert!(
            read.times().into_iter().eq((0..480).map(|n| instant(start) + f64::from(n) * 60.0))
        );
        assert!(read.warnings[0].contains("summer time"), "{:?}", read.warnings);
    }
}

#[test]
fn a_clock_that_follows_summer_time_is_believed() {
    let hours = [0, 1, 3, 4];
    let text = table("time,hr", 240, |n| format!("2025-03-30 0{}:{:02},60", hours[n / 60], n % 60));
    let read = read_as("night", text, &berlin()).unwrap();
    assert_eq!((read.span_s(), read.warnings.len()), (239.0 * 60.0, 0));
}

#[test]
fn dates_are_preferred_to_elapsed_time_which_only_refines_them() {
    let start = instant("2024-01-31T23:00:00Z");
    let lengths =
        table("time,hr,seconds", 40, |n| format!("2024-01-31T23:{n:02}:00,60,{}", 1 + n * 7 % 9));
    assert!(read(lengths).times().into_iter().eq((0..40).map(|n| start + f64::from(n) * 60.0)));
    let finer = table("t_s,time,hr", 120, |n| format!("{n},2024-01-31 23:0{},60", n / 60));
    assert!(read(finer).times().into_iter().eq((0..120).map(|n| start + f64::from(n))));
}

#[test]
fn a_log_of_a_time_and_a_pulse_needs_no_header() {
    let rows: [fn(usize) -> String; 6] = [
        |n| format!("2024-01-31 23:{:02}:{:02},{}", n / 60, n % 60, pulse(n)),
        |n| format!("2024-01-31 23:{:02}:{:02} {}", n / 60, n % 60, pulse(n)),
        |n| format!("23:{:02}:{:02}\t{}", n / 60, n % 60, pulse(n)),
        |n| format!("{};{}", 1_706_742_000 + n, pulse(n)),
        |n| format!("{n},{}", pulse(n)),
        |n| format!("{},{}", n * 5, pulse(n)),
    ];
    for row in rows {
        let rates = read(table("", 300, row)).heart_rates();
        assert!(rates.iter().map(|rate| rate.1 as usize).eq((0..300).map(pulse)), "{}", row(0));
    }
}

#[test]
fn a_slow_column_called_resp_is_a_breathing_rate() {
    let read = read(table("t_s,hr,resp", 20, |n| format!("{},60,14", n * 30)));
    assert_eq!(read.readings[1], (0.0, Value::BreathingRate(14.0)));
}

#[test]
fn a_list_of_changes_holds_each_state_until_the_next() {
    let trips = (0..4).map(|n| format!("{},off\n{},on\n", 7200 + n * 900, 7500 + n * 900));
    let read = read(format!("t_s,in_bed\n0,on\n{}28800,off\n", trips.collect::<String>()));
    assert_eq!((read.placement, read.warnings.len()), (Placement::Bed, 0));
    assert!(read.times().into_iter().eq((0..=480).map(|n| f64::from(n) * 60.0)));
    let away = read.readings.iter().filter(|(_, value)| *value == Value::Presence(false));
    assert_eq!(away.count(), 4 * 5 + 1);
}

#[test]
fn presence_does_not_hold_while_the_sensor_or_its_logger_is_off() {
    let offline = read("t_s,in_bed\n0,off\n60,on\n3600,unavailable\n20000,on\n20060,off\n");
    let logged =
        read(table("t_s,in_bed", 240, |n| format!("{},1", n % 120 * 30 + n / 120 * 20_000)));
    for read in [offline, logged] {
        assert!(!read.times().iter().any(|time| (3600.0..20_000.0).contains(time)));
    }
}

#[test]
fn a_date_in_either_order_asks_for_the_flag_that_settles_it() {
    let text = "time,hr\n03/04/2024 01:00,60\n03/04/2024 01:01,61\n";
    assert_refused(text, "line 2: \"03/04/2024 01:00\" may have the day or the month first");
    for (order, day) in [(DateOrder::DayFirst, "04-03"), (DateOrder::MonthFirst, "03-04")] {
        let read = read_as("night", text, &Options { date_order: Some(order), ..utc() }).unwrap();
        assert_eq!(read.times()[0], instant(&format!("2024-{day}T01:00:00Z")));
    }
}

#[test]
fn a_midnight_far_down_the_file_proves_the_order_of_its_dates() {
    let text = table("time,hr", 7300, |n| {
        let (day, hour) = if n < 7200 { (3, 22 + n / 3600) } else { (4, 0) };
        format!("04/0{day}/2024 {hour}:{:02}:{:02},60", n / 60 % 60, n % 60)
    });
    assert_eq!(read(text).times()[0], instant("2024-04-03T22:00:00Z"));
}

#[test]
fn a_doubtful_unit_asks_for_the_flag_that_settles_it() {
    let text = "time,hr\n0,60\n300,61\n600,62\n";
    assert_refused(text, "--unit s or --unit ms");
    let told = read_as("night", text, &Options { unit: Some(Unit::Seconds), ..utc() }).unwrap();
    assert_eq!(told.span_s(), 600.0);
}

#[test]
fn a_converter_at_rest_is_not_taken_for_intervals() {
    assert_refused(table("", 200, |n| (505 + n * 7 % 15).to_string()), "--rate");
    let smooth = |n: usize| format!("{:.0}", 900.0 + 80.0 * (n as f64 / 9.0).sin());
    assert_refused(table("", 200, smooth), "--rate");
}

#[test]
fn one_wild_stamp_does_not_stretch_the_night() {
    for place in [0, 30, 59] {
        for wild in ["2034-01-31 23:00:00", "1970-01-01 00:00:00", "2024-01-31 11:30:00"] {
            let stamp =
                |n| if n == place { wild.into() } else { format!("2024-01-31 23:{n:02}:00") };
            let read = read(table("time,hr", 60, |n| format!("{},60", stamp(n))));
            assert!(read.readings.len() == 59 && read.span_s() < 3600.0, "{wild} at {place}");
            assert_eq!(read.warnings, ["dropped a reading whose time is far from the rest"]);
        }
    }
}

#[test]
fn a_table_is_worn_all_day_only_if_it_runs_all_day() {
    let minutes =
        |count, time: fn(usize) -> usize| table("t_s,hr", count, |n| format!("{},60", time(n)));
    assert_eq!(read(minutes(1440, |n| n * 60)).placement, Placement::Worn);
    let hours = |from: usize, count: usize| {
        let row = |n| format!("{},60", 1_706_659_200 + from * 3600 + n * 60);
        read(table("time,hr", count * 60, row)).placement
    };
    assert_eq!([hours(8, 12), hours(20, 15)], [Placement::Worn; 2]);
    assert_eq!([hours(20, 12), hours(8, 8)], [Placement::WornInBed; 2]);
    let three_nights = read(minutes(1440, |n| n / 480 * 86_400 + n % 480 * 60));
    assert_eq!((three_nights.placement, three_nights.readings.len()), (Placement::WornInBed, 1440));
}

#[test]
fn polar_flow_counts_from_the_start_in_its_summary() {
    let read = read(
        "Name,Sport,Date,Start time,Duration,Average heart rate (bpm),Notes,\n\
         A B,OTHER,12-02-2020,22:30:00,00:00:03,60,,\n\
         Sample rate,Time,HR (bpm),Speed (km/h),\n\
         1,00:00:00,60,0.0,\n,00:00:01,,0.0,\n,00:00:02,62,0.0,\n,00:00:03,63,0.0,\n",
    );
    let start = instant("2020-02-12T22:30:00Z");
    assert_eq!((read.format, read.times()), ("Polar Flow", vec![start, start + 2.0, start + 3.0]));
}

#[test]
fn polar_intervals_that_movement_spoiled_are_left_out() {
    let read = read(
        "Phone timestamp;PP-interval [ms];error estimate [ms];blocker;contact;contact;hr [bpm]\n\
         2022-04-25T11:39:41.224;1117;882;1;1;1;0\n2022-04-25T11:39:42.341;1035;9;0;1;1;0\n",
    );
    assert_eq!(read.intervals(), [(instant("2022-04-25T11:39:42.341Z"), 1035.0)]);
}

#[test]
fn an_sca11h_log_runs_on_when_its_counter_restarts() {
    let record =
        |n: usize| format!("{},60,14,{},38,1500,1,{},0,0", 500 + n % 40, 40 + n % 5, 998 + n % 5);
    let bare = read(table("", 100, record));
    assert_eq!((bare.format, bare.placement, bare.dated), ("SCA11H log", Placement::Bed, false));
    assert!((bare.span_s() - 99.0).abs() < 1.0 && bare.intervals().len() > 90);
    assert!(bare.readings.contains(&(599.0, Value::BreathingRate(14.0))));

    let stamped = |n| format!("2024-01-31 23:{:02}:{:02},{}", n / 60, n % 60, record(n));
    let dated = read(table("", 100, stamped));
    assert!(dated.readings.contains(&(instant("2024-01-31T23:01:39Z"), Value::Presence(true))));
    assert_eq!(dated.intervals().len(), bare.intervals().len());
}

#[test]
fn stages_are_read_for_comparison_and_refused_as_a_signal() {
    let text = "t_s,stage\n0,?\n30,W\n60,n1\n90,N2\n120,N3\n150,REM\n";
    assert_refused(text, "sleep stages but no signal");
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let labels = [Label::W, Label::N1, Label::N2, Label::N3, Label::R].map(Some);
    let expected = (0..).map(|n| f64::from(n) * 30.0).zip([None].into_iter().chain(labels));
    assert_eq!(files::stages(file.path()).unwrap(), expected.collect::<Vec<_>>());

    std::fs::write(&file, "t_s,stage\n0,W\n30,dozing\n").unwrap();
    assert!(files::stages(file.path()).unwrap_err().to_string().contains("line 3: \"dozing\""));
}
