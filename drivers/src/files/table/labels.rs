//! Tables with one column of values, and a label in each row that says what the value measures:
//! Home Assistant's history, or Apple's records saved as CSV.

use std::collections::HashMap;

use crate::files::error::excerpt;
use crate::files::flags::Flags;
use crate::files::heading::Role;
use crate::files::hints::flag;
use crate::files::names::{self, Subject};
use crate::files::series::Measure;
use crate::files::{Fault, listed};

/// Labels beyond these are judged anew in each row.
const MAX_REMEMBERED: usize = 4096;
const MAX_LABEL_BYTES: usize = 256;

/// What a label says, by its words or through `--holds`.
pub(super) fn measure(flags: &Flags, label: &[u8]) -> Option<Measure> {
    let label = crate::files::decode_text(label.get(..MAX_LABEL_BYTES).unwrap_or(label));
    match (flags.declared(Some(&label)), names::subject(&label)) {
        (Some(Role::Single(measure)), _) | (None, Subject::Measure(measure)) => Some(measure),
        _ => None,
    }
}

pub(super) struct Labels<'a> {
    flags: &'a Flags,
    /// The heading of their column.
    column: &'a str,
    measures: HashMap<Vec<u8>, Option<Measure>>,
    /// The label that each measure was first read under.
    owners: Vec<(Measure, Vec<u8>)>,
}

impl<'a> Labels<'a> {
    pub fn new(flags: &'a Flags, column: &'a str) -> Self {
        Self { flags, column, measures: HashMap::new(), owners: Vec::new() }
    }

    pub fn measure(&mut self, label: &[u8]) -> Option<Measure> {
        let label = label.get(..MAX_LABEL_BYTES).unwrap_or(label);
        self.measures.get(label).copied().unwrap_or_else(|| {
            let measure = measure(self.flags, label);
            if self.measures.len() < MAX_REMEMBERED {
                self.measures.insert(label.to_vec(), measure);
            }
            measure
        })
    }

    /// Notes a reading. Two labels for one measure may be two people.
    pub fn claim(&mut self, measure: Measure, label: &[u8]) -> Result<(), Fault> {
        match self.owners.iter().find(|(owned, _)| *owned == measure) {
            None => self.owners.push((measure, label.to_vec())),
            Some((_, owner)) if owner == label => {}
            Some((_, owner)) => {
                let values = [excerpt(owner), excerpt(label)];
                return Err(Fault::SeveralPeople {
                    column: excerpt(self.column.as_bytes()),
                    values,
                });
            }
        }
        Ok(())
    }

    pub fn owns(&self, measure: Measure, label: &[u8]) -> bool {
        self.owners.iter().any(|(owned, owner)| *owned == measure && owner == label)
    }

    /// Refuses a table in which no label named a measure.
    pub fn check(&self) -> Result<(), Fault> {
        let mut found: Vec<String> = self.measures.keys().map(|label| excerpt(label)).collect();
        found.sort();
        match found.first() {
            Some(first)
                if self.measures.values().all(Option::is_none) && self.owners.is_empty() =>
            {
                let example = flag("holds", first, "heart-rate");
                Err(Fault::NoKnownName { found: listed(&found), example })
            }
            _ => Ok(()),
        }
    }
}
