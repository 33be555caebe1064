//! Whose certificates a TLS connection trusts.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{AlertDescription, CertificateError, DigitallySignedStruct, Error, SignatureScheme};

use crate::settings::ConfigPath;

/// The authorities of a private `ca_file`, or else the system's.
pub(crate) fn authorities(
    ca_file: Option<&ConfigPath>,
) -> Result<Vec<CertificateDer<'static>>, String> {
    if let Some(file) = ca_file {
        return certificates("ca_file", file);
    }
    let system = rustls_native_certs::load_native_certs().certs;
    if system.is_empty() {
        return Err("this system trusts no certificate; install the ca-certificates package".into());
    }
    Ok(system)
}

/// The certificates in the PEM file that the configuration's `key` names.
pub(crate) fn certificates(
    key: &str,
    ConfigPath(path): &ConfigPath,
) -> Result<Vec<CertificateDer<'static>>, String> {
    let name = format!("`{key}` {}", path.display());
    let pem = std::fs::read(path)
        .map_err(|error| format!("{name}: {error}; name a file that hypnod's user can read"))?;
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&pem).collect();
    found.ok().filter(|found| !found.is_empty()).ok_or_else(|| {
        format!("{name} holds no certificate; give a PEM file, with BEGIN CERTIFICATE in it")
    })
}

/// The usual checks, and beside them a server's own certificate if `ca_file` holds exactly that.
///
/// Most guides for a home broker make a certificate that is self-signed, or of X.509 version 1,
/// and the usual checks refuse both.
#[derive(Debug)]
pub(crate) struct Verifier {
    usual: Arc<WebPkiServerVerifier>,
    pinned: Vec<CertificateDer<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    pub(crate) fn new(
        ca_file: Option<&ConfigPath>,
        provider: &Arc<CryptoProvider>,
    ) -> Result<Self, String> {
        let trusted = authorities(ca_file)?;
        let mut roots = rustls::RootCertStore::empty();
        roots.add_parsable_certificates(trusted.iter().cloned());
        let usual = WebPkiServerVerifier::builder_with_provider(roots.into(), Arc::clone(provider));
        Ok(Self {
            usual: usual
                .build()
                .map_err(|_| "`ca_file` holds a damaged certificate; copy it again")?,
            pinned: if ca_file.is_some() { trusted } else { Vec::new() },
            algorithms: provider.signature_verification_algorithms,
        })
    }

    fn is_pinned(&self, certificate: &CertificateDer) -> bool {
        self.pinned.iter().any(|pinned| pinned == certificate)
    }

    fn pinned_key(&self, certificate: &CertificateDer) -> Option<SubjectPublicKeyInfoDer<'static>> {
        let anchor = webpki::anchor_from_trusted_cert(certificate).ok()?;
        self.is_pinned(certificate).then(|| webpki::spki_for_anchor(&anchor))
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self.usual.verify_server_cert(certificate, intermediates, name, ocsp, now) {
            Err(Error::InvalidCertificate(why))
                if self.is_pinned(certificate) && !is_out_of_date(&why) => {}
            verdict => return verdict,
        }
        // A pinned certificate that lists no hosts is taken to be this host's.
        let Ok(parsed) = ParsedCertificate::try_from(certificate) else {
            return Ok(ServerCertVerified::assertion());
        };
        match verify_server_name(&parsed, name) {
            Err(Error::InvalidCertificate(CertificateError::NotValidForNameContext {
                presented,
                ..
            })) if presented.is_empty() => Ok(()),
            verdict => verdict,
        }
        .map(|()| ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Some(key) = self.pinned_key(certificate) else {
            return self.usual.verify_tls12_signature(message, certificate, signed);
        };
        let key = webpki::RawPublicKeyEntity::try_from(&key)
            .map_err(|_| CertificateError::BadEncoding)?;
        let schemes = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let mut algorithms = schemes.flat_map(|(_, algorithms)| *algorithms);
        match algorithms.any(|it| key.verify_signature(*it, message, signed.signature()).is_ok()) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match self.pinned_key(certificate) {
            Some(key) => {
                verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
            }
            None => self.usual.verify_tls13_signature(message, certificate, signed),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}

fn is_out_of_date(error: &CertificateError) -> bool {
    use CertificateError::*;
    matches!(error, Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. })
}

/// Why a connection that [`Verifier`] checks has failed, and the fix.
pub(crate) fn tls_advice(error: &Error) -> String {
    use AlertDescription::{BadCertificate, CertificateRequired, HandshakeFailure, UnknownCA};
    const PIN: &str = "set `ca_file` to a copy of the broker's own certificate";
    let why = match error {
        Error::InvalidCertificate(why) => why,
        Error::AlertReceived(
            BadCertificate | CertificateRequired | HandshakeFailure | UnknownCA,
        ) => {
            return format!(
                "{error}; if it needs a client certificate, check `cert_file` and `key_file`"
            );
        }
        _ => return format!("{error}; check that this port uses TLS"),
    };
    let detail = match why {
        CertificateError::Other(other) => other.0.downcast_ref(),
        _ => None,
    };
    match (why, detail) {
        (_, Some(webpki::Error::CaUsedAsEndEntity)) => {
            format!("its certificate is self-signed; {PIN}")
        }
        (_, Some(webpki::Error::UnsupportedCertVersion)) => format!(
            "its certificate is of X.509 version 1; {PIN}, or make a version 3 certificate that \
             has the host in subjectAltName"
        ),
        (CertificateError::NotValidForNameContext { presented, .. }, _) if presented.is_empty() => {
            format!("its certificate has no subjectAltName; {PIN}, or make one that lists the host")
        }
        (CertificateError::NotValidForNameContext { .. }, _) => {
            format!("{why}; use one of the certificate's names in `url`")
        }
        _ if is_out_of_date(why) => {
            format!("{why}; check this hub's clock, or renew the certificate")
        }
        _ => format!(
            "its certificate is not trusted ({why}); check that `ca_file` holds the authority that \
             signed it, or the certificate itself if it is self-signed"
        ),
    }
}
