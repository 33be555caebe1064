//! The whole analyser on a simulated night of 8 h at 250 Hz, a second at a time.
#![allow(clippy::unwrap_used, dead_code, unused_imports)]

#[path = "../../drivers/src/sim/bed_wave.rs"]
mod bed_wave;
#[path = "../tests/raw/scene.rs"]
mod scene;

use criterion::{Criterion, SamplingMode, criterion_group, criterion_main};
use hypnod_dsp::raw::{Analyser, Method, Signal};
use scene::Scene;

const RATE_HZ: f64 = 250.0;
const NIGHT_S: usize = 8 * 3600;

fn findings(samples: &[f32], method: Method) -> usize {
    let mut analyser = Analyser::new(Signal::Bed, RATE_HZ, 1, method).unwrap();
    let (mut out, mut count) = (Vec::new(), 0);
    for second in samples.chunks(RATE_HZ as usize) {
        analyser.push(second, &mut out);
        count += out.drain(..).count();
    }
    count
}

fn night(criterion: &mut Criterion) {
    let turns = (600..NIGHT_S).step_by(900).map(|start| start..start + 5).collect();
    let night = Scene { turns, ..Scene::new(NIGHT_S, 60.0) }.render(RATE_HZ, 1);
    let empty: Vec<f32> = scene::noise(1).take(night.len()).collect();
    let mut group = criterion.benchmark_group("8 h at 250 Hz");
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    for (name, samples, method) in [
        ("auto", &night, Method::Auto),
        ("cwt", &night, Method::Cwt),
        ("empty bed", &empty, Method::Auto),
    ] {
        group.bench_function(name, |bencher| bencher.iter(|| findings(samples, method)));
    }
    group.finish();
}

criterion_group!(benches, night);
criterion_main!(benches);
