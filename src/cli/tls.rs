//! The flags for TLS: ours, and the `-z` of Debian's telnetd-ssl.

use std::path::PathBuf;

use super::options::TlsOptions;
use super::parsed::ParsedFlags;
use crate::log::Diagnostic;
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
    fn parse(given: &ParsedFlags) -> Result<Self, Diagnostic> {
        let mut ssl = Self::default();
        for word in given.all("z").iter().flat_map(|list| list.split(',')) {
            let refuse = |why| Err(given.bad_value("z", word, why));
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
            return Err(given.bad_value(
                "z",
                "nossl",
                "does not go with ssl, secure or certrequired",
            ));
        }
        if ssl.requires_certificate && ssl.authorities.is_none() {
            return Err(given.bad_value("z", "certrequired", "needs -z cacert=FILE"));
        }
        Ok(ssl)
    }
}

pub(super) fn options(given: &ParsedFlags) -> Result<Option<TlsOptions>, Diagnostic> {
    let ssl = Ssl::parse(given)?;
    let own_flag =
        ["tls", "tls-cert", "tls-key", "tls-client-ca"].into_iter().find(|name| given.has(name));
    let without_tls = |why| match own_flag {
        Some(name) => Err(given.misuse(&[name, "z"], &format!("--{name}: {why}"))),
        None => Ok(None),
    };
    if ssl.is_off {
        return without_tls("does not go with -z nossl");
    }
    let debians = given.has("z").then(|| ssl.certificate.unwrap_or(DEBIAN_CERTIFICATE.into()));
    let Some(certificate) = given.path("tls-cert").or(debians) else {
        return without_tls("needs --tls-cert");
    };
    let debians = if ssl.requires_certificate { ssl.authorities } else { None };
    let client_authorities = given.path("tls-client-ca").or(debians);
    let mode = match given.last("tls").as_deref() {
        Some("optional") if client_authorities.is_some() => {
            let message = "--tls optional: a client in clear has no certificate to check";
            return Err(given.misuse(&["tls", "tls-client-ca", "z"], message));
        }
        Some("optional") => TlsMode::Optional,
        Some("required") => TlsMode::Required,
        Some("implicit") => TlsMode::Implicit,
        Some(other) => {
            return Err(given.bad_value("tls", other, "not optional, required or implicit"));
        }
        None if given.has("tls-cert") || client_authorities.is_some() => {
            ssl.mode.unwrap_or(TlsMode::Required)
        }
        None => ssl.mode.unwrap_or(TlsMode::Optional),
    };
    let key = given.path("tls-key").or(ssl.key).unwrap_or(certificate.clone());
    Ok(Some(TlsOptions { mode, certificate, key, client_authorities }))
}
