//! A stand-in for the SCA11H in local mode that plays given records.

use std::io::Write;
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

const EMPTY: &str = "0,0,0,0,95,0,0,0,0";

pub struct Node {
    pub port: u16,
    played: Arc<AtomicUsize>,
}

impl Node {
    /// Plays `speed` records a second to whoever connects, pausing while nobody listens.
    /// After the last one the bed is empty for good.
    pub fn play(records: Vec<String>, speed: f64) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let node = Self { port: listener.local_addr().unwrap().port(), played: Arc::default() };
        let played = Arc::clone(&node.played);
        std::thread::spawn(move || {
            for mut client in listener.incoming().map_while(Result::ok) {
                client.set_nodelay(true).unwrap();
                let (began, first) = (Instant::now(), played.load(Ordering::Relaxed));
                loop {
                    std::thread::sleep(Duration::from_millis(5));
                    let due = first + (began.elapsed().as_secs_f64() * speed) as usize;
                    let line = |at: usize| {
                        format!("{at},{}\r\n", records.get(at).map_or(EMPTY, String::as_str))
                    };
                    let lines: String = (played.load(Ordering::Relaxed)..due).map(line).collect();
                    if client.write_all(lines.as_bytes()).is_err() {
                        break;
                    }
                    played.store(due, Ordering::Relaxed);
                }
            }
        });
        node
    }

    /// Seconds of the recording sent so far.
    pub fn played_s(&self) -> usize {
        self.played.load(Ordering::Relaxed)
    }

    /// A sleeper with this node as their only sensor.
    pub fn sleeper(&self, id: &str) -> String {
        format!(
            "[[sleeper]]\nid = \"{id}\"\n[[sleeper.sensor]]\nkind = \"sca11h\"\naddress = \"127.0.0.1:{}\"\n",
            self.port
        )
    }
}

/// A record a second, less its counter, for beats at these times. A second without a beat
/// repeats the record before it, as the device does.
pub fn sca11h_records(beats: &[f64]) -> Vec<String> {
    let mut records = Vec::new();
    let mut pairs = beats.windows(2).enumerate().peekable();
    let mut record = "0,0,0,0,1500,1,0,0,0".to_owned();
    while pairs.peek().is_some() {
        let second_ends = (records.len() + 1) as f64;
        let (mut intervals, mut volume) = (Vec::new(), 0);
        while let Some((index, pair)) = pairs.next_if(|(_, pair)| pair[1] < second_ends) {
            intervals.insert(0, ((pair[1] - pair[0]) * 1e3).round() as u32);
            volume = 40 + index % 7;
        }
        if let Some(&latest) = intervals.first() {
            intervals.resize(3, 0);
            let (rate, second, third) = (60_000 / latest.max(1), intervals[1], intervals[2]);
            record = format!("{rate},0,{volume},38,1500,1,{latest},{second},{third}");
        }
        records.push(record.clone());
    }
    records
}

/// Records of a made-up sleeper with a calm heart, for tests that need no real night.
pub fn steady_sleeper(minutes: usize) -> Vec<String> {
    let next = |&t: &f64| Some(t + 1.02 + 0.05 * (t * 1.5).sin() + 0.03 * (t / 97.0).sin());
    let beats = std::iter::successors(Some(0.0), next).take_while(|&t| t < minutes as f64 * 60.0);
    sca11h_records(&beats.collect::<Vec<_>>())
}

pub fn empty_bed(minutes: usize) -> Vec<String> {
    vec![EMPTY.to_owned(); minutes * 60]
}
