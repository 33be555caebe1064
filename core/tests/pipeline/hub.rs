//! A recorder with a store in memory, which can be stopped and started.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::convert::Infallible;

use hypnod_core::baseline::Baselines;
use hypnod_core::recovery::{Action, History, Memory, Recorder, Seconds};

use super::*;

/// Like the real models, it judges each epoch against the whole night, so a cut night shows.
pub struct ByNight;

impl Stager for ByNight {
    fn begin(&mut self, _: &Baseline) {}

    fn live(&mut self, epochs: &[EpochSignals]) -> Vec<Option<Scored>> {
        ByPulse.live(epochs)
    }

    fn night(&mut self, epochs: &[EpochSignals]) -> Rescored {
        let usual = hypnod_dsp::stats::mean(epochs.iter().filter_map(EpochSignals::hr_bpm));
        let score = |epoch: &EpochSignals| {
            let above = epoch.hr_bpm()? - usual?;
            let asleep = if above < 0.0 { Class::Deep } else { Class::Light };
            Some(Scored { class: if above > 8.0 { Class::Wake } else { asleep }, confidence: 0.5 })
        };
        Rescored { stages: Some(epochs.iter().map(score).collect()), ..Rescored::default() }
    }
}

#[derive(Default)]
pub struct Store {
    pub epochs: BTreeMap<i64, Epoch>,
    pub signals: BTreeMap<i64, EpochSignals>,
    pub nights: Vec<Night>,
    pub baselines: Baselines,
    pub events: Vec<EventType>,
    /// How many epochs were read.
    pub read: Cell<usize>,
    memory: Memory,
}

pub fn span(night: &Night) -> Seconds {
    night.start.unwrap().at.as_second()..night.end.unwrap().at.as_second()
}

impl Store {
    fn add(&mut self, night: Night) {
        self.nights.push(night);
        self.nights.sort_by_key(|night| span(night).start);
    }
}

impl History for Store {
    type Error = Infallible;

    fn epochs(&self, span: Seconds) -> Result<Vec<Epoch>, Infallible> {
        let epochs: Vec<_> = self.epochs.range(span).map(|(_, epoch)| epoch.clone()).collect();
        self.read.set(self.read.get() + epochs.len());
        Ok(epochs)
    }

    fn signals(&self, span: Seconds) -> Result<BTreeMap<i64, EpochSignals>, Infallible> {
        Ok(self.signals.range(span).map(|(start_s, all)| (*start_s, all.clone())).collect())
    }

    fn nights(&self, starts: Seconds) -> Result<Vec<Night>, Infallible> {
        let nights = self.nights.iter().filter(|night| starts.contains(&span(night).start));
        Ok(nights.map(Night::without_epochs).collect())
    }

    fn epochs_of(&self, night: &Night) -> Result<Vec<Epoch>, Infallible> {
        let whole = self.nights.iter().find(|whole| whole.start == night.start);
        Ok(whole.map_or(Vec::new(), |whole| whole.epochs.clone()))
    }

    fn apply(&mut self, action: Action) {
        match action {
            Action::Publish(Output::Epoch(observed)) => {
                self.epochs.insert(observed.start_s, observed.epoch);
                if observed.signals != EpochSignals::default() {
                    self.signals.insert(observed.start_s, observed.signals);
                }
            }
            Action::Publish(Output::Night(night, _)) => self.add(*night),
            Action::Publish(Output::Event(event)) => self.events.push(event.event_type),
            Action::Publish(Output::Presence(_)) | Action::KeepSignals { .. } => {}
            Action::PutSignals(signals) => self.signals.extend(signals),
            Action::ReplaceNight(night) => {
                let new = span(&night);
                self.nights.retain(|old| span(old).end <= new.start || new.end <= span(old).start);
                self.add(*night);
            }
            Action::RemoveNight(night) => self.nights.retain(|old| old.start != night.start),
            Action::MoveEpochs { span, by_s } => {
                let epochs: Vec<_> = self.epochs.extract_if(span.clone(), |_, _| true).collect();
                self.epochs.extend(epochs.into_iter().map(|(start_s, epoch)| {
                    let time = jiff::Timestamp::from_second(start_s + by_s).ok();
                    (start_s + by_s, Epoch { time, ..epoch })
                }));
                let signals: Vec<_> = self.signals.extract_if(span, |_, _| true).collect();
                self.signals
                    .extend(signals.into_iter().map(|(start_s, all)| (start_s + by_s, all)));
            }
            Action::SaveBaselines(baselines) => self.baselines = baselines,
            Action::SaveMemory(memory) => self.memory = memory,
        }
    }
}

pub struct Hub {
    pub recorder: Recorder,
    pub store: Store,
    pub now_s: f64,
    sources: Vec<SourceSetup>,
}

impl Hub {
    pub fn new(sources: &[SourceSetup], now_s: f64) -> Self {
        let mut store = Store::default();
        Self { recorder: start(sources, now_s, &mut store), store, now_s, sources: sources.into() }
    }

    pub fn restart_after(&mut self, seconds: u32) -> &mut Self {
        self.now_s += f64::from(seconds);
        self.recorder = start(&self.sources, self.now_s, &mut self.store);
        self
    }

    pub fn take(&mut self, source: usize, readings: Vec<Reading>) -> &mut Self {
        let Ok(()) = self.recorder.take(source, self.now_s, readings, &mut self.store);
        self
    }

    pub fn say(&mut self, source: usize, values: Vec<Value>) -> &mut Self {
        let readings = values.into_iter().map(|value| Reading { stamp: Stamp::Arrival, value });
        self.take(source, readings.collect())
    }

    pub fn advance_to(&mut self, now_s: f64) {
        self.now_s = now_s;
        self.recorder.advance(now_s, &mut self.store);
        let Ok(()) = self.recorder.rescore_if_due(now_s, &mut self.store);
    }

    /// The first source says its values every ten seconds.
    pub fn pass(&mut self, seconds: u32, values: impl Fn(u32) -> Vec<Value>) -> &mut Self {
        for second in (0..seconds).step_by(10) {
            self.say(0, values(second));
            self.advance_to(self.now_s + 10.0);
        }
        self
    }

    pub fn step_clock(&mut self, by_s: i64) -> &mut Self {
        self.now_s += by_s as f64;
        self.recorder.step_clock(by_s, self.now_s, &mut self.store);
        self
    }

    pub fn baseline(&mut self) -> Baseline {
        self.store.baselines.before(i64::MAX).clone()
    }
}

fn start(sources: &[SourceSetup], now_s: f64, store: &mut Store) -> Recorder {
    let sleeper = Sleeper::new(setup(LIVE), sources, Box::new(ByNight), now_s);
    let last_s = store.epochs.keys().next_back().copied();
    let mut recorder =
        Recorder::new(sleeper, store.baselines.clone(), store.memory.clone(), last_s);
    let Ok(()) = recorder.resume(last_s, store);
    // As when the broker is reached.
    (0..sources.len()).for_each(|source| recorder.sleeper.regain(source, now_s));
    recorder
}
