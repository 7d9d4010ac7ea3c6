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
use crate::log::{Diagnostic, Diagnostics, Location};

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
pub struct TlsKey {
    certified: CertifiedKey,
    authorities: Vec<Vec<u8>>,
}

impl TlsKey {
    pub fn load(options: &TlsOptions, found: &mut Diagnostics) -> Result<Self, Diagnostic> {
        let chain = chain(&options.certificate, found)?;
        let key_file = Location::file(&options.key);
        let (location, key) = private_key(&options.key)?;
        if anyone_can_read(&options.key) {
            found.add(key_file.warning("anyone can read the private key; run chmod o-r on it"));
        }
        let authorities = options
            .client_authorities
            .as_deref()
            .map_or(Ok(Vec::new()), |path| authorities(path, found))?;
        let provider = rustls::crypto::aws_lc_rs::default_provider();
        let describe = |error| {
            match error {
            Error::InconsistentKeys(_) => key_file.error(format!(
                "not the key of the first certificate in {}",
                options.certificate.display()
            )),
            Error::InvalidCertificate(_) => Location::file(&options.certificate)
                .error("invalid certificate: it breaks the rules of RFC 5280"),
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

/// A directory that others cannot enter protects the files in it.
fn anyone_can_read(path: &Path) -> bool {
    let allows = |path: &Path, bit| path.metadata().is_ok_and(|file| file.mode() & bit != 0);
    let real = path.canonicalize().unwrap_or(path.into());
    allows(&real, 0o004) && real.ancestors().skip(1).all(|directory| allows(directory, 0o001))
}

/// Has `check` look at each certificate in a file, and returns them all.
fn certificates(
    path: &Path,
    found: &mut Diagnostics,
    mut check: impl FnMut(&Certificate<'_>, &Location, &mut Diagnostics) -> Result<(), Diagnostic>,
) -> Result<Vec<CertificateDer<'static>>, Diagnostic> {
    let mut all = Vec::new();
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
        let complaint = certificate.complaint(OffsetDateTime::now_utc());
        found.extend(complaint.map(|text| location.warning(format!("the certificate {text}"))));
        check(&certificate, location, found)?;
        all.push(der);
    }
    if all.is_empty() {
        Err(Location::file(path).error("holds no PEM certificate"))
    } else {
        Ok(all)
    }
}

fn chain(path: &Path, found: &mut Diagnostics) -> Result<Vec<CertificateDer<'static>>, Diagnostic> {
    let mut last_issuer = None::<Vec<u8>>;
    certificates(path, found, |certificate, location, found| {
        match last_issuer.replace(certificate.issuer().into()) {
            Some(issuer) if issuer == certificate.subject() => {}
            Some(_) => {
                found.add(location.warning("the certificate did not issue the one before it"))
            }
            None if certificate.is_version_1() => {
                return Err(
                    location.error("X.509 version 1; have it issued again, with a subjectAltName")
                );
            }
            None => {
                if let Some(text) = certificate.critical_extension() {
                    return Err(location.error(format!("invalid certificate: it {text}")));
                }
            }
        }
        Ok(())
    })
}

fn authorities(path: &Path, found: &mut Diagnostics) -> Result<Vec<Vec<u8>>, Diagnostic> {
    let all = certificates(path, found, |certificate, location, found| {
        if !certificate.is_authority() && !certificate.is_self_issued() {
            found.add(location.warning(
                "the certificate admits no one: it is neither an authority's nor self-signed",
            ));
        }
        Ok(())
    })?;
    Ok(all.iter().map(|der| der.to_vec()).collect())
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
