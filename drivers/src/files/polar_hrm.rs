//! Polar's `.hrm` files: settings in sections, then beat intervals or heart rates.

use std::io::Read;

use super::date::Written;
use super::series::{MAX_INTERVAL_S, Measure, Series};
use super::{Contents, Fault, Input, Options, decode_text};

const MAX_BYTES: u64 = 64 << 20;
/// The `Interval` that stands for beat intervals. Any other is the seconds between heart rates.
const BEAT_TO_BEAT: f64 = 238.0;

pub(super) fn is_hrm(head: &[u8]) -> bool {
    let start = b"[params]";
    head.trim_ascii_start()
        .get(..start.len())
        .is_some_and(|found| found.eq_ignore_ascii_case(start))
}

pub(super) fn read(input: Input, options: &Options) -> Result<Contents, Fault> {
    let mut bytes = Vec::new();
    if input.into_stream().take(MAX_BYTES).read_to_end(&mut bytes)? as u64 == MAX_BYTES {
        return Err(Fault::TooLarge(format!("is a Polar file of over {} MB", MAX_BYTES >> 20)));
    }
    let text = decode_text(&bytes).replace("\r\n", "\n");
    let lines = || text.split(['\n', '\r']).map(str::trim);
    let setting = |key: &str| {
        let mut settings = lines().filter_map(|line| line.split_once('='));
        settings.find(|(name, _)| name.trim().eq_ignore_ascii_case(key)).map(|(_, set)| set.trim())
    };
    let step_s = setting("Interval").and_then(|text| text.parse::<f64>().ok());
    let step_s = step_s.filter(|step_s| *step_s > 0.0);
    let step_s =
        step_s.ok_or_else(|| Fault::Damaged("is a Polar file with no Interval".to_owned()))?;
    let start = setting("Date").zip(setting("StartTime")).and_then(|(date, time)| {
        Written::instant(format!("{date} {time}").as_bytes(), &options.zone())
    });

    let mut series = Series::new(start.is_some());
    let mut time = start.unwrap_or(0.0);
    let data = (1..).zip(lines()).skip_while(|(_, line)| !line.eq_ignore_ascii_case("[HRData]"));
    for (line_number, line) in data.skip(1).take_while(|(_, line)| !line.starts_with('[')) {
        // Speed and altitude may follow on the line.
        let Some(first) = line.split_whitespace().next() else { continue };
        match first.parse::<u32>().map(f64::from) {
            Ok(ms) if step_s == BEAT_TO_BEAT && ms / 1e3 < MAX_INTERVAL_S => {
                time += ms / 1e3;
                series.push(time, Measure::IntervalMs, ms)?;
            }
            Ok(bpm) if step_s != BEAT_TO_BEAT => {
                series.push(time, Measure::HeartRate, bpm)?;
                time += step_s;
            }
            _ => series.notes.skip(line_number),
        }
    }
    series.finish("Polar HRM", None)
}
