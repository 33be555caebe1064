//! Simulated nights before the demo's own, so that the dashboard opens with a history.

use hypnod_drivers::sim::SimulatedNight;
use hypnod_drivers::{Placement, Value};

use crate::cli::input::progress_bar;
use crate::hub::Hub;
use crate::staging::{DEFAULT_MODEL, Models, Staging};
use hypnod_core::pipeline::{Output, Setup, Sleeper, SourceSetup, Timing};
use hypnod_core::time::seconds;

const DAY_S: f64 = 24.0 * 3600.0;
const BEDTIME_VARIES_S: f64 = 80.0 * 60.0;

pub(super) fn store(hub: &Hub, models: &Models, nights: u32) {
    let setup = Setup {
        zone: Some(hub.zone().clone()),
        rules: hub.config.night,
        timing: Timing::Recorded,
        keep_breathing_wave: false,
        keep_bed_wave: false,
    };
    let sensor = [SourceSetup {
        name: "simulated".into(),
        kind: "replay",
        placement: Placement::Bed,
        silence_s: 60.0,
        traits: Default::default(),
    }];
    let mut random = fastrand::Rng::with_seed(1);
    let progress = progress_bar(u64::from(nights), "simulating earlier nights");
    for days_ago in progress.wrap_iter((1..=nights).rev()) {
        for sleeper in &hub.config.sleepers {
            let usual_s = seconds(hub.clock.now()) - f64::from(days_ago) * DAY_S;
            let start_s = (usual_s + (random.f64() - 0.4) * BEDTIME_VARIES_S).round();
            let night = SimulatedNight::new(random.u64(..), 6.6 + 2.0 * random.f64());
            let stager = Staging::new(models, DEFAULT_MODEL);
            for output in
                play(Sleeper::new(setup.clone(), &sensor, stager, start_s), night, start_s)
            {
                if let Output::Night(night, _) = output {
                    hub.store.put_night(&sleeper.id, &night);
                }
            }
        }
    }
}

fn play(mut pipeline: Sleeper, night: SimulatedNight, start_s: f64) -> Vec<Output> {
    let mut outputs = Vec::new();
    for (elapsed_s, second) in (0..night.length_s()).zip(night) {
        let t = start_s + elapsed_s as f64;
        pipeline.advance(t, &mut outputs);
        pipeline.take_at(0, t, Value::Presence(second.present));
        pipeline.take_at(0, t, Value::Movement(second.movement));
        if let Some(rate) = second.breaths_per_min {
            pipeline.take_at(0, t, Value::BreathingRate(rate));
        }
        for beat in second.beats {
            pipeline.take_at(0, t + beat.at, Value::Interval { ms: beat.interval_ms });
        }
    }
    pipeline.finish(&mut outputs);
    outputs
}
