//! Turns the complaints of the TOML parser and of serde into what to write instead.
//!
//! A line may hold a password, so only keys, numbers and the values of lists are ever quoted.

use std::ops::Range;

use hypnod_drivers::live::KINDS;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Error};

use super::fault::Fault;
use super::is_id;

const SENSOR: &str = "[[sleeper.sensor]]";
/// Every table, as its first line is written.
const HEADERS: [&str; 16] = [
    "[night]",
    "[mqtt]",
    "[web]",
    "[[web.login]]",
    "[store]",
    "[mail]",
    "[heartbeat]",
    "[ward]",
    "[[sleeper]]",
    SENSOR,
    "[sleeper.care]",
    "[[sleeper.care.webhook]]",
    "[[sleeper.care.escalate_webhook]]",
    "[care]",
    "[[care.webhook]]",
    "[[care.escalate_webhook]]",
];
/// For the keys that a table cannot do without: the end of its header, the key and a value.
const EXAMPLES: [(&str, &str, &str); 7] = [
    ("[mqtt]", "url", "mqtt://homeassistant.local:1883"),
    ("[mail]", "host", "smtp.example.org"),
    ("[mail]", "from", "hypnod@example.org"),
    ("[heartbeat]", "url", "https://monitor.example.org/ping/YOUR-ID"),
    ("webhook]]", "url", "https://ntfy.example.org/YOUR-TOPIC"),
    ("login]]", "name", "anna"),
    ("login]]", "password_hash", "WHAT hypnod password PRINTS"),
];
const MIN_SIMILARITY: f64 = 0.6;

/// Reads a text as a whole configuration, for its first complaint.
pub(super) type Probe = fn(&str) -> Option<Error>;

/// Explains why `probe` did not take `text`.
pub(super) fn explain(error: &Error, text: &str, probe: Probe) -> Fault {
    let span = error.span().unwrap_or(0..0);
    let Ok(outline) = DeTable::parse(text) else {
        return Fault::new(span.clone(), syntax(error.message(), text, span.start));
    };
    let path = path_to(outline.get_ref(), &span);
    let complaint = error.message();
    if let Some(fault) = wrong_shape(&path) {
        return fault;
    }
    let message = if complaint.starts_with("unknown field") {
        unknown_key(complaint, &path[..path.len().saturating_sub(1)], probe)
    } else if complaint.starts_with("missing field") {
        missing_key(complaint, &path)
    } else if let Some(last) = path.last() {
        let value = text.get(span.clone()).and_then(|written| written.parse().ok());
        wrong_value(last.key, complaint, value.as_ref())
    } else {
        complaint.to_owned()
    };
    Fault::new(span, message)
}

/// The choice that was probably meant.
pub(super) fn closest<T: AsRef<str>>(
    written: &str,
    choices: impl IntoIterator<Item = T>,
) -> Option<T> {
    let written: String = written.chars().take(100).flat_map(char::to_lowercase).collect();
    let scored = choices.into_iter().map(|choice| {
        let own = choice.as_ref().to_lowercase();
        let is_part = written.len() > 3 && own.contains(&written);
        let similarity = strsim::normalized_damerau_levenshtein(&written, &own);
        (if is_part { similarity.max(MIN_SIMILARITY) } else { similarity }, choice)
    });
    let best = scored.max_by(|one, other| one.0.total_cmp(&other.0));
    best.filter(|(score, _)| *score >= MIN_SIMILARITY).map(|(_, choice)| choice)
}

struct Step<'a> {
    key: &'a str,
    at: Range<usize>,
    value: &'a DeValue<'a>,
}

/// The keys that lead to the innermost key or value at `span`.
fn path_to<'a>(table: &'a DeTable<'a>, span: &Range<usize>) -> Vec<Step<'a>> {
    let holds = |outer: Range<usize>| outer.start <= span.start && span.end <= outer.end;
    let paths = table.iter().filter_map(|(key, value)| {
        let items: Vec<&Spanned<DeValue>> = match value.get_ref() {
            DeValue::Array(items) => items.iter().collect(),
            _ => vec![value],
        };
        // A table that is only implied, as `a` is by [a.b], has the place of its key.
        let inner = items.iter().filter_map(|item| item.get_ref().as_table());
        let inner = inner.map(|inner| path_to(inner, span)).find(|path| !path.is_empty());
        let is_here =
            holds(key.span()) || holds(value.span()) || items.iter().any(|item| holds(item.span()));
        let is_exact = key.span() == *span || items.iter().any(|item| item.span() == *span);
        let rest = inner.filter(|_| !is_exact).or(is_here.then(Vec::new))?;
        let step = Step { key: key.get_ref(), at: key.span(), value: value.get_ref() };
        Some(std::iter::once(step).chain(rest).collect::<Vec<_>>())
    });
    paths.max_by_key(Vec::len).unwrap_or_default()
}

fn header_of(path: &[Step]) -> Option<&'static str> {
    let dotted = path.iter().map(|step| step.key).collect::<Vec<_>>().join(".");
    HEADERS.into_iter().find(|header| header.trim_matches(['[', ']']) == dotted)
}

/// A table on the way that is written with the wrong brackets, or as a value.
fn wrong_shape(path: &[Step]) -> Option<Fault> {
    (1..=path.len()).find_map(|depth| {
        let (header, Step { key, at, value }) = (header_of(&path[..depth])?, &path[depth - 1]);
        let are_tables = |items: &toml::de::DeArray| items.iter().all(|it| it.get_ref().is_table());
        let message = match (header.starts_with("[["), value) {
            (true, DeValue::Array(items)) if are_tables(items) => return None,
            (false, DeValue::Table(_)) => return None,
            (true, DeValue::Table(_)) if *key == "sleeper" => {
                "each sleeper begins with the line [[sleeper]], in double brackets; write that \
                 line above their sensors"
                    .into()
            }
            (true, DeValue::Table(_)) => format!("`{key}` needs double brackets; write {header}"),
            (false, DeValue::Array(items)) if are_tables(items) => {
                format!("`{key}` needs single brackets; write {header}")
            }
            _ => format!(
                "`{key}` is a table, not a value; write the line {header}, and its keys below it"
            ),
        };
        Some(Fault::new(at.clone(), message))
    })
}

/// The names between backticks in one of serde's complaints: the one at fault, then the right ones.
fn names(complaint: &str) -> (&str, Vec<&str>) {
    let (fault, expected) = complaint.rsplit_once(", expected ").unwrap_or((complaint, ""));
    let name = fault.split_once('`').and_then(|(_, rest)| rest.rsplit_once('`'));
    (name.unwrap_or_default().0, expected.split('`').skip(1).step_by(2).collect())
}

fn unknown_key(complaint: &str, table: &[Step], probe: Probe) -> String {
    let (key, known) = names(complaint);
    let place = header_of(table).map_or(String::new(), |header| format!(" under {header}"));
    let advice = match (belongs_to(key, probe), closest(key, &known)) {
        (Some(advice), meant) if meant.is_none_or(|it| strsim::levenshtein(key, it) > 1) => advice,
        (_, Some(meant)) => format!("did you mean `{meant}`?"),
        (_, None) => format!("remove it, or write one of {}", known.join(", ")),
    };
    format!("unknown key `{key}`{place}; {advice}")
}

/// Where to move a key that is known in another table.
pub(super) fn belongs_to(key: &str, probe: Probe) -> Option<String> {
    let ends_in_key =
        |header: &&str| header.trim_matches(['[', ']']).rsplit('.').next() == Some(key);
    if let Some(header) = HEADERS.into_iter().find(ends_in_key) {
        return Some(format!("write it as the table {header}"));
    }
    let is_known = |header: &str| {
        let parent = if header.contains("sleeper.") { "[[sleeper]]\n" } else { "" };
        let complaint = probe(&format!("{parent}{header}\n{key} = 0"));
        complaint.is_none_or(|error| !error.message().starts_with("unknown field"))
    };
    let takes_it = |header: &&str| match *header {
        SENSOR => {
            ["kind", "placement"].contains(&key) || KINDS.iter().any(|it| it.field(key).is_some())
        }
        // They take the same keys as those of a sleeper.
        _ if header.contains("[care") || header.contains("escalate") => false,
        _ => is_known(header),
    };
    if !is_id(key) {
        return None;
    } else if is_known("") {
        return Some("move it to the top of the file, above the first [table]".into());
    }
    let homes: Vec<_> = HEADERS.into_iter().filter(takes_it).collect();
    (!homes.is_empty()).then(|| format!("it belongs under {}", homes.join(" or ")))
}

fn missing_key(complaint: &str, table: &[Step]) -> String {
    let (key, header) = (names(complaint).0, header_of(table).unwrap_or("this table"));
    match EXAMPLES.iter().find(|(end, own, _)| header.ends_with(end) && *own == key) {
        Some((.., value)) => {
            format!("missing key `{key}` under {header}; add a line like {key} = \"{value}\"")
        }
        None => format!("missing key `{key}` under {header}; add it"),
    }
}

/// What to write for a value of the wrong type, or for one that is none of the choices.
pub(super) fn wrong_value(key: &str, complaint: &str, value: Option<&toml::Value>) -> String {
    use toml::Value::{Array, Boolean, Float, Integer, String as Text};

    if complaint.starts_with("unknown variant") {
        let (written, choices) = names(complaint);
        let advice = match closest(written, &choices) {
            Some(meant) => format!("{key} = \"{meant}\""),
            None => format!("one of \"{}\"", choices.join("\", \"")),
        };
        return format!("`{key}` cannot be {written:?}; write {advice}");
    }
    let is_serdes = ["invalid type", "invalid value", "invalid length"];
    let expected = complaint.rsplit_once(", expected ").map(|(_, expected)| expected);
    let expected = expected.filter(|_| is_serdes.iter().any(|start| complaint.starts_with(start)));
    let advice = match (expected, value) {
        (None, _) if complaint.starts_with("wanted") || complaint.contains("unit variant") => {
            "takes a word in quotes".into()
        }
        (None, _) => return format!("`{key}`: {complaint}"),
        (Some("a sequence"), Some(Text(text))) => {
            let items: Vec<_> = text.split(',').map(str::trim).collect();
            format!("takes a list; write {key} = {}", toml::Value::from(items))
        }
        (Some("a sequence"), _) => format!("takes a list; write {key} = [\"one\", \"another\"]"),
        (Some("a boolean"), _) => format!("takes no quotes; write {key} = true or {key} = false"),
        (Some(number @ ("u8" | "u16" | "u32" | "u64" | "usize" | "i32" | "i64")), value) => {
            let digits =
                |text: &str| text.split(|it: char| !it.is_ascii_digit()).next()?.parse().ok();
            let meant: Option<u32> = match value {
                Some(Text(text)) => digits(text.trim()),
                Some(Float(float)) if *float >= 0.0 => Some(float.round() as u32),
                _ => None,
            };
            match meant {
                Some(meant) => {
                    format!("takes a whole number with no quotes or unit; write {key} = {meant}")
                }
                None if number == "u16" => "takes a whole number from 0 to 65535".into(),
                None => "takes a whole number that is not negative, and not huge".into(),
            }
        }
        (Some("f32" | "f64"), _) => format!("takes a number with no quotes, as in {key} = 1.5"),
        (Some(_), Some(Array(_))) => format!("takes one text, not a list; write {key} = \"...\""),
        (Some(_), Some(plain @ (Integer(_) | Float(_) | Boolean(_)))) => {
            format!("takes text; put it in quotes, as in \"{plain}\"")
        }
        (Some(_), _) => format!("takes text in quotes; write {key} = \"...\""),
    };
    format!("`{key}` {advice}")
}

/// What to write on a line that is not TOML.
fn syntax(complaint: &str, text: &str, at: usize) -> String {
    let start = text.get(..at).and_then(|before| before.rfind('\n')).map_or(0, |end| end + 1);
    let line = text[start..].lines().next().unwrap_or_default().trim();
    // On a broken line, what comes before a `=` may be half of a password.
    let is_key = |key: &&str| key.split('.').all(|part| is_id(part.trim_matches('"')));
    let (key, value) = line.split_once('=').unwrap_or_default();
    let (key, value) = (Some(key.trim()).filter(is_key), value.trim());
    let yaml_key = line.split_once(':').map(|(key, _)| key.trim_start_matches("- ")).filter(is_key);
    let name = line.trim_matches(['[', ']', ' ']);
    let header = HEADERS.into_iter().find(|header| header.trim_matches(['[', ']']) == name);

    match (key, header) {
        _ if line.starts_with(';') || line.starts_with("//") => "a comment begins with #".into(),
        (_, Some(header)) if line != header => format!("write this table as {header}"),
        (_, Some("[[sleeper]]")) => "a sensor or a [sleeper] stands above the first [[sleeper]]; \
             begin each sleeper with [[sleeper]], and put their sensors below it"
            .into(),
        (_, Some(header)) if header.starts_with("[[") => {
            format!("this table is written with single brackets above; write {header} each time")
        }
        (_, Some(header)) => format!("{header} is there twice; put all its keys under one of them"),
        (None, None) if line.starts_with('[') => {
            "write a table's name alone on its line, as in [mqtt] or [[sleeper]]".into()
        }
        (None, None) if yaml_key.is_some() => {
            "this file is TOML, not YAML; write key = \"value\", with = and quotes".into()
        }
        (None, None) if complaint.contains("array") => {
            "close the list with ], and put commas between its items".into()
        }
        (None, None) => {
            "this line cannot be read; write key = \"value\", or begin a comment with #".into()
        }
        (Some(key), _) if complaint.contains("duplicate") => {
            format!(
                "`{key}` is set twice in one table; remove one, or add the missing [table] line"
            )
        }
        (Some(key), _) if value.is_empty() || value.starts_with('#') => {
            format!("`{key}` has no value; give it one, or remove the line")
        }
        (Some(key), _) if value.contains(['“', '”', '„', '‘', '’', '«', '»']) => {
            format!("`{key}` has curly quotes; use straight ones, as in {key} = \"...\"")
        }
        (Some(key), _) if value.starts_with('"') && value.contains('\\') => {
            format!("`{key}` has a backslash; use single quotes, as in {key} = '...'")
        }
        (Some(key), _) if value.starts_with('[') => {
            format!("`{key}` is not a whole list; write {key} = [\"one\", \"another\"]")
        }
        (Some(key), _) if value.starts_with('{') => {
            format!("`{key}` is not a whole table; write {key} = {{ key = \"value\" }}")
        }
        (Some(key), _) if value.starts_with(['"', '\'']) => format!(
            "`{key}` needs a closing quote, and only a # comment after it; \
             for several values write [\"one\", \"another\"]"
        ),
        (Some(key), _) => format!(
            "`{key}` cannot be read; write text in quotes, as in {key} = \"...\", \
             a number with no unit, or true or false in small letters"
        ),
    }
}
