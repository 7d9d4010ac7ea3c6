//! The server's certificate and key, made into a rustls configuration.

mod certificate;
mod pem;

use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{Error, ServerConfig};
use time::OffsetDateTime;

use self::certificate::Certificate;
use self::pem::Section;
use crate::cli::TlsOptions;

pub struct Tls {
    pub config: Arc<ServerConfig>,
}

impl Tls {
    pub fn load(options: &TlsOptions, warnings: &mut Vec<String>) -> Result<Self, String> {
        let chain = chain(&options.certificate, warnings)?;
        let (place, key) = private_key(&options.key)?;
        // rustls would have us use aws-lc, for its post-quantum key exchange. That is several
        // times the code, and every connection is a new process that would have to start it up.
        #[allow(deprecated)]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let chain_path = options.certificate.display();
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|error| match error {
                Error::InconsistentKeys(_) => {
                    format!("{}: not the key of the first certificate in {chain_path}", options.key.display())
                }
                Error::InvalidCertificate(_) => format!("{chain_path}: invalid certificate: not X.509 version 3 as RFC 5280 has it"),
                _ => format!("{place}: unsupported key; use RSA of 2048 to 4096 bits, ECDSA P-256 or P-384, or Ed25519"),
            })?;
        // Each connection is a process of its own, so there is nothing to resume.
        config.session_storage = Arc::new(rustls::server::NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        Ok(Self { config: Arc::new(config) })
    }
}

fn chain(path: &Path, warnings: &mut Vec<String>) -> Result<Vec<CertificateDer<'static>>, String> {
    let (mut chain, mut last_issuer) = (Vec::new(), None::<Vec<u8>>);
    for section @ Section { place, label, .. } in &pem::sections(path)? {
        if label != "CERTIFICATE" {
            if label.ends_with("CERTIFICATE") || label == "PKCS7" {
                warnings.push(format!("{place}: {label} is not read; convert it with openssl(1)"));
            }
            continue;
        }
        let der: CertificateDer<'_> = section.decode()?;
        let damaged = || {
            format!(
                "{}: invalid certificate: the one at line {} is damaged",
                path.display(),
                place.rsplit(' ').next().unwrap_or_default()
            )
        };
        let certificate = Certificate::parse(&der).ok_or_else(damaged)?;
        if chain.is_empty() && !certificate.has_version {
            return Err(format!(
                "{place}: X.509 version 1; have it issued again, with a subjectAltName"
            ));
        }
        let is_stray = last_issuer
            .replace(certificate.issuer.into())
            .is_some_and(|issuer| issuer != certificate.subject);
        let complaints = [
            certificate.complaint(OffsetDateTime::now_utc()),
            is_stray.then(|| "did not issue the one before it".into()),
        ];
        warnings.extend(
            complaints.into_iter().flatten().map(|text| format!("{place}: the certificate {text}")),
        );
        chain.push(der);
    }
    if chain.is_empty() {
        Err(format!("{}: holds no PEM certificate", path.display()))
    } else {
        Ok(chain)
    }
}

fn private_key(path: &Path) -> Result<(String, PrivateKeyDer<'static>), String> {
    let sections = pem::sections(path)?;
    let section = sections.iter().find(|section| section.label.ends_with("PRIVATE KEY"));
    let section @ Section { place, label, .. } =
        section.ok_or(format!("{}: holds no unencrypted PEM private key", path.display()))?;
    match label.as_str() {
        _ if section.is_encrypted() => {
            Err(format!("{place}: the key is encrypted; remove its passphrase with openssl pkey"))
        }
        "PRIVATE KEY" | "RSA PRIVATE KEY" | "EC PRIVATE KEY" => {
            Ok((place.clone(), section.decode()?))
        }
        _ => Err(format!("{place}: unsupported key: {label}")),
    }
}
