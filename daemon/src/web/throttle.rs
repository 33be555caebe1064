//! How often one client may do a thing: a burst, then a steady pace.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use gcra::{GcraError, GcraState, RateLimit};

/// Beyond this many clients, the one that did least is forgotten.
const MAX_CLIENTS: usize = 1024;

/// Whom a limit applies to: an IPv4 address, or the /64 that one IPv6 user has to pick from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Client(IpAddr);

impl Client {
    pub(super) fn at(address: IpAddr) -> Self {
        match address.to_canonical() {
            IpAddr::V6(address) if !address.is_loopback() => {
                Self(Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into())
            }
            address => Self(address),
        }
    }

    pub(super) fn is_local(self) -> bool {
        self.0.is_loopback()
    }
}

impl std::fmt::Display for Client {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(formatter)
    }
}

pub(super) struct Throttle {
    limit: RateLimit,
    clients: HashMap<Client, GcraState>,
}

impl Throttle {
    pub(super) fn new(burst: u32, pace: Duration) -> Self {
        Self { limit: RateLimit::new(burst, pace * burst), clients: HashMap::new() }
    }

    /// For wrong passwords and tokens.
    pub(super) fn for_guesses() -> Self {
        Self::new(10, Duration::from_secs(30))
    }

    /// How long the client has to wait, if it does. Asking does not count.
    pub(super) fn wait(&self, client: Client, now: Instant) -> Option<Duration> {
        let mut copy = *self.clients.get(&client)?;
        match copy.check_and_modify_at(&self.limit, now, 1) {
            Err(GcraError::DeniedUntil { next_allowed_at }) => Some(next_allowed_at - now),
            _ => None,
        }
    }

    pub(super) fn count(&mut self, client: Client, now: Instant) {
        let mut state = self.clients.remove(&client).unwrap_or_default();
        if self.clients.len() >= MAX_CLIENTS
            && let Some((&least, _)) = self.clients.iter().min_by_key(|(_, state)| state.tat)
        {
            self.clients.remove(&least);
        }
        // A client over its limit has been refused by `wait` already.
        let _ = state.check_and_modify_at(&self.limit, now, 1);
        self.clients.insert(client, state);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PACE: Duration = Duration::from_secs(30);

    fn client(text: &str) -> Client {
        Client::at(text.parse().unwrap())
    }

    #[test]
    fn a_burst_is_free_and_then_the_pace_holds() {
        let (mut throttle, now, one) =
            (Throttle::new(3, PACE), Instant::now(), client("192.0.2.1"));
        for _ in 0..3 {
            assert_eq!(throttle.wait(one, now), None);
            throttle.count(one, now);
        }
        assert_eq!(throttle.wait(one, now), Some(PACE));
        assert_eq!(throttle.wait(client("192.0.2.2"), now), None);
        assert_eq!(throttle.wait(one, now + PACE), None);
        throttle.count(one, now + PACE);
        assert_eq!(throttle.wait(one, now + PACE), Some(PACE));
    }

    #[test]
    fn an_ipv6_network_is_one_client() {
        assert_eq!(client("2001:db8::1"), client("2001:db8::ffff:2"));
        assert_ne!(client("2001:db8::1"), client("2001:db8:0:1::1"));
        assert!(client("::ffff:127.0.0.1").is_local() && client("::1").is_local());
    }

    #[test]
    fn a_crowd_neither_grows_the_table_nor_frees_a_guesser() {
        let (mut throttle, now, one) =
            (Throttle::new(2, PACE), Instant::now(), client("192.0.2.1"));
        throttle.count(one, now);
        throttle.count(one, now);
        for other in 0..2 * MAX_CLIENTS as u32 {
            throttle.count(Client::at(std::net::Ipv4Addr::from_bits(other).into()), now);
        }
        assert_eq!(throttle.clients.len(), MAX_CLIENTS);
        assert!(throttle.wait(one, now).is_some());
    }
}
