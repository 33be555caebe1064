use super::*;
use crate::{Beat, Breath, Sample};

/// A heart at `bpm` that breathing at `breaths_per_min` sways, with some noise.
fn beating(epochs: usize, bpm: f32, breaths_per_min: f32) -> Vec<EpochSignals> {
    let mut random = fastrand::Rng::with_seed(3);
    beats_of(epochs, |t| {
        let sway = (t * breaths_per_min / 60.0 * std::f32::consts::TAU).sin();
        60_000.0 / bpm * (1.0 + 0.04 * sway + 0.03 * (t / 200.0).sin() + 0.01 * random.f32())
    })
}

fn beats_of(epochs: usize, mut interval_ms: impl FnMut(f32) -> f32) -> Vec<EpochSignals> {
    let mut night = vec![EpochSignals::default(); epochs];
    let mut t = 0.0;
    loop {
        let interval_ms = interval_ms(t);
        t += interval_ms / 1000.0;
        let Some(epoch) = night.get_mut((t / 30.0) as usize) else { return night };
        epoch.beats.push(Beat { t: t % 30.0, interval_ms, follows: true });
    }
}

fn column(table: &Table, name: &str) -> Vec<f32> {
    let index = table.names.iter().position(|known| known == name).unwrap();
    table.rows.iter().map(|row| row[index]).collect()
}

fn bits(rows: &[Vec<f32>], width: usize) -> Vec<u32> {
    rows.iter().flat_map(|row| &row[..width]).map(|value| value.to_bits()).collect()
}

#[test]
fn no_two_features_share_a_name() {
    let names = [table(&[]).names, network::table(&[]).names].concat();
    assert_eq!(names.iter().collect::<std::collections::BTreeSet<_>>().len(), names.len());
}

#[test]
fn live_features_never_look_ahead() {
    let night = beating(120, 60.0, 14.0);
    let (whole, cut, width) = (table(&night), table(&night[..70]), names(Form::Live).len());
    assert_eq!(bits(&whole.rows[..70], width), bits(&cut.rows, width));
    assert_ne!(bits(&whole.rows[..70], whole.names.len()), bits(&cut.rows, whole.names.len()));
}

#[test]
fn forgetting_old_epochs_changes_no_window() {
    let night = beating(3 * columns::MAX_WINDOW, 60.0, 14.0);
    let (mut live, series) = (LiveFeatures::new(&Baseline::default()), Series::of_night(&night));
    let rows = night.iter().map(|epoch| live.push(epoch)).collect();
    let table = Table { names: names(Form::Live), rows };
    for each in columns(Form::Live).filter(|each| each.scale == scale::Scale::Raw) {
        let expected = each.statistic.along(series.of(each.sources()[0]), Form::Live);
        let live = column(&table, &format!("live.{}", each.name()));
        let same = |(a, b): (&f32, &f32)| a == b || (a.is_nan() && b.is_nan());
        assert!(live.iter().zip(&expected).all(same), "{}", each.name());
    }
}

#[test]
fn the_breathing_rate_is_found_in_the_beats() {
    for truth in [11.0, 15.0, 20.0] {
        let series = Series::of_night(&beating(6, 66.0, truth));
        let found = series.of(measures::Measure::SinusRate)[5].exp();
        assert!((found - truth).abs() < 0.4, "{found} for {truth}");
    }
}

#[test]
fn only_a_random_or_rigid_rhythm_is_doubted() {
    let doubt = |night: &[EpochSignals]| column(&table(night), "live.night.doubt.mean1.raw")[19];
    let mut random = fastrand::Rng::with_seed(4);
    assert_eq!(doubt(&beats_of(20, |_| 500.0 + 500.0 * random.f32())), 1.0);
    assert_eq!(doubt(&beats_of(20, |_| 1000.0)), 1.0);
    assert_eq!(doubt(&beats_of(20, |t| 1100.0 + 200.0 * (t * 1.5).sin())), 0.0);
}

#[test]
fn a_sparse_rate_bridges_its_own_pace_but_no_gap() {
    let mut night = vec![EpochSignals::default(); 100];
    for epoch in night[..50].iter_mut().step_by(10) {
        epoch.heart_rate.push(Sample { t: 3.0, value: 60.0 });
    }
    let covered: Vec<bool> = whole_night(&night).iter().map(|row| has_data(row)).collect();
    assert!(covered[10..=50].iter().all(|&covered| covered));
    assert!(!covered[61..].contains(&true));

    let mut dense = beating(10, 60.0, 14.0);
    dense[5] = EpochSignals::default();
    assert!(!has_data(&whole_night(&dense)[5]));
}

#[test]
fn earlier_nights_show_at_once_that_the_rate_is_high_but_a_nap_teaches_nothing() {
    let mut baseline = Baseline::default();
    baseline.learn(&beating(100, 55.0, 14.0));
    assert_eq!(baseline, Baseline::default());

    baseline.learn(&beating(400, 55.0, 14.0));
    let rank = names(Form::Live).iter().position(|name| name == "live.rate.level.mean1.rank");
    let evening = &beating(1, 70.0, 14.0)[0];
    assert!(LiveFeatures::new(&baseline).push(evening)[rank.unwrap()] > 0.9);
    assert_eq!(LiveFeatures::new(&Baseline::default()).push(evening)[rank.unwrap()], 0.0);
}

#[test]
fn a_new_night_moves_the_usual_rate_three_tenths_of_the_way() {
    let usual_bpm = |nights: &[f32]| {
        let mut baseline = Baseline::default();
        nights.iter().for_each(|&bpm| baseline.learn(&beating(400, bpm, 14.0)));
        baseline.quantiles("Rate.mean1")[7].exp()
    };
    let moved = (usual_bpm(&[55.0, 65.0]) / usual_bpm(&[55.0])).ln() / (65.0_f32 / 55.0).ln();
    assert!((moved - 0.3).abs() < 0.02, "{moved}");
}

#[test]
fn absurd_signals_give_no_infinite_feature() {
    let mut random = fastrand::Rng::with_seed(6);
    let absurd = [0.0, -1.0, 1e-3, 1.0, 29.0, 900.0, 1e9, f32::NAN, f32::INFINITY];
    let mut any = || absurd[random.usize(..absurd.len())];
    let epoch = |size: usize| EpochSignals {
        beats: (0..size)
            .map(|_| Beat { t: any(), interval_ms: any(), follows: any() > 0.5 })
            .collect(),
        heart_rate: (0..size % 7).map(|_| Sample { t: any(), value: any() }).collect(),
        breaths: (0..size % 5)
            .map(|_| Breath { t: any(), period_s: any(), depth: any() })
            .collect(),
        movement: [Some(any()), None],
        ..EpochSignals::default()
    };
    let night: Vec<_> = (0..300).map(|index| index % 60).map(epoch).collect();
    for table in [table(&night), network::table(&night)] {
        assert!(table.rows.iter().flatten().all(|value| !value.is_infinite()));
    }
}

fn network_column(rows: &[Vec<f32>], name: &str) -> Vec<f32> {
    column(&Table { names: network::names(Form::Final), rows: rows.to_vec() }, name)
}

#[test]
fn the_final_network_starts_from_the_rows_of_the_live_one() {
    let night = beating(120, 60.0, 14.0);
    let mut inputs = network::LiveInputs::new(&Baseline::default());
    let live: Vec<_> = night[..70].chunks(1).flat_map(|it| inputs.extend(it).1.to_vecs()).collect();
    let (whole, width) = (network::table(&night), network::names(Form::Live).len());
    assert_eq!((live[0].len(), whole.rows[0].len()), (width, whole.names.len()));
    assert_eq!(bits(&whole.rows[..70], width), bits(&live, width));
}

#[test]
fn the_wave_of_intervals_swings_with_the_breath() {
    let rows = network::table(&beating(6, 66.0, 12.0)).rows;
    let at = |place| network_column(&rows, &format!("past.beats.wave.at{place}"))[5];
    let wave: Vec<f32> = (0..variability::INTERVAL_STEPS).map(at).collect();
    let likeness = |lag| {
        crate::stats::correlation(wave.iter().copied().zip(wave[lag..].iter().copied())).unwrap()
    };
    // A breath lasts 5 s, which is 10 steps.
    assert!(likeness(10) > 0.8 && likeness(5) < -0.8, "{wave:?}");
}

#[test]
fn earlier_nights_reach_the_network_only_as_the_distance_from_the_usual() {
    let mut baseline = Baseline::default();
    baseline.learn(&beating(400, 55.0, 14.0));
    let evening = &beating(1, 70.0, 14.0);
    let [known, new] = [&baseline, &Baseline::default()]
        .map(|it| network::LiveInputs::new(it).extend(evening).1.to_vecs().concat());
    for ((name, known), new) in network::names(Form::Live).iter().zip(known).zip(new) {
        if name.ends_with(".usual") {
            assert!(known.is_finite() && new.is_nan(), "{name}");
        } else {
            assert_eq!(known.to_bits(), new.to_bits(), "{name}");
        }
        if name == "past.rate.level.mean1.usual" {
            assert!((known.exp() - 70.0 / 55.0).abs() < 0.05, "{known}");
        }
    }
}

#[test]
fn a_night_that_is_measured_once_gives_the_same_inputs_and_the_same_lesson() {
    let (mut baseline, night) = (Baseline::default(), beating(450, 62.0, 14.0));
    baseline.learn(&beating(400, 55.0, 14.0));
    let (mut measured, live) = network::LiveInputs::new(&baseline).extend(&night);
    measured.truncate(400);
    let (reused, fresh) = (measured.whole_night(Some(&live)), network::table(&night[..400]));
    assert_eq!(bits(&reused.to_vecs(), fresh.names.len()), bits(&fresh.rows, fresh.names.len()));

    let mut taught = baseline.clone();
    measured.teach(&mut taught);
    let next_evening = |baseline: &Baseline| {
        let rows = network::LiveInputs::new(baseline).extend(&night[..3]).1.to_vecs();
        bits(&rows, rows[0].len())
    };
    assert_ne!(next_evening(&taught), next_evening(&baseline));
    baseline.learn(&night[..400]);
    assert_eq!(next_evening(&taught), next_evening(&baseline));
}
