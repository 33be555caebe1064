//! What can go wrong with a broker, each with its fix.

use std::io::{self, ErrorKind};

use rumqttc::{ConnectReturnCode, ConnectionError, StateError, TlsError};

use crate::settings::trust::tls_advice;

/// `broker` is the host and port, without the login.
#[derive(Debug, thiserror::Error)]
pub(crate) enum BrokerError {
    #[error("{0}")]
    Settings(String),
    #[error(
        "cannot reach the broker at {broker} ({cause}); check that it runs, and `url` in [mqtt]"
    )]
    Unreachable { broker: String, cause: String },
    #[error("no TLS with the broker at {broker}: {advice}")]
    Tls { broker: String, advice: String },
    #[error("the broker at {broker} refused the login; check `username` and `password`")]
    LoginRefused { broker: String },
    #[error(
        "the broker at {broker} closed the connection; if this keeps happening, check whether \
         `url` needs mqtt:// or mqtts://, and that no other hub has the same `hub` name"
    )]
    Closed { broker: String },
    #[error(
        "the broker at {broker} does not pass on hypnod's messages; in its access rules (ACL), \
         let this login read and write {filter}"
    )]
    Denied { broker: String, filter: String },
    #[error(
        "the broker at {broker} refused a subscription; in its access rules (ACL), let this login \
         read {filter}"
    )]
    SubscriptionRefused { broker: String, filter: String },
    #[error("the broker at {broker} sent a message of {} MiB, which is too large", .bytes >> 20)]
    TooLarge { broker: String, bytes: usize },
    #[error("the broker at {broker} is too slow or has stopped answering; check its load")]
    Stalled { broker: String },
}

impl BrokerError {
    pub(super) fn from_rumqttc(broker: &str, error: &ConnectionError) -> Self {
        use ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
        use rumqttc::Error::{Io, PayloadSizeLimitExceeded};
        let broker = broker.to_owned();
        // With TLS 1.3, a broker refuses a client's certificate only after the handshake.
        if let ConnectionError::Tls(TlsError::Io(cause))
        | ConnectionError::Io(cause)
        | ConnectionError::MqttState(StateError::Deserialization(Io(cause))) = error
            && let Some(cause) = rustls_error(cause)
        {
            return Self::Tls { broker, advice: tls_advice(cause) };
        }
        match error {
            ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
                Self::LoginRefused { broker }
            }
            ConnectionError::Tls(cause) => {
                Self::Tls { broker, advice: format!("{cause}; check that this port uses TLS") }
            }
            ConnectionError::MqttState(StateError::Deserialization(PayloadSizeLimitExceeded(
                bytes,
            ))) => Self::TooLarge { broker, bytes: *bytes },
            ConnectionError::MqttState(
                StateError::ConnectionAborted
                | StateError::Io(_)
                | StateError::Deserialization(Io(_)),
            ) => Self::Closed { broker },
            ConnectionError::Io(cause) if cause.kind() == ErrorKind::ConnectionReset => {
                Self::Closed { broker }
            }
            _ => Self::Unreachable { broker, cause: error.to_string() },
        }
    }
}

fn rustls_error(error: &io::Error) -> Option<&rustls::Error> {
    error.get_ref()?.downcast_ref()
}
