//! Two sensors on one simulated bed.

use hypnod_dsp::raw::Sides;

use crate::scene::{Scene, add, heart, noise, on_bed};

const RATE_HZ: f64 = 100.0;
const SECONDS: usize = 600;

/// A sensor with its own gain and noise, that hears each sleeper by a share.
fn sensor(gain: f32, seed: u64, sleepers: &[(&Scene, f32)]) -> Vec<f32> {
    let mut samples = vec![0.0; SECONDS * RATE_HZ as usize];
    add(&mut samples, 0.03 * gain, noise(seed));
    for (index, (scene, share)) in sleepers.iter().enumerate() {
        add(&mut samples, gain * share, scene.render(RATE_HZ, index as u64));
    }
    samples
}

/// The echo side in each second. Side 1's clock is a little off.
fn echoes(sensors: [Vec<f32>; 2]) -> Vec<Option<usize>> {
    let mut findings =
        sensors.map(|samples| on_bed(&samples, RATE_HZ).findings.into_iter().peekable());
    let mut sides = Sides::default();
    let second = |now: f64| {
        for (side, findings) in findings.iter_mut().enumerate() {
            while let Some((_, finding)) = findings.next_if(|&(given_s, _)| given_s <= now) {
                sides.observe(side, finding.t() + 0.37 * side as f64, &finding);
            }
        }
        sides.echo(now)
    };
    (0..SECONDS).map(|now| now as f64).map(second).collect()
}

fn sleeper() -> Scene {
    Scene { away: vec![0..60], turns: vec![60..64, 300..304], ..Scene::new(SECONDS, 60.0) }
}

#[test]
fn the_empty_side_is_the_echo_even_with_the_higher_gain() {
    let (near, far) = (sensor(1.0, 1, &[(&sleeper(), 1.0)]), sensor(20.0, 2, &[(&sleeper(), 0.2)]));
    assert!(echoes([near.clone(), far.clone()])[100..].iter().all(|&echo| echo == Some(1)));
    assert!(echoes([far, near])[100..].iter().all(|&echo| echo == Some(0)));
}

#[test]
fn a_lone_sleeper_in_the_middle_stays_on_one_side() {
    let echoes = echoes([1, 2].map(|seed| sensor(1.0, seed, &[(&sleeper(), 0.6)])));
    assert!(echoes[100].is_some() && echoes[100..].iter().all(|&echo| echo == echoes[100]));
}

#[test]
fn two_sleepers_with_the_same_rates_are_both_in_bed() {
    for seed in 2..6 {
        let partner = Scene { beats: heart(SECONDS, 60.0, 0.04, seed), ..sleeper() };
        let hears = |left, right| sensor(1.0, seed, &[(&sleeper(), left), (&partner, right)]);
        assert!(echoes([hears(1.0, 0.2), hears(0.2, 1.0)]).iter().all(Option::is_none), "{seed}");
    }
}

#[test]
fn a_partner_who_comes_later_ends_the_echo() {
    let partner = Scene { away: vec![0..400], turns: vec![400..405], ..Scene::new(SECONDS, 71.0) };
    let hears = |left, right| sensor(1.0, 1, &[(&sleeper(), left), (&partner, right)]);
    let echoes = echoes([hears(1.0, 0.2), hears(0.2, 1.0)]);
    assert!(echoes[100..400].iter().all(|&echo| echo == Some(1)));
    assert_eq!(echoes[430..].iter().position(Option::is_some), None);
}
