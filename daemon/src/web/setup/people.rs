//! The forms for a sleeper, a login and the time zone.

use toml::Value;

use super::field::{Control, Field, Values};
use super::form::{Context, Form, Removal, gone};
use crate::settings::edit::Document;
use crate::web::{Refusal, hash_password};

const PASSWORD_CHARS: std::ops::RangeInclusive<usize> = 8..=256;
const ONLY: &str = "Let this login see only some sleepers";

pub(super) fn sleeper(context: &Context) -> Result<Form, Refusal> {
    let (sleeper, table) = context.sleeper()?;
    let document = &context.document;
    let mut fields = vec![Field::new(Control::Text, "name", "Name").under(document, &table)];
    if context.config.sleepers.len() > 1 {
        let help = "One word, such as \"double\". Give the same word to two people who share a \
            bed, and different words to people who do not.";
        fields.push(Field::new(Control::Text, "bed", "Bed").under(document, &table).help(help));
    }
    let question = format!(
        "Stop recording {}? The stored nights stay until you erase them with hypnod forget.",
        sleeper.name
    );
    let removal = Some(Removal { label: "Remove this sleeper", question, path: table });
    Ok(Form { removal, ..Form::new(&sleeper.name, "", fields) })
}

pub(super) fn login(context: &Context) -> Result<Form, Refusal> {
    let (document, logins) = (&context.document, &context.config.web.logins);
    let index = logins.iter().position(|login| login.name == context.query.exact("name"));
    if index.is_none() && context.query.has("name") {
        return Err(gone("login"));
    }
    let table = format!("web.login.{}", index.unwrap_or(logins.len()));
    let only = index.and_then(|index| logins[index].sleepers.clone()).unwrap_or_default();
    let mut fields = vec![
        name_field(document, &table),
        match index {
            Some(_) => password_field().help("Leave it empty to keep the password."),
            None => password_field().required(),
        },
        Field::new(Control::Flag, "admin", "May change the settings").under(document, &table),
    ];
    // A ward's login may name sleepers of other hubs, which have to stay on its list.
    let own = context.config.sleepers.iter().map(|it| (it.id.clone(), it.name.clone()));
    let others = only.iter().filter(|id| context.config.sleeper(id).is_none());
    let sleepers: Vec<_> = own.chain(others.map(|id| (id.clone(), id.clone()))).collect();
    fields.extend(sleepers.iter().map(|(id, name)| {
        let field = Field::new(Control::Flag, &format!("sees.{id}"), name).folded(ONLY);
        field.or(if only.contains(id) { "true" } else { "" })
    }));
    let removal = index.map(|index| Removal {
        label: "Remove this login",
        question: format!("Remove the login {}?", logins[index].name),
        path: table.clone(),
    });
    let finish = move |document: &mut Document, typed: &Values| {
        let seen = sleepers.iter().filter(|(id, _)| typed.has(&format!("sees.{id}")));
        let seen: Vec<Value> = seen.map(|(id, _)| id.as_str().into()).collect();
        document.set(&format!("{table}.sleepers"), (!seen.is_empty()).then(|| seen.into()));
        if typed.has("password") { set_password(document, &table, typed) } else { Ok(()) }
    };
    Ok(Form {
        open: if only.is_empty() { "" } else { ONLY },
        finish: Box::new(finish),
        removal,
        ..Form::new(if index.is_some() { "Login" } else { "New login" }, "", fields)
    })
}

pub(super) fn time(context: &Context) -> Result<Form, Refusal> {
    let clock = Field::choice("clock", "Clock", &[("", "24 hours"), ("12h", "12 hours")]);
    let fields = vec![zone_field(&context.document), clock.under(&context.document, "")];
    Ok(Form::new("Time", "Alerts and summaries go by the time at the bed.", fields))
}

pub(super) fn name_field(document: &Document, login: &str) -> Field {
    Field::new(Control::Text, "name", "Login name").under(document, login).required()
}

pub(super) fn password_field() -> Field {
    Field::new(Control::NewPassword, "password", "Password").help("At least 8 characters.")
}

/// The script fills an empty one with the browser's zone.
pub(super) fn zone_field(document: &Document) -> Field {
    Field::new(Control::Text, "timezone", "Time zone").under(document, "").example("Europe/Berlin")
}

pub(super) fn set_password(
    document: &mut Document,
    login: &str,
    typed: &Values,
) -> Result<(), String> {
    let password = typed.exact("password");
    if !PASSWORD_CHARS.contains(&password.chars().count()) {
        return Err("`password` needs 8 to 256 characters".into());
    }
    let hash = hash_password(password).map_err(|error| error.to_string())?;
    document.set(&format!("{login}.password_hash"), Some(hash.into()));
    Ok(())
}
