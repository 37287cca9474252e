//! Our side of a connection to the database, or of a command to the service.

use std::path::Path;
use std::sync::Arc;

use rustls::client::danger::{ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, Error, RootCertStore};

use crate::{Identity, Unusable, certificates, possession};

/// How much of a server's certificate is checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Check {
    Nothing,
    Issuer,
    IssuerAndName,
}

#[derive(Debug)]
struct Verifier {
    check: Check,
    /// Each is also trusted as a server's own, as a self-signed one is.
    named: Vec<CertificateDer<'static>>,
    authorities: RootCertStore,
}

/// With no `authority`, the system's are trusted.
pub fn client_config(
    check: Check,
    authority: Option<&Path>,
    identity: Option<&Identity>,
) -> Result<ClientConfig, Unusable> {
    let (named, mut authorities) =
        (authority.map(certificates).transpose()?.unwrap_or_default(), RootCertStore::empty());
    authorities.add_parsable_certificates(match authority {
        None if check != Check::Nothing => rustls_native_certs::load_native_certs().certs,
        _ => named.clone(),
    });
    let builder = ClientConfig::builder_with_provider(default_provider().into())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Verifier { check, named, authorities }));
    Ok(match identity {
        Some(files) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(files.read()?))),
        None => builder.with_no_client_auth(),
    })
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let parsed = || ParsedCertificate::try_from(shown);
        if self.check != Check::Nothing && !self.named.iter().any(|one| one == shown) {
            verify_server_cert_signed_by_trust_anchor(
                &parsed()?,
                &self.authorities,
                chain,
                now,
                possession::algorithms().all,
            )?;
        }
        if self.check == Check::IssuerAndName {
            verify_server_name(&parsed()?, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    possession::checks_of_possession!();
}
