//! `analyze` on hearts that are uneven or paced.

use std::path::Path;

use serde_json::Value;

use crate::days::{figure, warnings};
use crate::recordings::recording;
use crate::support::{analyze, epochs, hypnod, stdout};

fn case(name: &str) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures/hearts").join(name)
}

fn night(name: &str) -> Value {
    let [night] = &analyze([case(name)])[..] else { panic!("{name} is not one night") };
    night.clone()
}

fn share(epochs: &[Value], key: &str, stage: &str) -> f64 {
    epochs.iter().filter(|epoch| epoch[key] == stage).count() as f64 / epochs.len() as f64
}

#[test]
fn fibrillation_is_neither_rem_nor_variability_and_is_named_as_a_signal() {
    let night = night("fibrillation.txt.gz");
    let (regular, uneven) = (&epochs(&night)[..357], &epochs(&night)[362..]);
    assert!(regular.iter().all(|it| it["rmssd_ms"].is_number() && it["rhythm"].is_null()));
    assert!(uneven.iter().all(|it| it["rmssd_ms"].is_null() && it["hr_bpm"].is_number()));
    for key in ["stage", "live_stage"] {
        assert!(share(uneven, key, "rem") < 0.05, "{key}");
        assert!(share(uneven, key, "wake") < 0.5, "{key}");
    }
    assert!(warnings(&night).contains(&"irregular_rhythm"));
    let text = stdout(hypnod().arg("analyze").arg(case("fibrillation.txt.gz")));
    assert!(text.contains("The pulse was uneven for 5 hours."), "{text}");
}

#[test]
fn early_beats_give_no_variability_and_the_same_heart_without_them_does() {
    let (early, clean) = (night("early-beats.txt.gz"), night("early-beats-removed.txt.gz"));
    assert!(epochs(&early).iter().all(|epoch| epoch["rmssd_ms"].is_null()));
    assert!(warnings(&early).contains(&"irregular_rhythm"));
    assert!((figure(&clean, "rmssd_ms") - 21.0).abs() < 2.0);
    assert!(!warnings(&clean).contains(&"irregular_rhythm"));
}

#[test]
fn a_paced_heart_is_in_bed_all_night_with_unknown_stages() {
    for name in ["paced-beats.txt.gz", "paced-pulse.csv.gz"] {
        let night = night(name);
        assert!((figure(&night, "time_in_bed_min") - 480.0).abs() <= 1.0, "{name}");
        assert_eq!(share(epochs(&night), "stage", "unknown"), 1.0, "{name}");
        assert!(share(epochs(&night), "live_stage", "unknown") > 0.98, "{name}");
        assert!(night["kind"] == "main" && warnings(&night).contains(&"steady_rhythm"), "{name}");
    }
}

#[test]
fn real_fibrillation_is_not_taken_for_rem() {
    let Some(folder) = recording("rhythms/afdb") else { return };
    // Its heart fibrillates throughout.
    let night = &analyze([folder.join("07859.beats.csv.gz")])[0];
    assert!(["stage", "live_stage"].iter().all(|key| share(epochs(night), key, "rem") < 0.05));
    assert!(night["summary"]["rmssd_ms"].is_null());
}
