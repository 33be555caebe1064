//! Apple Health exports, and Health Auto Export's.

use hypnod_drivers::{Placement, Value};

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
