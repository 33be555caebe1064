//! E-mail, as plain text and HTML.

use askama::Template;
use lettre::message::header::{HeaderName, HeaderValue};
use lettre::message::{Mailbox, MultiPart};
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::Tls;
use lettre::transport::smtp::{Error, SMTP_PORT, SUBMISSION_PORT, SUBMISSIONS_PORT};
use lettre::{Message, SmtpTransport, Transport};

use super::{Failure, Post, TIMEOUT, fingerprint};
use crate::care::letter::{FOOTER, Letter};
use crate::settings::care::mailbox;
use crate::settings::mail::{MailSettings, Security};

pub(super) struct Mailer {
    transport: SmtpTransport,
    from: Mailbox,
    /// The host and port.
    server: String,
}

#[derive(Template)]
#[template(path = "care/send/mail.html")]
struct Html<'a> {
    letter: &'a Letter,
    footer: &'a str,
}

impl Mailer {
    pub(super) fn new(settings: &MailSettings) -> Result<Self, String> {
        let (tls, usual_port) = match settings.security() {
            Security::Starttls => (Tls::Required(settings.tls()?), SUBMISSION_PORT),
            Security::Tls => (Tls::Wrapper(settings.tls()?), SUBMISSIONS_PORT),
            Security::None => (Tls::None, SMTP_PORT),
        };
        let port = settings.port.unwrap_or(usual_port);
        let mut builder = SmtpTransport::builder_dangerous(&settings.host);
        builder = builder.port(port).tls(tls).timeout(Some(TIMEOUT));
        if let Some((username, password)) = settings.username.clone().zip(settings.password.clone())
        {
            let password = password.reveal().map_err(|fault| format!("`password`: {fault}"))?;
            builder = builder.credentials(Credentials::new(username, password));
        }
        let (from, server) =
            (mailbox("from", &settings.from)?, format!("{}:{port}", settings.host));
        Ok(Self { transport: builder.build(), from, server })
    }

    pub(super) fn send(&self, post: &Post, to: &Mailbox) -> Result<(), Failure> {
        let message = self.compose(post, to).map_err(|error| Failure {
            reason: format!("cannot write the e-mail ({error}); check `from` and `email`"),
            rejected: true,
        })?;
        self.transport.send(&message).map(drop).map_err(|error| self.explain(&error))
    }

    fn compose(&self, post: &Post, to: &Mailbox) -> anyhow::Result<Message> {
        let letter = post.letter;
        let html = Html { letter, footer: FOOTER }.render()?;
        // If a try succeeded unknown to us, mail programs show the two as one.
        let id = fingerprint(&format!("{} {}", post.id, to.email));
        let automatic = HeaderName::new_from_ascii_str("Auto-Submitted");
        let message = Message::builder()
            .from(self.from.clone())
            .to(to.clone())
            .subject(&letter.title)
            .message_id(Some(format!("<hypnod.{id}@{}>", self.from.email.domain())))
            .raw_header(HeaderValue::new(automatic, "auto-generated".into()))
            .multipart(MultiPart::alternative_plain_html(letter.text(), html))?;
        Ok(message)
    }

    /// A server's own words are left out, since they may repeat a login or an address.
    fn explain(&self, error: &Error) -> Failure {
        let (server, code) = (&self.server, error.status().map(u16::from));
        let reason = match code {
            Some(code @ (530 | 534 | 535)) => format!(
                "the mail server {server} refused the login ({code}); check `username` and \
                 `password`; many providers want an app password"
            ),
            Some(code) if error.is_permanent() => format!(
                "the mail server {server} refused the message ({code}); check `from` and `email`"
            ),
            Some(code) => format!("the mail server {server} is busy ({code}); wait for it"),
            None => format!(
                "cannot talk to the mail server {server} ({error}); \
                 check `host`, `port`, `security` and `ca_file` in [mail]"
            ),
        };
        Failure { reason, rejected: matches!(code, Some(550 | 552 | 554)) }
    }
}

/// Logs in to the mail server without sending anything, and says how that went. It blocks.
pub(crate) fn probe(settings: &MailSettings) -> Result<String, String> {
    let mailer = Mailer::new(settings)?;
    match mailer.transport.test_connection().map_err(|error| mailer.explain(&error).reason)? {
        true => Ok(format!("the mail server {} lets hypnod in", mailer.server)),
        false => Err(format!("the mail server {} hung up; check `port`", mailer.server)),
    }
}
