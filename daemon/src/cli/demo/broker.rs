//! The demo's own broker, on loopback.

use std::collections::HashMap;

use anyhow::Result;
use rumqttd::{Broker, Config, ConnectionSettings, RouterConfig, ServerSettings};

/// Starts it for the life of the process, and gives its URL.
pub(super) fn start() -> Result<String> {
    let listen = super::free_address(0)?;
    let server = ServerSettings {
        name: "demo".into(),
        listen,
        tls: None,
        next_connection_delay_ms: 1,
        connections: ConnectionSettings {
            connection_timeout_ms: 30_000,
            max_payload_size: 1 << 20,
            max_inflight_count: 100,
            auth: None,
            external_auth: None,
            dynamic_filters: true,
        },
    };
    let router = RouterConfig {
        max_connections: 10,
        max_outgoing_packet_count: 200,
        max_segment_size: 1 << 20,
        max_segment_count: 4,
        ..RouterConfig::default()
    };
    let config =
        Config { router, v4: Some(HashMap::from([("demo".into(), server)])), ..Config::default() };
    std::thread::spawn(move || {
        if let Err(error) = Broker::new(config).start() {
            log::warn!("the built-in broker stopped: {error}");
        }
    });
    Ok(format!("mqtt://{listen}"))
}
