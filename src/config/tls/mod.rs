//! The server's certificate and key, made into a rustls configuration.

use std::sync::Arc;

use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{Error, ServerConfig};
use zeroize::Zeroizing;

use super::file::TextFile;
use crate::cli::TlsOptions;

pub struct Tls {
    pub config: Arc<ServerConfig>,
}

impl Tls {
    pub fn load(options: &TlsOptions) -> Result<Self, String> {
        let (chain_path, key_path) = (options.certificate.display(), options.key.display());
        let read = |path| TextFile::read_required(path).map(|file| Zeroizing::new(file.text));
        let chain: Vec<_> = CertificateDer::pem_slice_iter(&read(&options.certificate)?)
            .collect::<Result<_, _>>()
            .map_err(|error| format!("{chain_path}: damaged PEM: {error}"))?;
        if chain.is_empty() {
            return Err(format!("{chain_path}: holds no PEM certificate"));
        }
        let key =
            PrivateKeyDer::from_pem_slice(&read(&options.key)?).map_err(|error| match error {
                pem::Error::NoItemsFound => {
                    format!("{key_path}: holds no unencrypted PEM private key")
                }
                other => format!("{key_path}: damaged PEM: {other}"),
            })?;
        // rustls would have us use aws-lc, for its post-quantum key exchange. That is several
        // times the code, and every connection is a new process that would have to start it up.
        #[allow(deprecated)]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|error| match error {
                Error::InconsistentKeys(_) => {
                    format!("{key_path}: not the key of the first certificate in {chain_path}")
                }
                Error::InvalidCertificate(cause) => {
                    format!("{chain_path}: invalid certificate: {cause}")
                }
                other => format!("{key_path}: unusable key: {other}"),
            })?;
        // Each connection is a process of its own, so there is nothing to resume.
        config.session_storage = Arc::new(rustls::server::NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        Ok(Self { config: Arc::new(config) })
    }
}
