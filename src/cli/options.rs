//! What the flags ask for, as typed values.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use super::endpoint::{Endpoint, Family};
use super::network::{Access, Network};
use crate::auth::Mechanisms;
use crate::defs::{AcceptedNames, Platform};
use crate::log::{Diagnostics, Location};
use crate::state::TlsMode;
use crate::sys_term::net::KeepAlive;
use crate::utility::trace::Trace;

/// Where the server gets its connections from.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Start {
    /// On an inherited socket.
    Inetd,
    /// `-debug`
    Once(Endpoint),
    Listen(Endpoint),
}

/// Whom `-a` admits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AuthMode {
    Off,
    Optional,
    /// `valid` and `other`.
    Authenticated,
    /// `user`
    Authorised,
}

impl AuthMode {
    pub fn is_demanding(self) -> bool {
        matches!(self, Self::Authenticated | Self::Authorised)
    }
}

/// The program that replaces login, from `--exec` or `-E`.
#[derive(Debug, Clone)]
pub struct Exec {
    pub program: PathBuf,
    pub arguments: Vec<OsString>,
    pub user: Option<String>,
    /// From `-E`: the arguments have GNU's escapes, and root needs no `--user`.
    pub is_gnu: bool,
}

/// All the settings that come from flags. Those that come from files are in `config::Config`.
#[derive(Debug, Clone)]
pub struct Options {
    /// This system, except in tests.
    pub platform: Platform,
    pub start: Start,
    pub family: Option<Family>,
    pub socket_debug: bool,
    pub keep_alive: KeepAlive,
    /// A number, or a name for `config` to look up.
    pub tos: Option<String>,
    pub access: Access,
    pub max_sessions: usize,
    pub max_per_source: usize,
    pub max_failures: Option<usize>,
    pub idle_timeout: Option<Duration>,
    pub input_timeout: Option<Duration>,
    pub max_duration: Option<Duration>,
    pub proxies: Vec<Network>,
    pub negotiation_timeout: Option<Duration>,
    pub config_dir: PathBuf,
    pub gettytab_entry: Option<String>,
    pub show_banner: bool,
    pub login_program: Option<PathBuf>,
    pub exec: Option<Exec>,
    pub secure_login: bool,
    pub accepted_names: AcceptedNames,
    /// The longest name that login is given. With 0, it always gets the address.
    pub max_name_length: usize,
    pub require_name: bool,
    pub trace: Trace,
    pub(super) offer_linemode: bool,
    pub hold_linemode: bool,
    pub kludge_only_on_request: bool,
    pub auth_mode: AuthMode,
    /// `-X`
    pub disabled_mechanisms: Mechanisms,
    pub tls: Option<TlsOptions>,
    /// What is wrong but need not stop us.
    pub diagnostics: Diagnostics,
    /// The names of the flags that were given.
    pub given: Vec<&'static str>,
    /// `OPTIONS=`, and the names of the flags in it.
    pub from_file: Option<(FileFlags, Vec<&'static str>)>,
}

impl Options {
    /// Whether `peer` must send a PROXY header. Without the feature this is always false, so the
    /// compiler leaves the code for proxies out.
    pub fn is_proxy(&self, peer: Option<SocketAddr>) -> bool {
        let is_listed =
            |peer: SocketAddr| self.proxies.iter().any(|network| network.contains(peer.ip()));
        cfg!(feature = "proxy") && peer.is_some_and(is_listed)
    }

    /// Reports the networks of `--allow` from which no client can be served at `listeners`.
    pub fn unreachable_networks(&self, listeners: &[SocketAddr]) -> Diagnostics {
        // A proxy brings clients from anywhere.
        self.access.unreachable_networks(if self.proxies.is_empty() { listeners } else { &[] })
    }

    pub fn offers_linemode(&self) -> bool {
        self.offer_linemode || self.platform.offers_linemode
    }
}

/// Flags that a file holds, and its line.
#[derive(Debug, Clone)]
pub struct FileFlags {
    pub location: Location,
    pub words: Vec<OsString>,
}

/// How TLS is used, and its files.
#[derive(Debug, Clone)]
pub struct TlsOptions {
    pub mode: TlsMode,
    pub certificate: PathBuf,
    pub key: PathBuf,
    /// If set, each client needs a certificate from one of these authorities.
    pub client_authorities: Option<PathBuf>,
}
