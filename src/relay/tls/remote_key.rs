//! The private key as rustls sees it: a question to the monitor, which alone has the real one.

use std::sync::Arc;

use rustls::sign::{CertifiedKey, Signer, SigningKey};
use rustls::{Error, SignatureAlgorithm, SignatureScheme};

use crate::channel::Channel;
use crate::channel::message::{Credentials, Reply, Request};

pub fn certified(credentials: Credentials, monitor: Arc<Channel>) -> CertifiedKey {
    let Credentials { algorithm, schemes, chain, .. } = credentials;
    let schemes = schemes.into_iter().map(Into::into).collect();
    let key = RemoteKey { algorithm: algorithm.into(), schemes, monitor };
    CertifiedKey::new(chain.into_iter().map(Into::into).collect(), Arc::new(key))
}

/// A signing key that knows only the public facts about the real one.
#[derive(Debug)]
struct RemoteKey {
    algorithm: SignatureAlgorithm,
    schemes: Vec<SignatureScheme>,
    monitor: Arc<Channel>,
}

impl SigningKey for RemoteKey {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        let &scheme = self.schemes.iter().find(|scheme| offered.contains(scheme))?;
        Some(Box::new(RemoteSigner { scheme, monitor: self.monitor.clone() }))
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        self.algorithm
    }
}

/// Asks the monitor to sign with one scheme.
#[derive(Debug)]
struct RemoteSigner {
    scheme: SignatureScheme,
    monitor: Arc<Channel>,
}

impl Signer for RemoteSigner {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Error> {
        let request = Request::Sign { scheme: self.scheme.into(), message: message.into() };
        match self.monitor.send(&request.encode()).and_then(|()| self.monitor.await_reply()) {
            Ok(Some(Reply::Signature(signature))) => Ok(signature),
            _ => Err(Error::General("the monitor did not sign".into())),
        }
    }

    fn scheme(&self) -> SignatureScheme {
        self.scheme
    }
}
