//! The form for a sleeper's caregivers, or for those of all sleepers.

use super::connections::{mail_fields, removal};
use super::field::{Control, Field, Values};
use super::form::{Context, Form};
use crate::settings::edit::Document;
use crate::settings::editor::Part;
use crate::web::Refusal;

const MAIL: &str = "Mail server, needed for e-mail";
const MORE_ALERTS: &str = "More alerts";

pub(super) fn form(context: &Context) -> Result<Form, Refusal> {
    let Context { document, config, query, .. } = context;
    let (title, table, has_sensors) = if query.has("sleeper") {
        let (sleeper, table) = context.sleeper()?;
        (format!("Who looks after {}?", sleeper.name), format!("{table}.care"), true)
    } else {
        ("Who looks after everyone?".into(), "care".into(), !config.sleepers.is_empty())
    };
    let inherits = table != "care" && config.care.is_some();
    let hooks = format!("{table}.webhook");
    let is_ntfy =
        |index: &usize| document.get(&format!("{hooks}.{index}.format")) == Some(&"ntfy".into());
    let count = document.count(&hooks);
    let ntfy = format!("{hooks}.{}", (0..count).find(is_ntfy).unwrap_or(count));

    let own = |control, key, label| Field::new(control, key, label).under(document, &table);
    let url = Field::new(Control::Secret(&[]), "url", "ntfy address, for messages on a phone")
        .under(document, &ntfy)
        .example("https://ntfy.sh/a-long-secret-word")
        .help("Subscribe to the same topic in the ntfy app. Anyone who knows it can read along.");
    let url_removal = url.removal();
    let mut fields = vec![
        url,
        own(Control::List, "email", "E-mail addresses").help("Put commas between several."),
    ];
    if config.mail.is_none() {
        fields.extend(mail_fields(document).into_iter().map(|field| field.folded(MAIL)));
    }
    if has_sensors {
        fields.extend([
            own(Control::Number, "silent_min", "Alert when a sensor is dead for, in minutes"),
            own(
                Control::Number,
                "out_of_bed_min",
                "Alert when out of bed at night for, in minutes",
            )
            .help("0 alerts at once. Leave it empty for no alert."),
            own(Control::Time, "summary_at", "Send the morning summary at")
                .help("If this is empty, it comes about two hours after getting up."),
        ]);
        let more = [
            own(Control::Time, "in_bed_by", "Alert when not in bed by"),
            own(Control::Time, "up_by", "Alert when not up by"),
            own(Control::Time, "night_from", "The night begins at").help("22:00 if empty."),
            own(Control::Time, "night_until", "The night ends at").help("06:00 if empty."),
        ];
        fields.extend(more.map(|field| field.folded(MORE_ALERTS)));
    }
    let more = [
        own(Control::Number, "repeat_min", "Repeat an unseen alert every, in minutes"),
        Field::new(Control::Secret(&["url"]), "token", "ntfy access token")
            .under(document, &ntfy)
            .help("Only for an ntfy server that asks for one."),
    ];
    fields.extend(more.map(|field| field.folded(MORE_ALERTS)));

    let has_mail = config.mail.is_some();
    let finish = move |document: &mut Document, typed: &Values| {
        if typed.has("url") {
            document.set(&format!("{ntfy}.format"), Some("ntfy".into()));
        } else if typed.has(&url_removal) {
            document.remove(&ntfy);
        }
        if typed.has("email") && !has_mail && !typed.has("mail.host") {
            return Err("`host` is needed to send e-mail; fill it in, or use ntfy".into());
        }
        Ok(())
    };
    let intro = match inherits {
        true => "What you leave empty here is taken from the caregivers of everyone.",
        false => "They get a summary each morning, and an alert when something is wrong.",
    };
    let form = Form {
        finish: Box::new(finish),
        test: Some(("Send a test message", |query| {
            Part::Caregivers(query.has("sleeper").then(|| query.get("sleeper").into()))
        })),
        removal: removal(document, &table, "Remove these caregivers and alerts"),
        ..Form::new(&title, intro, fields)
    };
    Ok(if query.has("guide") {
        Form { save_label: "Finish", ..form.leading_to("/".into()) }
    } else {
        form
    })
}
