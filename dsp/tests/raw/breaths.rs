//! Breaths and movement from simulated signals.

use hypnod_dsp::activity;
use hypnod_dsp::raw::{Method, Signal};
use hypnod_dsp::stats::median;

use crate::scene::{Scene, add, analyse, noise, on_bed, tone};

#[test]
fn slow_and_fast_breathing_is_counted_on_a_bed_and_by_a_slow_radar() {
    for breaths_per_min in [8.0, 14.0, 30.0] {
        let scene = Scene { breaths_per_min, ..Scene::new(300, 70.0) };
        for (signal, rate_hz) in
            [(Signal::Bed, 100.0), (Signal::Bed, 10.0), (Signal::Breathing, 2.0)]
        {
            let breaths =
                analyse(signal, &scene.render(rate_hz, 1), rate_hz, 1, Method::Auto).breaths();
            let rate = 60.0 / median(breaths.iter().map(|breath| breath.1)).unwrap();
            assert!((rate - breaths_per_min).abs() < 0.5, "{rate} at {rate_hz} Hz");
            assert!(breaths.len() as f32 > 0.85 * 5.0 * breaths_per_min, "{}", breaths.len());
        }
    }
}

#[test]
fn no_breath_is_invented_in_an_apnea_or_in_an_empty_room() {
    let scene = Scene { apneas: vec![100..170], ..Scene::new(240, 45.0) };
    let breaths = on_bed(&scene.render(100.0, 2), 100.0).breaths();
    assert!(breaths.iter().all(|(t, _)| !(103.0..170.0).contains(t)), "{breaths:?}");
    let hiss: Vec<f32> = noise(1).take(20 * 3600).collect();
    assert_eq!(analyse(Signal::Breathing, &hiss, 20.0, 1, Method::Auto).breaths(), []);
}

#[test]
fn movement_is_zero_when_still_and_high_when_turning_at_any_gain() {
    let scene = Scene { turns: vec![60..64, 120..140], ..Scene::new(200, 45.0) };
    for gain in [1e-4, -300.0] {
        let samples: Vec<f32> = scene.render(100.0, 3).iter().map(|x| gain * x).collect();
        let movement = on_bed(&samples, 100.0).movement();
        assert_eq!(movement.len(), 200);
        for (t, level) in movement {
            match t as usize {
                60..64 | 120..140 => assert!(level > 0.7, "{level} at {t}"),
                64 | 65 | 140 | 141 => {}
                _ => assert_eq!(level, 0.0, "at {t}"),
            }
        }
    }
}

/// The count over 15 s in which the wrist shakes at 3.8 Hz for the first `shaking_s`.
fn wrist_count(rate_hz: f64, size_g: f32, shaking_s: usize) -> f32 {
    let rate = rate_hz as usize;
    let mut z = vec![-1.0; 45 * rate];
    add(&mut z, 0.002, noise(1));
    add(&mut z[15 * rate..(15 + shaking_s) * rate], size_g, tone(3.8, rate_hz));
    let samples: Vec<f32> = z.into_iter().flat_map(|z| [0.1, 0.2, z]).collect();
    let movement = analyse(Signal::Acceleration, &samples, rate_hz, 3, Method::Auto).movement();
    activity::count(activity::pool(movement[15..30].iter().map(|second| second.1)).unwrap())
}

#[test]
fn a_wrist_gives_walchs_count_at_any_rate() {
    assert_eq!(wrist_count(50.0, 0.0, 5), 0.0);
    // Five seconds in the eighth bin and ten in the first: (50 - 18) x 3.07.
    for rate_hz in [10.0, 25.0, 50.0, 200.0] {
        let count = wrist_count(rate_hz, 0.3, 5);
        assert!((70.0..140.0).contains(&count), "{count} at {rate_hz} Hz");
    }
}
