//! Whose certificates a TLS connection trusts.

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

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
