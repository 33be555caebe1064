//! The pipeline's own thread: it may block on the store and the models, and nothing else does.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, TrySendError};
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::task::block_in_place;

use super::sensors::{Heard, Links, SensorId};
use super::sleeper::{SleeperRunner, plan};
use super::systemd::Watchdog;
use super::wall_clock::WallClock;
use crate::hub::{Hub, Request};
use crate::staging::Models;
use hypnod_core::pipeline::SharedBed;
use hypnod_core::time::timestamp;

const MIN_TICK: Duration = Duration::from_millis(10);
/// In real time: the system's clock and the watchdog.
const ROUNDS_EVERY: Duration = Duration::from_millis(500);
const CHORES_EVERY_S: f64 = 60.0;

pub(super) enum Input {
    /// With its arrival on the steady clock.
    Sensor(SensorId, f64, Heard),
    Request(Request),
    Stop,
}

impl Input {
    /// Waits for room without holding up other tasks. A pipeline that has stopped gets nothing.
    pub(super) fn send(self, inputs: &SyncSender<Self>) {
        // Getting ready to block wakes another thread, which costs more than most inputs do.
        let Err(TrySendError::Full(input)) = inputs.try_send(self) else { return };
        // A Bluetooth link has a thread and a runtime of its own, which it may block.
        let is_shared = |runtime: Handle| runtime.runtime_flavor() == RuntimeFlavor::MultiThread;
        let send = || drop(inputs.send(input));
        if Handle::try_current().is_ok_and(is_shared) { block_in_place(send) } else { send() }
    }
}

pub(super) struct Engine {
    hub: Arc<Hub>,
    models: Models,
    wall_clock: Option<WallClock>,
    links: Links,
    runners: Vec<SleeperRunner>,
    beds: Vec<([usize; 2], SharedBed)>,
    /// How far the pipeline has got, on the steady clock. While readings wait, it is their
    /// arrival, so that a backlog closes no epoch before its readings are in.
    steady_s: f64,
    ticked_s: f64,
    chores_s: f64,
    rounds_at: Option<Instant>,
    /// Fed only from this thread, so that a pipeline which hangs gets restarted.
    watchdog: Watchdog,
}

impl Engine {
    /// To be called inside the runtime. The sensors' links run until the engine is dropped.
    pub(super) fn new(
        hub: Arc<Hub>,
        models: Models,
        wall_clock: Option<WallClock>,
        inputs: SyncSender<Input>,
    ) -> Result<Self> {
        let never = f64::NEG_INFINITY;
        let mut engine = Self {
            hub: Arc::clone(&hub),
            models,
            wall_clock,
            links: Links { runtime: Handle::current(), clock: hub.clock.clone(), inputs },
            runners: Vec::new(),
            beds: Vec::new(),
            steady_s: hub.clock.steady_s(),
            ticked_s: never,
            chores_s: never,
            rounds_at: None,
            watchdog: Watchdog::new(),
        };
        engine.reload(hub)?;
        Ok(engine)
    }

    /// Goes on with a hub's settings, and changes nothing if that fails. Sleepers and sensors
    /// that stay keep their links and the epoch that is open.
    pub(super) fn reload(&mut self, hub: Arc<Hub>) -> Result<()> {
        let (now_s, sleepers) = (self.now_s(), &hub.config.sleepers);
        let running = |id: &str| self.runners.iter().find(|runner| runner.id() == id);
        let plans = sleepers.iter().map(|sleeper| plan(&hub, sleeper, running(&sleeper.id), now_s));
        let plans = plans.collect::<Result<Vec<_>>>()?;
        self.hub = Arc::clone(&hub);
        self.load_models();
        let mut old = std::mem::take(&mut self.runners);
        for (index, plan) in plans.into_iter().enumerate() {
            let running = old.extract_if(.., |runner| runner.id() == sleepers[index].id).next();
            self.runners.push(SleeperRunner::start(
                &hub,
                &self.models,
                index,
                plan,
                running,
                now_s,
            ));
        }
        // A port may go from a sensor that was removed to a new one.
        drop(old);
        self.runners.iter_mut().for_each(|runner| runner.connect(&self.links));

        let bed = |sleeper: usize| sleepers[sleeper].bed.as_ref();
        let partner = |left| {
            (left + 1..sleepers.len()).find(|&right| bed(left).is_some() && bed(left) == bed(right))
        };
        let pairs = (0..sleepers.len()).filter_map(|left| Some([left, partner(left)?]));
        self.beds = pairs.map(|pair| (pair, SharedBed::default())).collect();
        hub.report("store", hub.store.fault().map_or(Ok(()), Err));
        Ok(())
    }

    /// Runs until `Input::Stop`.
    pub(super) fn run(mut self, inbox: &Receiver<Input>) -> Self {
        let tick = self.hub.clock.real(Duration::from_secs(1)).clamp(MIN_TICK, ROUNDS_EVERY);
        let tick_s = tick.as_secs_f64() * self.hub.clock.speed();
        loop {
            // Time passes only as far as everything that has arrived is in.
            let looked_s = self.hub.clock.steady_s();
            let input = inbox.try_recv().or_else(|_| {
                self.steady_s = self.steady_s.max(looked_s);
                inbox.recv_timeout(tick)
            });
            match input {
                Ok(Input::Sensor(id, arrival_s, heard)) => {
                    self.steady_s = self.steady_s.max(arrival_s);
                    let (now_s, arrival_s) = (self.now_s(), self.hub.clock.utc_s(arrival_s));
                    let owner = self.runners.iter_mut().find_map(|it| Some((it.sensor(id)?, it)));
                    if let Some((sensor, runner)) = owner {
                        runner.hear(sensor, arrival_s, heard);
                        runner.advance(now_s);
                    }
                }
                Ok(Input::Request(request)) => self.answer(request),
                Err(RecvTimeoutError::Timeout) => self.steady_s = self.hub.clock.steady_s(),
                Ok(Input::Stop) | Err(RecvTimeoutError::Disconnected) => return self,
            }
            if self.steady_s - self.ticked_s >= tick_s / 2.0 {
                self.tick();
            }
        }
    }

    fn now_s(&self) -> f64 {
        self.hub.clock.utc_s(self.steady_s)
    }

    fn tick(&mut self) {
        self.ticked_s = self.steady_s;
        let now_s = self.now_s();
        for (sleepers, bed) in &mut self.beds {
            if let Ok(runners) = self.runners.get_disjoint_mut(*sleepers) {
                bed.compare(runners.map(|runner| runner.pipeline()), now_s);
            }
        }
        self.runners.iter_mut().for_each(|runner| runner.advance(now_s));
        if self.steady_s - self.chores_s >= CHORES_EVERY_S {
            self.chores_s = self.steady_s;
            self.hub.store.maintain(timestamp(now_s));
            self.load_models();
        }
        if self.rounds_at.is_none_or(|then| then.elapsed() >= ROUNDS_EVERY) {
            self.rounds_at = Some(Instant::now());
            self.follow_wall_clock();
            self.hub.report("store", self.hub.store.fault().map_or(Ok(()), Err));
            self.watchdog.feed();
        }
        let now_s = self.now_s();
        self.runners.iter_mut().for_each(|runner| runner.show_status(now_s));
    }

    fn load_models(&mut self) {
        let loaded = self
            .hub
            .config
            .sleepers
            .iter()
            .try_for_each(|sleeper| self.models.load(&sleeper.model).map(drop));
        self.hub.report("model", loaded.map_err(|error| error.to_string()));
    }

    fn follow_wall_clock(&mut self) {
        let Some(wall_clock) = &mut self.wall_clock else { return };
        let no_night_is_open =
            !self.runners.iter_mut().any(|runner| runner.pipeline().has_open_night());
        let step_s = wall_clock.step_s(no_night_is_open);
        self.hub.report("clock", wall_clock.fault());
        if let Some(by_s) = step_s {
            log::info!("the clock was set by {by_s} s; nights keep their true length");
            self.hub.clock.step(by_s);
            let now_s = self.now_s();
            self.runners.iter_mut().for_each(|runner| runner.step_clock(by_s, now_s));
        }
    }

    fn runner(&mut self, id: &str) -> Option<&mut SleeperRunner> {
        self.runners.iter_mut().find(|runner| runner.id() == id)
    }

    /// A reply fails only if the asker has gone.
    fn answer(&mut self, request: Request) {
        let now_s = self.now_s();
        let arrival_s = self.hub.clock.utc_s(self.hub.clock.steady_s());
        match request {
            Request::NightSoFar { sleeper, reply } => {
                let _ = reply.send(
                    self.runner(&sleeper).and_then(|runner| runner.pipeline().night_so_far()),
                );
            }
            Request::Scopes { sleeper, reply } => {
                let _ = reply.send(
                    self.runner(&sleeper)
                        .map_or(Vec::new(), |runner| runner.pipeline().scopes(now_s)),
                );
            }
            Request::Post { sleeper, sensor, body, reply } => {
                let posted =
                    self.runner(&sleeper).map(|runner| runner.post(&sensor, &body, arrival_s));
                let _ =
                    reply.send(posted.unwrap_or_else(|| Err("there is no such sleeper".into())));
            }
            Request::Message { topic, payload, retained } => {
                self.runners
                    .iter_mut()
                    .for_each(|runner| runner.deliver(&topic, &payload, retained, arrival_s));
            }
            Request::Broker { is_connected } => {
                self.runners
                    .iter_mut()
                    .for_each(|it| it.set_broker_connected(is_connected, arrival_s));
            }
            Request::Forget { sleeper, from, to, reply } => {
                if let Some(runner) = self.runner(&sleeper) {
                    let _ = reply.send(runner.forget(from.as_second(), to.as_second(), now_s));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::sync_channel;

    use tokio::runtime::Builder;

    use super::*;

    #[test]
    fn a_full_backlog_holds_up_no_other_task_and_loses_nothing() {
        let (inputs, inbox) = sync_channel(0);
        let shared = Builder::new_multi_thread().worker_threads(1).build().unwrap();
        let (own, in_own) = (Builder::new_current_thread().build().unwrap(), inputs.clone());
        let link = std::thread::spawn(move || own.block_on(async { Input::Stop.send(&in_own) }));
        shared.spawn(async move { Input::Stop.send(&inputs) });
        let (received, count) = sync_channel(1);
        shared.spawn(async move {
            std::thread::spawn(move || received.send(inbox.iter().count()));
        });
        assert_eq!(count.recv_timeout(Duration::from_secs(60)), Ok(2));
        link.join().unwrap();
    }
}
