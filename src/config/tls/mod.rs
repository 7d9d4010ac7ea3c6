//! The server's certificate and key. Only the monitor has them, and only once its other processes
//! have been forked.

pub mod certificate;
mod handshake;
mod pem;

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use rustls::{Error, SignatureScheme};
use time::OffsetDateTime;

use self::certificate::Certificate;
use self::pem::Section;
use crate::channel::message::Credentials;
use crate::cli::TlsOptions;
use crate::diagnostic::{Diagnostic, Diagnostics, Location};

/// In order of preference.
const SCHEMES: [SignatureScheme; 10] = [
    SignatureScheme::ED25519,
    SignatureScheme::ECDSA_NISTP256_SHA256,
    SignatureScheme::ECDSA_NISTP384_SHA384,
    SignatureScheme::ECDSA_NISTP521_SHA512,
    SignatureScheme::RSA_PSS_SHA512,
    SignatureScheme::RSA_PSS_SHA384,
    SignatureScheme::RSA_PSS_SHA256,
    SignatureScheme::RSA_PKCS1_SHA512,
    SignatureScheme::RSA_PKCS1_SHA384,
    SignatureScheme::RSA_PKCS1_SHA256,
];

/// The server's certificate and private key, and the authorities for its clients.
pub struct Key {
    certified: CertifiedKey,
    authorities: Vec<Vec<u8>>,
}

impl Key {
    pub fn load(options: &TlsOptions, found: &mut Diagnostics) -> Result<Self, Diagnostic> {
        let chain = chain(&options.certificate, found)?;
        let key_file = Location::file(&options.key);
        let (location, key) = private_key(&options.key)?;
        if options.key.metadata().is_ok_and(|file| file.mode() & 0o004 != 0) {
            found.add(key_file.warning("anyone can read the private key; run chmod o-r on it"));
        }
        let authorities =
            options.client_authorities.as_deref().map_or(Ok(Vec::new()), authorities)?;
        let provider = rustls::crypto::aws_lc_rs::default_provider();
        let describe = |error| {
            match error {
            Error::InconsistentKeys(_) => key_file.error(format!(
                "not the key of the first certificate in {}",
                options.certificate.display()
            )),
            Error::InvalidCertificate(_) => Location::file(&options.certificate)
                .error("invalid certificate: not X.509 version 3 as RFC 5280 has it"),
            _ => location.error(
                "unsupported key; use RSA of 2048 to 8192 bits, ECDSA P-256, P-384 or P-521, or Ed25519",
            ),
        }
        };
        let certified = CertifiedKey::from_der(chain, key, &provider).map_err(describe)?;
        Ok(Self { certified, authorities })
    }

    pub fn credentials(&self) -> Credentials {
        let is_usable =
            |&scheme: &SignatureScheme| self.certified.key.choose_scheme(&[scheme]).is_some();
        Credentials {
            algorithm: self.certified.key.algorithm().into(),
            schemes: SCHEMES.into_iter().filter(is_usable).map(u16::from).collect(),
            chain: self.certified.cert.iter().map(|certificate| certificate.to_vec()).collect(),
            authorities: self.authorities.clone(),
        }
    }

    /// Signs a server's part of one handshake, and nothing else.
    pub fn sign(self, scheme: u16, message: &[u8]) -> Option<Vec<u8>> {
        let signer = self.certified.key.choose_scheme(&[scheme.into()])?;
        handshake::is_servers_part(scheme.into(), message).then(|| signer.sign(message).ok())?
    }
}

fn chain(path: &Path, found: &mut Diagnostics) -> Result<Vec<CertificateDer<'static>>, Diagnostic> {
    let (mut chain, mut last_issuer) = (Vec::new(), None::<Vec<u8>>);
    for section @ Section { location, line, label, .. } in &pem::sections(path)? {
        if label != "CERTIFICATE" {
            if label.ends_with("CERTIFICATE") || label == "PKCS7" {
                found.add(
                    location.warning(format!("{label} is not read; convert it with openssl(1)")),
                );
            }
            continue;
        }
        let der: CertificateDer<'_> = section.decode()?;
        let damaged = || {
            Location::file(path)
                .error(format!("invalid certificate: the one at line {line} is damaged"))
        };
        let certificate = Certificate::parse(&der).ok_or_else(damaged)?;
        if chain.is_empty() && !certificate.has_version {
            return Err(
                location.error("X.509 version 1; have it issued again, with a subjectAltName")
            );
        }
        let is_stray = last_issuer
            .replace(certificate.issuer.into())
            .is_some_and(|issuer| issuer != certificate.subject);
        let complaints = [
            certificate.complaint(OffsetDateTime::now_utc()),
            is_stray.then(|| "did not issue the one before it".into()),
        ];
        found.extend(
            complaints
                .into_iter()
                .flatten()
                .map(|text| location.warning(format!("the certificate {text}"))),
        );
        chain.push(der);
    }
    if chain.is_empty() {
        Err(Location::file(path).error("holds no PEM certificate"))
    } else {
        Ok(chain)
    }
}

fn authorities(path: &Path) -> Result<Vec<Vec<u8>>, Diagnostic> {
    let mut found = Vec::new();
    for section in pem::sections(path)?.iter().filter(|section| section.label == "CERTIFICATE") {
        let der: CertificateDer<'_> = section.decode()?;
        let is_usable = rustls::RootCertStore::empty().add(der.clone()).is_ok();
        found.push(
            is_usable
                .then(|| der.to_vec())
                .ok_or(section.location.error("not an authority's certificate"))?,
        );
    }
    if found.is_empty() {
        Err(Location::file(path).error("holds no PEM certificate"))
    } else {
        Ok(found)
    }
}

fn private_key(path: &Path) -> Result<(Location, PrivateKeyDer<'static>), Diagnostic> {
    let sections = pem::sections(path)?;
    let section = sections.iter().find(|section| section.label.ends_with("PRIVATE KEY"));
    let section @ Section { location, label, .. } =
        section.ok_or(Location::file(path).error("holds no unencrypted PEM private key"))?;
    match label.as_str() {
        _ if section.is_encrypted() => {
            Err(location.error("the key is encrypted; remove its passphrase with openssl pkey"))
        }
        "PRIVATE KEY" | "RSA PRIVATE KEY" | "EC PRIVATE KEY" => {
            Ok((location.clone(), section.decode()?))
        }
        _ => Err(location.error(format!("unsupported key: {label}"))),
    }
}
