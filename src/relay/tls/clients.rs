//! `--tls-client-ca`: which clients' certificates are accepted.
//!
//! rustls trusts whatever it is given as an anchor, so this chooses the anchors for each client.

use std::sync::Arc;

use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, OtherError, RootCertStore,
    SignatureScheme,
};
use time::OffsetDateTime;

use crate::config::tls::certificate::Certificate;

const VERSION_1: &str = "is of X.509 version 1; issue it again with \
    openssl x509 -req -extfile FILE, where FILE holds extendedKeyUsage=clientAuth";

/// The certificates of the operator's file.
#[derive(Debug)]
pub struct Clients {
    listed: Vec<Vec<u8>>,
    /// They help a client to choose among its certificates.
    subjects: Vec<DistinguishedName>,
    provider: Arc<CryptoProvider>,
}

fn refusal(why: impl std::fmt::Display) -> Error {
    let why = std::io::Error::other(format!("the client's certificate {why}"));
    CertificateError::Other(OtherError(Arc::new(why))).into()
}

impl Clients {
    pub fn new(listed: Vec<Vec<u8>>, provider: Arc<CryptoProvider>) -> Self {
        let subject = |der: &Vec<u8>| Some(Certificate::parse(der)?.subject().to_vec().into());
        Self { subjects: listed.iter().filter_map(subject).collect(), listed, provider }
    }

    fn verify_with(
        &self,
        authority: &[u8],
        client: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let mut anchors = RootCertStore::empty();
        anchors.add(authority.into())?;
        let builder =
            WebPkiClientVerifier::builder_with_provider(anchors.into(), self.provider.clone());
        builder.build().map_err(refusal)?.verify_client_cert(client, intermediates, now)
    }
}

impl ClientCertVerifier for Clients {
    fn verify_client_cert(
        &self,
        der: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let client = Certificate::parse(der).ok_or(CertificateError::BadEncoding)?;
        let moment = OffsetDateTime::UNIX_EPOCH + std::time::Duration::from_secs(now.as_secs());
        let lapse = |of: &Certificate<'_>| {
            if of.life().contains(&moment) { None } else { of.complaint(moment) }
        };
        let defect =
            client.is_version_1().then(|| VERSION_1.into()).or_else(|| client.critical_extension());
        let defect =
            defect.or_else(|| (!client.is_for_clients()).then(|| "is not for clientAuth".into()));
        if let Some(defect) = defect.or_else(|| lapse(&client)) {
            return Err(refusal(defect));
        }
        if client.is_self_issued() && self.listed.iter().any(|listed| listed == der.as_ref()) {
            return Ok(ClientCertVerified::assertion());
        }
        let mut failure = CertificateError::UnknownIssuer.into();
        for listed in &self.listed {
            let Some(authority) = Certificate::parse(listed) else { continue };
            let between =
                intermediates.get(..authority.max_intermediates()).unwrap_or(intermediates);
            failure = match (self.verify_with(listed, der, between, now), lapse(&authority)) {
                (Err(Error::InvalidCertificate(CertificateError::UnknownIssuer)), _) => continue,
                (Err(error), _) => error,
                (Ok(_), _) if !authority.is_authority() => refusal(format_args!(
                    "comes from {}, which is no authority",
                    authority.subject_text()
                )),
                (Ok(_), Some(lapse)) => {
                    refusal(format_args!("comes from an authority that {lapse}"))
                }
                (Ok(verified), None) => return Ok(verified),
            };
        }
        Err(failure)
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &self.subjects
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        client: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        verify_tls12_signature(message, client, signature, algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        client: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        verify_tls13_signature(message, client, signature, algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}
