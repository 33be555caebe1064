//! The daemon's one clock: monotonic, set to UTC, and able to run fast for replays.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use hypnod_core::time::{seconds, timestamp};
use jiff::Timestamp;
use tokio::time::{Interval, MissedTickBehavior};

#[derive(Clone, Debug)]
pub(crate) struct Clock {
    began: Instant,
    began_s: f64,
    speed: f64,
    /// What the system clock's steps have added up to.
    stepped_s: Arc<AtomicI64>,
    /// The seconds since the start that the clock may not pass.
    limit_s: Arc<AtomicI64>,
}

impl Clock {
    pub(crate) fn new(start: Timestamp, speed: f64) -> Self {
        Self {
            began: Instant::now(),
            began_s: seconds(start),
            speed,
            stepped_s: Arc::default(),
            limit_s: Arc::new(i64::MAX.into()),
        }
    }

    /// Seconds that never step: Unix time as it was believed to be at the start.
    pub(crate) fn steady_s(&self) -> f64 {
        let run_s = self.began.elapsed().as_secs_f64() * self.speed;
        self.began_s + run_s.min(self.limit_s.load(Ordering::Relaxed) as f64)
    }

    /// The Unix seconds of a moment on the steady clock, by the best knowledge of UTC.
    pub(crate) fn utc_s(&self, steady_s: f64) -> f64 {
        steady_s + self.stepped_s.load(Ordering::Relaxed) as f64
    }

    /// It steps when the system's clock is set.
    pub(crate) fn now(&self) -> Timestamp {
        timestamp(self.utc_s(self.steady_s()))
    }

    pub(crate) fn step(&self, seconds: i64) {
        self.stepped_s.fetch_add(seconds, Ordering::Relaxed);
    }

    /// Keeps the clock from outrunning a simulation that has got this far, on a slow machine.
    pub(crate) fn limit_to(&self, seconds_since_start: i64) {
        self.limit_s.store(seconds_since_start, Ordering::Relaxed);
    }

    pub(crate) fn speed(&self) -> f64 {
        self.speed
    }

    /// Ticks at once, and then in step with all others of this real `period`, so that one
    /// wake-up serves them all.
    pub(crate) fn ticks(&self, period: Duration) -> Interval {
        let mut ticks = tokio::time::interval_at(self.began.into(), period);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        ticks
    }

    /// The real time in which this clock advances by `span`.
    pub(crate) fn real(&self, span: Duration) -> Duration {
        span.div_f64(self.speed)
    }
}
