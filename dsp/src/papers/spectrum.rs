//! Power spectra, and the bands of an interval sequence's.

use std::cell::RefCell;
use std::ops::Range;

use rustfft::num_complex::Complex32;
use rustfft::{FftDirection, FftPlanner};

use super::intervals::{Interval, resample};
use super::row::{Group, ratio};
use crate::stats::mean;

const GRID_HZ: f32 = 4.0;
/// Shorter series are padded to this, so that every band holds a bin.
const MIN_BINS: usize = 512;
const MIN_SAMPLES: usize = 32;

/// In hertz. The low band is also taken in two parts, "true low" and middle.
const ULTRA_LOW: Range<f32> = 0.0..0.003;
const VERY_LOW: Range<f32> = 0.003..0.04;
const LOW: Range<f32> = 0.04..0.15;
const TRUE_LOW: Range<f32> = 0.04..0.1;
const MIDDLE: Range<f32> = 0.1..0.15;
const HIGH: Range<f32> = 0.15..0.4;
const LOW_AND_HIGH: Range<f32> = LOW.start..HIGH.end;

thread_local! {
    static PLANS: RefCell<FftPlanner<f32>> = RefCell::new(FftPlanner::new());
}

pub(super) fn transform(bins: &mut [Complex32], direction: FftDirection) {
    PLANS.with_borrow_mut(|plans| plans.plan_fft(bins.len(), direction)).process(bins);
}

/// A one-sided periodogram under a Hann window, as the power in each bin.
pub(super) struct Spectrum {
    bin_hz: f32,
    powers: Vec<f32>,
}

impl Spectrum {
    pub fn of(samples: &[f32], rate_hz: f32) -> Option<Self> {
        let centre = mean(samples.iter().copied()).filter(|_| samples.len() >= MIN_SAMPLES)?;
        let size = samples.len().next_power_of_two().max(MIN_BINS);
        let mut bins = vec![Complex32::ZERO; size];
        let mut window_power = 0.0;
        for (place, (bin, sample)) in bins.iter_mut().zip(samples).enumerate() {
            let hann = (std::f32::consts::PI * place as f32 / samples.len() as f32).sin().powi(2);
            bin.re = hann * (sample - centre);
            window_power += hann * hann;
        }
        transform(&mut bins, FftDirection::Forward);
        let scale = 2.0 / (window_power * size as f32);
        let mut powers: Vec<_> =
            bins[..size / 2].iter().map(|bin| bin.norm_sqr() * scale).collect();
        powers[0] /= 2.0;
        Some(Self { bin_hz: rate_hz / size as f32, powers })
    }

    /// The frequency and power of each bin in the band.
    pub fn bins(&self, band: Range<f32>) -> impl Iterator<Item = (f32, f32)> {
        let all = (0_u32..).map(|bin| bin as f32 * self.bin_hz).zip(self.powers.iter().copied());
        all.skip_while(move |(hz, _)| *hz < band.start).take_while(move |(hz, _)| *hz < band.end)
    }

    pub fn power(&self, band: Range<f32>) -> f32 {
        self.bins(band).map(|(_, power)| power).sum()
    }

    fn centroid(&self, band: Range<f32>) -> f32 {
        self.bins(band.clone()).map(|(hz, power)| hz * power).sum::<f32>() / self.power(band)
    }
}

/// Powers in square milliseconds, their mean frequencies, shares and ratios, and the high peak.
pub(super) fn bands(intervals: &[Interval]) -> Group {
    let spectrum = Spectrum::of(&resample(intervals, GRID_HZ.into()), GRID_HZ);
    let spectrum = spectrum.as_ref();
    let power = |band| spectrum.map(|spectrum| spectrum.power(band));
    let centroid = |band| spectrum.map(|spectrum| spectrum.centroid(band));
    let total = power(0.0..HIGH.end);
    let peak = spectrum.and_then(|all| all.bins(HIGH).max_by(|a, b| a.1.total_cmp(&b.1)));
    vec![
        ("lf", power(LOW)),
        ("hf", power(HIGH)),
        ("mf", power(MIDDLE)),
        ("vlf", power(VERY_LOW)),
        ("tf", power(LOW_AND_HIGH)),
        ("tlf", power(TRUE_LOW)),
        ("ulf", power(ULTRA_LOW)),
        ("total", total),
        ("lf_hz", centroid(LOW)),
        ("hf_hz", centroid(HIGH)),
        ("mf_hz", centroid(MIDDLE)),
        ("tlf_hz", centroid(TRUE_LOW)),
        ("tf_hz", centroid(LOW_AND_HIGH)),
        ("lfn", ratio(power(LOW), total)),
        ("hfn", ratio(power(HIGH), total)),
        ("mfn", ratio(power(MIDDLE), total)),
        ("tlfn", ratio(power(TRUE_LOW), total)),
        ("lfhf", ratio(power(LOW), power(HIGH))),
        ("mflf", ratio(power(MIDDLE), power(LOW))),
        ("tlflf", ratio(power(TRUE_LOW), power(LOW))),
        ("hf_peak_hz", peak.map(|(hz, _)| hz)),
        ("hf_peak", peak.map(|(_, power)| power)),
    ]
}
