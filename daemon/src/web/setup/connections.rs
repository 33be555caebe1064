//! The forms for the broker, the mail server and the heartbeat.

use toml::Value;
use url::Url;

use super::address;
use super::field::{Control, Field, Values};
use super::form::{Context, Form, MORE, Removal};
use crate::settings::edit::Document;
use crate::settings::editor::Part;
use crate::web::Refusal;

pub(super) fn broker(context: &Context) -> Result<Form, Refusal> {
    let Context { document, config, query, .. } = context;
    let is_given = config.mqtt.is_some() && document.get("mqtt").is_none();
    let is_ward = config.ward.is_some() || query.has("ward");
    let url = Field::new(Control::Text, "url", "Broker address")
        .under(document, "mqtt")
        .storing(document.get("mqtt.url").and_then(without_login).unwrap_or_default())
        .example("homeassistant.local");
    let url = match document.get("mqtt.url") {
        None if is_given => url.help("Leave it empty to use the broker of Home Assistant."),
        Some(Value::Table(_)) => url.help("It is kept in a file. Leave it empty to keep it."),
        _ => url.help("A name or an IP address. Begin with mqtts:// for TLS.").required(),
    };
    let fields = vec![
        url.clone(),
        Field::new(Control::Text, "username", "User name").under(document, "mqtt"),
        Field::new(Control::Secret(&["url"]), "password", "Password").under(document, "mqtt"),
        Field::new(Control::Text, "hub", "Name of this room")
            .under(document, "")
            .example(if is_ward { "ward" } else { "bedroom" })
            .help("One word, such as room-12. Each hypnod on a broker needs its own."),
        Field::new(Control::Flag, "ward", "Also show all other rooms on this broker")
            .or(if is_ward { "true" } else { "" })
            .folded(if is_ward { "" } else { MORE }),
    ];
    let finish = move |document: &mut Document, typed: &Values| {
        if url.is_changed(typed) && typed.has("url") && !typed.get("url").contains("://") {
            document.set("mqtt.url", Some(format!("mqtt://{}", typed.get("url")).into()));
        }
        if is_given && !typed.has("url") && (typed.has("username") || typed.has("password")) {
            return Err("`url` is empty, so leave `username` and `password` empty too".into());
        }
        if typed.has("ward") {
            document.add_table("ward")
        } else {
            document.remove("ward")
        }
        Ok(())
    };
    let intro = match is_ward {
        true => "Enter the broker that the rooms send to.",
        false => {
            "Home Assistant finds each sleeper through its MQTT broker. A care home joins its \
             rooms in the same way. If you have neither, you do not need this."
        }
    };
    let form = Form {
        finish: Box::new(finish),
        test: Some(("Test", |_| Part::Broker)),
        removal: removal(document, "mqtt", "Remove the broker"),
        ..Form::new(if is_ward { "The broker" } else { "Home Assistant and MQTT" }, intro, fields)
    };
    let care = address("care", &[("sleeper", query.get("sleeper")), ("guide", "1")]);
    Ok(if query.has("guide") { form.leading_to(care) } else { form })
}

/// The address of a broker may hold a login.
pub(super) fn without_login(url: &Value) -> Option<String> {
    let url = Url::parse(url.as_str()?).ok()?;
    let port = url.port().map_or(String::new(), |port| format!(":{port}"));
    Some(format!("{}://{}{port}", url.scheme(), url.host_str()?))
}

pub(super) fn mail(context: &Context) -> Result<Form, Refusal> {
    let require = |it: Field| if ["host", "from"].contains(&it.key()) { it.required() } else { it };
    let fields = mail_fields(&context.document).into_iter().map(require).collect();
    let intro = "hypnod sends e-mail through a mail account of yours. Your provider lists these \
        settings under \"SMTP\". The test logs in, and sends nothing.";
    Ok(Form {
        test: Some(("Test", |_| Part::Mail)),
        removal: removal(&context.document, "mail", "Remove the mail server"),
        ..Form::new("Mail server", intro, fields)
    })
}

pub(super) fn mail_fields(document: &Document) -> Vec<Field> {
    const ADDRESS: &[&str] = &["mail.host", "mail.port", "mail.security"];
    let securities = [
        ("", "Automatic"),
        ("starttls", "STARTTLS"),
        ("tls", "TLS"),
        ("none", "None, for a server in the house"),
    ];
    let fields = [
        Field::new(Control::Text, "mail.host", "Mail server").example("smtp.example.org"),
        Field::new(Control::Text, "mail.from", "Sender's address").example("you@example.org"),
        Field::new(Control::Text, "mail.username", "User name"),
        Field::new(Control::Secret(ADDRESS), "mail.password", "Password")
            .help("Many providers ask you to make an \"app password\" for this."),
        Field::new(Control::Number, "mail.port", "Port").example("587"),
        Field::choice("mail.security", "Encryption", &securities),
    ];
    fields.map(|field| field.under(document, "mail")).into()
}

pub(super) fn heartbeat(context: &Context) -> Result<Form, Refusal> {
    let fields = [
        Field::new(Control::Secret(&[]), "url", "Address to call")
            .help("The service gives you this address.")
            .required(),
        Field::new(Control::Number, "every_min", "Minutes between calls").example("5"),
    ];
    let fields = fields.map(|field| field.under(&context.document, "heartbeat"));
    let intro = "When hypnod has no power or no network, it cannot warn you. So it calls a \
        service such as healthchecks.io or Uptime Kuma, which warns you when the calls stop.";
    Ok(Form {
        test: Some(("Test", |_| Part::Heartbeat)),
        removal: removal(&context.document, "heartbeat", "Remove the heartbeat"),
        ..Form::new("Heartbeat", intro, fields.into())
    })
}

pub(super) fn removal(document: &Document, path: &str, label: &'static str) -> Option<Removal> {
    document.get(path).map(|_| Removal { label, question: format!("{label}?"), path: path.into() })
}
