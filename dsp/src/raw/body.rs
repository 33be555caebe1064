//! Runs the detectors on whole seconds, holds their findings back until later seconds have
//! confirmed them, and gives out those that belong to a sleeper.

use std::collections::VecDeque;
use std::ops::Range;

use super::beats::{Bed, Heard, Tracker, Verdict, Wavelet};
use super::channel::{Channel, Kind};
use super::presence::Presence;
use super::recent::Recent;
use super::{Finding, Method, SECOND, movement};
use crate::stats::{mean, middle};

/// How long findings wait: for presence and the beat's shape, or only for a breath to end.
const BED_DELAY_S: f64 = 10.0;
const BREATHING_DELAY_S: f64 = 6.0;

/// Movement from this level on spoils a breath, and could be someone getting up.
const UPHEAVAL: f32 = 0.6;
/// Still seconds over which the quality is taken, and after which few beats are a fault.
const QUALITY_S: usize = 30;
const WEAK_S: usize = 120;
const WEAK_QUALITY: f32 = 0.1;
/// Nobody has left a bed whose signal has been of one size for this long.
const STAYED_S: usize = 30;
/// The fewest beats that a breath lasts.
const BEATS_PER_BREATH: f32 = 1.4;

pub(super) struct Body {
    channels: Vec<Channel>,
    /// The channel that breaths are taken from.
    breathing: usize,
    presence: Option<Presence>,
    tracker: Option<Tracker>,
    wavelet: Option<Wavelet>,
    delay_s: f64,
    /// The start of the oldest second that is still held back, and how many are.
    held_from_s: f64,
    held: usize,
    is_running: bool,
    breaths: VecDeque<Finding>,
    /// Changes of presence that the held seconds have not reached, and the verdict before them.
    edges: VecDeque<(f64, bool)>,
    is_occupied: bool,
    has_had_sleeper: bool,
    gaps: VecDeque<Range<f64>>,
    rhythm: Verdict,
    last_beat: Option<(f64, f32)>,
    last_interval_s: f32,
    last_breath_s: f64,
    upheaval_s: f64,
    /// For each still second with a sleeper, how well it was heard.
    heard: Recent<f32>,
}

impl Body {
    /// `method` is `None` where the rate is too slow for beats.
    pub fn on_bed(channels: usize, method: Option<Method>) -> Self {
        Self {
            channels: (0..channels).map(|_| Channel::new(Kind::BED)).collect(),
            presence: Some(Presence::new(channels)),
            tracker: method.map(|_| Tracker::new(channels)),
            wavelet: (method == Some(Method::Cwt)).then(|| Wavelet::new(channels)),
            delay_s: BED_DELAY_S,
            is_occupied: false,
            ..Self::breathing(0)
        }
    }

    pub fn breathing(channels: usize) -> Self {
        Self {
            channels: (0..channels).map(|_| Channel::new(Kind::BREATHING)).collect(),
            breathing: 0,
            presence: None,
            tracker: None,
            wavelet: None,
            delay_s: BREATHING_DELAY_S,
            held_from_s: 0.0,
            held: 0,
            is_running: false,
            breaths: VecDeque::new(),
            edges: VecDeque::new(),
            is_occupied: true,
            has_had_sleeper: false,
            gaps: VecDeque::new(),
            rhythm: Verdict::default(),
            last_beat: None,
            last_interval_s: 0.0,
            last_breath_s: f64::NEG_INFINITY,
            upheaval_s: f64::NEG_INFINITY,
            heard: Recent::new(WEAK_S),
        }
    }

    /// Takes every channel's second from `t`.
    pub fn second(&mut self, t: f64, samples: &[[f32; SECOND]], out: &mut Vec<Finding>) {
        if !std::mem::replace(&mut self.is_running, true) {
            self.held_from_s = t;
            self.presence.iter_mut().for_each(|presence| presence.restart(t));
        }
        self.held += 1;
        let mut bands = Vec::with_capacity(samples.len());
        for (index, (channel, samples)) in self.channels.iter_mut().zip(samples).enumerate() {
            let (band, breath) = channel.second(t, samples);
            bands.push(band);
            self.breaths.extend(breath.filter(|_| index == self.breathing));
        }
        self.choose_breathing_channel();
        if let Some(wavelet) = &mut self.wavelet {
            wavelet.second(t, &bands);
        }
        let pulse = self.listen(t, samples);
        self.judge_presence(t, pulse, out);
        if self.held as f64 > self.delay_s {
            self.release(out);
        }
    }

    /// Gives out all that is held, before a gap or at the end.
    pub fn end_stretch(&mut self, out: &mut Vec<Finding>) {
        let t = self.held_from_s + self.held as f64;
        self.wavelet.iter_mut().for_each(Wavelet::end_stretch);
        self.tracker.iter_mut().for_each(Tracker::end_stretch);
        self.hear(t);
        while self.held > 0 {
            self.release(out);
        }
        self.channels.iter_mut().for_each(Channel::restart);
        self.breaths.clear();
        self.is_running = false;
    }

    /// No interval is to be measured across this span, whose samples were made up.
    pub fn distrust(&mut self, span: Range<f64>) {
        self.gaps.push_back(span);
    }

    pub fn settled_s(&self) -> f64 {
        self.held_from_s
    }

    /// `is_coarse` says that the signal spans only a few converter steps, as an empty bed's may.
    pub fn is_too_weak(&self, is_coarse: bool) -> bool {
        let is_unheard = mean(self.heard.iter().copied()).is_some_and(|heard| heard < WEAK_QUALITY);
        (is_coarse && !self.has_had_sleeper) || (self.heard.len() >= WEAK_S / 2 && is_unheard)
    }

    pub fn quality(&self) -> Option<f32> {
        mean(self.heard.newest(QUALITY_S).iter().copied())
    }

    fn choose_breathing_channel(&mut self) {
        let merit = |index: usize| self.channels[index].breathing_merit();
        let best = (0..self.channels.len()).max_by(|&a, &b| merit(a).total_cmp(&merit(b)));
        let is_better = |&best: &usize| merit(best) > 1.3 * merit(self.breathing);
        self.breathing = best.filter(is_better).unwrap_or(self.breathing);
    }

    fn listen(&mut self, t: f64, samples: &[[f32; SECOND]]) -> Option<Heard> {
        let calm_s = self.channels.iter().map(Channel::calm_s).max().unwrap_or(0);
        let tracker = self.tracker.as_mut()?;
        // The wavelet's peaks cannot tell a sleeper from noise, so presence needs the tracker to
        // hear a heart first. It may rest while breathing goes on or, with a sensor that shows
        // none, while beats of one size do.
        if let Some(wavelet) = &mut self.wavelet
            && self.is_occupied
            && self.rhythm.is_heart
        {
            let channel = &self.channels[self.breathing];
            let (breathes, has_stayed) =
                (channel.is_breathing_now(), !channel.has_breathed() && calm_s >= STAYED_S);
            let pulse = has_stayed.then(|| wavelet.plain_pulse()).flatten();
            if breathes || pulse.is_some() {
                tracker.rest();
                return pulse;
            }
        }
        tracker.second(
            t,
            samples,
            Bed { calm_s, is_occupied: self.is_occupied, is_heart: self.rhythm.is_heart },
        );
        self.hear(t + 1.0)
    }

    /// The living pulse, if one is heard.
    fn hear(&mut self, now_s: f64) -> Option<Heard> {
        let heard = self.tracker.as_mut()?.train.listen(now_s)?;
        let is_empty = self.presence.as_ref().and_then(Presence::verdict) == Some(false);
        let breathes = self.channels[self.breathing].has_breathed();
        self.rhythm.judge(&heard, is_empty, breathes).then_some(heard)
    }

    fn judge_presence(&mut self, t: f64, pulse: Option<Heard>, out: &mut Vec<Finding>) {
        let Some(presence) = &mut self.presence else { return };
        let levels: Vec<_> = self.channels.iter().map(Channel::levels).collect();
        let strength = mean(levels.iter().map(|levels| levels.heart)).unwrap_or(0.0);
        out.push(Finding::Pulse { t, strength });
        let Some((edge_s, present)) = presence.second(t, &levels, pulse) else { return };
        out.push(Finding::Presence { t: edge_s, present });
        self.edges.push_back((edge_s, present));
        self.has_had_sleeper |= present;
        if !present {
            self.rhythm.forget_heart();
            self.channels.iter_mut().for_each(|channel| channel.forget_breathing(t - edge_s));
        }
    }

    /// Gives out the oldest held second.
    fn release(&mut self, out: &mut Vec<Finding>) {
        let span = self.held_from_s..self.held_from_s + 1.0;
        while let Some((_, present)) = self.edges.pop_front_if(|edge| edge.0 < span.end) {
            self.is_occupied = present;
            self.heard.clear();
            if present {
                self.channels.iter_mut().for_each(|channel| channel.forget_quiet(self.held));
            }
        }
        let first = out.len();
        let is_beating = self.release_intervals(&span, out);
        let ratios =
            self.channels.iter_mut().filter_map(|channel| channel.ratio(self.held, is_beating));
        let level = middle(ratios).filter(|_| !is_beating).map_or(0.0, movement::level);
        out.insert(first, Finding::Movement { t: span.start, level });
        if level >= UPHEAVAL {
            self.upheaval_s = span.end;
            self.presence.iter_mut().for_each(|presence| presence.upheaval(span.end));
        }
        self.release_breaths(&span, out);
        if self.is_occupied && level == 0.0 {
            self.heard.push(self.how_well_heard(span.end));
        }
        self.held -= 1;
        self.held_from_s = span.end;
    }

    /// Says whether sure intervals cover the whole span.
    fn release_intervals(&mut self, span: &Range<f64>, out: &mut Vec<Finding>) -> bool {
        const MAX_S: f64 = 2.0;
        self.gaps.retain(|gap| gap.end > span.start - MAX_S);
        let tracked = self.tracker.as_ref().map(|tracker| &tracker.train);
        let train = self.wavelet.as_ref().map(Wavelet::train).or(tracked);
        let Some(train) = train.filter(|_| self.is_occupied && self.rhythm.is_heart) else {
            return false;
        };
        let mut covered_s = span.start;
        for interval in train.intervals(span.start, span.end + MAX_S) {
            let Finding::Interval { t, ms, quality } = interval else { continue };
            let length_s = f64::from(ms) / 1000.0;
            if t - length_s <= covered_s + 0.01 {
                covered_s = t;
            }
            if t > span.end {
                break;
            }
            let is_whole =
                !self.gaps.iter().any(|gap| gap.start < t + 0.2 && gap.end > t - length_s - 0.2);
            // A new shape may stamp the same beat a little later.
            let is_new = self.last_beat.is_none_or(|(last_s, _)| t - last_s > 0.6 * length_s);
            if is_whole && is_new {
                self.last_beat = Some((t, quality));
                self.last_interval_s = ms / 1000.0;
                out.push(interval);
            }
        }
        covered_s >= span.end
    }

    fn release_breaths(&mut self, span: &Range<f64>, out: &mut Vec<Finding>) {
        while let Some(breath) = self.breaths.pop_front_if(|breath| breath.t() < span.end) {
            let Finding::Breath { t, period_s, depth } = breath else { continue };
            let is_real = self.is_occupied && self.channels[self.breathing].could_be_breath(depth);
            let is_clean = t - f64::from(period_s) >= self.upheaval_s;
            let is_new = t >= span.start && t - self.last_breath_s > 0.6 * f64::from(period_s);
            // A slow heart reaches down into the breathing's band.
            let is_slower_than_heart = period_s > BEATS_PER_BREATH * self.last_interval_s;
            if is_real && is_clean && is_new && is_slower_than_heart {
                self.last_breath_s = t;
                out.push(breath);
            }
        }
    }

    /// The last interval's quality, or without beats whether breaths are coming.
    fn how_well_heard(&self, t: f64) -> f32 {
        match self.tracker {
            Some(_) => self.last_beat.filter(|beat| t - beat.0 < 2.0).map_or(0.0, |beat| beat.1),
            None => f32::from(t - self.last_breath_s < 10.0),
        }
    }
}
