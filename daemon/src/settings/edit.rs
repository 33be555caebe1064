//! Changes to the configuration's text that keep its comments and its order.
//!
//! A path is keys and list positions with dots between them, such as `sleeper.0.care.email`.

use toml::{Table, Value};
use toml_edit::{ArrayOfTables, DocumentMut, Item};

#[derive(Clone)]
pub(crate) struct Document {
    before: Value,
    after: DocumentMut,
    /// Stands on the lines to leave out. Removing an item would take the comments above it too.
    removed: String,
    /// A place after that of every table so far.
    end: isize,
}

#[derive(Debug, thiserror::Error)]
#[error("the configuration file cannot be read as TOML; `hypnod check` says what to correct")]
pub(crate) struct NotToml;

impl Document {
    pub(crate) fn parse(text: &str) -> Result<Self, NotToml> {
        Ok(Self {
            before: text.parse::<Table>().map_err(|_| NotToml)?.into(),
            after: text.parse().map_err(|_| NotToml)?,
            removed: format!("removed-{:x}", fastrand::u128(..)),
            end: text.len() as isize,
        })
    }

    /// The value as it was before any change.
    pub(crate) fn get(&self, path: &str) -> Option<&Value> {
        path.split('.').try_fold(&self.before, |value, step| match step.parse::<usize>() {
            Ok(index) => value.get(index),
            Err(_) => value.get(step),
        })
    }

    /// How many items the list at `path` had before any change. That position adds one.
    pub(crate) fn count(&self, path: &str) -> usize {
        self.get(path).and_then(Value::as_array).map_or(0, Vec::len)
    }

    /// Sets a value, or with `None` removes it.
    pub(crate) fn set(&mut self, path: &str, value: Option<Value>) {
        let Some(value) = value else { return self.remove(path) };
        if self.get(path) == Some(&value) {
            return;
        }
        let (parent, key) = path.rsplit_once('.').unwrap_or(("", path));
        let Ok(mut new) = value.to_string().parse::<toml_edit::Value>() else { return };
        let Some(table) = self.table(parent) else { return };
        match table.get_mut(key) {
            Some(Item::Value(old)) => {
                *new.decor_mut() = old.decor().clone();
                *old = new;
            }
            _ => drop(table.insert(key, Item::Value(new))),
        }
    }

    /// Adds a table that may stay empty.
    pub(crate) fn add_table(&mut self, path: &str) {
        if let Some(table) = self.table(path) {
            table.set_implicit(false);
        }
    }

    /// Removes a value or a table. The positions in a list stay as they were.
    pub(crate) fn remove(&mut self, path: &str) {
        let mark = self.removed.clone();
        let (parent, key) = path.rsplit_once('.').unwrap_or(("", path));
        if self.get(path).is_none() {
            return;
        }
        if key.parse::<usize>().is_ok() {
            self.table(path).into_iter().for_each(|table| mark_table(table, &mark));
        } else if let Some(item) = self.table(parent).and_then(|table| table.get_mut(key)) {
            mark_item(item, &mark);
        }
    }

    pub(crate) fn text(&self) -> String {
        let text = self.after.to_string();
        text.split_inclusive('\n').filter(|line| !line.contains(&self.removed)).collect()
    }

    /// The table at `path`, which is made if it is missing. Inline tables on the way are written out.
    fn table(&mut self, path: &str) -> Option<&mut toml_edit::Table> {
        let mut steps = path.split('.').filter(|step| !step.is_empty()).peekable();
        let mut table = self.after.as_table_mut();
        let mut is_top = true;
        while let Some(key) = steps.next() {
            let index = steps.next_if(|step| step.parse::<usize>().is_ok());
            let index = index.and_then(|step| step.parse::<usize>().ok());
            let mut new = toml_edit::Table::new();
            new.set_implicit(index.is_none());
            // In the middle of the file, a new [[sleeper]] could take over the tables below it.
            if std::mem::take(&mut is_top) {
                self.end += 1;
                new.set_position(Some(self.end));
            }
            if table.get(key).is_some_and(Item::is_value) {
                let comment = table.key_mut(key)?.leaf_decor().prefix().cloned();
                table.key_mut(key)?.leaf_decor_mut().clear();
                write_out(table.get_mut(key)?, comment);
            }
            table = match index {
                None => table.entry(key).or_insert(Item::Table(new)).as_table_mut()?,
                Some(index) => {
                    let list = table.entry(key).or_insert(ArrayOfTables::new().into());
                    let list = list.as_array_of_tables_mut()?;
                    if index == list.len() {
                        list.push(new);
                    }
                    list.get_mut(index)?
                }
            };
        }
        Some(table)
    }
}

/// Turns `key = { ... }` or `key = [{ ... }]` into tables with headers, below the key's comment.
fn write_out(item: &mut Item, comment: Option<toml_edit::RawString>) {
    let is_empty_list = item.as_array().is_some_and(toml_edit::Array::is_empty);
    *item = match std::mem::take(item).into_table() {
        Ok(table) => table.into(),
        Err(_) if is_empty_list => ArrayOfTables::new().into(),
        Err(other) => other.into_array_of_tables().map_or_else(|other| other, Item::from),
    };
    let first = match item {
        Item::ArrayOfTables(list) => list.get_mut(0),
        other => other.as_table_mut(),
    };
    if let Some((table, comment)) = first.zip(comment) {
        table.decor_mut().set_prefix(comment);
    }
}

fn mark_item(item: &mut Item, mark: &str) {
    match item {
        Item::None => {}
        Item::Value(value) => *value = mark.into(),
        Item::Table(table) => mark_table(table, mark),
        Item::ArrayOfTables(list) => list.iter_mut().for_each(|table| mark_table(table, mark)),
    }
}

fn mark_table(table: &mut toml_edit::Table, mark: &str) {
    table.decor_mut().set_suffix(format!(" # {mark}"));
    table.iter_mut().for_each(|(_, item)| mark_item(item, mark));
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILE: &str = "# Our house\nhub = 'home'  # upstairs\n\n\
        [[sleeper]]\nid = 'a'\n# under the mattress\n[[sleeper.sensor]]\nkind = 'one'\n\
        [sleeper.care]\n# ask first\nemail = ['a@b']\nsilent_min = 5\n\
        [[sleeper.sensor]]\nkind = 'two'\n# the end\n";

    fn edited(text: &str, change: impl FnOnce(&mut Document)) -> (String, Document) {
        let mut document = Document::parse(text).unwrap();
        change(&mut document);
        (document.text(), Document::parse(&document.text()).unwrap())
    }

    #[test]
    fn a_change_touches_only_its_own_line() {
        let (text, _) = edited(FILE, |it| it.set("hub", Some("attic".into())));
        assert_eq!(text, FILE.replace("'home'", "\"attic\""));
        let (text, _) = edited(FILE, |it| it.set("sleeper.0.care.email", None));
        assert_eq!(text, FILE.replace("email = ['a@b']\n", ""));
        let (text, _) = edited(FILE, |it| it.remove("sleeper.0.sensor.0"));
        assert_eq!(text, FILE.replace("[[sleeper.sensor]]\nkind = 'one'\n", ""));
    }

    #[test]
    fn a_new_sleeper_takes_nothing_from_another() {
        let (_, after) = edited(FILE, |it| {
            it.set("sleeper.1.id", Some("b".into()));
            it.set("sleeper.1.sensor.0.kind", Some("three".into()));
            it.set("sleeper.0.sensor.2.kind", Some("four".into()));
            it.set("web.login.0.name", Some("line\nbreak \" ''' ".into()));
        });
        assert_eq!((after.count("sleeper.0.sensor"), after.count("sleeper.1.sensor")), (3, 1));
        assert_eq!(after.get("sleeper.1.sensor.0.kind"), Some(&"three".into()));
        assert_eq!(after.get("web.login.0.name"), Some(&"line\nbreak \" ''' ".into()));
    }

    #[test]
    fn inline_and_dotted_tables_can_be_changed_too() {
        let file = "# mine\nmqtt = { url = 'a', username = 'b' }\nweb.listen = 'c'\n\
            sleeper = [{ id = 'a', sensor = [{ kind = 'one' }, { kind = 'two' }] }]\n";
        let (text, after) = edited(file, |it| {
            it.set("mqtt.username", None);
            it.set("web.login.0.name", Some("me".into()));
            it.remove("sleeper.0.sensor.0");
        });
        assert!(text.contains("# mine"), "{text}");
        assert_eq!(after.get("mqtt").unwrap().to_string(), r#"{ url = "a" }"#);
        assert_eq!(after.get("sleeper.0.sensor.0.kind"), Some(&"two".into()));
        assert_eq!((after.count("web.login"), after.get("web.listen").is_some()), (1, true));
    }
}
