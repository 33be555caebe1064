//! Finding things in a store of years without reading all of it.

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};

use crate::store::{Store, StoreError};
use hypnod_core::record::{Epoch, Night};

pub(super) const DAY: SignedDuration = SignedDuration::from_hours(24);

pub(super) fn start_of(night: &Night) -> Timestamp {
    night.start.map_or(Timestamp::MIN, |start| start.at)
}

/// The last `count` nights that start within a span, oldest first and without their epochs.
pub(super) fn last_nights(
    store: &Store,
    sleeper: &str,
    span: Range<Timestamp>,
    count: usize,
) -> Result<Vec<Night>, StoreError> {
    let Some(newest) = store.last_night(sleeper)? else { return Ok(Vec::new()) };
    let (mut nights, mut to) = (Vec::new(), span.end);
    let mut reach = DAY * 8;
    while nights.len() < count && to > span.start {
        let from = to.min(start_of(&newest)).checked_sub(reach).unwrap_or(Timestamp::MIN);
        nights.splice(..0, store.nights(sleeper, from.max(span.start), to)?);
        (to, reach) = (from, reach.saturating_mul(2));
    }
    Ok(nights.split_off(nights.len().saturating_sub(count)))
}

/// The first night that starts later than `time`, without its epochs.
pub(super) fn night_after(
    store: &Store,
    sleeper: &str,
    time: Timestamp,
) -> Result<Option<Night>, StoreError> {
    let (mut from, mut reach) = (time, DAY * 8);
    while from < Timestamp::MAX {
        let to = from.checked_add(reach).unwrap_or(Timestamp::MAX);
        let nights = store.nights(sleeper, from, to)?;
        if let Some(night) = nights.into_iter().find(|night| start_of(night) > time) {
            return Ok(Some(night));
        }
        (from, reach) = (to, reach.saturating_mul(2));
    }
    Ok(None)
}

/// The epochs of a span's first day that has any, and where that day ends.
pub(super) fn first_day(
    store: &Store,
    sleeper: &str,
    span: Range<Timestamp>,
) -> Result<Option<(Vec<Epoch>, Timestamp)>, StoreError> {
    let Some(stored) = store.extent(sleeper) else { return Ok(None) };
    let (mut from, end) = (span.start.max(stored.start), span.end.min(stored.end));
    while from < end {
        let to = end.min(from.checked_add(DAY).unwrap_or(Timestamp::MAX));
        let epochs = store.epochs(sleeper, from, to)?;
        if !epochs.is_empty() {
            return Ok(Some((epochs, to)));
        }
        from = to;
    }
    Ok(None)
}
