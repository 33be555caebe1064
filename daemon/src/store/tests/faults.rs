//! Seeded histories of the store, each cut by a fault at a random file operation.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use fastrand::Rng;
use rustix::io::Errno;

use super::platter::Platter;
use super::*;
use crate::store::vfs::{HOOK, Operation};

const STEPS: usize = 24;
/// About as many file operations as a history has.
const OPERATIONS: u32 = 330;
const KEEP_DAYS: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    PowerCut,
    FullDisk,
    ReadError,
}

struct Disk {
    platter: Platter,
    dice: Rng,
    fault: Option<Fault>,
    /// Operations until the fault begins.
    countdown: u32,
    has_struck: bool,
    /// The data folder, and where its state after the power cut goes.
    folders: (PathBuf, PathBuf),
}

impl Disk {
    fn take(&mut self, operation: Operation) -> std::io::Result<()> {
        self.countdown = self.countdown.saturating_sub(1);
        match (self.fault.filter(|_| self.countdown == 0), &operation) {
            (Some(Fault::PowerCut), _) => self.cut_power(),
            (Some(Fault::FullDisk), Operation::Write(..) | Operation::Create) => {
                if let Operation::Write(mut file, bytes) = operation {
                    let _ = file.write_all(&bytes[..self.dice.usize(..=bytes.len())]);
                }
                self.has_struck = true;
                return Err(Errno::NOSPC.into());
            }
            (Some(Fault::ReadError), Operation::Read) => {
                (self.fault, self.has_struck) = (None, true);
                return Err(Errno::IO.into());
            }
            _ => {}
        }
        match operation {
            Operation::SyncFile(file) => self.platter.sync_file(file),
            Operation::SyncFolder(folder) => self.platter.sync_folder(folder),
            _ => {}
        }
        Ok(())
    }

    fn cut_power(&mut self) {
        (self.fault, self.has_struck) = (None, true);
        self.platter.cut_power(&self.folders.0, &self.folders.1, &mut self.dice);
    }
}

/// One thing that the store holds: what it is, its own number, and the index of its epoch.
type Item = (&'static str, i64, i64);

/// What the store ought to hold, and the time.
#[derive(Clone, Default)]
struct Model {
    items: BTreeSet<Item>,
    now: i64,
    /// Where the epochs that no night or step of the clock has taken begin.
    open_from: i64,
    serial: i64,
}

fn index(time: Timestamp) -> i64 {
    time.duration_since(at(0)).as_secs() / 30
}

fn stored(store: &Store) -> Vec<Item> {
    let epochs = store.published("a", &ALL).unwrap().into_iter();
    let mut items: Vec<_> =
        epochs.map(|it| ("epoch", it.t_s.unwrap(), index(it.time.unwrap()))).collect();
    for (time, signals) in store.signals("a", ALL.start, ALL.end).unwrap() {
        items.push(("signals", signals.odd_beats.into(), index(time)));
    }
    for night in store.nights("a", ALL.start, ALL.end).unwrap() {
        let whole = store.night("a", night.start.unwrap().at).unwrap().unwrap();
        // A night that has lost its epochs gets a number that no history has.
        let serial = whole.epochs.first().map_or(-1, |epoch| epoch.t_s.unwrap());
        items.push(("night", serial, index(night.start.unwrap().at)));
    }
    let alerts = store.note::<Vec<i64>>("a", "outbox").unwrap_or_default();
    items.extend(alerts.into_iter().map(|serial| ("alert", serial, i64::MAX)));
    items
}

impl Model {
    /// Does one random thing. Gives the span if that was to forget, and it failed.
    fn step(&mut self, rig: &mut Rig, dice: &mut Rng) -> Option<read::Span> {
        self.serial += 1;
        let (serial, store) = (self.serial, rig.store.clone());
        let marked = EpochSignals { odd_beats: serial as u16, ..signals(0) };
        match dice.u32(..20) {
            0..9 => {
                store.put_epoch(
                    "a",
                    &Epoch { t_s: Some(serial), ..epoch(self.now) },
                    Some(&marked),
                );
                self.items.extend([("epoch", serial, self.now), ("signals", serial, self.now)]);
                self.now += dice.choice([1, 1, 50]).unwrap();
            }
            9 | 10 if self.open_from > 0 => {
                let late = dice.i64(0..self.open_from);
                store.put_signals("a", &[(at(late).as_second(), marked)]);
                self.items.retain(|item| (item.0, item.2) != ("signals", late));
                self.items.insert(("signals", serial, late));
            }
            11 | 12 => {
                let mut night = night(self.open_from..self.open_from + 1, Stage::Deep);
                night.epochs[0].t_s = Some(serial);
                store.replace_nights("a", &night);
                self.items.retain(|item| (item.0, item.2) != ("night", self.open_from));
                self.items.insert(("night", serial, self.open_from));
                self.open_from = if dice.bool() { self.now } else { self.open_from };
            }
            13 => {
                self.items.retain(|item| item.0 != "alert" || dice.bool());
                self.items.insert(("alert", serial, i64::MAX));
                let alerts = self.items.iter().filter(|item| item.0 == "alert").map(|item| item.1);
                store.set_note("a", "outbox", &alerts.collect::<Vec<_>>());
            }
            14 => {
                let by = dice.choice([1, 200]).unwrap();
                store.move_epochs(
                    "a",
                    at(self.open_from).as_second()..at(self.now).as_second(),
                    30 * by,
                );
                let is_moved = |item: &Item| {
                    ["epoch", "signals"].contains(&item.0) && item.2 >= self.open_from
                };
                let moved = |item: &Item| (item.0, item.1, item.2 + by * i64::from(is_moved(item)));
                self.items = self.items.iter().map(moved).collect();
                (self.open_from, self.now) = (self.open_from + by, self.now + by);
            }
            15 | 16 => {
                let from = dice.i64(0..=self.now);
                let span = from..dice.i64(from..=self.now) + 1;
                self.items.retain(|item| item.0 != "alert" && !span.contains(&item.2));
                let span = at(span.start)..at(span.end);
                return store.forget_span("a", &span, &TimeZone::UTC).err().map(|_| span);
            }
            _ => {
                self.now += dice.choice([130, 130, day(1)]).unwrap();
                self.open_from = self.now;
                store.tidy(&mut rig.schedule, at(self.now).as_second());
                if dice.u32(..8) == 0 {
                    Copier::default().round(&store.0);
                }
            }
        }
        None
    }

    /// What may have expired need not be there.
    fn is_due(&self, item: &Item) -> bool {
        item.2 >= self.now - day(KEEP_DAYS.into())
    }
}

/// Says whether the fault struck before the history was over.
fn run(seed: u64) -> bool {
    let mut dice = Rng::with_seed(seed);
    let fault =
        [Fault::PowerCut, Fault::PowerCut, Fault::FullDisk, Fault::ReadError][seed as usize % 4];
    let (folder, after_cut) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let disk = Rc::new(RefCell::new(Disk {
        platter: Platter::default(),
        dice: dice.fork(),
        fault: Some(fault),
        countdown: dice.u32(1..OPERATIONS),
        has_struck: false,
        folders: (folder.path().into(), after_cut.path().into()),
    }));
    let hooked = Rc::clone(&disk);
    HOOK.set(Some(Box::new(move |operation| hooked.borrow_mut().take(operation))));

    let settings = Settings { keep_days: Some(KEEP_DAYS), ..Settings::default() };
    let mut rig = Rig::open(folder, &settings);
    let (mut before, mut after) = (Model::default(), Model::default());
    let is_cut = || fault == Fault::PowerCut && disk.borrow().has_struck;
    let mut steps = 0;
    while !is_cut() && (steps < STEPS || !disk.borrow().has_struck && steps < 10 * STEPS) {
        before = after.clone();
        if let Some(span) = after.step(&mut rig, &mut dice) {
            disk.borrow_mut().fault = None;
            rig.store.forget_span("a", &span, &TimeZone::UTC).unwrap();
        }
        steps += 1;
    }
    let has_struck = disk.borrow().has_struck;
    if !is_cut() {
        // Room is made, the store catches up, and then the power goes too.
        disk.borrow_mut().fault = None;
        rig.store.tidy(&mut rig.schedule, at(after.now).as_second());
        assert_eq!(rig.store.fault(), None, "seed {seed}");
        disk.borrow_mut().cut_power();
        before = after.clone();
    }
    drop(rig);

    HOOK.set(Some(Box::new(|_| Ok(()))));
    let rig = Rig::open(after_cut, &settings);
    if dice.u32(..8) == 0 {
        Copier::default().round(&rig.store.0);
    }
    let found = stored(&rig.store);
    let case = format!("seed {seed}, {fault:?} in step {steps}");
    let count = |item: &Item| found.iter().filter(|it| (it.0, it.1) == (item.0, item.1)).count();
    for item in &found {
        assert_eq!(count(item), 1, "{case}: {item:?} is doubled");
        let is_known = before.items.contains(item) || after.items.contains(item);
        assert!(is_known, "{case}: {item:?} is back or misplaced");
    }
    let was_there = |item: &&Item| before.items.iter().any(|it| (it.0, it.1) == (item.0, item.1));
    for item in after.items.iter().filter(was_there).filter(|item| after.is_due(item)) {
        assert_eq!(count(item), 1, "{case}: {item:?} is lost");
    }
    has_struck
}

#[test]
fn no_fault_loses_or_doubles_what_was_stored_or_brings_back_what_was_forgotten() {
    let count: u64 = std::env::var("HYPNOD_FAULTS").map_or(300, |count| count.parse().unwrap());
    let passes = |seed: u64| {
        let history = || assert!(run(seed), "seed {seed} met no fault");
        std::panic::catch_unwind(history).is_ok()
    };
    let failed: Vec<_> = (0..count).filter(|&seed| !passes(seed)).collect();
    assert_eq!(failed, Vec::<u64>::new());
}
