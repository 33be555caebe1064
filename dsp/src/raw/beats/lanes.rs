//! Splits each channel into frequency bands, called lanes.
//!
//! Every lane is then weighed by how well the beat repeats in it. That one rule fuses channels,
//! and shuts out a band that holds only breathing, hum or noise.

use crate::raw::filter::{BandPass, dot};
use crate::raw::recent::Recent;
use crate::raw::{SECOND, WORK_HZ};
use crate::stats::middle;

const BANDS_HZ: [(f64, f64); 3] = [(1.2, 3.5), (3.5, 7.5), (7.5, 16.0)];
/// Seconds that are kept, which is the longest span that a beat is learned from.
pub(super) const KEPT_S: usize = 20;
/// About how late the filters show a wave.
const DELAY_S: f64 = 0.1;
/// Lags of the autocorrelation: the longest beat shape.
const LAGS: usize = 44;

#[derive(Debug)]
struct Lane {
    band: BandPass<2, 1>,
    samples: Recent<f32>,
}

#[derive(Debug)]
pub(super) struct Lanes {
    lanes: Vec<Lane>,
    end_s: f64,
}

impl Lanes {
    pub fn new(channels: usize) -> Self {
        let lane = |&(from_hz, to_hz)| Lane {
            band: BandPass::new(from_hz, to_hz),
            samples: Recent::new(KEPT_S * SECOND),
        };
        Self { lanes: (0..channels).flat_map(|_| &BANDS_HZ).map(lane).collect(), end_s: 0.0 }
    }

    pub fn second(&mut self, t: f64, channels: &[[f32; SECOND]]) {
        for (lanes, samples) in self.lanes.chunks_mut(BANDS_HZ.len()).zip(channels) {
            for lane in lanes {
                lane.samples.extend(&lane.band.run(samples));
            }
        }
        self.end_s = t + 1.0;
    }

    /// The newest `seconds` of every lane.
    pub fn window(&self, seconds: f64) -> Window<'_> {
        let count = (seconds * WORK_HZ) as usize;
        let lanes: Vec<_> = self.lanes.iter().map(|lane| lane.samples.newest(count)).collect();
        Window { start_s: self.end_s - lanes[0].len() as f64 / WORK_HZ - DELAY_S, lanes }
    }
}

/// The same span of every lane.
pub(super) struct Window<'a> {
    pub start_s: f64,
    pub lanes: Vec<&'a [f32]>,
}

impl Window<'_> {
    pub fn len(&self) -> usize {
        self.lanes[0].len()
    }

    pub fn time(&self, position: f32) -> f64 {
        self.start_s + f64::from(position) / WORK_HZ
    }

    pub fn position(&self, t: f64) -> f32 {
        ((t - self.start_s) * WORK_HZ) as f32
    }

    pub fn textures(&self) -> Vec<Texture> {
        let lanes: Vec<_> = self.lanes.iter().map(|lane| tamed(lane)).collect();
        let slopes = |lane: &Vec<f32>| lane.windows(3).map(|three| three[2] - three[0]).collect();
        let waves: Vec<[Vec<f32>; 2]> = lanes
            .iter()
            .map(|lane| [unit(lane.iter().skip(1).copied().collect()), unit(slopes(lane))])
            .collect();
        // The share of a lane that another explains, in phase or out of it, counts as a copy.
        let texture = |(lane, [wave, _]): (&Vec<f32>, &[Vec<f32>; 2])| {
            let copies: f32 = waves.iter().flatten().map(|other| dot(wave, other).powi(2)).sum();
            Texture::of(lane, copies.max(1.0))
        };
        lanes.iter().zip(&waves).map(texture).collect()
    }
}

fn unit(mut wave: Vec<f32>) -> Vec<f32> {
    let gain = 1.0 / dot(&wave, &wave).sqrt().max(1e-15);
    wave.iter_mut().for_each(|value| *value *= gain);
    wave
}

/// The lane with its loud seconds turned down, so that a movement does not speak for all of it.
fn tamed(lane: &[f32]) -> Vec<f32> {
    let limit = 4.0 * middle(lane.chunks(SECOND).map(|second| dot(second, second))).unwrap_or(0.0);
    let mut lane = lane.to_vec();
    for second in lane.chunks_mut(SECOND) {
        let gain = (limit / dot(second, second)).min(1.0).sqrt();
        second.iter_mut().for_each(|value| *value *= gain);
    }
    lane
}

/// What a lane is like, beats or no beats.
#[derive(Clone, Debug)]
pub(super) struct Texture {
    pub power: f32,
    correlation: [f32; LAGS],
    /// Lanes that say the same thing share one vote, and a hum has none.
    vote: f32,
}

impl Texture {
    fn of(lane: &[f32], copies: f32) -> Self {
        let energy = dot(lane, lane).max(f32::MIN_POSITIVE);
        let at = |lag: usize| dot(lane, lane.get(lag..).unwrap_or_default()) / energy;
        let vote = (1.0 - hum(lane).powi(2)) / copies;
        Self { power: energy / lane.len() as f32, correlation: std::array::from_fn(at), vote }
    }

    /// How many independent values `length` samples hold. A pure tone has two, and matches any
    /// copy of itself, so most of those two are not counted.
    pub fn freedom(&self, length: usize) -> f32 {
        const OF_A_TONE: f32 = 1.25;
        let lags = self.correlation.iter().enumerate().take(length).skip(1);
        let shared: f32 = lags.map(|(lag, r)| r * r * (1.0 - lag as f32 / length as f32)).sum();
        let freedom = (length as f32 / (1.0 + 2.0 * shared) - OF_A_TONE).max(0.0);
        if self.power > 1e-30 { freedom * self.vote } else { 0.0 }
    }
}

/// The share of a lane that is one steady tone: the least height of its autocorrelation's
/// envelope a few seconds out. That of noise, or of a wandering heart, has fallen away by then.
fn hum(lane: &[f32]) -> f32 {
    let at = |lag: usize| {
        let later = lane.get(lag..).unwrap_or_default();
        dot(lane, later) / later.len().max(1) as f32
    };
    let power = at(0).max(f32::MIN_POSITIVE);
    let sine_squared = (1.0 - (at(1) / power).powi(2)).max(1e-3);
    let height = |lag: usize| {
        let slope = (at(lag + 1) - at(lag - 1)) / power;
        (at(lag) / power).powi(2) + 0.25 * slope * slope / sine_squared
    };
    (2 * SECOND..4 * SECOND).step_by(11).map(height).fold(1.0, f32::min).sqrt()
}
