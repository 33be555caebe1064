//! The Noise handshake of ESPHome's API, by `snow` on the same `ring` that does TLS.

use std::sync::Mutex;

use base64::Engine;
use ring::agreement::{EphemeralPrivateKey, UnparsedPublicKey, X25519, agree_ephemeral};
use snow::params::{CipherChoice, DHChoice, HashChoice};
use snow::resolvers::{CryptoResolver, RingResolver};
use snow::types::{Cipher, Dh, Hash, Random};
use snow::{Builder, Error, HandshakeState};

use crate::live::ConfigError;

const PROTOCOL: &str = "Noise_NNpsk0_25519_ChaChaPoly_SHA256";
const PROLOGUE: &[u8] = b"NoiseAPIInit\0\0";

#[derive(Clone, Copy)]
pub struct Key([u8; 32]);

impl Key {
    pub fn parse(text: &str) -> Result<Self, ConfigError> {
        let bytes = base64::engine::general_purpose::STANDARD.decode(text.trim()).ok();
        let problem = "is not an ESPHome key; copy the 44 characters from `api: encryption: key:` in the device's YAML";
        let key = bytes.and_then(|bytes| bytes.try_into().ok());
        key.map(Self).ok_or_else(|| ConfigError::new("key", problem))
    }

    pub fn handshake(&self, is_client: bool) -> Result<HandshakeState, Error> {
        let builder = Builder::with_resolver(PROTOCOL.parse()?, Box::new(Ring));
        let builder = builder.prologue(PROLOGUE)?.psk(0, &self.0)?;
        if is_client { builder.build_initiator() } else { builder.build_responder() }
    }
}

/// `snow` takes no key exchange from `ring`, whose keys work only once. This handshake needs no more.
struct Ring;

impl CryptoResolver for Ring {
    fn resolve_rng(&self) -> Option<Box<dyn Random>> {
        RingResolver.resolve_rng()
    }

    fn resolve_dh(&self, _choice: &DHChoice) -> Option<Box<dyn Dh>> {
        Some(Box::<Ephemeral>::default())
    }

    fn resolve_hash(&self, choice: &HashChoice) -> Option<Box<dyn Hash>> {
        RingResolver.resolve_hash(choice)
    }

    fn resolve_cipher(&self, choice: &CipherChoice) -> Option<Box<dyn Cipher>> {
        RingResolver.resolve_cipher(choice)
    }
}

#[derive(Default)]
struct Ephemeral {
    private: Mutex<Option<EphemeralPrivateKey>>,
    public: [u8; 32],
}

impl Dh for Ephemeral {
    fn name(&self) -> &'static str {
        "25519"
    }

    fn pub_len(&self) -> usize {
        self.public.len()
    }

    fn priv_len(&self) -> usize {
        self.public.len()
    }

    /// There are no static keys to set or to read.
    fn set(&mut self, _private: &[u8]) {}

    fn privkey(&self) -> &[u8] {
        &[]
    }

    fn generate(&mut self, _rng: &mut dyn Random) -> Result<(), Error> {
        let rng = ring::rand::SystemRandom::new();
        let private = EphemeralPrivateKey::generate(&X25519, &rng).map_err(|_| Error::Rng)?;
        self.public.copy_from_slice(private.compute_public_key().map_err(|_| Error::Dh)?.as_ref());
        self.private = Mutex::new(Some(private));
        Ok(())
    }

    fn pubkey(&self) -> &[u8] {
        &self.public
    }

    fn dh(&self, public: &[u8], out: &mut [u8]) -> Result<(), Error> {
        let private = self.private.lock().ok().and_then(|mut key| key.take()).ok_or(Error::Dh)?;
        let public =
            UnparsedPublicKey::new(&X25519, public.get(..self.pub_len()).ok_or(Error::Dh)?);
        agree_ephemeral(private, &public, |secret| out[..secret.len()].copy_from_slice(secret))
            .map_err(|_| Error::Dh)
    }
}
