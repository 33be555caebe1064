//! Asleep or not, steady enough to switch a house by.

use crate::record::{EPOCH_S, EventType, Stage};

const EPOCHS_TO_FALL_ASLEEP: i64 = 6;
const EPOCHS_TO_WAKE: i64 = 4;
const EPOCHS_TO_LOSE_SIGHT: i64 = 4;

#[derive(Default)]
pub(crate) struct Wakefulness {
    asleep: bool,
    /// Epochs in a row that say otherwise.
    against: i64,
    /// Epochs since the last one with a stage; `None` before the first.
    unseen: Option<i64>,
}

impl Wakefulness {
    pub(crate) fn asleep(&self) -> Option<bool> {
        self.unseen.filter(|unseen| *unseen < EPOCHS_TO_LOSE_SIGHT).map(|_| self.asleep)
    }

    /// Takes an epoch's live stage, and gives a change with the time at which it began.
    pub(crate) fn next(&mut self, start_s: i64, stage: Stage) -> Option<(EventType, i64)> {
        if stage == Stage::Unknown {
            (self.against, self.unseen) = (0, self.unseen.map(|unseen| unseen + 1));
            return None;
        }
        self.unseen = Some(0);
        self.against = if stage.is_sleep() == self.asleep { 0 } else { self.against + 1 };
        let (needed, change) = match (self.asleep, stage) {
            (false, _) => (EPOCHS_TO_FALL_ASLEEP, EventType::FellAsleep),
            (true, Stage::Away) => (1, EventType::WokeUp),
            (true, _) => (EPOCHS_TO_WAKE, EventType::WokeUp),
        };
        if self.against < needed {
            return None;
        }
        let began_s = start_s - (self.against - 1) * EPOCH_S;
        (self.asleep, self.against) = (!self.asleep, 0);
        Some((change, began_s))
    }

    /// Leaving the bed ends sleep at once. Says whether it did.
    pub(crate) fn left_bed(&mut self) -> bool {
        self.against = 0;
        std::mem::take(&mut self.asleep)
    }
}
