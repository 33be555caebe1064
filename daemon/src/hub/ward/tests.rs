//! What a ward shows of hubs that live, die and come back.

use std::time::Duration;

use hypnod_core::record::{Event, EventType, Sight, SleeperStatus};
use jiff::SignedDuration;
use serde_json::{Value, json};

use super::remote::Roster;
use super::*;
use crate::settings::ward::Settings;

struct Scene {
    remote: Remote,
    now: Now,
}

impl Scene {
    fn new(settings: Settings, roster: Roster) -> Self {
        let now = Now { instant: Instant::now(), time: at(0) };
        let mut remote = Remote::new(settings, roster, now);
        remote.set_connected(true, now);
        Self { remote, now }
    }

    fn empty() -> Self {
        Self::new(Settings::default(), Roster::new())
    }

    fn wait(&mut self, seconds: u32) {
        self.now.instant += Duration::from_secs(seconds.into());
        self.now.time += SignedDuration::from_secs(seconds.into());
    }

    fn live(&mut self, hub: &str, report: Report) {
        self.remote.take(hub, report, false, self.now);
    }

    fn retained(&mut self, hub: &str, report: Report) {
        self.remote.take(hub, report, true, self.now);
    }

    fn view(&self) -> WardView {
        self.remote.view(self.now)
    }

    fn state(&self) -> (RoomState, Option<Timestamp>) {
        let room = self.view().rooms.remove(0);
        (room.state, room.since)
    }
}

fn at(seconds: i64) -> Timestamp {
    Timestamp::from_second(1_800_000_000 + seconds).unwrap()
}

fn state(id: &str, message: Value) -> Report {
    Report::Room(id.into(), RoomReport::State(serde_json::from_value(message).unwrap()))
}

fn asleep(id: &str) -> Report {
    let since = at(-7200);
    state(
        id,
        json!({"time": at(-3600), "sensing": true, "name": "Anna", "state": "asleep", "state_since": since}),
    )
}

#[test]
fn a_dead_hubs_retained_state_is_never_shown() {
    let mut scene = Scene::empty();
    scene.retained("room1", Report::Online);
    scene.retained("room1", asleep("anna"));
    assert_eq!(scene.state(), (RoomState::Unknown, None));
    assert_eq!(scene.view().hubs[0].offline_since, None);
    scene.wait(101);
    assert_eq!(scene.state(), (RoomState::HubOffline, Some(at(-3600))));
    assert_eq!(scene.view().hubs[0].sleepers, ["Anna"]);
}

#[test]
fn a_hub_is_offline_from_its_will_or_its_last_message_until_it_speaks_again() {
    let mut scene = Scene::empty();
    scene.wait(500);
    scene.live("room1", asleep("anna"));
    scene.wait(100);
    assert_eq!(scene.state(), (RoomState::Asleep, Some(at(-7200))));
    scene.wait(1);
    assert_eq!(scene.state(), (RoomState::HubOffline, Some(at(500))));

    scene.live("room1", asleep("anna"));
    assert!(scene.view().hubs[0].is_online);
    scene.wait(9);
    scene.live("room1", Report::Offline);
    assert_eq!(scene.state().0, RoomState::HubOffline);
    assert_eq!(scene.view().hubs[0].offline_since, Some(at(610)));
    scene.live("room1", Report::Online);
    assert_eq!(scene.state().0, RoomState::Unknown, "the state from before does not come back");
}

#[test]
fn a_lost_broker_hides_every_state_and_blames_no_hub() {
    let mut scene = Scene::empty();
    scene.live("room1", asleep("anna"));
    scene.live("room2", asleep("ben"));
    scene.live("room2", Report::Offline);
    scene.remote.set_connected(false, scene.now);
    scene.wait(1000);
    let offline = |scene: &Scene| -> Vec<_> {
        scene.view().hubs.iter().map(|hub| hub.offline_since.is_some()).collect()
    };
    assert_eq!(scene.state(), (RoomState::Unknown, Some(at(0))));
    assert_eq!((scene.view().broker_lost_since, offline(&scene)), (Some(at(0)), vec![false, true]));

    scene.remote.set_connected(true, scene.now);
    scene.wait(60);
    assert_eq!(offline(&scene), [false, true]);
    scene.wait(60);
    assert_eq!(offline(&scene), [true, true]);
}

#[test]
fn a_hub_that_the_broker_forgot_is_still_missed_after_a_restart() {
    let mut before = Scene::empty();
    before.live("room1", asleep("anna"));
    let mut scene = Scene::new(Settings::default(), before.remote.roster());
    scene.wait(101);
    let room = scene.view().rooms.remove(0);
    assert_eq!((room.name.as_str(), room.state), ("Anna", RoomState::HubOffline));

    scene.live("room1", asleep("successor"));
    assert_eq!(scene.view().rooms.len(), 1, "a sleeper who left meanwhile is gone");
    scene.live("room1", Report::Removed);
    assert_eq!((scene.view(), scene.remote.roster()), Default::default());
}

#[test]
fn only_the_chosen_hubs_are_listed_in_the_order_of_their_numbers() {
    let names = |names: &[&str]| names.iter().map(|name| name.to_string()).collect();
    let settings = Settings { hubs: names(&["room10", "room2", "room9"]), ignore: Vec::new() };
    let mut scene = Scene::new(settings, Roster::new());
    for hub in ["room10", "room2", "office"] {
        scene.live(hub, asleep("anna"));
    }
    let hubs: Vec<_> = scene.view().rooms.into_iter().map(|room| room.hub).collect();
    assert_eq!(hubs, ["room2", "room9", "room10"]);

    let mut scene =
        Scene::new(Settings { ignore: names(&["office"]), hubs: vec![] }, Roster::new());
    scene.live("office", asleep("anna"));
    scene.live("another-ward", Report::Online);
    assert_eq!(scene.view(), WardView::default());
}

#[test]
fn the_ward_keeps_the_time_and_the_count_for_a_hub_of_the_first_release() {
    let mut scene = Scene::empty();
    let old = |in_bed| state("anna", json!({"sensing": true, "in_bed": in_bed, "asleep": false}));
    let event = |event_type| {
        Report::Room("anna".into(), RoomReport::Event(Event { event_type, time: at(0) }))
    };
    scene.live("room1", old(true));
    scene.live("room1", event(EventType::LeftBed));
    let room = scene.view().rooms.remove(0);
    assert_eq!((room.since, room.exits_tonight, room.has_alerts), (None, None, false));

    scene.live("room1", event(EventType::WentToBed));
    scene.wait(30);
    scene.live("room1", event(EventType::LeftBed));
    scene.live("room1", old(false));
    scene.wait(30);
    scene.live("room1", old(false));
    assert_eq!(scene.state(), (RoomState::OutOfBed, Some(at(30))));
    assert_eq!(scene.view().rooms[0].exits_tonight, Some(1));
}

#[test]
fn a_sleeper_whose_vitals_stopped_is_not_shown_as_asleep() {
    let sight = Sight { sees_bed: true, vitals_stopped_since: Some(at(0)), ..Sight::default() };
    let status =
        SleeperStatus { in_bed: Some(true), asleep: Some(true), sight, ..SleeperStatus::default() };
    assert_eq!(RoomState::of(&status, at(130)).0, RoomState::InBed);
    assert_eq!(RoomState::of(&status, at(300)), (RoomState::NoVitals, Some(at(0))));
    assert!(problems(&status, &Default::default(), at(300)).contains_key("vitals"));
}
