//! Beats from simulated beds.

use hypnod_dsp::raw::{Method, Signal};

use crate::scene::{Found, Scene, add, analyse, heart, noise, on_bed, tone};

fn require(found: &Found, scene: &Scene, least: f64, most_ms: f64) {
    let (coverage, error_ms) = found.agreement(&scene.beats, 0.25);
    println!("simulated: {:.1} % of intervals, {error_ms:.1} ms", 100.0 * coverage);
    assert!(coverage >= least && error_ms <= most_ms, "{coverage}, {error_ms} ms");
}

#[test]
fn any_heart_rate_is_followed_at_any_sample_rate_through_changes_of_posture() {
    for (seed, bpm) in [35.0, 50.0, 70.0, 100.0, 150.0].into_iter().enumerate() {
        let scene = Scene { turns: vec![100..104, 200..203], ..Scene::new(300, bpm) };
        for rate_hz in [25.0, 80.0, 1000.0] {
            require(&on_bed(&scene.render(rate_hz, seed as u64), rate_hz), &scene, 0.88, 6.0);
        }
    }
}

#[test]
fn gain_offset_and_polarity_change_nothing() {
    let scene = Scene::new(90, 64.0);
    for (gain, offset) in [(1e-7, 0.0), (-1.0, 2000.0), (3e5, -8e6)] {
        let samples: Vec<f32> = scene.render(100.0, 1).iter().map(|x| gain * x + offset).collect();
        require(&on_bed(&samples, 100.0), &scene, 0.96, 5.0);
        require(&analyse(Signal::Bed, &samples, 100.0, 1, Method::Cwt), &scene, 0.8, 12.0);
    }
}

#[test]
fn a_heart_that_races_on_waking_is_followed() {
    let bpm = |t: f64| 52.0 + 50.0 * (-((t - 100.0) / 12.0).powi(2)).exp() + 2.0 * (1.5 * t).sin();
    let beats = std::iter::successors(Some(0.3), |&t| Some(t + 60.0 / bpm(t)));
    let scene =
        Scene { beats: beats.take_while(|&t| t < 200.0).collect(), ..Scene::new(200, 60.0) };
    require(&on_bed(&scene.render(100.0, 2), 100.0), &scene, 0.93, 6.0);
}

#[test]
fn an_irregular_heart_is_measured_and_not_smoothed() {
    let mut rng = fastrand::Rng::with_seed(3);
    let beats = std::iter::successors(Some(0.3), |t| Some(t + 0.6 + 0.5 * rng.f64()));
    let scene =
        Scene { beats: beats.take_while(|&t| t < 300.0).collect(), ..Scene::new(300, 60.0) };
    require(&on_bed(&scene.render(100.0, 3), 100.0), &scene, 0.75, 8.0);
}

#[test]
fn a_paced_heart_counts_when_its_owner_breathes() {
    let scene = Scene { beats: heart(200, 60.0, 0.0, 1), ..Scene::new(200, 60.0) };
    require(&on_bed(&scene.render(100.0, 4), 100.0), &scene, 0.9, 6.0);
}

#[test]
fn a_sleeper_is_heard_over_a_machine_and_mains_hum() {
    let scene = Scene::new(300, 56.0);
    let mut samples = scene.render(250.0, 5);
    add(&mut samples, 3.0, tone(1.2, 250.0));
    add(&mut samples, 1.0, tone(21.0, 250.0));
    add(&mut samples, 20.0, tone(50.0, 250.0));
    require(&on_bed(&samples, 250.0), &scene, 0.9, 7.0);
}

#[test]
fn a_motor_that_is_louder_than_the_heart_and_in_its_band_is_notched_out() {
    let scene = Scene { away: vec![0..60], ..Scene::new(600, 56.0) };
    let mut samples = scene.render(100.0, 5);
    for hz in [2.3, 4.6, 9.2] {
        add(&mut samples, 2.0, tone(hz, 100.0));
    }
    require(&on_bed(&samples, 100.0), &scene, 0.85, 7.0);
}

#[test]
fn a_motor_that_starts_in_the_night_is_not_given_out_as_the_heart() {
    let scene = Scene::new(600, 56.0);
    let mut samples = scene.render(100.0, 5);
    for hz in [1.2, 2.4, 3.6, 4.8] {
        add(&mut samples[20_000..], 2.0, tone(hz, 100.0));
    }
    require(&on_bed(&samples, 100.0), &scene, 0.75, 10.0);
}

#[test]
fn a_dead_and_a_noisy_channel_do_not_spoil_a_good_one() {
    let scene = Scene::new(200, 66.0);
    let frames = scene.render(100.0, 6).into_iter().zip(noise(1));
    let samples: Vec<f32> = frames.flat_map(|(good, noise)| [7.0, 500.0 * noise, good]).collect();
    let found = analyse(Signal::Bed, &samples, 100.0, 3, Method::Auto);
    require(&found, &scene, 0.95, 6.0);
    assert!(found.breaths().len() > 35 && found.fault.is_none());
}

#[test]
fn as_noise_grows_intervals_are_withheld_rather_than_wrong() {
    let scene = Scene::new(600, 62.0);
    for (size, least) in [(0.3, 0.9), (0.6, 0.0), (0.9, 0.0), (1.5, 0.0), (4.0, 0.0)] {
        let mut samples = scene.render(100.0, 7);
        add(&mut samples, size, noise(2));
        require(&on_bed(&samples, 100.0), &scene, least, 20.0);
    }
}
