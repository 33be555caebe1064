//! Which signals of an EDF file to read, and as what.

use super::header::{Header, Signal};
use crate::WaveKind;
use crate::files::beats::{self, Leads, Trace};
use crate::files::error::excerpt;
use crate::files::flags::Flags;
use crate::files::heading::{Heading, Role, has};
use crate::files::names::{self, Subject};
use crate::files::series::{Measure, WAVE_RATES_HZ, check_throughput};
use crate::files::text::words;
use crate::files::{Fault, Notes, listed};

/// What is made of one signal, or of several.
pub(super) enum Channel {
    /// They share a rate.
    Wave(WaveKind, Vec<Signal>),
    /// Each stands in for those before it. `latest` is the time of the last reading.
    Rate {
        measure: Measure,
        signals: Vec<Signal>,
        latest: f64,
    },
    Beats(Box<Leads>, Vec<Signal>),
}

/// The best signal of each use, but every signal of a bed. `preview` is the first records.
pub(super) fn choose(
    header: &Header,
    preview: &[u8],
    flags: &Flags,
    notes: &mut Notes,
) -> Result<Vec<Channel>, Fault> {
    let signals: Vec<&Signal> = header.signals.iter().filter(|s| !s.is_annotations()).collect();
    if signals.is_empty() {
        return Err(Fault::OnlyStages);
    }
    let labels: Vec<String> = signals.iter().map(|signal| signal.label.clone()).collect();
    let chosen = flags.pick(&labels)?;
    let mut declared = flags.declared_columns(&labels);
    if signals.len() == 1 {
        declared.extend(flags.declared(None).map(|role| (0, role)));
    }
    let rate_hz = |signal: &Signal| signal.sample_count() as f64 / header.record_s;
    let mut usable = Vec::new();
    let mut unclear = None;
    for (place, signal) in signals.into_iter().enumerate() {
        let declared = declared.iter().rfind(|(at, _)| *at == place).map(|(_, role)| *role);
        let role = match (declared.unwrap_or_else(|| role(signal)), &chosen) {
            (role, _) if declared.is_some() => role,
            (_, Some(chosen)) if !chosen.contains(&place) => continue,
            (role @ (Role::Wave(_) | Role::Single(_) | Role::Beats(_)), _) => role,
            (_, Some(_)) => Role::Wave(WaveKind::Bed),
            (_, None) => continue,
        };
        let min_hz = match role {
            Role::Wave(_) => *WAVE_RATES_HZ.start(),
            Role::Beats(trace) => trace.min_hz(),
            Role::Single(Measure::HeartRate | Measure::BreathingRate) if signal.scale.is_some() => {
                f64::MIN_POSITIVE
            }
            _ => continue,
        };
        if !(min_hz..=*WAVE_RATES_HZ.end()).contains(&rate_hz(signal)) {
            continue;
        }
        let changes = changes(header, signal, preview);
        if matches!(role, Role::Single(_))
            && declared.is_none()
            && changes * rate_hz(signal) > MAX_CHANGES_PER_S
        {
            let column = excerpt(signal.label.as_bytes());
            let cause = format!("the signal {column:?} changes too fast to be a rate");
            notes.remark(format!("{cause}, and was left out; see --holds"));
            unclear.get_or_insert(Fault::Unclear { cause, column, likely: "pulse-wave" });
            continue;
        }
        // A sensor that was not plugged in gives a flat line.
        usable.push(((declared.is_none(), changes == 0.0), role, signal));
    }
    usable.sort_by_key(|(rank, role, _)| (rank.0, rank.1 && *role != Role::Wave(WaveKind::Bed)));
    // A pulse wave is the last resort, and two sources of beats would count each twice.
    let pulse = Role::Beats(Trace::Pulse);
    if usable.iter().any(|&((by_label, _), role, _)| role == pulse && !by_label) {
        usable.retain(|signal| signal.1 != Role::Beats(Trace::Ecg));
    } else if usable.iter().any(|signal| signal.1 != pulse) {
        usable.retain(|signal| signal.1 != pulse);
    }

    let mut channels = Vec::new();
    for (index, &(_, role, first)) in usable.iter().enumerate() {
        if usable[..index].iter().any(|earlier| earlier.1 == role) {
            continue;
        }
        let alike = usable.iter().filter(|other| other.1 == role).map(|other| other.2.clone());
        channels.push(match role {
            Role::Wave(WaveKind::Bed) => {
                let signals: Vec<_> = alike.filter(|s| rate_hz(s) == rate_hz(first)).collect();
                check_throughput(signals.len(), rate_hz(first))?;
                Channel::Wave(WaveKind::Bed, signals)
            }
            Role::Wave(kind) => Channel::Wave(kind, vec![first.clone()]),
            Role::Single(measure) => {
                Channel::Rate { measure, signals: alike.collect(), latest: f64::MIN }
            }
            Role::Beats(trace) => {
                let signals: Vec<_> = alike.take(beats::MAX_LEADS).collect();
                let leads = Leads::new(trace, signals.iter().map(rate_hz).collect());
                Channel::Beats(leads.into(), signals)
            }
            _ => continue,
        });
    }
    if channels.is_empty() {
        return Err(unclear.unwrap_or_else(|| Fault::NoChannel(listed(&labels))));
    }
    Ok(channels)
}

/// How often a rate may turn from rising to falling or back. A pulse wave does so at least twice
/// in each beat, and a rate at most once.
const MAX_CHANGES_PER_S: f64 = 1.6;

/// The share of a signal's first samples at which it turns. It is 0 only for a flat line.
fn changes(header: &Header, signal: &Signal, preview: &[u8]) -> f64 {
    let records = preview.chunks_exact(header.record_bytes);
    let samples: Vec<f32> =
        records.flat_map(|record| signal.samples(record, 0..signal.sample_count())).collect();
    let steps = samples.windows(2).filter(|pair| pair[0] != pair[1]);
    let mut rising: Vec<bool> = steps.map(|pair| pair[1] > pair[0]).collect();
    rising.dedup();
    rising.len() as f64 / samples.len().max(1) as f64
}

fn role(signal: &Signal) -> Role {
    /// In a table these are also the names that R gives to any columns.
    const LEADS: &str = "i ii iii v1 v2 v3 v4 v5 v6 mcl1 cm5 cc5 leadi leadii leadiii lead1 lead2";
    let run_together = words(&signal.label).concat();
    let is_lead =
        has(LEADS, &run_together) || ["ecg", "ekg"].iter().any(|s| run_together.starts_with(s));
    let per_minute =
        matches!(signal.unit.as_str(), "bpm" | "b/min" | "beats/min" | "1/min" | "/min");
    match (Heading::parse(&signal.label).role, names::subject(&signal.label)) {
        (role @ Role::Single(_), _) => role,
        // `ECG HR` is a rate, and `Resp` in breaths a minute is one too.
        (Role::Beats(Trace::Ecg) | Role::Unknown, Subject::Measure(measure)) => {
            Role::Single(measure)
        }
        (Role::Wave(WaveKind::Breathing) | Role::Rr, _) if per_minute => {
            Role::Single(Measure::BreathingRate)
        }
        (Role::Unknown, Subject::Unknown) if is_lead => Role::Beats(Trace::Ecg),
        (role, _) => role,
    }
}
