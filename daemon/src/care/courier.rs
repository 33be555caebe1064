//! Takes the letters of a sleeper's stored outbox to each recipient, however often it must try.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::SignedDuration;
use tokio::task::JoinSet;

use super::letter::Letter;
use super::outbox::Outbox;
use super::save;
use super::send::{Failure, Recipient};
use super::words::moment;
use crate::hub::Hub;

/// The note that forgetting a span erases.
const OUTBOX: &str = "outbox";
const MIN_PAUSE: Duration = Duration::from_secs(15);
const MAX_PAUSE: Duration = Duration::from_secs(600);
/// However fast a replay's clock runs, a real server is not asked more often.
const MIN_REAL_PAUSE: Duration = Duration::from_millis(500);
/// A letter that is later than this says so, lest an old alert be taken for a new one.
const LATE: SignedDuration = SignedDuration::from_mins(15);

pub(super) struct Courier {
    hub: Arc<Hub>,
    sleeper: String,
    outbox: Outbox,
    routes: Vec<Route>,
    trips: JoinSet<Trip>,
}

/// Each recipient has their own, so that a dead server holds up nobody else.
struct Route {
    recipient: Arc<Recipient>,
    is_busy: bool,
    not_before: Instant,
    pause: Duration,
    fault: Option<String>,
}

pub(super) struct Trip {
    route: usize,
    letter: String,
    outcome: Result<(), Failure>,
}

impl Courier {
    pub(super) fn new(hub: Arc<Hub>, sleeper: &str, recipients: Vec<Recipient>) -> Self {
        let route = |recipient| Route {
            recipient: Arc::new(recipient),
            is_busy: false,
            not_before: Instant::now(),
            pause: MIN_PAUSE,
            fault: None,
        };
        let (sleeper, routes) = (sleeper.to_owned(), recipients.into_iter().map(route).collect());
        let mut courier =
            Self { hub, sleeper, outbox: Outbox::default(), routes, trips: JoinSet::new() };
        courier.reload();
        courier
    }

    pub(super) fn reload(&mut self) {
        self.outbox = self.hub.store.note(&self.sleeper, OUTBOX).unwrap_or_default();
    }

    /// Returns once the letters are stored.
    pub(super) async fn post(&mut self, letters: Vec<Letter>) {
        if !letters.is_empty() {
            letters.into_iter().for_each(|letter| self.outbox.add(letter));
            // An alert should not wait out a long pause if the server has come back.
            self.routes.iter_mut().for_each(|route| route.not_before = Instant::now());
            self.store().await;
        }
    }

    /// Starts a try on every route that is free and has a letter waiting.
    pub(super) async fn dispatch(&mut self) {
        let now = self.hub.clock.now();
        let given_up = self.outbox.drop_hopeless(now);
        if given_up > 0 {
            log::warn!("care: gave up on {given_up} messages about {}", self.sleeper);
        }
        if self.drop_delivered() || given_up > 0 {
            self.store().await;
        }
        for (index, route) in self.routes.iter_mut().enumerate() {
            let is_free = !route.is_busy && Instant::now() >= route.not_before;
            let next = self.outbox.next_for(&route.recipient.key).filter(|_| is_free);
            let Some(mut letter) = next.cloned() else { continue };
            if now.duration_since(letter.written) > LATE {
                let written = moment(letter.written, self.hub.zone());
                let remark = format!("This was written at {written} and could not be sent sooner.");
                letter.paragraphs.insert(0, remark);
            }
            route.is_busy = true;
            let recipient = Arc::clone(&route.recipient);
            self.trips.spawn_blocking(move || {
                let outcome = recipient.send(&letter);
                Trip { route: index, letter: letter.id, outcome }
            });
        }
    }

    /// The next try to end, or `None` at once if there is none under way. Safe to cancel.
    pub(super) async fn returned(&mut self) -> Option<Trip> {
        self.trips.join_next().await?.ok()
    }

    pub(super) async fn record(&mut self, trip: Trip) {
        let Some(route) = self.routes.get_mut(trip.route) else { return };
        let Recipient { key, label, .. } = &*route.recipient;
        route.is_busy = false;
        match trip.outcome {
            Ok(()) => {
                log::info!("care: a message about {} reached {label}", self.sleeper);
                (route.pause, route.fault) = (MIN_PAUSE, None);
                self.outbox.reached(&trip.letter, key);
                self.drop_delivered();
                self.store().await;
            }
            Err(Failure { reason, rejected }) => {
                if rejected {
                    self.outbox.rejected(&trip.letter, key);
                }
                route.fault = Some(format!("{label} is not getting its messages: {reason}"));
                let pause = self.hub.clock.real(route.pause).max(MIN_REAL_PAUSE);
                route.not_before = Instant::now() + pause;
                route.pause = (route.pause * 2).min(MAX_PAUSE);
            }
        }
        let fault = self.routes.iter().find_map(|route| route.fault.clone());
        self.hub.report(&format!("care.{}", self.sleeper), fault.map_or(Ok(()), Err));
    }

    fn drop_delivered(&mut self) -> bool {
        let keys: Vec<_> = self.routes.iter().map(|route| route.recipient.key.as_str()).collect();
        self.outbox.drop_delivered(&keys)
    }

    async fn store(&self) {
        save(&self.hub, &self.sleeper, OUTBOX, self.outbox.clone()).await;
    }
}
