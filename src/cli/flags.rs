//! The one table of flags, from which come both the parser and `--help`.

use std::fmt::Write;

use getopts::{HasArg, Occur};

pub const SYNOPSIS: &str = "\
Usage: telnetd [flags]                     serve the connection on descriptor 0 (inetd)
       telnetd [flags] [-d] [addr:]port    listen, and serve many connections
       telnetd [flags] -debug [port]       listen, and serve one connection
";

/// The Cargo features, and whether this build has each.
const FEATURES: [(&str, bool); 8] = [
    ("linemode", cfg!(feature = "linemode")),
    ("kludge-linemode", cfg!(feature = "kludge-linemode")),
    ("auth", cfg!(feature = "auth")),
    ("encryption", cfg!(feature = "encryption")),
    ("securid", cfg!(feature = "securid")),
    ("pam", cfg!(feature = "pam")),
    ("tls", cfg!(feature = "tls")),
    ("proxy", cfg!(feature = "proxy")),
];

/// One flag's names, its argument, the feature that it needs, and its line in `--help`.
pub struct FlagSpec {
    /// One letter for a short flag.
    pub name: &'static str,
    /// GNU's long name for a short flag.
    alias: &'static str,
    argument: &'static str,
    pub feature: &'static str,
    help: &'static str,
}

const fn flag(name: &'static str, argument: &'static str, help: &'static str) -> FlagSpec {
    FlagSpec { name, alias: "", argument, feature: "", help }
}

/// Every flag, under the heading that it has in `--help`.
const GROUPS: &[(&str, &[FlagSpec])] = &[
    ("Listening", LISTENING),
    ("Who may connect", ACCESS),
    ("The program of a session", PROGRAM),
    ("Banner and files", FILES),
    ("TLS", TLS),
    ("Kerberos", KERBEROS),
    ("Limits on time", TIME_LIMITS),
    ("TCP", TCP),
    ("Line mode", LINE_MODE),
    ("Checking and tracing", CHECKS),
];

const LISTENING: &[FlagSpec] = &[
    flag("4", "", "listen on IPv4 (the default)"),
    flag("6", "", "listen on IPv6"),
    flag("d", "", "listen, with SO_DEBUG; as -debug, serve one connection"),
    flag("max-sessions", "n", "sessions in all, when listening"),
    flag("max-per-source", "n", "sessions from one address, when listening"),
];
const ACCESS: &[FlagSpec] = &[
    flag("allow", "network,...", "serve only these addresses"),
    flag("deny", "network,...", "never serve these addresses"),
    flag("max-failures", "n", "connections from one source without a login, when listening"),
    flag("U", "", "refuse addresses that have no name").or("reverse-lookup"),
    flag("proxy-from", "network,...", "peers there send a PROXY header").needs("proxy"),
];
const PROGRAM: &[FlagSpec] = &[
    flag("L", "program", "the login program"),
    flag("exec", "program", "run program [-- arg...] instead of login: NO AUTHENTICATION"),
    flag("user", "name|uid[:gid]", "the account for --exec"),
    flag("E", "command", "run command instead of login: NO AUTHENTICATION").or("exec-login"),
    flag("s", "", "pass -s to login, to demand a token").needs("securid"),
    flag("accept-env", "name", "let clients set one more variable"),
    flag("N", "", "look up no host names"),
    flag("i", "", "the same as -N"),
    flag("u", "len", "give login the address if the name is longer than len"),
];
const FILES: &[FlagSpec] = &[
    flag("h", "", "show no banner").or("no-hostinfo"),
    flag("g", "entry", "the gettytab entry to use"),
    flag("config-dir", "dir", "read configuration from dir, not /etc"),
];
const TLS: &[FlagSpec] = &[
    flag("tls", "mode", "optional, required or implicit").needs("tls"),
    flag("tls-cert", "file", "the certificate chain, in PEM").needs("tls"),
    flag("tls-key", "file", "the private key, if not in that file").needs("tls"),
    flag("tls-client-ca", "file", "serve only clients with a certificate from these authorities")
        .needs("tls"),
    flag("z", "option", "telnetd-ssl's ssl, secure, nossl, cert=, key=, cacert= or certrequired")
        .needs("tls"),
];
const KERBEROS: &[FlagSpec] = &[
    flag("a", "mode", "Kerberos: user, valid, other, none, off or debug")
        .needs("auth")
        .or("authmode"),
    flag("X", "type", "disable a type of authentication").needs("auth").or("disable-auth-type"),
];
const TIME_LIMITS: &[FlagSpec] = &[
    flag("idle-timeout", "seconds", "hang up after this long without data"),
    flag("input-timeout", "seconds", "hang up after this long without typing"),
    flag("max-duration", "seconds", "hang up this long after the client has connected"),
    flag("negotiation-timeout", "seconds", "wait this long for a client's first answer"),
];
const TCP: &[FlagSpec] = &[
    flag("keepalive", "seconds", "probe after this much silence, and give up as long after"),
    flag("n", "", "send no TCP keep-alives").or("no-keepalive"),
    flag("S", "tos", "the IP type of service, by number or name"),
];
const LINE_MODE: &[FlagSpec] = &[
    flag("offer-linemode", "", "start willing clients in line mode").needs("linemode"),
    flag("l", "", "hold clients in line mode").needs("linemode").or("linemode"),
    flag("k", "", "use kludge linemode only at the client's request").needs("kludge-linemode"),
];
const CHECKS: &[FlagSpec] = &[
    flag("check", "", "print the effective settings, and exit 1 on any problem"),
    flag("D", "mode", "trace: options, report, netdata, ptydata, auth, encr or exercise")
        .or("debug"),
    flag("e", "debug", "as -edebug, trace encryption").needs("encryption"),
    flag("V", "", "print the version and the features").or("version"),
    flag("?", "", "print this text").or("help"),
    flag("usage", "", "print the synopsis"),
];

pub fn all() -> impl Iterator<Item = &'static FlagSpec> {
    GROUPS.iter().flat_map(|(_, flags)| *flags)
}

/// The names that take two dashes.
pub fn long_names() -> Vec<&'static str> {
    all().flat_map(|flag| [flag.name, flag.alias]).filter(|name| name.len() > 1).collect()
}

impl FlagSpec {
    const fn needs(self, feature: &'static str) -> Self {
        Self { feature, ..self }
    }

    const fn or(self, alias: &'static str) -> Self {
        Self { alias, ..self }
    }

    pub fn is_built(&self) -> bool {
        !FEATURES.contains(&(self.feature, false))
    }
}

pub fn dashed(name: &str) -> String {
    format!("{}{name}", if name.chars().count() == 1 { "-" } else { "--" })
}

pub fn parser() -> getopts::Options {
    let mut parser = getopts::Options::new();
    for &FlagSpec { name, alias, argument, .. } in all() {
        let (short, long) = if name.len() == 1 { (name, alias) } else { ("", name) };
        let has_argument = match (name, argument) {
            // BSD's -debug is -d with the argument "ebug", and A/UX's -d has none.
            // GNU's -D may stand alone.
            ("d" | "D", _) => HasArg::Maybe,
            (_, "") => HasArg::No,
            _ => HasArg::Yes,
        };
        parser.opt(short, long, "", "", has_argument, Occur::Multi);
    }
    parser
}

pub fn help() -> String {
    let mut text = String::from(SYNOPSIS);
    for (heading, flags) in GROUPS {
        let _ = writeln!(text, "\n{heading}:");
        for flag in *flags {
            let usage = format!("{} {}", dashed(flag.name), flag.argument);
            let _ = write!(text, "  {usage:<30} {}", flag.help);
            if !flag.alias.is_empty() {
                let _ = write!(text, " (--{})", flag.alias);
            }
            let _ = match (flag.feature, flag.is_built()) {
                ("", _) => writeln!(text),
                (feature, true) => writeln!(text, " [{feature}]"),
                (feature, false) => writeln!(text, " [{feature}: not built in]"),
            };
        }
    }
    text + "\nWithout TLS, telnet is clear text, passwords included. See telnetd(8).\n"
}

pub fn version() -> String {
    let built: Vec<_> = FEATURES.iter().filter(|(_, on)| *on).map(|(name, _)| *name).collect();
    let features = if built.is_empty() { "none".into() } else { built.join(" ") };
    format!("telnetd {}\nfeatures: {features}\n", env!("CARGO_PKG_VERSION"))
}
