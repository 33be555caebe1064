//! Chunks, gaps, faults and bad input.

use hypnod_dsp::raw::{Analyser, Fault, Finding, Method, RawError, Signal};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::scene::{Found, Scene, add, noise, on_bed};

fn in_chunks(samples: &[f32], channels: usize, method: Method, sizes: &[usize]) -> Vec<Finding> {
    let mut analyser = Analyser::new(Signal::Bed, 62.5, channels, method).unwrap();
    let (mut out, mut rest) = (Vec::new(), samples);
    for &size in sizes.iter().cycle() {
        let Some((chunk, later)) = rest.split_at_checked(size) else { break };
        analyser.push(chunk, &mut out);
        rest = later;
    }
    analyser.push(rest, &mut out);
    analyser.finish(&mut out);
    out
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn chunking_changes_nothing(sizes in prop::collection::vec(1..400_usize, 1..6), cwt: bool) {
        let method = if cwt { Method::Cwt } else { Method::Auto };
        let wave = Scene::new(70, 66.0).render(62.5, 1);
        let mut samples: Vec<f32> = wave.iter().flat_map(|&x| [x, 3.0 - x]).collect();
        samples[3000..3021].fill(f32::NAN);
        samples[5000..5400].fill(f32::INFINITY);
        let whole = in_chunks(&samples, 2, method, &[usize::MAX]);
        prop_assert!(whole.iter().any(|finding| matches!(finding, Finding::Interval { .. })), "no beats");
        prop_assert_eq!(in_chunks(&samples, 2, method, &sizes), whole);
    }

    #[test]
    fn wild_samples_give_only_finite_findings(
        runs in prop::collection::vec((prop::num::f32::ANY, -44..14, 0..900_usize), 1..30),
        cwt: bool,
    ) {
        let run = |&(offset, power, length): &(f32, i32, usize)| {
            let offset = if length % 3 == 0 { offset } else { 0.0 };
            noise(1).take(length).map(move |x| offset + x * 10.0_f32.powi(power))
        };
        let samples: Vec<f32> = runs.iter().flat_map(run).collect();
        let method = if cwt { Method::Cwt } else { Method::Auto };
        let text = format!("{:?}", in_chunks(&samples, 1, method, &[100]));
        prop_assert!(!text.contains("NaN") && !text.contains("inf"));
    }
}

#[test]
fn a_gap_costs_little_more_than_its_samples_and_keeps_the_clock() {
    let scene = Scene::new(200, 60.0);
    let samples = scene.render(100.0, 1);
    let mut analyser = Analyser::new(Signal::Bed, 100.0, 1, Method::Auto).unwrap();
    let mut out = Vec::new();
    for (from, to, lost_s) in [(0, 5000, 0.4), (5040, 10_030, 20.25), (12_055, 20_000, 0.0)] {
        analyser.push(&samples[from..to], &mut out);
        analyser.skip(lost_s, &mut out);
    }
    analyser.finish(&mut out);
    let findings = out.into_iter().map(|finding| (0.0, finding)).collect();
    let found = Found { findings, fault: None, quality: None };
    let (coverage, error_ms) = found.agreement(&scene.beats, 0.25);
    assert!(coverage > 0.85 && error_ms < 5.0, "{coverage}, {error_ms}");
    assert!(found.intervals().iter().all(|(t, _)| !(100.3..121.0).contains(t)));
    assert_eq!(found.presence().len(), 1);
}

#[test]
fn each_fault_is_named() {
    let scene = Scene::new(180, 60.0);
    let good = scene.render(100.0, 1);
    let fault = |change: &dyn Fn(f32) -> f32| {
        on_bed(&good.iter().map(|&x| change(x)).collect::<Vec<_>>(), 100.0).fault
    };
    assert_eq!(fault(&|x| (20.0 * x).round()), None);
    assert_eq!(fault(&|_| 512.0), Some(Fault::Flat));
    assert_eq!(fault(&|x| x.max(0.0)), Some(Fault::Clipped));
    assert_eq!(fault(&|x| (0.1 * x).round()), Some(Fault::TooWeak));
    assert_eq!(on_bed(&scene.render(10.0, 1), 10.0).fault, Some(Fault::TooSlowForBeats));
    let mut noisy = good.clone();
    add(&mut noisy, 4.0, noise(1));
    let (noisy, good) = (on_bed(&noisy, 100.0), on_bed(&good, 100.0));
    assert_eq!(noisy.fault, Some(Fault::TooWeak));
    assert!(noisy.quality.unwrap() < 0.1 && good.quality.unwrap() > 0.6);
}

#[test]
fn a_frozen_sensor_is_no_exit_and_recovers() {
    let mut samples = Scene::new(300, 60.0).render(100.0, 1);
    let stuck = samples[10_000];
    samples[10_000..20_000].fill(stuck);
    assert_eq!(on_bed(&samples[..11_000], 100.0).fault, Some(Fault::Frozen));
    let found = on_bed(&samples, 100.0);
    assert!(found.fault.is_none() && found.presence().len() == 1);
    assert!(found.movement().iter().all(|(t, _)| !(105.0..199.0).contains(t)));
    assert!(found.intervals().iter().filter(|(t, _)| *t > 200.0).count() > 90);
}

#[test]
fn impossible_settings_are_refused() {
    for rate_hz in [0.0, -5.0, 1.0, 1e9, f64::NAN] {
        let refusal = Analyser::new(Signal::Bed, rate_hz, 1, Method::Auto);
        assert!(matches!(refusal, Err(RawError::Rate { .. })));
    }
    let refusal = Analyser::new(Signal::Bed, 100.0, 0, Method::Auto);
    assert!(matches!(refusal, Err(RawError::Channels { .. })));
}
