//! New settings for a running pipeline. A sensor that stays keeps what it has measured.

use super::{Sleeper, configured};
use crate::Placement;
use crate::night::Nights;
use crate::pipeline::fusion::Fusion;
use crate::pipeline::source::Source;
use crate::pipeline::{Setup, SourceSetup, Stager, Traits};

/// A source under the new settings.
pub enum NextSource {
    /// The one that had this index.
    Kept(usize),
    New(SourceSetup),
}

impl Sleeper {
    /// This drops the open night, which has to be played again from the store.
    pub(crate) fn reconfigure(
        &mut self,
        setup: Setup,
        next: Vec<NextSource>,
        stager: Box<dyn Stager>,
    ) {
        let mut old: Vec<_> = self.sources.drain(..).map(Some).collect();
        let stays = |(at, source): (usize, &NextSource)| matches!(source, NextSource::Kept(was) if *was == at);
        if next.len() != old.len() || !next.iter().enumerate().all(stays) {
            self.fusion = Fusion::default();
        }
        let sources = next.into_iter().filter_map(|source| match source {
            NextSource::Kept(index) => old.get_mut(index)?.take(),
            NextSource::New(new) => Some(Source::new(&setup, new, self.next_s as f64)),
        });
        self.sources = configured(&setup, sources.collect());
        let wears_watch = self.wears_watch_all_day();
        let nights = std::mem::replace(&mut self.nights, Nights::new(&setup, stager, wears_watch));
        (self.nights.baselines, self.setup) = (nights.baselines, setup);
    }

    /// Some devices say what they are only when they connect.
    pub fn describe(&mut self, source: usize, placement: Placement, traits: Traits) {
        let setup = &mut self.sources[source].setup;
        (setup.placement, setup.traits) = (placement, traits);
    }

    pub(super) fn wears_watch_all_day(&self) -> bool {
        self.sources.iter().any(|source| source.setup.placement == Placement::Worn)
    }
}
