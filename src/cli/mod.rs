//! The command line, with getopt's habits and the flags of four manuals.

mod endpoint;
mod flags;
pub mod foreign;
mod network;
#[cfg(test)]
mod tests;
#[cfg_attr(not(feature = "tls"), path = "no_tls.rs")]
mod tls;

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use getopts::{Fail, Matches};

pub use self::endpoint::{Endpoint, Family};
use self::flags::{FLAGS, dashed};
pub use self::flags::{SYNOPSIS, help, version};
use self::foreign::Invocation;
pub use self::network::{Access, Network};
pub use self::tls::TlsOptions;
use crate::diagnostic::{Diagnostic, Diagnostics, Location};
use crate::login_request::AcceptedNames;
use crate::platform::{HOST, Platform};
use crate::state::MAX_NEGOTIATION_TIMEOUT;
use crate::sys_term::net::KeepAlive;
use crate::sys_term::utmp;
use crate::utility::trace::{Topic, Trace};

const DEFAULT_MAX_SESSIONS: usize = 2048;
const DEFAULT_MAX_PER_SOURCE: usize = 256;

/// For whoever keeps the `-a valid` of NetBSD's stock line, and has no Kerberos.
pub const PASSWORD_ADVICE: &str = "for passwords, start telnetd without -a";

const AUTH_TYPES: [&str; 7] = ["KERBEROS_V5", "KERBEROS_V4", "SPX", "MINK", "SRA", "RSA", "SSL"];

#[derive(Debug)]
pub enum Command {
    Help,
    Usage,
    Version,
    Check(Options),
    Serve(Options),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Start {
    /// On an inherited socket.
    Inetd,
    /// `-debug`
    Once(Endpoint),
    Listen(Endpoint),
}

/// `-a`
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AuthMode {
    Off,
    Optional,
    /// `valid` and `other`.
    Authenticated,
    /// `user`
    Authorised,
}

#[derive(Debug, Clone)]
pub struct Exec {
    pub program: PathBuf,
    pub arguments: Vec<OsString>,
    pub user: Option<String>,
    /// From `-E`: the arguments have GNU's escapes, and root needs no `--user`.
    pub is_gnu: bool,
}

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
    offer_linemode: bool,
    pub hold_linemode: bool,
    pub kludge_only_on_request: bool,
    pub auth_mode: AuthMode,
    pub kerberos_is_disabled: bool,
    pub tls: Option<TlsOptions>,
    /// What is wrong but need not stop us.
    pub diagnostics: Diagnostics,
    /// The names of the flags that were given.
    pub given: Vec<&'static str>,
    /// `OPTIONS=`, and the names of the flags in it.
    pub from_file: Option<(FileFlags, Vec<&'static str>)>,
}

impl Options {
    /// A constant in a build without `proxy`, which so leaves all of that out.
    pub fn is_proxy(&self, peer: Option<SocketAddr>) -> bool {
        let is_listed =
            |peer: SocketAddr| self.proxies.iter().any(|network| network.contains(peer.ip()));
        cfg!(feature = "proxy") && peer.is_some_and(is_listed)
    }

    pub fn offers_linemode(&self) -> bool {
        self.offer_linemode || self.platform.offers_linemode
    }
}

/// Flags that a file holds, and its line.
#[derive(Debug, Clone)]
pub struct FileFlags {
    pub place: Location,
    pub words: Vec<OsString>,
}

/// The flags, and what follows `--`.
fn divide(arguments: &[OsString]) -> (Vec<OsString>, &[OsString]) {
    let mut parts = arguments.splitn(2, |argument| argument == "--");
    let (flags, trailing) = (parts.next().unwrap_or(&[]), parts.next().unwrap_or(&[]));
    (flags.iter().flat_map(foreign::translate).collect(), trailing)
}

/// Where the files are. `None` if the command line does not need them, or cannot be read.
pub fn config_dir(arguments: &[OsString]) -> Option<PathBuf> {
    let given = Given::new(&divide(arguments).0).ok()?;
    let only_prints = ["help", "usage", "version"].into_iter().any(|flag| given.has(flag));
    (!only_prints).then(|| given.config_dir())
}

/// The file's flags come first, so that the command line's override them.
pub fn parse_with(file: Option<&FileFlags>, arguments: &[OsString]) -> Result<Command, Diagnostic> {
    let in_arguments = |problem| Location::General.error(problem);
    // A start-up script may have passed them on already.
    let is_new =
        |file: &&FileFlags| !arguments.windows(file.words.len()).any(|run| run == file.words);
    let Some(file) = file.filter(is_new) else { return parse(arguments).map_err(in_arguments) };
    let in_file = |problem| file.place.key("OPTIONS").error(problem);
    let ((own_flags, own_trailing), (flags, trailing)) = (divide(&file.words), divide(arguments));
    let own = Given::new(&own_flags).map_err(in_file)?;
    let modes = ["d", "check", "config-dir", "help", "usage", "version"];
    let misplaced =
        modes.into_iter().find(|flag| own.has(flag)).map(dashed).or(own.0.free.first().cloned());
    if let Some(word) = misplaced {
        return Err(in_file(format!("{word}: belongs on the command line")));
    }
    let trailing = if trailing.is_empty() { own_trailing } else { trailing };
    let mut command =
        interpret(&[own_flags, flags.clone()].concat(), trailing, &flags).map_err(|problem| {
            if parse(arguments).err().as_ref() == Some(&problem) {
                in_arguments(problem)
            } else {
                in_file(problem)
            }
        })?;
    if let Command::Check(options) | Command::Serve(options) = &mut command {
        options.from_file = Some((file.clone(), own.names()));
    }
    Ok(command)
}

pub fn parse(arguments: &[OsString]) -> Result<Command, String> {
    let (flags, trailing) = divide(arguments);
    interpret(&flags, trailing, &flags)
}

/// `typed` are those of the flags that come from the command line.
fn interpret(
    flags: &[OsString],
    mut trailing: &[OsString],
    typed: &[OsString],
) -> Result<Command, String> {
    let matches = Given::new(flags)?;
    for (flag, command) in
        [("help", Command::Help), ("usage", Command::Usage), ("version", Command::Version)]
    {
        if matches.has(flag) {
            return Ok(command);
        }
    }
    matches.check_for_busybox()?;
    matches.check_features()?;
    let exec = matches.exec(&mut trailing)?;
    let mut found = Diagnostics::default();
    found.extend(matches.meant_for_program(typed)?);
    let mut accepted_names = AcceptedNames::default();
    for name in matches.all("accept-env") {
        // The list of forbidden names grows, and that must not stop a service that has worked.
        let refusal = accepted_names.add(&name, exec.is_none()).err();
        let flag = Location::flag(format!("--accept-env {name}"));
        found.extend(refusal.map(|cause| flag.warning(format!("ignored: {cause}"))));
    }
    let (start, socket_debug) = matches.start(trailing)?;
    let last_position = |name| matches.0.opt_positions(name).pop();
    let name_limit = matches.number("u", 0)?.unwrap_or(utmp::host_field_size());
    let mut max_failures = matches.number("max-failures", 1)?;
    if max_failures.take_if(|_| exec.is_some()).is_some() {
        found.add(
            Location::flag("--max-failures")
                .warning("has no effect, because without login no login can be seen"),
        );
    }
    let options = Options {
        platform: HOST,
        start,
        family: match (last_position("4"), last_position("6")) {
            (None, None) => None,
            (four, six) => Some(if four > six { Family::V4 } else { Family::V6 }),
        },
        socket_debug,
        keep_alive: matches.keep_alive()?,
        tos: matches.last("S"),
        access: Access { allowed: matches.networks("allow")?, denied: matches.networks("deny")? },
        max_sessions: matches.number("max-sessions", 1)?.unwrap_or(DEFAULT_MAX_SESSIONS),
        max_per_source: matches.number("max-per-source", 1)?.unwrap_or(DEFAULT_MAX_PER_SOURCE),
        max_failures,
        idle_timeout: matches.time_limit("idle-timeout")?,
        input_timeout: matches.time_limit("input-timeout")?,
        max_duration: matches.time_limit("max-duration")?,
        proxies: matches.networks("proxy-from")?,
        negotiation_timeout: matches.negotiation_timeout()?,
        config_dir: matches.config_dir(),
        gettytab_entry: matches.last("g"),
        show_banner: !matches.has("h"),
        login_program: matches.path("L"),
        exec,
        secure_login: matches.has("s"),
        accepted_names,
        max_name_length: if matches.has("N") || matches.has("i") { 0 } else { name_limit },
        require_name: matches.has("U"),
        trace: matches.trace()?,
        offer_linemode: matches.has("l") || matches.has("offer-linemode"),
        hold_linemode: matches.has("l"),
        kludge_only_on_request: matches.has("k"),
        auth_mode: matches.auth_mode()?,
        kerberos_is_disabled: matches.disables_kerberos(&mut found),
        tls: tls::options(&matches)?,
        diagnostics: found,
        given: matches.names(),
        from_file: None,
    };
    Ok(if matches.has("check") { Command::Check(options) } else { Command::Serve(options) })
}

fn describe(failure: Fail, words: &[OsString]) -> String {
    match failure {
        Fail::ArgumentMissing(name) => format!("{}: needs an argument", dashed(&name)),
        Fail::UnexpectedArgument(name) => format!("{}: takes no argument", dashed(&name)),
        Fail::UnrecognizedOption(name) => {
            let advice = foreign::advice(&name, words).map(|advice| format!("; {advice}"));
            format!("{}: unknown option{}", dashed(&name), advice.unwrap_or_default())
        }
        other => other.to_string(),
    }
}

/// A decimal number, to the millisecond. The parser of floats is too large for the static build.
fn seconds(text: &str) -> Option<Duration> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let mut digits = whole.bytes().chain(fraction.bytes()).peekable();
    if digits.peek().is_none() || !digits.all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    format!("{whole}{fraction:0<3.3}").parse().ok().map(Duration::from_millis)
}

/// The flags as given. Where one is repeated, the last counts.
struct Given(Matches);

impl Given {
    fn new(words: &[OsString]) -> Result<Self, String> {
        flags::parser().parse(words).map(Self).map_err(|failure| describe(failure, words))
    }

    fn names(&self) -> Vec<&'static str> {
        FLAGS.iter().map(|flag| flag.name).filter(|name| self.has(name)).collect()
    }

    fn config_dir(&self) -> PathBuf {
        self.path("config-dir").unwrap_or("/etc".into())
    }

    fn has(&self, name: &str) -> bool {
        self.0.opt_present(name)
    }

    fn all(&self, name: &str) -> Vec<String> {
        self.0.opt_strs(name)
    }

    fn last(&self, name: &str) -> Option<String> {
        self.all(name).pop()
    }

    fn path(&self, name: &str) -> Option<PathBuf> {
        self.last(name).map(PathBuf::from)
    }

    fn number(&self, name: &str, least: u32) -> Result<Option<usize>, String> {
        let parse = |text: String| match text.parse::<u32>() {
            Ok(number) if number >= least => Ok(number as usize),
            _ => Err(format!("{} {text}: not a whole number from {least} up", dashed(name))),
        };
        self.last(name).map(parse).transpose()
    }

    /// In whole seconds, where 0 is no limit.
    fn time_limit(&self, name: &str) -> Result<Option<Duration>, String> {
        let seconds = self.number(name, 0)?.filter(|&seconds| seconds > 0);
        Ok(seconds.map(|seconds| Duration::from_secs(seconds as u64)))
    }

    fn keep_alive(&self) -> Result<KeepAlive, String> {
        match (self.has("n"), self.number("keepalive", 1)?) {
            (true, None) => Ok(KeepAlive::Off),
            (true, Some(_)) => Err("--keepalive: does not go with -n".into()),
            (false, None) => Ok(KeepAlive::System),
            (false, Some(seconds)) => match i16::try_from(seconds) {
                Ok(_) => Ok(KeepAlive::After(Duration::from_secs(seconds as u64))),
                Err(_) => Err(format!("--keepalive {seconds}: more than {} seconds", i16::MAX)),
            },
        }
    }

    fn negotiation_timeout(&self) -> Result<Option<Duration>, String> {
        let parse = |text: String| {
            let most = MAX_NEGOTIATION_TIMEOUT.as_secs();
            let problem = format!("--negotiation-timeout {text}: not from 0 to {most} seconds");
            seconds(&text).filter(|&time| time <= MAX_NEGOTIATION_TIMEOUT).ok_or(problem)
        };
        self.last("negotiation-timeout").map(parse).transpose()
    }

    fn networks(&self, name: &str) -> Result<Vec<Network>, String> {
        let parse =
            |text: &String| Network::parse(text).map_err(|e| format!("--{name} {text}: {e}"));
        self.all(name).iter().map(parse).collect()
    }

    fn check_features(&self) -> Result<(), String> {
        let asks_for_nothing = |name| match name {
            "k" | "X" => true,
            "z" => self.all("z").iter().any(|word| word == "nossl"),
            "a" => self.all("a").iter().all(|mode| matches!(&*mode.to_lowercase(), "none" | "off")),
            _ => false,
        };
        let mut missing = FLAGS.iter().filter(|flag| self.has(flag.name) && !flag.is_built());
        let Some(flag) = missing.find(|flag| !asks_for_nothing(flag.name)) else { return Ok(()) };
        let (name, feature) = (dashed(flag.name), flag.feature);
        let lack = format!("{name}: needs the Cargo feature \"{feature}\", which this build lacks");
        Err(if flag.name == "a" { format!("{lack}; {PASSWORD_ADVICE}") } else { lack })
    }

    fn check_for_busybox(&self) -> Result<(), String> {
        match self
            .0
            .free
            .iter()
            .find(|word| self.has("l") && Endpoint::parse(word).is_err() && !word.contains(':'))
        {
            Some(program) => Err(format!(
                "-l {program}: our -l is line mode; use -L {program} for a login program, or else --exec"
            )),
            None => Ok(()),
        }
    }

    /// Takes what follows `--` as the program's arguments, if there is a program.
    fn exec(&self, trailing: &mut &[OsString]) -> Result<Option<Exec>, String> {
        let user = self.last("user");
        let (program, arguments, is_gnu) = match (
            self.path("exec"),
            self.last("E").as_deref().map(foreign::invocation).transpose()?,
        ) {
            (Some(_), Some(_)) => return Err("-E: does not go with --exec".into()),
            (Some(program), None) => (program, std::mem::take(trailing).into(), false),
            (None, Some(Invocation::Program(program, arguments))) => (program, arguments, true),
            (None, _) => {
                return user.map_or(Ok(None), |_| Err("--user: goes only with --exec".into()));
            }
        };
        if let Some(flag) = ["L", "s"].into_iter().find(|flag| self.has(flag)) {
            return Err(format!(
                "-{flag}: is for login, which {} replaces",
                if is_gnu { "-E" } else { "--exec" }
            ));
        }
        Ok(Some(Exec { program, arguments, user, is_gnu }))
    }

    /// Complains of each word after `--exec PROGRAM` that we have taken, and that looks like one of
    /// the program's own.
    fn meant_for_program(&self, words: &[OsString]) -> Result<Vec<Diagnostic>, String> {
        let words = words.iter().map(|word| word.to_string_lossy());
        let tail: Vec<_> =
            words.skip_while(|word| word != "--exec" && !word.starts_with("--exec=")).collect();
        let Ok(late) = flags::parser().parse(tail.iter().map(|word| &**word)) else {
            return Ok(Vec::new());
        };
        let advice = "put it before --exec, or after -- if it is the program's";
        if late.opt_present("d")
            && self.0.free.is_empty()
            && self.all("d").iter().all(|d| d == "ebug")
        {
            return Err(format!("-d: would open port 23 with no authentication; {advice}"));
        }
        let is_short_flag = |word: &str| word.starts_with('-') && !word.starts_with("--");
        let is_port =
            |word: &str| word.parse::<u16>().is_ok() && late.free.iter().any(|free| free == word);
        let doubtful = tail.iter().filter(|word| is_short_flag(word) || is_port(word));
        Ok(doubtful
            .map(|word| Location::flag(&**word).warning(format!("taken by telnetd; {advice}")))
            .collect())
    }

    /// Also returns whether `-d` was given in A/UX's sense.
    fn start(&self, trailing: &[OsString]) -> Result<(Start, bool), String> {
        let (debug, mut operands): (Vec<_>, _) =
            self.all("d").into_iter().partition(|d| d == "ebug");
        if let Some(glued) = operands.iter().find(|text| text.starts_with("ebug")) {
            return Err(format!("-d{glued}: unknown option"));
        }
        operands.extend(self.0.free.iter().cloned());
        operands.extend(trailing.iter().map(|operand| operand.to_string_lossy().into_owned()));
        let socket_debug = self.0.opt_count("d") > debug.len();
        let endpoint = match operands.as_slice() {
            [] if !self.has("d") => return Ok((Start::Inetd, false)),
            [] => Endpoint::parse("telnet")?,
            [operand] => Endpoint::parse(operand)?,
            [_, extra, ..] => return Err(format!("{extra}: unexpected argument")),
        };
        let start = if debug.is_empty() { Start::Listen(endpoint) } else { Start::Once(endpoint) };
        Ok((start, socket_debug))
    }

    fn trace(&self) -> Result<Trace, String> {
        let mut trace = Trace::default();
        // GNU's takes a list, a level after each mode, or nothing.
        let mut lists = self.all("D");
        lists.extend((lists.len() < self.0.opt_count("D")).then(|| "options".into()));
        for mode in lists.iter().flat_map(|list| list.split(',')) {
            let topics: &[Topic] = match mode.split('=').next() {
                Some("options") => &[Topic::Options],
                Some("report") => &[Topic::Options, Topic::Report],
                Some("netdata") => &[Topic::NetData],
                Some("ptydata") => &[Topic::PtyData],
                Some("auth") => &[Topic::Auth],
                Some("encr") => &[Topic::Encrypt],
                Some("exercise") => &[],
                _ => {
                    return Err(format!(
                        "-D {mode}: unknown mode; use options, report, netdata, ptydata or exercise"
                    ));
                }
            };
            topics.iter().for_each(|&topic| trace.enable(topic));
        }
        for mode in self.all("e") {
            if mode != "debug" {
                return Err(format!("-e {mode}: unknown mode; there is only -edebug"));
            }
            trace.enable(Topic::Encrypt);
        }
        if self.all("a").iter().any(|mode| mode == "debug") {
            trace.enable(Topic::Auth);
        }
        Ok(trace)
    }

    fn auth_mode(&self) -> Result<AuthMode, String> {
        let mut modes = self.all("a").into_iter().filter(|mode| mode != "debug");
        modes.try_fold(AuthMode::Optional, |_, mode| match mode.to_lowercase().as_str() {
            "off" => Ok(AuthMode::Off),
            "none" => Ok(AuthMode::Optional),
            "valid" | "other" => Ok(AuthMode::Authenticated),
            "user" => Ok(AuthMode::Authorised),
            _ => Err(format!(
                "-a {mode}: unknown authorization level; use user, valid, other, none or off"
            )),
        })
    }

    fn disables_kerberos(&self, found: &mut Diagnostics) -> bool {
        let names: Vec<_> = self.all("X").iter().map(|name| name.to_uppercase()).collect();
        let unknown = names.iter().filter(|name| !AUTH_TYPES.contains(&name.as_str()));
        found.extend(unknown.map(|name| {
            Location::flag(format!("-X {name}")).warning("unknown type of authentication")
        }));
        names.iter().any(|name| name == "KERBEROS_V5")
    }
}
