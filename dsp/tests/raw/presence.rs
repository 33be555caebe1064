//! Presence in simulated beds.

use std::ops::Range;

use hypnod_dsp::raw::{Method, Signal};

use crate::scene::{Found, Scene, add, analyse, noise, on_bed, tone};

/// The bed starts empty, and every stay is seen in time and stamped near its true edges.
pub fn require_stays(found: &Found, stays: &[Range<f64>]) {
    let verdicts = found.presence();
    let edges = stays.iter().flat_map(|stay| [(true, stay.start, 10.0), (false, stay.end, 20.0)]);
    assert_eq!(verdicts.len(), 1 + 2 * stays.len(), "{verdicts:?}");
    assert!(!verdicts[0].0);
    for (&(present, t, given_s), (expected, edge_s, limit_s)) in verdicts[1..].iter().zip(edges) {
        let is_right = present == expected && (t - edge_s).abs() <= 3.0;
        assert!(is_right && given_s - edge_s <= limit_s, "{verdicts:?}");
    }
    for (t, _) in found.intervals().into_iter().chain(found.breaths()) {
        assert!(stays.iter().any(|stay| t >= stay.start - 1.0 && t <= stay.end + 3.0), "{t}");
    }
}

fn two_stays() -> Scene {
    Scene {
        away: vec![0..100, 300..400, 600..700],
        turns: vec![100..105, 200..204, 296..300, 400..412],
        apneas: vec![500..545],
        ..Scene::new(700, 62.0)
    }
}

#[test]
fn arrivals_and_exits_are_seen_in_time_and_an_apnea_is_no_exit() {
    for seed in 0..4 {
        for (rate_hz, method) in [(100.0, Method::Auto), (100.0, Method::Cwt), (10.0, Method::Auto)]
        {
            let found =
                analyse(Signal::Bed, &two_stays().render(rate_hz, seed), rate_hz, 1, method);
            require_stays(&found, &[100.0..300.0, 400.0..600.0]);
        }
    }
}

#[test]
fn a_load_cells_weight_and_a_running_machine_hide_no_edge() {
    let mut samples = two_stays().render(80.0, 1);
    let ramp = |t: f32, at: f32| ((t - at) / 2.0).clamp(0.0, 1.0);
    let weight = |t| ramp(t, 100.0) - ramp(t, 298.0) + ramp(t, 400.0) - ramp(t, 598.0);
    add(&mut samples, 5000.0, (0..).map(|index| weight(index as f32 / 80.0)));
    add(&mut samples, 2.0, tone(1.2, 80.0));
    require_stays(&on_bed(&samples, 80.0), &[100.0..300.0, 400.0..600.0]);
}

#[test]
fn a_recording_may_start_with_the_sleeper_in_bed() {
    let scene = Scene { away: vec![120..200], ..Scene::new(200, 58.0) };
    for rate_hz in [10.0, 100.0] {
        let verdicts = on_bed(&scene.render(rate_hz, 2), rate_hz).presence();
        let [(true, 0.0, _), (false, left_s, given_s)] = verdicts[..] else {
            panic!("{verdicts:?}")
        };
        assert!((left_s - 120.0).abs() <= 3.0 && given_s <= 140.0, "{verdicts:?}");
    }
}

#[test]
fn an_hour_of_noise_drift_and_machines_is_nobody() {
    const RATE_HZ: f64 = 100.0;
    let seconds = || (0_u32..).map(|index| f64::from(index) / RATE_HZ);
    let hum = |hz| tone(hz, RATE_HZ);
    let knock = |t: f64| ((t * 1.2).fract() * 30.0).sin() * (-(t * 1.2).fract() * 6.0).exp();
    let in_bursts = |(t, value): (f64, f32)| if t % 600.0 > 300.0 { value } else { 0.0 };
    let rooms: [(&str, Box<dyn Iterator<Item = f32>>); 6] = [
        ("a steady machine", Box::new(hum(1.2))),
        ("a faint machine", Box::new(hum(1.2).map(|value| 0.15 * value))),
        ("a knocking machine", Box::new(seconds().map(|t| 2.0 * knock(t) as f32))),
        (
            "a machine and a fan",
            Box::new(
                hum(1.2).zip(hum(2.4)).zip(hum(11.3)).map(|((a, b), c)| a + 0.5 * b + 0.3 * c),
            ),
        ),
        (
            "a washing machine",
            Box::new(
                seconds().zip(hum(1.2).zip(noise(7)).map(|(a, b)| 4.0 * a + b)).map(in_bursts),
            ),
        ),
        ("bags put on the bed", Box::new(seconds().map(|t| 60.0 * (t / 200.0).floor() as f32))),
    ];
    for (seed, (room, sound)) in rooms.into_iter().enumerate() {
        let mut samples: Vec<f32> = noise(seed as u64).take(3600 * RATE_HZ as usize).collect();
        let walk = noise(99).scan(0.0, |sum, step| {
            *sum += step;
            Some(*sum)
        });
        add(&mut samples, 0.05, walk);
        add(&mut samples, 30.0, hum(0.005));
        add(&mut samples, 5.0, sound);
        for method in [Method::Auto, Method::Cwt] {
            let found = analyse(Signal::Bed, &samples, RATE_HZ, 1, method);
            assert!(
                matches!(found.presence()[..], [(false, 0.0, _)]),
                "{room}: {:?}",
                found.presence()
            );
            assert!(found.intervals().is_empty() && found.breaths().is_empty(), "{room}");
            assert_eq!(found.fault, None, "{room}");
        }
    }
}
