//! TLS settings from PEM files, for our listeners and for our own clients.

mod client;
mod possession;
mod server;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use client::{Check, client_config};
use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
pub use rustls::{ClientConfig, ServerConfig};
pub use server::Presented;

#[derive(Debug, thiserror::Error)]
pub enum Unusable {
    #[error("cannot use {}: {cause}", path.display())]
    File { path: PathBuf, cause: String },
    #[error("TLS cannot be set up: {0}")]
    Library(#[from] rustls::Error),
}

fn unusable(path: &Path, cause: impl ToString) -> Unusable {
    Unusable::File { path: path.into(), cause: cause.to_string() }
}

/// The files of a certificate, with its chain after it, and of its key.
#[derive(Clone, Debug)]
pub struct Identity {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

impl Identity {
    fn read(&self) -> Result<Arc<CertifiedKey>, Unusable> {
        let pem = std::fs::read(&self.key).map_err(|cause| unusable(&self.key, cause))?;
        let key = PrivateKeyDer::from_pem_slice(&pem).ok().and_then(|key| any_supported_type(&key).ok());
        let key =
            key.ok_or_else(|| unusable(&self.key, "it must hold a private key in PEM, with no passphrase"))?;
        let chain = certificates(&self.certificate)?;
        if chain.first().and_then(possession::public_key) != key.public_key() {
            return Err(unusable(
                &self.key,
                format!("it is not the key of the first certificate in {}", self.certificate.display()),
            ));
        }
        Ok(Arc::new(CertifiedKey::new(chain, key)))
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Unusable> {
    let pem = std::fs::read(path).map_err(|cause| unusable(path, cause))?;
    let all: Option<Vec<_>> = CertificateDer::pem_slice_iter(&pem).map(Result::ok).collect();
    all.filter(|all| !all.is_empty()).ok_or_else(|| unusable(path, "it must hold certificates in PEM"))
}
