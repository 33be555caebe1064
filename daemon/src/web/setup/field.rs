//! One input of a form, and the key of the configuration that it stands for.

use std::collections::BTreeMap;

use askama::Template;
use hypnod_drivers::live;
use toml::Value;

use crate::settings::edit::Document;

/// What a browser sent, as a query or as a form.
#[derive(Clone, Default, serde::Deserialize)]
#[serde(transparent)]
pub(super) struct Values(pub BTreeMap<String, String>);

impl Values {
    /// Empty if it was not sent.
    pub(super) fn get(&self, name: &str) -> &str {
        self.exact(name).trim()
    }

    pub(super) fn exact(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    pub(super) fn has(&self, name: &str) -> bool {
        !self.get(name).is_empty()
    }
}

#[derive(Clone)]
pub(super) enum Control {
    Text,
    Number,
    Time,
    /// Texts with commas between them.
    List,
    Flag,
    /// Values and their labels.
    Choice(Vec<(String, String)>),
    /// Never shown once it is stored. It is kept only while the named fields stay as they are,
    /// so that it is never sent to another address.
    Secret(&'static [&'static str]),
    NewPassword,
    Hidden,
}

#[derive(Clone, Template)]
#[template(path = "web/setup/templates/field.html")]
pub(super) struct Field {
    pub name: String,
    pub label: String,
    /// What the input shows.
    pub value: String,
    /// The fold that it is in, if any.
    pub fold: &'static str,
    pub is_wrong: bool,
    control: Control,
    help: String,
    example: &'static str,
    is_required: bool,
    /// `None` if the form itself deals with the value.
    path: Option<String>,
    /// What the configuration says, as the input would show it.
    stored: String,
    has_secret: bool,
    /// A driver reads its own keys.
    driver: Option<&'static live::Field>,
}

impl Field {
    pub(super) fn new(control: Control, name: &str, label: &str) -> Self {
        Self {
            name: name.into(),
            label: label.into(),
            value: String::new(),
            fold: "",
            is_wrong: false,
            control,
            help: String::new(),
            example: "",
            is_required: false,
            path: None,
            stored: String::new(),
            has_secret: false,
            driver: None,
        }
    }

    pub(super) fn choice(name: &str, label: &str, choices: &[(&str, &str)]) -> Self {
        let choices = choices.iter().map(|&(value, label)| (value.into(), label.into()));
        Self::new(Control::Choice(choices.collect()), name, label)
    }

    pub(super) fn of_driver(field: &'static live::Field) -> Self {
        let control = match field.input {
            live::Input::Secret => Control::Secret(&["address"]),
            live::Input::Flag { .. } => Control::Choice(
                [("", "As usual"), ("true", "Yes"), ("false", "No")]
                    .map(|(value, label)| (value.into(), label.into()))
                    .into(),
            ),
            _ => Control::Text,
        };
        Self {
            driver: Some(field),
            is_required: field.need == live::Need::Required,
            fold: if field.need == live::Need::Advanced { super::form::MORE } else { "" },
            ..Self::new(control, field.key, field.label).help(field.help).example(field.example)
        }
    }

    /// Binds it to the key of its own name in `table`, which is empty for the top of the file.
    pub(super) fn under(mut self, document: &Document, table: &str) -> Self {
        let path = format!("{table}.{}", self.key()).trim_start_matches('.').to_owned();
        match (document.get(&path), &self.control) {
            (None, _) => {}
            (Some(_), Control::Secret(_)) => self.has_secret = true,
            (Some(Value::Boolean(false)), Control::Flag) => {}
            (Some(Value::String(time)), Control::Time) => {
                self = self.storing(format!("{time:0>5}"))
            }
            (Some(value), _) => self = self.storing(text_of(value)),
        }
        Self { path: Some(path), ..self }
    }

    pub(super) fn storing(self, text: String) -> Self {
        Self { value: text.clone(), stored: text, ..self }
    }

    /// Proposes a value where none is stored.
    pub(super) fn or(mut self, text: &str) -> Self {
        if self.stored.is_empty() && !self.has_secret {
            self.value = text.into();
        }
        self
    }

    pub(super) fn help(self, help: &str) -> Self {
        Self { help: help.into(), ..self }
    }

    pub(super) fn example(self, example: &'static str) -> Self {
        Self { example, ..self }
    }

    pub(super) fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    pub(super) fn folded(self, fold: &'static str) -> Self {
        Self { fold, ..self }
    }

    /// A name such as `mail.host` keeps two tables apart on one form.
    pub(super) fn key(&self) -> &str {
        self.name.rsplit('.').next().unwrap_or_default()
    }

    pub(super) fn is_changed(&self, typed: &Values) -> bool {
        typed.get(&self.name) != self.stored
    }

    /// The name of the box that removes a stored secret.
    pub(super) fn removal(&self) -> String {
        format!("{}.remove", self.name)
    }

    /// Writes what was typed, if it differs from what is stored.
    pub(super) fn apply(
        &self,
        document: &mut Document,
        typed: &Values,
        form: &[Self],
    ) -> Result<(), String> {
        let (key, text) = (self.key(), typed.get(&self.name));
        let is_removed = typed.has(&self.removal());
        if self.is_required && text.is_empty() && (!self.has_secret || is_removed) {
            return Err(format!("`{key}` is empty; fill it in"));
        }
        let Some(path) = &self.path else { return Ok(()) };
        let value = match (&self.control, self.driver) {
            (Control::Secret(address), _) if text.is_empty() && self.has_secret && !is_removed => {
                let has_moved = |it: &Self| address.contains(&&*it.name) && it.is_changed(typed);
                if form.iter().any(has_moved) {
                    return Err(format!(
                        "`{key}` has to be entered again or removed, because the address has changed"
                    ));
                }
                return Ok(());
            }
            (Control::Secret(_), _) if text.is_empty() => None,
            (Control::Secret(_), None) if key == "password" => Some(typed.exact(&self.name).into()),
            _ if !self.is_changed(typed) => return Ok(()),
            _ if text.is_empty() => None,
            (_, Some(driver)) => driver.value(text).map_err(|error| error.to_string())?,
            (Control::Number, _) => {
                let number =
                    text.parse::<u32>().map_err(|_| format!("`{key}` takes a whole number"));
                Some(number?.into())
            }
            (Control::List, _) => {
                let items = text.split([',', ';']).map(str::trim).filter(|item| !item.is_empty());
                Some(items.collect::<Vec<_>>().into())
            }
            (Control::Flag, _) => Some(true.into()),
            _ => Some(text.into()),
        };
        document.set(path, value);
        Ok(())
    }

    fn input_type(&self) -> &'static str {
        match self.control {
            Control::Number => "number",
            Control::Time => "time",
            // An address or a token is pasted, and is easier to check when it can be seen.
            Control::Secret(_) if self.key() == "password" => "password",
            Control::NewPassword => "password",
            _ => "text",
        }
    }
}

/// A value as it would be typed.
pub(super) fn text_of(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) if !items.iter().any(Value::is_table) => {
            items.iter().map(text_of).collect::<Vec<_>>().join(", ")
        }
        other => other.to_string(),
    }
}
