//! Whether a peer holds the key of the certificate that it shows. The usual check reads only version 3 certificates, and
//! `openssl x509 -req` has long made version 1.

use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{WebPkiSupportedAlgorithms, aws_lc_rs, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, SubjectPublicKeyInfoDer};
use rustls::{CertificateError, DigitallySignedStruct, Error};
use x509_cert::der::{Decode, Encode};

pub type Verdict = Result<HandshakeSignatureValid, Error>;

pub fn algorithms() -> WebPkiSupportedAlgorithms {
    aws_lc_rs::default_provider().signature_verification_algorithms
}

pub fn public_key(certificate: &CertificateDer<'_>) -> Option<SubjectPublicKeyInfoDer<'static>> {
    Some(
        x509_cert::Certificate::from_der(certificate)
            .ok()?
            .tbs_certificate
            .subject_public_key_info
            .to_der()
            .ok()?
            .into(),
    )
}

pub fn in_tls12(message: &[u8], certificate: &CertificateDer<'_>, signed: &DigitallySignedStruct) -> Verdict {
    let key = public_key(certificate).ok_or(CertificateError::BadEncoding)?;
    let key = webpki::RawPublicKeyEntity::try_from(&key).map_err(|_| CertificateError::BadEncoding)?;
    let mut fitting =
        algorithms().mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme).flat_map(|(_, all)| *all);
    let is_valid =
        fitting.any(|algorithm| key.verify_signature(*algorithm, message, signed.signature()).is_ok());
    is_valid.then(HandshakeSignatureValid::assertion).ok_or(CertificateError::BadSignature.into())
}

pub fn in_tls13(message: &[u8], certificate: &CertificateDer<'_>, signed: &DigitallySignedStruct) -> Verdict {
    verify_tls13_signature_with_raw_key(
        message,
        &public_key(certificate).ok_or(CertificateError::BadEncoding)?,
        signed,
        &algorithms(),
    )
}

/// The part that a verifier of clients and one of servers have in common.
macro_rules! checks_of_possession {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            shown: &CertificateDer<'_>,
            signed: &rustls::DigitallySignedStruct,
        ) -> possession::Verdict {
            possession::in_tls12(message, shown, signed)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            shown: &CertificateDer<'_>,
            signed: &rustls::DigitallySignedStruct,
        ) -> possession::Verdict {
            possession::in_tls13(message, shown, signed)
        }

        fn supported_verify_schemes(&self) -> Vec<rustls::SignatureScheme> {
            possession::algorithms().supported_schemes()
        }
    };
}
pub(crate) use checks_of_possession;
