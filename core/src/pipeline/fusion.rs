//! One epoch from several sources: each quantity comes from whichever is best just then.

use crate::Placement;
use hypnod_dsp::{EPOCH_S, EpochSignals, View};

use super::SourceSetup;
use super::source::Slice;
use crate::record::Sources;

/// A source keeps its place unless another is better by this share, so that two alike do not
/// take turns.
const LOYALTY: f32 = 1.15;
/// With fewer beats than this, a reported rate is the better heart rate.
const FEW_BEATS: usize = 5;
/// How fast a source's difference from the chosen one is learned, per epoch.
const BIAS_LEARNING: f32 = 0.03;
/// A bed's stillness counts as a sleeper's for this many epochs after a beat, a breath or a
/// movement. A suitcase lies still too.
const LIFE_LASTS: u32 = 10;

pub(super) struct Fused {
    /// What the models see.
    pub signals: EpochSignals,
    /// What the sensors said.
    pub measured: View,
    pub sources: Sources,
    /// The word of the sensors that can tell an empty bed.
    pub present: Option<bool>,
}

#[derive(Default)]
pub(super) struct Fusion {
    heart: Option<usize>,
    breathing: Option<usize>,
    movement: Option<usize>,
    /// By how much each source's heart rate tends to exceed the chosen one's.
    bias_bpm: Vec<f32>,
    /// The epochs for which the last sign of life still stands.
    life_seen_for: u32,
    /// Stillness means something only from a bed sensor that has shown that it can feel movement.
    has_moved: bool,
}

/// The word on presence that counts, and whose it is: a sensor in the bed overrules one that
/// looks at it, and among equals one that feels someone is believed.
pub(super) fn believed<T>(
    words: impl Iterator<Item = (Placement, T)>,
    is_present: impl Fn(&T) -> bool,
) -> Option<T> {
    let able = words.filter(|(placement, _)| *placement != Placement::Worn);
    able.max_by_key(|(placement, word)| (*placement == Placement::Bed, is_present(word)))
        .map(|(_, word)| word)
}

/// How far the heart and movement of a placement are trusted.
fn trust(placement: Placement) -> f32 {
    match placement {
        Placement::Worn | Placement::WornInBed => 1.0,
        Placement::Bed => 0.8,
        Placement::Room => 0.6,
    }
}

/// Enough beats outrank any reported rate, which outranks a few beats.
fn heart_quality(Slice { signals, .. }: &Slice) -> f32 {
    let covered =
        signals.beats.iter().map(|beat| beat.interval_ms).sum::<f32>() / (EPOCH_S * 1e3) as f32;
    if signals.beats.len() >= FEW_BEATS {
        2.0 + 8.0 * covered.min(1.0)
    } else if signals.heart_rate.is_empty() {
        covered
    } else {
        1.0
    }
}

fn breathing_quality(Slice { signals, .. }: &Slice) -> f32 {
    let covered =
        signals.breaths.iter().map(|breath| breath.period_s).sum::<f32>() / EPOCH_S as f32;
    match (signals.breaths.len(), signals.breathing_rate.is_empty()) {
        (2.., _) => 2.0 + 8.0 * covered.min(1.0),
        (_, false) => 1.0,
        (_, true) => covered,
    }
}

fn movement_quality(slice: &Slice) -> f32 {
    let halves = slice.signals.movement.iter().flatten().count() as f32;
    if slice.movement_is_breathing { halves / 10.0 } else { halves }
}

type Quality = fn(&Slice) -> f32;

struct Candidates<'a> {
    setups: &'a [&'a SourceSetup],
    slices: &'a [Slice],
}

impl Candidates<'_> {
    fn best(
        &self,
        quality: Quality,
        before: Option<usize>,
        admits: impl Fn(Placement) -> bool,
    ) -> Option<usize> {
        let scores =
            self.setups.iter().zip(self.slices).enumerate().map(|(index, (setup, slice))| {
                let loyalty = if before == Some(index) { LOYALTY } else { 1.0 };
                let admitted = f32::from(u8::from(admits(setup.placement)));
                (index, quality(slice) * trust(setup.placement) * loyalty * admitted)
            });
        // Reversed, so that the first source wins a tie.
        let best =
            scores.rev().filter(|(_, score)| *score > 0.0).max_by(|a, b| a.1.total_cmp(&b.1));
        best.map(|(index, _)| index)
    }

    fn view(&self, worn: bool) -> View {
        let best = |quality| {
            let index = self.best(quality, None, |placement| placement.is_worn() == worn)?;
            Some(&self.slices[index].signals)
        };
        View {
            hr_bpm: best(heart_quality).and_then(EpochSignals::hr_bpm),
            rmssd_ms: best(heart_quality).and_then(EpochSignals::rmssd_ms),
            breaths_per_min: best(breathing_quality).and_then(EpochSignals::breaths_per_min),
            movement: best(movement_quality).and_then(EpochSignals::movement_level),
        }
    }
}

impl Fusion {
    pub(super) fn fuse(&mut self, setups: &[&SourceSetup], mut slices: Vec<Slice>) -> Fused {
        let words = slices
            .iter()
            .enumerate()
            .filter_map(|(index, slice)| Some((setups[index].placement, (index, slice.present?))));
        let word = believed(words, |(_, present)| *present);
        let present = word.map(|(_, present)| present);
        // Whatever a sensor off the body measures of an empty bed is not the sleeper's.
        for (setup, slice) in setups.iter().zip(&mut slices) {
            if !setup.placement.is_worn()
                && (present == Some(false) || slice.present == Some(false))
            {
                slice.signals = EpochSignals::default();
            }
        }

        let candidates = Candidates { setups, slices: &slices };
        let heart = candidates.best(heart_quality, self.heart, |_| true);
        let breathing = candidates.best(breathing_quality, self.breathing, |_| true);
        let movement = candidates.best(movement_quality, self.movement, |_| true);
        (self.heart, self.breathing) = (heart.or(self.heart), breathing.or(self.breathing));
        self.movement = movement.or(self.movement);

        let none = EpochSignals::default();
        let of = |index: Option<usize>| index.map_or(&none, |index| &slices[index].signals);
        let mut signals = EpochSignals {
            beats: of(heart).beats.clone(),
            odd_beats: of(heart).odd_beats,
            heart_rate: of(heart).heart_rate.clone(),
            breaths: of(breathing).breaths.clone(),
            breathing_rate: of(breathing).breathing_rate.clone(),
            movement: of(movement).movement,
            bed: candidates.view(false),
            worn: candidates.view(true),
            breathing_wave: None,
            bed_wave: None,
        };
        let measured = signals.view();
        let is_alive = heart.or(breathing).is_some()
            || signals.worn.movement.is_some()
            || measured.movement.is_some_and(|level| level > 0.0);
        self.life_seen_for =
            if is_alive { LIFE_LASTS } else { self.life_seen_for.saturating_sub(1) };
        self.has_moved |= measured.movement.is_some_and(|level| level > 0.0);
        let is_proven = self.has_moved || signals.worn.movement.is_some();
        let is_breathing = movement.is_some_and(|index| slices[index].movement_is_breathing);
        if self.life_seen_for == 0 || !is_proven || is_breathing {
            signals.movement = [None; 2];
        }
        if let Some(heart) = heart {
            self.level_heart_rate(heart, &slices, &mut signals);
        }
        signals.breathing_wave =
            slices.iter_mut().find_map(|slice| slice.signals.breathing_wave.take());
        signals.bed_wave = slices.iter_mut().find_map(|slice| slice.signals.bed_wave.take());

        let name = |index: Option<usize>| index.map(|index| setups[index].name.clone());
        let sources = Sources {
            heart: measured.hr_bpm.and(name(heart)),
            breathing: measured.breaths_per_min.and(name(breathing)),
            movement: name(movement),
            presence: name(word.map(|(index, _)| index)),
        };
        Fused { signals, measured, sources, present }
    }

    /// A radar may read several beats higher than a bed sensor. Unless that is taken off, a
    /// hand-over between them looks to the model like waking up.
    fn level_heart_rate(&mut self, chosen: usize, slices: &[Slice], signals: &mut EpochSignals) {
        self.bias_bpm.resize(slices.len(), 0.0);
        if signals.beats.len() < FEW_BEATS {
            signals.heart_rate.iter_mut().for_each(|rate| rate.value -= self.bias_bpm[chosen]);
        }
        let Some(level) = signals.hr_bpm() else { return };
        for (index, (slice, bias)) in slices.iter().zip(&mut self.bias_bpm).enumerate() {
            if let Some(rate) = slice.signals.hr_bpm().filter(|_| index != chosen) {
                *bias += BIAS_LEARNING * (rate - level - *bias);
            }
        }
    }
}
