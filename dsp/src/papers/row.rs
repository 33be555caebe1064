//! Builds a table in which each value is named where it is computed.

use crate::features::Table;

/// Named values. A group gives the same names whatever its input, with `None` for what is unknown.
pub(super) type Group = Vec<(&'static str, Option<f32>)>;

pub(super) struct Row {
    /// Collected on the first row only.
    names: Option<Vec<String>>,
    values: Vec<f32>,
}

impl Row {
    pub fn put(&mut self, prefix: &str, name: impl std::fmt::Display, value: Option<f32>) {
        if let Some(names) = &mut self.names {
            names.push(format!("{prefix}.{name}"));
        }
        self.values.push(value.filter(|value| value.is_finite()).unwrap_or(f32::NAN));
    }

    pub fn put_all(&mut self, prefix: &str, group: &Group) {
        for &(name, value) in group {
            self.put(prefix, name, value);
        }
    }

    /// Says whether the epoch has what the named graph needs.
    pub fn has(&mut self, graph: &str, has: bool) {
        self.put("has", graph, Some(f32::from(has)));
    }
}

/// The values of `group` whose names are among the words of `names`.
pub(super) fn only(names: &str, group: &Group) -> Group {
    group.iter().copied().filter(|(name, _)| names.split(' ').any(|word| word == *name)).collect()
}

pub(super) fn tabulate(epochs: usize, mut fill: impl FnMut(usize, &mut Row)) -> Table {
    let mut table = Table::default();
    for epoch in 0..epochs {
        let values = Vec::with_capacity(table.names.len());
        let mut row = Row { names: (epoch == 0).then(Vec::new), values };
        fill(epoch, &mut row);
        table.names.extend(row.names.into_iter().flatten());
        table.rows.push(row.values);
    }
    table
}

/// The epochs from `before` ahead of this one to `after` behind it, within a night of `length`.
pub(super) fn around(
    epoch: usize,
    before: usize,
    after: usize,
    length: usize,
) -> std::ops::Range<usize> {
    epoch.saturating_sub(before)..length.min(epoch + after + 1)
}

pub(super) fn ratio(above: Option<f32>, below: Option<f32>) -> Option<f32> {
    Some(above? / below?).filter(|ratio| ratio.is_finite())
}

pub(super) fn difference(from: Option<f32>, taken: Option<f32>) -> Option<f32> {
    Some(from? - taken?)
}
