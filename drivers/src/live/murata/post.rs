//! The XML that an SCA11H posts in cloud mode.

use quick_xml::events::{BytesStart, Event};

use super::record::{Record, Records};
use crate::Reading;
use crate::live::Messages;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Post {
    pub node_id: String,
    /// Their counters have the measurement's time added, so that they do not restart.
    records: Vec<Record>,
}

impl Post {
    pub fn parse(body: &[u8]) -> Result<Self, String> {
        let text = String::from_utf8_lossy(body);
        let mut reader = quick_xml::Reader::from_str(&text);
        let mut post = Self::default();
        let (mut origin, mut in_values, mut has_values) = (0, false, false);
        loop {
            match reader.read_event().map_err(|error| format!("the post is not XML: {error}"))? {
                Event::Start(element) => match element.local_name().as_ref() {
                    "Node" => post.node_id = attribute(&element, "id").unwrap_or_default(),
                    "Measurement" => {
                        origin = attribute(&element, "time").and_then(unix_time).unwrap_or(0)
                    }
                    "Values" => (in_values, has_values) = (true, true),
                    _ => {}
                },
                Event::Text(rows) if in_values => post.add_rows(&rows, origin),
                Event::CData(rows) if in_values => post.add_rows(&rows, origin),
                Event::End(_) => in_values = false,
                Event::Eof if in_values => return Err("the post is cut short".into()),
                Event::Eof if has_values => return Ok(post),
                Event::Eof => return Err("the post has no Values element".into()),
                _ => {}
            }
        }
    }

    /// Nodes send rows with missing or empty fields now and then, which are left out.
    fn add_rows(&mut self, rows: &str, origin: i64) {
        let records = rows.split_whitespace().filter_map(Record::parse);
        self.records.extend(
            records
                .map(|record| Record { counter: record.counter.saturating_add(origin), ..record }),
        );
    }
}

fn attribute(element: &BytesStart, name: &str) -> Option<String> {
    Some(element.try_get_attribute(name).ok()??.value.into_owned())
}

/// The node's clock is often wrong, so this serves only as the origin of a counter.
fn unix_time(text: String) -> Option<i64> {
    let time: jiff::Timestamp = text.parse().or_else(|_| format!("{text}Z").parse()).ok()?;
    Some(time.as_second())
}

/// The posts of one node.
#[derive(Default)]
pub(super) struct Posts {
    previous: Post,
    records: Records,
}

impl Posts {
    pub(super) fn readings(&mut self, post: Post) -> Vec<Reading> {
        let mut readings = Vec::new();
        // A node that missed the reply posts again.
        for record in post.records.iter().filter(|record| !self.previous.records.contains(record)) {
            self.records.push(*record, &mut readings);
        }
        self.previous = post;
        readings
    }
}

impl Messages for Posts {
    fn decode(&mut self, _topic: &str, payload: &[u8]) -> Result<Vec<Reading>, String> {
        Ok(self.readings(Post::parse(payload)?))
    }
}
