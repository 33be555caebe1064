//! One connection to the broker, polled by a task that does nothing else.

use std::io::ErrorKind;

use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, Event, MqttOptions, NetworkOptions, Outgoing,
    Packet, Publish, QoS, StateError, SubscribeReasonCode,
};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::topics::Message;

/// Messages that may wait for a slow broker: room for the entities of some hundred sleepers.
const MAX_QUEUE: usize = 16_384;
const HEARD_BACKLOG: usize = 64;
const TIMEOUT_S: u64 = 10;

pub(super) enum Heard {
    Connected,
    /// The broker has taken one message.
    Taken,
    Message(Publish),
    SubscriptionRefused,
}

/// It never reconnects: rumqttc would do so at once, and send stale messages as new.
pub(super) struct Link {
    /// The host and port, without the login.
    pub broker: String,
    client: AsyncClient,
    heard: mpsc::Receiver<Result<Heard, String>>,
    poller: JoinHandle<()>,
    untaken: usize,
}

impl Link {
    pub(super) fn open(options: MqttOptions) -> Self {
        let (host, port) = options.broker_address();
        let broker = format!("{host}:{port}");
        let (client, mut events) = AsyncClient::new(options, MAX_QUEUE);
        let mut network = NetworkOptions::new();
        // Nagle's algorithm would hold the second of two messages back by 40 ms.
        network.set_tcp_nodelay(true);
        network.set_connection_timeout(TIMEOUT_S);
        events.set_network_options(network);

        let (tell, heard) = mpsc::channel(HEARD_BACKLOG);
        let name = broker.clone();
        let poller = tokio::spawn(async move {
            loop {
                let heard = match events.poll().await {
                    Ok(Event::Outgoing(Outgoing::Disconnect)) => return,
                    Ok(Event::Outgoing(_)) => None,
                    Ok(Event::Incoming(packet)) => of_interest(packet).map(Ok),
                    Err(error) => Some(Err(explain(&name, &error))),
                };
                let Some(heard) = heard else { continue };
                let is_last = heard.is_err();
                if tell.send(heard).await.is_err() || is_last {
                    return;
                }
            }
        });
        Self { broker, client, heard, poller, untaken: 0 }
    }

    /// The next thing that the broker says, or the cause and mend of losing it. Safe to cancel.
    pub(super) async fn next(&mut self) -> Result<Heard, String> {
        let heard = self.heard.recv().await.ok_or_else(|| closed(&self.broker))??;
        if matches!(heard, Heard::Taken) {
            self.untaken = self.untaken.saturating_sub(1);
        }
        Ok(heard)
    }

    pub(super) async fn connected(&mut self) -> Result<(), String> {
        while !matches!(self.next().await?, Heard::Connected) {}
        Ok(())
    }

    pub(super) fn subscribe(&self, filter: String) -> Result<(), String> {
        self.client.try_subscribe(filter, QoS::AtMostOnce).map_err(|_| self.jammed())
    }

    pub(super) fn publish(&mut self, message: Message) -> Result<(), String> {
        let Message { topic, payload, retain } = message;
        self.untaken += 1;
        self.client.try_publish(topic, QoS::AtLeastOnce, retain, payload).map_err(|_| self.jammed())
    }

    /// Waits until the broker has taken every message, then leaves without firing the will.
    pub(super) async fn close(&mut self) -> Result<(), String> {
        while self.untaken > 0 {
            self.next().await?;
        }
        self.client.try_disconnect().map_err(|_| self.jammed())?;
        while self.heard.recv().await.is_some() {}
        Ok(())
    }

    fn jammed(&self) -> String {
        if self.poller.is_finished() {
            return closed(&self.broker);
        }
        format!("the broker at {} takes messages too slowly; check its load", self.broker)
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.poller.abort();
    }
}

fn of_interest(packet: Packet) -> Option<Heard> {
    match packet {
        Packet::ConnAck(_) => Some(Heard::Connected),
        Packet::PubAck(_) => Some(Heard::Taken),
        Packet::Publish(publish) => Some(Heard::Message(publish)),
        Packet::SubAck(ack) if ack.return_codes.contains(&SubscribeReasonCode::Failure) => {
            Some(Heard::SubscriptionRefused)
        }
        _ => None,
    }
}

fn closed(broker: &str) -> String {
    format!(
        "the broker at {broker} closed the connection; if that goes on, see that `url` has the \
         right one of mqtt:// and mqtts://, and that no other hub has the same `hub` name"
    )
}

fn explain(broker: &str, error: &ConnectionError) -> String {
    use ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
    use rumqttc::Error::{Io, PayloadSizeLimitExceeded};
    match error {
        ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
            format!("the broker at {broker} refused the login; check `username` and `password`")
        }
        ConnectionError::Tls(cause) => format!(
            "no TLS with the broker at {broker} ({cause}); check the port, that `ca_file` holds \
             the authority of its certificate, and that the certificate names this host"
        ),
        ConnectionError::MqttState(StateError::Deserialization(PayloadSizeLimitExceeded(_))) => {
            format!("the broker at {broker} sent over 1 MiB at once; narrow the sensors' topics")
        }
        ConnectionError::MqttState(
            StateError::ConnectionAborted | StateError::Io(_) | StateError::Deserialization(Io(_)),
        ) => closed(broker),
        ConnectionError::Io(cause) if cause.kind() == ErrorKind::ConnectionReset => closed(broker),
        _ => format!(
            "cannot reach the broker at {broker} ({error}); check that it runs, and `url` in [mqtt]"
        ),
    }
}
