//! One connection to the broker, polled by a task that does nothing else.

use std::collections::VecDeque;

use rumqttc::{
    AsyncClient, Event, EventLoop, MqttOptions, NetworkOptions, Outgoing, Packet, Publish, QoS,
    SubscribeReasonCode,
};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::BrokerError;
use super::topics::Message;

/// Messages that may wait for a slow broker: enough for the entities of some hundred sleepers.
const MAX_QUEUE: usize = 16_384;
const INCOMING_BACKLOG: usize = 64;
const TIMEOUT_S: u64 = 10;

pub(super) enum Incoming {
    Connected,
    /// The broker has taken one message.
    Acknowledged,
    Message(Publish),
    Subscribed {
        filter: String,
        is_granted: bool,
    },
}

/// It never reconnects: rumqttc would do so at once, and send stale messages as new.
pub(super) struct Connection {
    /// The host and port, without the login.
    pub broker: String,
    client: AsyncClient,
    packets: mpsc::Receiver<Result<Packet, BrokerError>>,
    poller: JoinHandle<()>,
    unacknowledged: usize,
    /// The filters that the broker has not answered yet. It answers them in order.
    subscribing: VecDeque<String>,
}

impl Connection {
    pub(super) fn open(options: MqttOptions) -> Self {
        let broker = match options.broker_address() {
            (host, port) if host.contains(':') => format!("[{host}]:{port}"),
            (host, port) => format!("{host}:{port}"),
        };
        let (client, mut events) = AsyncClient::new(options, MAX_QUEUE);
        let mut network = NetworkOptions::new();
        // Nagle's algorithm would hold the second of two messages back by 40 ms.
        network.set_tcp_nodelay(true);
        network.set_connection_timeout(TIMEOUT_S);
        events.set_network_options(network);
        let (sender, packets) = mpsc::channel(INCOMING_BACKLOG);
        let poller = tokio::spawn(poll(events, broker.clone(), sender));
        Self { broker, client, packets, poller, unacknowledged: 0, subscribing: VecDeque::new() }
    }

    /// Safe to cancel.
    pub(super) async fn next(&mut self) -> Result<Incoming, BrokerError> {
        loop {
            return Ok(match self.packets.recv().await.ok_or_else(|| self.closed())?? {
                Packet::ConnAck(_) => Incoming::Connected,
                Packet::PubAck(_) => {
                    self.unacknowledged = self.unacknowledged.saturating_sub(1);
                    Incoming::Acknowledged
                }
                Packet::Publish(publish) => Incoming::Message(publish),
                Packet::SubAck(ack) => Incoming::Subscribed {
                    filter: self.subscribing.pop_front().unwrap_or_default(),
                    is_granted: !ack.return_codes.contains(&SubscribeReasonCode::Failure),
                },
                _ => continue,
            });
        }
    }

    pub(super) async fn connected(&mut self) -> Result<(), BrokerError> {
        while !matches!(self.next().await?, Incoming::Connected) {}
        Ok(())
    }

    /// Whether the broker has taken every message.
    pub(super) fn is_idle(&self) -> bool {
        self.unacknowledged == 0
    }

    pub(super) fn subscribe(&mut self, filter: &str) -> Result<(), BrokerError> {
        self.subscribing.push_back(filter.to_owned());
        self.client.try_subscribe(filter, QoS::AtMostOnce).map_err(|_| self.stalled())
    }

    pub(super) fn publish(&mut self, message: Message) -> Result<(), BrokerError> {
        let Message { topic, payload, retain } = message;
        self.unacknowledged += 1;
        let sent = self.client.try_publish(topic, QoS::AtLeastOnce, retain, payload);
        sent.map_err(|_| self.stalled())
    }

    /// Waits until the broker has taken every message, then leaves without firing the will.
    pub(super) async fn close(&mut self) -> Result<(), BrokerError> {
        while !self.is_idle() {
            self.next().await?;
        }
        self.client.try_disconnect().map_err(|_| self.stalled())?;
        while let Some(Ok(_)) = self.packets.recv().await {}
        Ok(())
    }

    fn closed(&self) -> BrokerError {
        BrokerError::Closed { broker: self.broker.clone() }
    }

    fn stalled(&self) -> BrokerError {
        BrokerError::Stalled { broker: self.broker.clone() }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.poller.abort();
    }
}

/// A send fails only when the connection was dropped, which also ends this task.
async fn poll(
    mut events: EventLoop,
    broker: String,
    packets: mpsc::Sender<Result<Packet, BrokerError>>,
) {
    let error = loop {
        match events.poll().await {
            Ok(Event::Incoming(packet)) => drop(packets.send(Ok(packet)).await),
            Ok(Event::Outgoing(Outgoing::Disconnect)) => return,
            Ok(Event::Outgoing(_)) => {}
            Err(error) => break BrokerError::from_rumqttc(&broker, &error),
        }
    };
    // rumqttc reports an error ahead of the packets that it read before it.
    for event in std::mem::take(&mut events.state.events) {
        if let Event::Incoming(packet) = event {
            let _ = packets.send(Ok(packet)).await;
        }
    }
    let _ = packets.send(Err(error)).await;
    // Until the error has been read, a send should be queued and not fail with a vaguer one.
    packets.closed().await;
}
