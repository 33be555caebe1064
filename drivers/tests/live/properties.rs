//! What holds for every decoder, whatever it is sent.

use std::collections::HashMap;
use std::sync::LazyLock;

use hypnod_drivers::live::{Framing, formats};
use hypnod_drivers::{Reading, Stamp, Value};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::{decode, decoder, samples, values};

const SECONDS: usize = 12;
/// A frame, a line and half a second of samples. A board's first lines wait until they are understood.
const MAX_HELD: usize = 4096;

/// What a device sends in each of some seconds of sleep, or some messages of a format.
fn traffic(name: &str) -> Vec<Vec<u8>> {
    static MADE: LazyLock<HashMap<&str, Vec<Vec<u8>>>> =
        LazyLock::new(|| formats().map(|format| (format.name, format.sample())).collect());
    MADE[name].clone()
}

fn names(framings: &[Framing]) -> Vec<&'static str> {
    formats()
        .filter(|format| framings.contains(&format.framing))
        .map(|format| format.name)
        .collect()
}

/// Noise with many of the bytes that frames and lines are made of.
fn noise(longest: usize) -> impl Strategy<Value = Vec<u8>> {
    let telling = select(&b"\x00\x01\xFE\x28SYTCOBdata0123456789,-.\n"[..]);
    vec(prop_oneof![any::<u8>(), telling], 0..longest)
}

fn is_finite(reading: &Reading) -> bool {
    let time = match reading.stamp {
        Stamp::Arrival => 0.0,
        Stamp::Counter(time) | Stamp::Utc(time) => time,
    };
    time.is_finite()
        && match &reading.value {
            Value::Interval { ms: number }
            | Value::HeartRate(number)
            | Value::BreathingRate(number) => number.is_finite() && *number > 0.0,
            Value::Movement(level) => (0.0..=1.0).contains(level),
            Value::Wave(wave) => {
                wave.samples.iter().all(|sample| sample.is_finite())
                    && wave.samples.len() % wave.channels == 0
            }
            _ => true,
        }
}

/// The measurements in their order, which do not depend on what was lost before them.
fn measurements(readings: &[Reading]) -> Vec<f32> {
    let rate = |value| if let Value::HeartRate(rate) = value { Some(rate) } else { None };
    values(readings).into_iter().filter_map(rate).chain(samples(readings)).collect()
}

fn is_within(part: &[f32], whole: &[f32]) -> bool {
    let mut whole = whole.iter();
    part.iter().all(|wanted| whole.any(|found| found == wanted))
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 600,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_split_of_the_bytes_gives_the_same_readings(
        name in select(names(&[Framing::Stream, Framing::Session])),
        garbage in noise(80),
        at: Index,
        lengths in vec(1_usize..70, 1..20),
    ) {
        let mut bytes = traffic(name).concat();
        let at = at.index(bytes.len());
        bytes.splice(at..at, garbage);
        let mut rest = &bytes[..];
        let pieces = lengths.iter().cycle().map_while(|length| {
            rest.split_off(..rest.len().min(*length)).filter(|piece| !piece.is_empty())
        });
        let whole = decode(name, [&bytes]);
        prop_assert!(whole.len() > SECONDS || names(&[Framing::Session]).contains(&name));
        prop_assert_eq!(decode(name, pieces), whole);
    }

    /// Some bytes of one second are replaced. All other seconds come through, but for the line
    /// that the garbage runs into.
    #[test]
    fn garbage_costs_only_the_frames_that_it_touches(
        name in select(names(&[Framing::Stream])),
        garbage in noise(80),
        hit in 3..SECONDS - 3,
        from: Index,
        to: Index,
    ) {
        let mut seconds = traffic(name);
        let mut untouched = seconds.clone();
        untouched.remove(hit);
        let length = seconds[hit].len();
        let from = from.index(length);
        let to = from + to.index(length - from + 1);
        if to == length && seconds.iter().all(|second| second.ends_with(b"\r\n")) {
            let line_end = untouched[hit].iter().position(|byte| *byte == b'\n').unwrap();
            untouched[hit].drain(..line_end);
        }
        seconds[hit].splice(from..to, garbage);
        let (kept, found) = (measurements(&decode(name, untouched)), measurements(&decode(name, seconds)));
        prop_assert!(kept.len() >= SECONDS - 2);
        prop_assert!(is_within(&kept, &found), "{} of {} are left", found.len(), kept.len());
    }

    #[test]
    fn a_spoilt_message_costs_only_itself(
        name in select(names(&[Framing::Messages])),
        garbage in noise(80),
        hit: Index,
    ) {
        let mut messages = traffic(name);
        let kept = measurements(&decode(name, &messages));
        // A first byte that no format knows, since chance can make a sound heart-rate packet.
        messages.insert(hit.index(messages.len()), [&[0x7F], &garbage[..]].concat());
        prop_assert!(!kept.is_empty() && is_within(&kept, &measurements(&decode(name, messages))));
    }

    #[test]
    fn changed_bytes_give_no_impossible_number_and_no_growing_buffer(
        name in select(formats().map(|format| format.name).collect::<Vec<_>>()),
        changes in vec(any::<(Index, Index, u8)>(), 1..12),
        tail in noise(600),
    ) {
        let mut pieces = traffic(name);
        for (piece, at, byte) in changes {
            let piece: &mut Vec<u8> = piece.get_mut(&mut pieces[..]);
            *at.get_mut(&mut piece[..]) = byte;
        }
        pieces.push(tail);
        let (mut decoder, mut readings) = (decoder(name), Vec::new());
        for piece in pieces {
            decoder.decode(&piece, &mut readings);
            prop_assert!(decoder.buffered() <= MAX_HELD);
        }
        prop_assert!(readings.iter().all(is_finite));
    }
}

#[test]
fn the_sample_of_each_format_holds_measurements() {
    for format in formats() {
        assert!(!measurements(&decode(format.name, format.sample())).is_empty(), "{}", format.name);
    }
}

#[test]
fn endless_beginnings_fill_no_buffer() {
    let beginnings: [&[u8]; 7] = [
        b"1",
        b"\xFE",
        b"SY\x80\x01\xFF\xFF",
        b"Odata",
        b"\x01\0\0\x02\0\0\0\xFC",
        b"1,2\n3\n",
        b"7,7\n",
    ];
    let streams = names(&[Framing::Stream, Framing::Session]);
    for (name, beginning) in streams.iter().flat_map(|name| beginnings.map(|bytes| (name, bytes))) {
        let mut decoder = decoder(name);
        for _ in 0..50 {
            decoder.decode(&beginning.repeat(400), &mut Vec::new());
            assert!(decoder.buffered() <= 2 * MAX_HELD, "{name} holds {}", decoder.buffered());
        }
    }
}
