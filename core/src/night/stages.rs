//! What a model is shown of an epoch, and what becomes of its answer.

use hypnod_dsp::EpochSignals;
use hypnod_dsp::rhythm::{self, Heart};
use jiff::tz::TimeZone;

use crate::pipeline::Rescored;
use crate::record::{Detail, Epoch, Kind, Night, Rhythm, Stage, Warning, rounded};
use crate::{Class, Scored};

/// A pulse that is still raised from walking looks like a dreamer's. For this many epochs after
/// coming back to bed it is taken for wake, and for as many again for light sleep.
const SETTLING: usize = 10;

/// The signals to stage an epoch by. An empty bed has none.
pub(super) fn for_model(epoch: &Epoch, signals: &EpochSignals) -> EpochSignals {
    if epoch.in_bed == Some(false) { EpochSignals::default() } else { signals.clone() }
}

/// Puts the verdict on the heart into an epoch.
pub(super) fn set_heart(epoch: &mut Epoch, signals: &EpochSignals, heart: Heart) {
    epoch.rmssd_ms = heart.rmssd_ms.map(|ms| rounded(ms, 1));
    // A reported rate that rests on a floor for a while is used as it is.
    let is_used_whole = || {
        let mut masked = signals.clone();
        heart.mask(&mut masked);
        signals.beats.is_empty() && masked.hr_bpm().is_some()
    };
    epoch.rhythm = match heart.rhythm {
        rhythm::Rhythm::Irregular => Some(Rhythm::Irregular),
        rhythm::Rhythm::Steady if !is_used_whole() => Some(Rhythm::Steady),
        _ => None,
    };
}

/// Gives a stay's epochs their stages, one after the other.
#[derive(Default)]
pub(super) struct Scorer {
    /// Epochs since the bed was last empty.
    back_for: Option<usize>,
}

impl Scorer {
    /// Passes an epoch that has its stage already.
    pub(super) fn skip(&mut self, epoch: &Epoch) {
        let is_away = epoch.in_bed == Some(false);
        self.back_for = if is_away { Some(0) } else { self.back_for.map(|epochs| epochs + 1) };
    }

    pub(super) fn score(&mut self, epoch: &mut Epoch, scored: Option<Scored>) {
        self.skip(epoch);
        let instead_of_rem = match self.back_for {
            Some(epochs) if epochs <= SETTLING => Some(Class::Wake),
            Some(epochs) if epochs <= 2 * SETTLING => Some(Class::Light),
            // The mean rate alone cannot show REM, and an uneven one often fakes it.
            _ if epoch.rhythm == Some(Rhythm::Irregular) && epoch.breaths_per_min.is_none() => {
                Some(Class::Light)
            }
            _ => None,
        };
        let checked = |scored: Scored| match instead_of_rem {
            Some(class) if scored.class == Class::Rem => {
                Scored { class, confidence: scored.confidence.min(1.0 - scored.confidence) }
            }
            _ => scored,
        };
        set_stage(epoch, scored.map(checked));
    }
}

impl Rescored {
    /// The night that these stages make of its epochs. An undated one has no `zone`.
    pub fn applied_to(self, mut epochs: Vec<Epoch>, kind: Kind, zone: Option<&TimeZone>) -> Night {
        let mut scorer = Scorer::default();
        for (epoch, scored) in epochs.iter_mut().zip(self.stages.into_iter().flatten()) {
            scorer.score(epoch, scored);
        }
        let mut night = Night::new(epochs, kind, &self.model, zone.unwrap_or(&TimeZone::UTC));
        (night.experimental, night.note) = (self.experimental, self.note);
        if self.rough && night.has_stages() {
            night.warnings.push(Warning::rough_stages());
        }
        night
    }
}

/// An empty bed is `away` whatever a model says, and no answer is `unknown`.
pub(super) fn set_stage(epoch: &mut Epoch, scored: Option<Scored>) {
    let is_away = epoch.in_bed == Some(false);
    let scored = scored.filter(|_| !is_away);
    epoch.confidence = scored.as_ref().map(|scored| rounded(scored.confidence, 2));
    (epoch.stage, epoch.detail) = match scored.map(|scored| scored.class) {
        None if is_away => (Stage::Away, None),
        None => (Stage::Unknown, None),
        Some(Class::Wake) => (Stage::Wake, None),
        Some(Class::Light) => (Stage::Light, None),
        Some(Class::Deep) => (Stage::Deep, None),
        Some(Class::Rem) => (Stage::Rem, None),
        Some(Class::Nrem) => (Stage::Nrem, None),
        Some(Class::N1) => (Stage::Light, Some(Detail::N1)),
        Some(Class::N2) => (Stage::Light, Some(Detail::N2)),
        Some(Class::N3) => (Stage::Deep, Some(Detail::N3)),
    };
}
