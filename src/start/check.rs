//! `--check`: the settings that a connection would get, and where each comes from.

use std::fmt::Display;
use std::io::Write;

use crate::auth::{AuthPolicy, Mechanism};
use crate::cli::{AuthMode, Network, Options, Start};
use crate::config::login_evidence::Outlook;
use crate::config::program::ProgramKind;
use crate::config::terminal::{Located, TerminalSettings};
use crate::config::tos::Tos;
use crate::config::{self, Config, keytab, sra};
use crate::defs::{LoginRequest, UserName};
use crate::log::{Diagnostics, Location, Severity};
use crate::monitor::{dry_run, login, names};
use crate::sys_term::net::KeepAlive;
use crate::sys_term::{privileges, sandbox};
use crate::utility::text::one_line;

const NO_KEYTAB: &str = "not offered, for lack of a keytab";

/// The text that `--check` prints, while it is being written.
struct Printout<'a> {
    options: &'a Options,
    text: Vec<u8>,
}

/// Returns the text, and whether there was no problem.
pub fn report(options: &Options) -> (Vec<u8>, bool) {
    let mut report = Printout { options, text: Vec::new() };
    let mut found = options.diagnostics.clone();
    let mut address = None;
    if let Start::Once(endpoint) | Start::Listen(endpoint) = &options.start {
        let resolved = endpoint.resolve(options.family);
        address = found.tolerate(resolved.map_err(|error| Location::General.error(error)));
    }
    found.extend(options.unreachable_networks(address.as_slice()));
    let config = Config::load_despite_errors(options, &mut found);
    let key = config::check_tls_key(options, &mut found);
    found.require(key);
    report.flags(&config.tos);
    report.config(&config, &mut found);
    for (severity, label, consequence) in [
        (Severity::Note, "note", ""),
        (Severity::Warning, "problem", ""),
        (Severity::Error, "problem", " (no connection is served)"),
    ] {
        for diagnostic in found.of(severity) {
            let _ = writeln!(
                report.text,
                "{label}: {}{consequence}",
                one_line(&diagnostic.to_string())
            );
        }
    }
    let has_no_problems =
        found.of(Severity::Warning).chain(found.of(Severity::Error)).next().is_none();
    if has_no_problems {
        let _ = writeln!(report.text, "no problems");
    }
    (report.text, has_no_problems)
}

impl Printout<'_> {
    fn row(&mut self, name: &str, value: impl Display, source: impl Display) {
        let _ = writeln!(self.text, "{:<16}{value}  [{source}]", format!("{name}:"));
    }

    /// A row whose source is whichever of `flags` were given.
    fn flag_row(&mut self, name: &str, value: impl Display, flags: &[&str]) {
        self.row(name, value, self.source_of(flags));
    }

    fn source_of(&self, flags: &[&str]) -> String {
        let is_given = |flag: &&str| self.options.given.contains(&flag.trim_start_matches('-'));
        let given: Vec<_> = flags.iter().copied().filter(is_given).collect();
        let mut source = if given.is_empty() { "default".into() } else { given.join(" ") };
        if let Some((file, names)) = &self.options.from_file
            && given.iter().any(|flag| names.contains(&flag.trim_start_matches('-')))
        {
            source = format!("{source}; {}", file.location);
        }
        source
    }

    fn flags(&mut self, tos: &Tos) {
        let options = self.options;
        let either = |condition, yes, no| if condition { yes } else { no };
        match &options.start {
            Start::Inetd => self.row("start", "on an inherited socket", "default"),
            Start::Once(at) => self.row("start", format_args!("one connection, {at}"), "-debug"),
            Start::Listen(at) => self.row("start", format_args!("listen, {at}"), "operand"),
        }
        self.flag_row("configuration", options.config_dir.display(), &["--config-dir"]);
        if let Some((file, _)) = &options.from_file {
            let words: Vec<_> = file.words.iter().map(|word| word.to_string_lossy()).collect();
            self.row("OPTIONS", words.join(" "), &file.location);
        }
        self.flag_row(
            "gettytab entry",
            options.gettytab_entry.as_deref().unwrap_or("default"),
            &["-g"],
        );
        let keep_alive = match options.keep_alive {
            KeepAlive::Off => "off".into(),
            KeepAlive::System => "on".into(),
            KeepAlive::After(silence) => format!("after {} s", silence.as_secs()),
        };
        self.flag_row("keep-alive", keep_alive, &["-n", "--keepalive"]);
        self.row("tos", format_args!("{:#04x}", tos.value), &tos.source);
        let names = match options.max_name_length {
            0 => "the address".into(),
            length => format!("the name, up to {length} bytes"),
        };
        self.flag_row("peer host", names, &["-N", "-i", "-u"]);
        self.flag_row("nameless peers", either(options.require_name, "refused", "served"), &["-U"]);
        let list = |networks: &[Network], none: &str| match networks {
            [] => none.into(),
            _ => networks.iter().map(Network::to_string).collect::<Vec<_>>().join(" "),
        };
        self.flag_row("allowed", list(&options.access.allowed, "every address"), &["--allow"]);
        self.flag_row("denied", list(&options.access.denied, "none"), &["--deny"]);
        self.flag_row("proxies", list(&options.proxies, "none"), &["--proxy-from"]);
        self.flag_row("max sessions", options.max_sessions, &["--max-sessions"]);
        self.flag_row("max per source", options.max_per_source, &["--max-per-source"]);
        let failures =
            options.max_failures.map_or("no limit".into(), |n| format!("{n}, when listening"));
        self.flag_row("max failures", failures, &["--max-failures"]);
        for (name, limit, flag) in [
            ("idle timeout", options.idle_timeout, "--idle-timeout"),
            ("input timeout", options.input_timeout, "--input-timeout"),
            ("max duration", options.max_duration, "--max-duration"),
        ] {
            self.flag_row(
                name,
                limit.map_or("none".into(), |t| format!("{} s", t.as_secs())),
                &[flag],
            );
        }
        let wait = options
            .negotiation_timeout
            .map_or("1.7 s, or 5 s where TLS or Kerberos is offered".into(), |time| {
                format!("{}.{:03} s", time.as_secs(), time.subsec_millis())
            });
        self.flag_row("first answer", wait, &["--negotiation-timeout"]);
        let added = options.accepted_names.added().iter().map(|name| format!(" {name}"));
        let variables = format!("DISPLAY PRINTER LANG LC_*{}", added.collect::<String>());
        self.flag_row("variables", variables, &["--accept-env"]);
        let traces = options.trace != Default::default();
        self.flag_row("tracing", either(traces, "to the client", "off"), &["-D", "-e"]);
        let linemode = either(options.offers_linemode(), "offered", "on request");
        let linemode = either(options.hold_linemode, "held", linemode);
        let kludge = either(options.kludge_only_on_request, ", kludge on request", ", with kludge");
        let linemode = either(cfg!(feature = "linemode"), linemode, "not built in").to_owned()
            + either(cfg!(feature = "kludge-linemode"), kludge, "");
        let linemode =
            if options.platform.has_extproc { &linemode } else { "not possible on this platform" };
        self.flag_row("linemode", linemode, &["--offer-linemode", "-l", "-k"]);
        let tls = options.tls.as_ref().map_or("off".into(), |tls| {
            let (certificate, key) = (tls.certificate.display(), tls.key.display());
            format!(
                "{}, certificate {certificate}, key {key}",
                format!("{:?}", tls.mode).to_ascii_lowercase()
            )
        });
        self.flag_row("tls", tls, &["--tls", "--tls-cert", "--tls-key", "-z"]);
        if let Some(file) = options.tls.as_ref().and_then(|tls| tls.client_authorities.as_ref()) {
            self.flag_row("client CAs", file.display(), &["--tls-client-ca", "-z"]);
        }
    }

    fn terminal(&mut self, terminal: &TerminalSettings) {
        fn source<T>(value: &Located<T>) -> String {
            value.as_ref().map_or("default".into(), |(_, location)| location.to_string())
        }
        self.row("default type", terminal.default_type().as_str(), source(&terminal.kind));
        let tabs = if terminal.real_tabs.is_some() { "passed" } else { "expanded" };
        self.row("tabs", tabs, source(&terminal.real_tabs));
        let erase = match terminal.erase {
            None => "the system's".into(),
            Some((byte @ (..0x20 | 0x7f), _)) => format!("^{}", char::from(byte ^ 0x40)),
            Some((byte, _)) => byte.escape_ascii().to_string(),
        };
        self.row("erase", erase, source(&terminal.erase));
    }

    fn authentication(&mut self, config: &Config, found: &mut Diagnostics) {
        let AuthPolicy { offered, is_demanded } = config.auth;
        let [has_kerberos, has_sra] =
            [Mechanism::KerberosV5, Mechanism::Sra].map(|m| offered.has(m));
        let kerberos = match self.options.auth_mode {
            _ if !cfg!(feature = "auth") => "not built in".into(),
            AuthMode::Off => "off".into(),
            _ if self.options.disabled_mechanisms.has(Mechanism::KerberosV5) => "disabled".into(),
            _ if has_sra && !has_kerberos => keytab::inspect()
                .err()
                .map_or(NO_KEYTAB.into(), |why| format!("not offered: {why}")),
            AuthMode::Optional if !has_kerberos => NO_KEYTAB.into(),
            AuthMode::Optional => "optional".into(),
            AuthMode::Authenticated if has_sra => "required, unless SRA is used".into(),
            AuthMode::Authenticated => "required".into(),
            AuthMode::Authorised => "required, and for the account".into(),
        };
        self.flag_row("kerberos", &kerberos, &["-a", "-X"]);
        if has_kerberos {
            found.tolerate(keytab::inspect());
        } else if kerberos == NO_KEYTAB && keytab::inspect().is_ok() {
            found.add(Location::Kerberos.warning(
                "libkrb5 has a keytab that telnetd does not look for; name it in KRB5_KTNAME",
            ));
        }
        let sra = match sra::availability(self.options) {
            Err(why) => format!("not offered, because {why}"),
            Ok(()) => {
                let state = if is_demanded && !has_kerberos { "required" } else { "offered" };
                format!("{state}, because the PAM service telnetd exists")
            }
        };
        self.flag_row("sra", sra, &["-a", "-X"]);
        found.extend(config.sra_notice().map(|notice| Location::General.note(notice)));
    }

    fn config(&mut self, config: &Config, found: &mut Diagnostics) {
        self.authentication(config, found);
        found.extend(config.program.missing_service());
        found.extend(dry_run::problems(config));
        if config.program.is_login()
            && let Some(path) = privileges::nologin_file()
        {
            found.add(Location::file(path).note("while this file exists, only root can log in"));
        }
        self.row("sandbox", sandbox::name(), "built in");
        let request = LoginRequest { user: UserName::new(b"USER"), ..Default::default() };
        let origin = login::Origin { host: "HOST", address: None };
        let arguments = login::arguments(
            self.options.platform,
            &config.program,
            origin,
            "pts/0",
            &request,
            None,
        );
        let arguments: String = arguments.iter().map(|a| format!(" {}", a.display())).collect();
        let command = format!("{}{arguments}", config.program.path.display());
        self.row("login command", command, &config.program.source);
        let outlook = Outlook::of(&config.program, self.options);
        if let Some(notice) = outlook.notice() {
            self.row("logins", notice, &config.program.source);
        }
        if let (Outlook::Blind(notice), Some(_)) = (outlook, self.options.max_failures) {
            found.add(notice);
        }
        if let ProgramKind::Exec { account, .. } = &config.program.kind {
            let name = account.as_ref().map_or("telnetd's own", |account| &account.0.name);
            self.flag_row("account", format_args!("{name}, with no authentication"), &["--user"]);
        }
        self.terminal(&config.terminal);
        for rule in &config.ttyaction {
            let source = self.options.config_dir.join("ttyaction").display().to_string();
            let (line, command) = (rule.line_pattern.escape_ascii(), rule.command.escape_ascii());
            self.row("ttyaction", format_args!("{line}: {command}"), &source);
        }

        let lookup = names::Lookup::start(None, self.options, &config.banner, found);
        let banner = config.banner.evaluate(found);
        let own_name = lookup.and_then(|lookup| lookup.finish().own);
        let banner = banner.unwrap_or_else(|| config.banner.expand("pts/0", own_name.as_deref()));
        self.row("banner", format_args!("{} bytes", banner.text.len()), &banner.source);
        for line in banner.text.split_inclusive(|&byte| byte == b'\n') {
            self.text.extend([b"  | ", line.trim_ascii_end(), b"\n"].concat());
        }
    }
}
