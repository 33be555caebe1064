//! A private certificate authority, and a server's certificate for `localhost` from it.

use std::path::PathBuf;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::TempDir;

pub struct Authority {
    folder: TempDir,
}

impl Authority {
    pub fn new() -> Self {
        let mut own = CertificateParams::default();
        own.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        own.distinguished_name.push(DnType::CommonName, "A household");
        let issuer = CertifiedIssuer::self_signed(own, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let server = CertificateParams::new(["localhost".to_owned()]).unwrap();
        let server = server.signed_by(&key, &issuer).unwrap();

        let authority = Self { folder: TempDir::new().unwrap() };
        std::fs::write(authority.path("ca.pem"), issuer.pem()).unwrap();
        std::fs::write(authority.path("cert.pem"), server.pem()).unwrap();
        std::fs::write(authority.path("key.pem"), key.serialize_pem()).unwrap();
        authority
    }

    /// `ca.pem`, `cert.pem`, `key.pem`, or a new file beside them.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The line of hypnod's configuration that trusts it.
    pub fn ca_file(&self) -> String {
        format!("ca_file = {:?}\n", self.path("ca.pem"))
    }
}
