//! The client's side of TLS.

use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::client::Client;
use crate::server::Server;

/// Trusts the server's `site.crt`.
pub fn client_config(server: &Server) -> Arc<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(server.path("site.crt")).unwrap()).unwrap();
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    Arc::new(builder.unwrap().with_root_certificates(roots).with_no_client_auth())
}

/// From now on the client speaks TLS. It reads its socket only when it is asked for text.
pub fn start(client: &mut Client, config: &Arc<ClientConfig>) {
    let tls = ClientConnection::new(config.clone(), "localhost".try_into().unwrap()).unwrap();
    client.stream = Box::new(StreamOwned::new(tls, client.socket.try_clone().unwrap()));
}
