//! Polar's `.hrm` files: settings in sections, then beat intervals or heart rates.

use super::date::Written;
use super::flags::Flags;
use super::input::PieceLimit;
use super::series::{MAX_INTERVAL_S, Measure, Series};
use super::{Contents, Fault, Input, decode_text};

/// The `Interval` that stands for beat intervals. Any other is the seconds between heart rates.
const BEAT_TO_BEAT: f64 = 238.0;

pub(super) fn is_hrm(head: &[u8]) -> bool {
    let start = b"[params]";
    head.trim_ascii_start()
        .get(..start.len())
        .is_some_and(|found| found.eq_ignore_ascii_case(start))
}

pub(super) fn read(input: Input, flags: &Flags) -> Result<Contents, Fault> {
    let head = decode_text(&input.head);
    let setting = |key: &str| {
        let mut settings = head.split(['\n', '\r']).filter_map(|line| line.split_once('='));
        settings.find(|(name, _)| name.trim().eq_ignore_ascii_case(key)).map(|(_, set)| set.trim())
    };
    let step_s = setting("Interval").and_then(|text| text.parse::<f64>().ok());
    let step_s = step_s.filter(|step_s| *step_s > 0.0);
    let step_s =
        step_s.ok_or_else(|| Fault::Damaged("it is a Polar file with no Interval".to_owned()))?;
    let start = setting("Date").zip(setting("StartTime")).and_then(|(date, time)| {
        Written::instant(format!("{date} {time}").as_bytes(), &flags.zone)
    });

    let mut series = Series::new(start.is_some(), None);
    let mut time = start.unwrap_or(0.0);
    // The parser of tables knows every kind of line break. No line has this separator.
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(0).quoting(false).has_headers(false).flexible(true);
    let mut lines = builder.from_reader(PieceLimit::new(input.into_stream()));
    let (mut row, mut in_data) = (csv::ByteRecord::new(), false);
    while lines.read_byte_record(&mut row)? {
        lines.get_ref().pieces.end_one();
        // Speed and altitude may follow on the line.
        let first = row[0].trim_ascii().split(u8::is_ascii_whitespace).next().unwrap_or_default();
        if first.starts_with(b"[") {
            in_data = first.eq_ignore_ascii_case(b"[HRData]");
            continue;
        }
        let number = std::str::from_utf8(first).ok().and_then(|text| text.parse::<u32>().ok());
        match number.map(f64::from) {
            _ if !in_data || first.is_empty() => {}
            Some(ms) if step_s == BEAT_TO_BEAT && ms / 1e3 < MAX_INTERVAL_S => {
                time += ms / 1e3;
                series.push(time, Measure::IntervalMs, ms)?;
            }
            Some(bpm) if step_s != BEAT_TO_BEAT => {
                series.push(time, Measure::HeartRate, bpm)?;
                time += step_s;
            }
            _ => series.notes.skip(row.position().map_or(0, csv::Position::line)),
        }
    }
    series.finish("Polar HRM")
}
