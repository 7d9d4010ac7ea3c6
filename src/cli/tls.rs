//! The flags for TLS: ours, and the `-z` of Debian's telnetd-ssl.

use std::path::PathBuf;

use super::options::TlsOptions;
use super::parsed::ParsedFlags;
use crate::state::TlsMode;

/// Where telnetd-ssl keeps its certificate and key.
const DEBIAN_CERTIFICATE: &str = "/etc/telnetd-ssl/telnetd.pem";

/// What the `-z` flags have said.
#[derive(Default)]
struct Ssl {
    mode: Option<TlsMode>,
    is_off: bool,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
    authorities: Option<PathBuf>,
    requires_certificate: bool,
}

impl Ssl {
    fn parse(lists: &[String]) -> Result<Self, String> {
        let mut ssl = Self::default();
        for word in lists.iter().flat_map(|list| list.split(',')) {
            let refuse = |why: &str| Err(format!("-z {word}: {why}"));
            match word.split_once('=').unwrap_or((word, "")) {
                ("ssl", "") => ssl.mode = Some(TlsMode::Implicit),
                ("secure", "") => ssl.mode = ssl.mode.or(Some(TlsMode::Required)),
                ("nossl" | "!ssl", "") => ssl.is_off = true,
                ("certrequired", "") => ssl.requires_certificate = true,
                ("cert" | "key" | "cacert", "") => return refuse("needs = and a file"),
                ("cert", file) => ssl.certificate = Some(file.into()),
                ("key", file) => ssl.key = Some(file.into()),
                ("cacert", file) => ssl.authorities = Some(file.into()),
                ("certsok", _) => return refuse("a certificate never replaces the password here"),
                ("verify", _) => return refuse("these are OpenSSL's flags; use -z certrequired"),
                ("cipher", _) => {
                    return refuse("the ciphers are fixed, and all of them are strong");
                }
                ("debug" | "authdebug", _) => {
                    return refuse("the log has the cause of each failure");
                }
                _ => return refuse("not ssl, secure, nossl, cert=, key=, cacert= or certrequired"),
            }
        }
        if ssl.is_off && (ssl.mode.is_some() || ssl.requires_certificate) {
            return Err("-z nossl: does not go with ssl, secure or certrequired".into());
        }
        if ssl.requires_certificate && ssl.authorities.is_none() {
            return Err("-z certrequired: needs -z cacert=FILE".into());
        }
        Ok(ssl)
    }
}

pub(super) fn options(given: &ParsedFlags) -> Result<Option<TlsOptions>, String> {
    let ssl = Ssl::parse(&given.all("z"))?;
    let own_flag =
        ["tls", "tls-cert", "tls-key", "tls-client-ca"].into_iter().find(|name| given.has(name));
    if ssl.is_off {
        return own_flag
            .map_or(Ok(None), |name| Err(format!("--{name}: does not go with -z nossl")));
    }
    let debians = given.has("z").then(|| ssl.certificate.unwrap_or(DEBIAN_CERTIFICATE.into()));
    let Some(certificate) = given.path("tls-cert").or(debians) else {
        return own_flag.map_or(Ok(None), |name| Err(format!("--{name}: needs --tls-cert")));
    };
    let client_authorities =
        given.path("tls-client-ca").or(ssl.authorities.filter(|_| ssl.requires_certificate));
    let mode = match given.last("tls").as_deref() {
        Some("optional") if client_authorities.is_some() => {
            return Err("--tls optional: a client in clear has no certificate to check".into());
        }
        Some("optional") => TlsMode::Optional,
        Some("required") => TlsMode::Required,
        Some("implicit") => TlsMode::Implicit,
        Some(other) => return Err(format!("--tls {other}: not optional, required or implicit")),
        None if given.has("tls-cert") || client_authorities.is_some() => {
            ssl.mode.unwrap_or(TlsMode::Required)
        }
        None => ssl.mode.unwrap_or(TlsMode::Optional),
    };
    let key = given.path("tls-key").or(ssl.key).unwrap_or(certificate.clone());
    Ok(Some(TlsOptions { mode, certificate, key, client_authorities }))
}
