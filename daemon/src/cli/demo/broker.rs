//! Just enough of an MQTT broker for the demo's two clients, on loopback.
//!
//! It has no logins, wills or retained messages, and it delivers at QoS 0.

use std::io;

use anyhow::Result;
use bytes::BytesMut;
use hypnod_drivers::live::topic_matches;
use rumqttc::{
    ConnAck, ConnectReturnCode, Packet, PubAck, Publish, QoS, SubAck, SubscribeReasonCode,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::broadcast;

const MAX_PACKET: usize = 1 << 20;
/// Messages that a client may fall behind by before it is disconnected.
const BACKLOG: usize = 16_384;

/// Serves for as long as the runtime runs.
pub(super) fn start(listener: std::net::TcpListener) -> io::Result<()> {
    listener.set_nonblocking(true)?;
    let listener = TcpListener::from_std(listener)?;
    let messages = broadcast::channel(BACKLOG).0;
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            let messages = messages.clone();
            tokio::spawn(async move {
                if let Err(error) = serve(client, &messages).await {
                    log::debug!("the built-in broker lost a client: {error}");
                }
            });
        }
    });
    Ok(())
}

async fn serve(mut client: TcpStream, messages: &broadcast::Sender<Publish>) -> Result<()> {
    client.set_nodelay(true)?;
    let (mut inbox, mut filters) = (messages.subscribe(), Vec::<String>::new());
    let mut input = BytesMut::new();
    loop {
        let answer = match Packet::read(&mut input, MAX_PACKET) {
            Ok(Packet::Connect(_)) => {
                Packet::ConnAck(ConnAck::new(ConnectReturnCode::Success, false))
            }
            Ok(Packet::Subscribe(subscribe)) => {
                let granted = SubscribeReasonCode::Success(QoS::AtMostOnce);
                let ack = SubAck::new(subscribe.pkid, vec![granted; subscribe.filters.len()]);
                filters.extend(subscribe.filters.into_iter().map(|filter| filter.path));
                Packet::SubAck(ack)
            }
            Ok(Packet::Publish(publish)) => {
                let ack = (publish.qos == QoS::AtLeastOnce).then(|| PubAck::new(publish.pkid));
                messages.send(Publish { qos: QoS::AtMostOnce, retain: false, ..publish })?;
                let Some(ack) = ack else { continue };
                Packet::PubAck(ack)
            }
            Ok(Packet::PingReq) => Packet::PingResp,
            Ok(_) => return Ok(()),
            // Messages go out before more come in, so that a fast publisher is slowed down.
            Err(rumqttc::Error::InsufficientBytes(_)) => tokio::select! {
                biased;
                message = inbox.recv() => match message? {
                    message if filters.iter().any(|it| topic_matches(it, &message.topic)) => {
                        Packet::Publish(message)
                    }
                    _ => continue,
                },
                count = client.read_buf(&mut input) => match count? {
                    0 => return Ok(()),
                    _ => continue,
                },
            },
            Err(error) => return Err(error.into()),
        };
        let mut output = BytesMut::new();
        answer.write(&mut output, MAX_PACKET)?;
        client.write_all(&output).await?;
    }
}
