//! Breaths and movement from whole seconds at the working rate.

use std::ops::Range;

use super::breaths::Breaths;
use super::faults::extremes;
use super::filter::BandPass;
use super::movement::{self, Quiet};
use super::{Finding, Method, SECOND};

#[derive(Debug)]
pub(super) struct Body {
    breaths: Breaths,
    band: BandPass<2, 1>,
    quiet: Quiet,
    now_s: f64,
}

impl Body {
    pub fn on_bed(channels: usize, _: Option<Method>) -> Self {
        Self::breathing(channels)
    }

    pub fn breathing(_: usize) -> Self {
        Self {
            breaths: Breaths::new(),
            band: BandPass::new(1.5, 18.0),
            quiet: Quiet::new(),
            now_s: 0.0,
        }
    }

    pub fn second(&mut self, t: f64, channels: &[[f32; SECOND]], out: &mut Vec<Finding>) {
        let settled_s = self.settled_s();
        out.extend(self.breaths.second(t, &channels[0]).filter(|breath| breath.t() >= settled_s));
        let (low, high) = extremes(&self.band.run(&channels[0]));
        let ratio = self.quiet.ratio(high.max(-low), false);
        out.extend(ratio.map(|ratio| Finding::Movement { t, level: movement::level(ratio) }));
        self.now_s = t + 1.0;
    }

    pub fn end_stretch(&mut self, _: &mut Vec<Finding>) {
        self.breaths.restart();
    }

    pub fn distrust(&mut self, _: Range<f64>) {}

    pub fn settled_s(&self) -> f64 {
        self.now_s - 9.0
    }

    pub fn is_too_weak(&self, coarse: bool) -> bool {
        coarse
    }

    pub fn quality(&self) -> Option<f32> {
        None
    }
}
