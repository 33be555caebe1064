//! Apple Health exports, and Health Auto Export's.

use hypnod_drivers::live::{Device, Feed};
use hypnod_drivers::{Placement, Reading, Stamp, Value};

use crate::resaved::{as_text, assert_all_agree};
use crate::{assert_refused, instant, read, zip};

/// With the broken declarations and the stray control byte of iOS 16.
const EXPORT: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>
<!DOCTYPE HealthData [
<!ATTLIST Record type CDATA #REQUIRED
<!ELEMENT RightEye EMPTY>>
]>
<HealthData locale=\"de_DE\">
 <Record type=\"HKQuantityTypeIdentifierHeartRate\" sourceName=\"Zoë’s \x0b Watch & Co\"
   unit=\"count/min\" startDate=\"2024-01-31 23:10:00 +0200\" value=\"58.5\">
  <MetadataEntry key=\"HKMetadataKeyHeartRateMotionContext\" value=\"0\"/>
 </Record>
 <Record type=\"HKQuantityTypeIdentifierHeartRateVariabilitySDNN\" startDate=\"2024-01-31 23:11:00 +0200\" value=\"40\"/>
 <Correlation><Record value='61' startDate='20240131230500+0200' type='HKQuantityTypeIdentifierHeartRate'/></Correlation>
 <Record type=\"HKQuantityTypeIdentifierRespiratoryRate\" startDate=\"2024-01-31 23:20:00 +0200\" value=\"14\"/>
 <Workout><WorkoutStatistics type=\"HKQuantityTypeIdentifierHeartRate\" startDate=\"2024-01-31 18:00:00 +0200\" value=\"150\"/></Workout>
</HealthData>
";

#[test]
fn an_export_gives_its_heart_and_breathing_rates_in_order() {
    let read = read(EXPORT);
    let expected = [
        (instant("2024-01-31T21:05:00Z"), Value::HeartRate(61.0)),
        (instant("2024-01-31T21:10:00Z"), Value::HeartRate(58.5)),
        (instant("2024-01-31T21:20:00Z"), Value::BreathingRate(14.0)),
    ];
    assert_eq!((read.placement, read.readings), (Placement::Worn, expected.to_vec()));
    assert_all_agree(EXPORT, as_text(EXPORT));
}

#[test]
fn the_export_is_found_in_its_zip_under_any_name() {
    let clinical = format!("<ClinicalDocument>{:?}", (0..2000).collect::<Vec<_>>());
    let archive = zip(&[
        ("__MACOSX/apple_health_export/._导出.xml", b"\0\x05\x16\x07"),
        ("apple_health_export/export_cda.xml", clinical.as_bytes()),
        ("apple_health_export/导出.xml", EXPORT.as_bytes()),
        ("apple_health_export/workout-routes/route.gpx", b"<gpx/>"),
    ]);
    assert_eq!(read(&archive), read(EXPORT));
    assert_refused(&archive[..archive.len() / 2], "cut short");
    assert_refused(clinical, "give the whole zip");
}

#[test]
fn a_cut_export_is_read_as_far_as_it_goes_and_says_so() {
    let read = read(&EXPORT[..EXPORT.find("Respiratory").unwrap()]);
    assert_eq!(read.readings.len(), 2);
    assert!(read.warnings[0].contains("cut short"));
}

#[test]
fn an_export_of_apples_own_stages_alone_is_refused() {
    let export = "<HealthData><Record type='HKCategoryTypeIdentifierSleepAnalysis'/></HealthData>";
    assert_refused(export, "sleep stages but no signal");
}

fn auto_export(dates: [&str; 2]) -> String {
    let [first, second] = dates;
    format!(
        r#"{{"data": {{"workouts": [], "metrics": [
            {{"name": "sleep_analysis", "data": [{{"date": null, "qty": {{"core": 3}}}}]}},
            {{"units": "bpm", "data": [
                {{"date": "{first}", "Min": 50, "Avg": 55.5, "Max": 70, "source": "Zoë’s Watch"}},
                {{"date": "{second}", "qty": "57"}}
            ], "name": "heart_rate"}}]}}}}"#
    )
}

#[test]
fn health_auto_export_is_read_in_twelve_hour_time() {
    let json = auto_export(["2024-09-21 12:57:00 am +1000", "2024-09-21 1:02:00 AM +1000"]);
    let expected = [
        (instant("2024-09-20T14:57:00Z"), Value::HeartRate(55.5)),
        (instant("2024-09-20T15:02:00Z"), Value::HeartRate(57.0)),
    ];
    assert_eq!(read(&json).readings, expected);
    assert_eq!(read(json.replace(" AM", "\u{202f}AM")).readings, expected);
    assert_all_agree(&json, as_text(&json));
}

#[test]
fn health_auto_export_is_read_in_the_phones_language() {
    let expected = [instant("2024-09-21T04:51:59Z"), instant("2024-09-21T16:52:00Z")];
    for times in [
        ["4:51:59\u{202f}a.\u{a0}m.", "4:52:00\u{202f}p.\u{a0}m."],
        ["午前4:51:59", "午後4:52:00"],
        ["04.51.59", "16.52.00"],
    ] {
        let [first, second] = times.map(|time| format!("2024-09-21 {time} +0000"));
        let json = auto_export([&first, &second]);
        assert_eq!(read(&json).times(), expected, "{first}");
        assert!(
            post(&json).unwrap().iter().map(|r| r.stamp).eq(expected.map(Stamp::Utc)),
            "{first}"
        );
    }
}

fn post(json: &str) -> Result<Vec<Reading>, String> {
    let Feed::Posts(mut app) = toml::from_str::<Device>("kind = 'push'").unwrap().feed() else {
        panic!("a push sensor takes posts")
    };
    app.decode("", json.as_bytes())
}

#[test]
fn a_post_is_refused_if_none_of_its_rates_can_be_used() {
    assert!(post(&auto_export(["soon", "later"])).unwrap_err().contains("a date and a value"));
    let hourly = auto_export(["2024-09-21 01:00:00 +1000", "2024-09-21 02:00:00 +1000"]);
    assert!(post(&hourly).unwrap_err().contains("export by minutes"));
    assert!(post(r#"{"data": 5}"#).unwrap_err().contains("no list of metrics"));
    assert_eq!(post(&auto_export(["soon", "2024-09-21 02:00:00 +1000"])).unwrap().len(), 1);
    // The app sends each metric in a post of its own if it is set to send in batches.
    assert_eq!(post(&hourly.replace("heart_rate", "step_count")), Ok(Vec::new()));
}

#[test]
fn daily_means_are_not_taken_for_heart_rates() {
    let json = auto_export(["2024-09-21 00:00:00 +1000", "2024-09-22 00:00:00 +1000"]);
    assert_refused(json, "export by minutes");
}

#[test]
fn health_auto_exports_table_gives_the_mean_rate() {
    let read = read(
        "Date/Time,Heart Rate [Min] (count/min),Heart Rate [Max] (count/min),\
         Heart Rate [Avg] (count/min),Step Count (count)\n2024-09-21 01:00:00,50,70,55,\n",
    );
    assert_eq!(read.readings, [(instant("2024-09-21T01:00:00Z"), Value::HeartRate(55.0))]);
    assert_eq!(read.placement, Placement::Worn);
}
