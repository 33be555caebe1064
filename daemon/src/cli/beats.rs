//! `hypnod beats`: the beat intervals in a raw waveform, as CSV.

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use anyhow::{Context, bail};
use hypnod_drivers::{Stamp, Value, Wave, files};
use hypnod_dsp::raw::{Analyser, Fault, Finding, Signal};

/// Stamps may wander by this much before samples are taken to be missing.
const MIN_GAP_S: f64 = 0.25;

#[derive(clap::Args)]
pub(super) struct Args {
    /// A waveform: a table with a row per sample
    file: PathBuf,
    /// Samples a second, where the file does not say
    #[arg(long, value_name = "HZ")]
    rate: Option<f32>,
    /// The column to read, or several with commas between them [default: all, fused]
    #[arg(long, value_name = "NAME")]
    column: Option<String>,
    /// Read only the rows with this value
    #[arg(long = "where", value_name = "COLUMN=VALUE")]
    filters: Vec<files::Filter>,
    /// What a column holds: bed-wave, pulse-wave, ecg, time or nothing
    #[arg(long = "holds", value_name = "COLUMN=KIND")]
    declarations: Vec<files::Declaration>,
    /// How to find the beats
    #[arg(long, value_enum, default_value_t = Method::Auto)]
    method: Method,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Method {
    /// Learn the sleeper's own beat and match it
    Auto,
    /// Luo's wavelet J peaks
    Cwt,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let name = args.file.display();
    let options = files::Options { rate_hz: args.rate, column: args.column, ..Default::default() };
    let mut hints = files::Hints::default();
    (hints.filters, hints.declarations) = (args.filters, args.declarations);
    let mut recording = files::open_with(&args.file, &options, &hints)?;
    let recording_format = recording.format;
    let mut out = BufWriter::new(std::io::stdout().lock());
    let (mut listing, mut traced) = (None, Vec::new());
    for reading in &mut recording {
        let reading = reading?;
        // The reader itself finds the beats of an ECG or a pulse wave.
        if let (Stamp::Counter(t) | Stamp::Utc(t), Value::Interval { ms }) =
            (reading.stamp, &reading.value)
            && matches!(recording_format, "waveform" | "EDF")
            && listing.is_none()
        {
            traced.push((t, *ms));
        }
        let Value::Wave(wave) = reading.value else { continue };
        let listing = match &mut listing {
            Some(listing) => listing,
            None => {
                let first = Listing::new(&wave, reading.stamp, args.method);
                let first = listing.insert(first.with_context(|| name.to_string())?);
                writeln!(out, "t_s,interval_ms,quality")?;
                first
            }
        };
        listing.push(&wave, reading.stamp);
        listing.write(&mut out)?;
    }
    let Some(mut listing) = listing else {
        if traced.is_empty() {
            bail!(
                "{name}: it holds no waveform; give a table with a row per sample, and its --rate"
            );
        }
        writeln!(out, "t_s,interval_ms,quality")?;
        traced.iter().try_for_each(|(t, ms)| writeln!(out, "{t:.3},{ms:.1},"))?;
        return Ok(out.flush()?);
    };
    listing.analyser.finish(&mut listing.findings);
    listing.write(&mut out)?;
    out.flush()?;
    let faults = listing.faults.iter().map(Fault::to_string);
    for warning in recording.warnings().into_iter().chain(faults) {
        eprintln!("{name}: {warning}");
    }
    if listing.rows == 0 {
        eprintln!("{name}: no heartbeat is clear enough to list; check --rate and --column");
    }
    Ok(())
}

/// One waveform on its way to rows.
struct Listing {
    analyser: Analyser,
    layout: (f32, usize),
    findings: Vec<Finding>,
    /// The file's time at the analyser's 0, and the stamp that the next samples should have.
    origin_s: f64,
    next_s: Option<f64>,
    faults: Vec<Fault>,
    rows: usize,
}

impl Listing {
    fn new(wave: &Wave, stamp: Stamp, method: Method) -> anyhow::Result<Self> {
        let method = match method {
            Method::Auto => hypnod_dsp::raw::Method::Auto,
            Method::Cwt => hypnod_dsp::raw::Method::Cwt,
        };
        Ok(Self {
            analyser: Analyser::new(Signal::Bed, f64::from(wave.rate_hz), wave.channels, method)?,
            layout: (wave.rate_hz, wave.channels),
            findings: Vec::new(),
            origin_s: if let Stamp::Counter(start_s) = stamp { start_s } else { 0.0 },
            next_s: None,
            faults: Vec::new(),
            rows: 0,
        })
    }

    /// A file's other waveforms, of another rate or width, are passed over.
    fn push(&mut self, wave: &Wave, stamp: Stamp) {
        if (wave.rate_hz, wave.channels) != self.layout {
            return;
        }
        if let Stamp::Counter(start_s) | Stamp::Utc(start_s) = stamp {
            let gap_s = start_s - self.next_s.replace(start_s + wave.seconds()).unwrap_or(start_s);
            if gap_s >= MIN_GAP_S {
                self.analyser.skip(gap_s, &mut self.findings);
            }
        }
        self.analyser.push(&wave.samples, &mut self.findings);
        let fault = self.analyser.fault().filter(|fault| !self.faults.contains(fault));
        self.faults.extend(fault);
    }

    fn write(&mut self, out: &mut impl Write) -> std::io::Result<()> {
        for finding in self.findings.drain(..) {
            if let Finding::Interval { t, ms, quality } = finding {
                writeln!(out, "{:.3},{ms:.1},{quality:.2}", self.origin_s + t)?;
                self.rows += 1;
            }
        }
        Ok(())
    }
}
