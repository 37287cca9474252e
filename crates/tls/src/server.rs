//! Our side of a connection that somebody opens to us.

use std::sync::{Arc, PoisonError, RwLock};

use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{DistinguishedName, Error, ServerConfig};

use crate::{Identity, Unusable, possession};

/// Our certificate, which can be renewed while we listen.
#[derive(Debug)]
pub struct Presented {
    files: Identity,
    current: RwLock<Arc<CertifiedKey>>,
}

impl Presented {
    pub fn read(files: Identity) -> Result<Arc<Self>, Unusable> {
        Ok(Arc::new(Self { current: RwLock::new(files.read()?), files }))
    }

    /// The one before stays if the files are not a pair, as they are not in the middle of a renewal.
    pub fn read_again(&self) -> Result<(), Unusable> {
        let renewed = self.files.read()?;
        *self.current.write().unwrap_or_else(PoisonError::into_inner) = renewed;
        Ok(())
    }

    pub fn config(self: &Arc<Self>, asks_for_a_certificate: bool) -> Result<ServerConfig, Unusable> {
        let builder = ServerConfig::builder_with_provider(default_provider().into())
            .with_safe_default_protocol_versions()?;
        let builder = match asks_for_a_certificate {
            true => builder.with_client_cert_verifier(Arc::new(AnyCertificate)),
            false => builder.with_no_client_auth(),
        };
        let mut config = builder.with_cert_resolver(self.clone());
        // A sender that closes with a ticket unread resets the connection, and what it last wrote may be dropped.
        config.send_tls13_tickets = 0;
        Ok(config)
    }
}

impl ResolvesServerCert for Presented {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.current.read().unwrap_or_else(PoisonError::into_inner).clone())
    }
}

/// A client is known by its certificate's fingerprint, so who issued it does not matter.
#[derive(Debug)]
struct AnyCertificate;

impl ClientCertVerifier for AnyCertificate {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        Ok(ClientCertVerified::assertion())
    }

    possession::checks_of_possession!();
}
