//! E-mail, as plain text and HTML.

use std::time::Duration;

use askama::Template;
use lettre::message::header::{HeaderName, HeaderValue};
use lettre::message::{Mailbox, MultiPart};
use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS};
use lettre::transport::smtp::client::{AsyncSmtpConnection, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use lettre::transport::smtp::{Error, SMTP_PORT, SUBMISSION_PORT, SUBMISSIONS_PORT};
use tokio::time::timeout;

use super::{Failure, Post, encoded_word, fingerprint};
use crate::care::message::{FOOTER, Message};
use crate::settings::care::mailbox;
use crate::settings::mail::{MailSettings, Security};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
/// The limits hold for a whole step, so that a server which trickles bytes meets them too.
const LOGIN_TIMEOUT: Duration = Duration::from_secs(5 * 60);
/// RFC 5321 gives a server 10 minutes to accept a message. Giving up sooner sends it twice.
const SEND_TIMEOUT: Duration = Duration::from_secs(11 * 60);
const QUIT_TIMEOUT: Duration = Duration::from_secs(1);
/// Ten characters of four bytes each fill an encoded word and its line.
const CHARS_A_WORD: usize = 10;

pub(in crate::care) struct Mailer {
    host: String,
    port: u16,
    security: Security,
    tls: Option<TlsParameters>,
    hello: ClientId,
    credentials: Option<Credentials>,
    from: Mailbox,
}

#[derive(Template)]
#[template(path = "care/send/mail.html")]
struct Html<'a> {
    message: &'a Message,
    footer: &'a str,
}

impl Mailer {
    pub(in crate::care) fn new(settings: &MailSettings) -> Result<Self, String> {
        let security = settings.security();
        let usual_port = match security {
            Security::Starttls => SUBMISSION_PORT,
            Security::Tls => SUBMISSIONS_PORT,
            Security::None => SMTP_PORT,
        };
        let password = settings.password.as_ref().map(|password| password.reveal()).transpose();
        let password = password.map_err(|fault| format!("`password`: {fault}"))?;
        let login = settings.username.clone().zip(password);
        let from = mailbox("from", &settings.from)?;
        Ok(Self {
            host: settings.host.clone(),
            port: settings.port.unwrap_or(usual_port),
            security,
            tls: (security != Security::None).then(|| settings.tls()).transpose()?,
            hello: ClientId::Domain(settings.helo.clone().unwrap_or_else(|| domain_of(&from))),
            credentials: login.map(|(username, password)| Credentials::new(username, password)),
            from,
        })
    }

    pub(super) async fn send(&self, post: &Post, to: &Mailbox) -> Result<(), Failure> {
        let mail = self.compose(post, to).map_err(|error| Failure {
            rejected: true,
            ..Failure::new(format!("cannot write the e-mail ({error}); check `from` and `email`"))
        })?;
        let mut connection = self.within(LOGIN_TIMEOUT, self.log_in()).await?;
        self.within(SEND_TIMEOUT, connection.send(mail.envelope(), &mail.formatted())).await?;
        // The message has been accepted, whatever comes of this.
        let _ = timeout(QUIT_TIMEOUT, connection.quit()).await;
        Ok(())
    }

    /// Logs in without sending anything, and says how that went.
    pub(in crate::care) async fn probe(&self) -> Result<String, String> {
        let connection = self.within(LOGIN_TIMEOUT, self.log_in()).await;
        let _ = timeout(QUIT_TIMEOUT, connection.map_err(|it| it.reason)?.quit()).await;
        Ok(format!("the mail server {}:{} lets hypnod in", self.host, self.port))
    }

    async fn log_in(&self) -> Result<AsyncSmtpConnection, Error> {
        let tls_if = |security| self.tls.clone().filter(|_| self.security == security);
        let (server, limit) = ((self.host.as_str(), self.port), Some(CONNECT_TIMEOUT));
        let mut connection = AsyncSmtpConnection::connect_tokio1(
            server,
            limit,
            &self.hello,
            tls_if(Security::Tls),
            None,
        )
        .await?;
        if let Some(tls) = tls_if(Security::Starttls) {
            connection.starttls(tls, &self.hello).await?;
        }
        if let Some(credentials) = &self.credentials {
            connection.auth(DEFAULT_MECHANISMS, credentials).await?;
        }
        Ok(connection)
    }

    async fn within<T>(
        &self,
        limit: Duration,
        step: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Failure> {
        let Ok(result) = timeout(limit, step).await else {
            let Self { host, port, .. } = self;
            return Err(Failure::new(format!(
                "the mail server {host}:{port} did not answer in time; \
                 check the server, `port` and `security`"
            )));
        };
        result.map_err(|error| self.explain(&error))
    }

    fn compose(&self, post: &Post, to: &Mailbox) -> anyhow::Result<lettre::Message> {
        let message = &post.message;
        let html = Html { message, footer: FOOTER }.render()?;
        // If a try succeeded unknown to us, mail programs show the two as one.
        let id = fingerprint(&format!("{} {}", post.id, to.email));
        let automatic = HeaderName::new_from_ascii_str("Auto-Submitted");
        let mail = lettre::Message::builder()
            .from(self.from.clone())
            .to(to.clone())
            .raw_header(subject(&message.title))
            .message_id(Some(format!("<hypnod.{id}@{}>", self.from.email.domain())))
            .raw_header(HeaderValue::new(automatic, "auto-generated".into()))
            .multipart(MultiPart::alternative_plain_html(message.text(), html))?;
        Ok(mail)
    }

    /// A server's own words are left out, since they may repeat a login or an address.
    fn explain(&self, error: &Error) -> Failure {
        let (server, code) =
            (format!("{}:{}", self.host, self.port), error.status().map(u16::from));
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
        Failure { rejected: matches!(code, Some(550 | 552 | 554)), ..Failure::new(reason) }
    }
}

/// A hub at home has no public name, and strict servers refuse a greeting without one.
fn domain_of(sender: &Mailbox) -> String {
    let domain = sender.email.domain();
    url::Host::parse(domain).map_or(domain.to_owned(), |ascii| ascii.to_string())
}

/// lettre leaves text that looks like an encoded word as it is, and mail programs then decode it.
fn subject(title: &str) -> HeaderValue {
    let name = HeaderName::new_from_ascii_str("Subject");
    if !title.contains("=?") {
        return HeaderValue::new(name, title.to_owned());
    }
    let letters: Vec<char> = title.chars().collect();
    let words = letters.chunks(CHARS_A_WORD).map(|part| encoded_word(&String::from_iter(part)));
    let folded = words.collect::<Vec<_>>().join("\r\n ");
    HeaderValue::dangerous_new_pre_encoded(name, title.to_owned(), folded)
}
