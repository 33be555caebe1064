//! JSON in the layouts of different makers.

use hypnod_drivers::Value;

use crate::{assert_refused, berlin, instant, read, read_as, read_with};

const START: &str = "2025-03-04T23:00:00Z";

/// Each has a heart rate of 60 at `START` and of 61 a minute later, among other things.
const LAYOUTS: [(&str, &str); 13] = [
    (
        "Fitbit's export",
        r#"[{"dateTime":"03/04/25 22:59:00","value":{"bpm":70,"confidence":0}},
            {"dateTime":"03/04/25 23:00:00","value":{"bpm":60,"confidence":2}},
            {"dateTime":"03/04/25 23:01:00","value":{"bpm":61,"confidence":1}}]"#,
    ),
    (
        "Fitbit's web API",
        r#"{"activities-heart":[{"dateTime":"2025-03-05","value":{"restingHeartRate":55,
              "heartRateZones":[{"name":"Peak","min":160,"max":220}]}}],
            "activities-heart-intraday":{"dataset":[{"time":"00:00:00","value":60},
              {"time":"00:01:00","value":61}],"datasetInterval":1,"datasetType":"minute"}}"#,
    ),
    (
        "Garmin's day",
        r#"{"calendarDate":"2025-03-05","startTimestampGMT":"2025-03-04T23:00:00.0","maxHeartRate":99,
            "heartRateValueDescriptors":[{"key":"timestamp","index":0},{"key":"heartrate","index":1}],
            "stressValuesArray":[[1741129200000,25]],
            "heartRateValues":[[1741129200000,60],[1741129230000,null],[1741129260000,61]]}"#,
    ),
    (
        "Garmin's sleep",
        r#"{"sleepStress":[{"value":30,"startGMT":1741129200000}],"restingHeartRate":52,
            "sleepBodyBattery":[{"value":44,"startGMT":1741129200000}],
            "sleepHeartRate":[{"value":60,"startGMT":"2025-03-04T23:00:00.0"},{"value":61,"startGMT":1741129260000}]}"#,
    ),
    (
        "Oura's heart rates",
        r#"{"data":[{"bpm":60,"source":"rest","timestamp":"2025-03-04T23:00:00+00:00"},
            {"bpm":61,"source":"sleep","timestamp":"2025-03-04T23:01:00+00:00"}],"next_token":null}"#,
    ),
    (
        "Oura's sleep",
        r#"{"data":[{"average_heart_rate":58.5,"day":"2025-03-05","type":"long_sleep",
            "heart_rate":{"interval":60.0,"items":[null,60,61],"timestamp":"2025-03-04T23:59:00.000+01:00"},
            "hrv":{"interval":60.0,"items":[40,41,42],"timestamp":"2025-03-04T23:59:00.000+01:00"}}]}"#,
    ),
    (
        "Polar's days",
        r#"{"deviceDays":[{"userId":7,"samples":[{"heartRate":60,"secondsFromDayStart":0,"source":"TIMED_24_7"},
            {"heartRate":61,"secondsFromDayStart":60}],"date":"2025-03-05"}]}"#,
    ),
    (
        "Polar's session",
        r#"{"name":"Other","exercises":[{"startTime":"2025-03-05T00:00:00.000","heartRate":{"min":50,"max":70},
            "samples":{"speed":[{"dateTime":"2025-03-05T00:00:00.000","value":30}],
            "heartRate":[{"dateTime":"2025-03-05T00:00:00.000","value":60},{"dateTime":"2025-03-05T00:01:00.000","value":61}]}}]}"#,
    ),
    (
        "Samsung's minutes",
        r#"[{"end_time":1741129259000,"heart_rate":60.0,"heart_rate_max":66.0,"start_time":1741129200000},
            {"end_time":1741129319000,"heart_rate":61.0,"heart_rate_min":55.0,"start_time":1741129260000}]"#,
    ),
    (
        "Withings' web API",
        r#"{"status":0,"body":{"series":[{"startdate":1741129200,"state":1,
            "hr":{"1741129200":60,"1741129260":61},"snoring":{"1741129200":20}}]}}"#,
    ),
    (
        "Home Assistant's history",
        r#"[[{"entity_id":"sensor.humidity","state":"55","last_changed":"2025-03-04T23:00:00Z"}],
            [{"entity_id":"sensor.bed_heart_rate","state":"60","attributes":{},"last_changed":"2025-03-04T23:00:00Z"},
             {"entity_id":"sensor.bed_heart_rate","state":"unavailable","last_changed":"2025-03-04T23:00:30Z"},
             {"entity_id":"sensor.bed_heart_rate","state":"61","last_changed":"2025-03-04T23:01:00Z"}]]"#,
    ),
    (
        "an object on each line",
        "{\"sensor\":\"HeartRate\",\"time\":\"1741129200000000000\",\"bpm\":\"60\"}\n\
         {\"sensor\":\"HeartRate\",\"time\":\"1741129260000000000\",\"bpm\":\"61\"}\n",
    ),
    ("a list for each column", r#"{"hr":[60,61],"spo2":[96,97],"time":[1741129200,1741129260]}"#),
];

#[test]
fn every_makers_layout_gives_its_heart_rates_and_nothing_else() {
    let at = |seconds, rate| (instant(START) + seconds, Value::HeartRate(rate));
    for (layout, json) in LAYOUTS {
        let read = read_as("night", json, &berlin()).unwrap_or_else(|e| panic!("{layout}: {e}"));
        assert_eq!(read.readings, [at(0.0, 60.0), at(60.0, 61.0)], "{layout}");
        assert_eq!(read.warnings, [""; 0], "{layout}");
    }
}

#[test]
fn values_of_no_known_name_are_read_once_the_file_or_the_user_names_them() {
    let json = r#"[{"value":60,"startGMT":1741129200000},{"value":61,"startGMT":1741129260000}]"#;
    assert_eq!(read_with("pulse.json", json, &[]).unwrap().heart_rates().len(), 2);
    assert_refused(json, "--holds value=heart-rate");
    assert!(read_with("steps.json", json, &[]).is_err());
    let odd = json.replace("value", "sydän");
    assert_refused(&odd, "--holds sydän=heart-rate");
    for (json, declaration) in
        [(json, "value=heart-rate"), (json, "heart-rate"), (&odd, "sydän=heart-rate")]
    {
        let read = read_with("night", json, &[("--holds", declaration)]).unwrap();
        assert_eq!(read.heart_rates().len(), 2);
    }
}

#[test]
fn two_people_in_one_document_ask_which_to_take() {
    let fields =
        r#"[{"time":1741129200,"hr":60,"side":"left"},{"time":1741129200,"hr":75,"side":"right"}]"#;
    let nested = r#"{"left":{"hr":[[1741129200,60]]},"right":{"hr":[[1741129200,75]]}}"#;
    for json in [fields, nested] {
        assert_refused(json, "--where side=left");
        let right = read_with("night", json, &[("--where", "side=right")]).unwrap();
        assert_eq!(right.heart_rates(), [(instant(START), 75.0)]);
    }
}

#[test]
fn a_date_in_either_order_is_not_guessed() {
    assert_refused(r#"[{"time":"03/04/2025 23:00","hr":60}]"#, "--date-order dmy");
}

#[test]
fn a_mats_changes_hold_until_it_goes_offline() {
    let state = |state: &str, minute: u32| {
        format!(
            r#"{{"state":"{state}","entity_id":"binary_sensor.bed","last_changed":{}}}"#,
            1_741_129_200 + minute * 60
        )
    };
    let read = read(format!(
        "[{}]",
        [state("on", 0), state("unavailable", 10), state("off", 60)].join(",")
    ));
    assert_eq!(read.readings.len(), 11);
}

#[test]
fn only_json_that_is_not_well_formed_is_called_broken() {
    assert_refused(r#"[{"time":1741129200,"hr":60},{"ti"#, "broken JSON");
    assert_refused(r#"{"time":1741129200,"hr":60} and so on"#, "broken JSON");
    assert_refused("```json\n[\n{\"hr\": 60}\n]\n```", "JSON with other text above it");
}
