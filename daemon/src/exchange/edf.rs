//! A hypnogram as EDF+: one data record of length 0 with nothing but annotations.

use std::io::{self, Write};

use jiff::civil::DateTime;

use hypnod_core::record::{Detail, EPOCH_S, Epoch, LocalTime, Night, Stage};

#[derive(Default)]
pub(crate) struct Hypnogram {
    start: Option<LocalTime>,
    annotations: String,
}

impl Hypnogram {
    pub(crate) fn is_empty(&self) -> bool {
        self.annotations.is_empty()
    }

    /// Takes nights in time order. Onsets count from the start of the first.
    pub(crate) fn add(&mut self, night: &Night) {
        self.start = self.start.or(night.start);
        let Some(start) = self.start else { return };
        let second = |epoch: &Epoch| Some(epoch.time?.as_second() - start.at.as_second());
        let continues = |one: &Epoch, next: &Epoch| {
            texts(one) == texts(next) && second(one).map(|at| at + EPOCH_S) == second(next)
        };
        for run in night.epochs.chunk_by(continues) {
            let (Some(onset), duration) = (second(&run[0]), run.len() as i64 * EPOCH_S) else {
                continue;
            };
            for text in texts(&run[0]) {
                self.annotations.push_str(&format!("{onset:+}\x15{duration}\x14{text}\x14\0"));
            }
        }
    }

    pub(crate) fn write(&self, sleeper: &str, mut sink: impl Write) -> io::Result<()> {
        const RECORD_STARTS_AT_ZERO: &str = "+0\x14\x14\0";
        let mut record = [RECORD_STARTS_AT_ZERO, &self.annotations].concat().into_bytes();
        record.resize(record.len().next_multiple_of(2), 0);
        let start = self.start.map(LocalTime::civil).unwrap_or_default();
        sink.write_all(header(sleeper, start, record.len() / 2).as_bytes())?;
        sink.write_all(&record)
    }
}

/// EDF+ has no name for light sleep. Most of it is N2, which is what other tools expect.
fn texts(epoch: &Epoch) -> &'static [&'static str] {
    match (epoch.stage, epoch.detail) {
        (Stage::Wake, _) => &["Sleep stage W"],
        (Stage::Away, _) => &["Sleep stage W", "Out of bed"],
        (Stage::Light, Some(Detail::N1)) => &["Sleep stage N1"],
        (Stage::Light, _) => &["Sleep stage N2"],
        (Stage::Deep, _) => &["Sleep stage N3"],
        (Stage::Nrem, _) => &["Sleep stage N"],
        (Stage::Rem, _) => &["Sleep stage R"],
        (Stage::Unknown, _) => &["Sleep stage ?"],
    }
}

fn header(sleeper: &str, start: DateTime, samples: usize) -> String {
    let day = start.strftime("%d-%b-%Y").to_string().to_uppercase();
    let fields: [(&str, usize); 20] = [
        ("0", 8),
        (&format!("{sleeper} X X X"), 80),
        (&format!("Startdate {day} X X hypnod"), 80),
        (&start.strftime("%d.%m.").to_string(), 6),
        (&format!("{:02}{}", start.year() % 100, start.strftime("%H.%M.%S")), 10),
        ("512", 8), // the bytes of this header
        ("EDF+C", 44),
        ("1", 8), // records
        ("0", 8), // seconds in a record
        ("1", 4), // signals
        ("EDF Annotations", 16),
        ("", 80), // transducer
        ("", 8),  // unit
        ("-1", 8),
        ("1", 8),
        ("-32768", 8),
        ("32767", 8),
        ("", 80), // filters
        (&samples.to_string(), 8),
        ("", 32),
    ];
    fields.map(|(text, width)| format!("{text:width$.width$}")).concat()
}
