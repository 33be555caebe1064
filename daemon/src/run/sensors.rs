//! The sensors that keep a connection of their own, each in a task.

use std::sync::Arc;
use std::sync::mpsc::SyncSender;

use hypnod_drivers::Reading;
use hypnod_drivers::live::{Link, Sink};
use tokio::task::JoinSet;

use super::engine::Input;
use crate::clock::Clock;

/// Which sensor of which sleeper.
#[derive(Clone, Copy, Debug)]
pub(super) struct SensorId {
    pub sleeper: usize,
    pub sensor: usize,
}

struct SensorSink {
    id: SensorId,
    clock: Clock,
    inputs: SyncSender<Input>,
}

// A send fails only once the pipeline has stopped.
impl Sink for SensorSink {
    fn readings(&self, readings: Vec<Reading>) {
        let _ = self.inputs.send(Input::Readings(self.id, self.clock.steady_s(), readings));
    }

    fn link(&self, state: Result<(), String>) {
        let _ = self.inputs.send(Input::Link(self.id, state));
    }
}

pub(super) fn connect(
    links: Vec<(SensorId, Link)>,
    clock: &Clock,
    inputs: &SyncSender<Input>,
) -> JoinSet<()> {
    let mut tasks = JoinSet::new();
    for (id, link) in links {
        tasks.spawn(link.run(Arc::new(SensorSink {
            id,
            clock: clock.clone(),
            inputs: inputs.clone(),
        })));
    }
    tasks
}
