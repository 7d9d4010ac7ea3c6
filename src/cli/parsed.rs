//! Reads the value of each flag, and checks it.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use getopts::Matches;

use super::endpoint::Endpoint;
use super::flags::{self, dashed};
use super::foreign::{self, Invocation};
use super::network::Network;
use super::options::{AuthMode, Exec, Start};
use super::{PASSWORD_ADVICE, usage};
use crate::auth::{Mechanism, Mechanisms};
use crate::log::diagnostic::{Diagnostic, Diagnostics, Location};
use crate::state::MAX_NEGOTIATION_TIMEOUT;
use crate::sys_term::net::KeepAlive;
use crate::utility::trace::{Topic, Trace};

/// Types that the manuals name and that we lack, so that there is nothing for `-X` to disable.
const ABSENT_AUTH_TYPES: [&str; 4] = ["KERBEROS_V4", "SPX", "MINK", "RSA"];

/// A decimal number, to the millisecond. The parser of floats is too large for the static build.
pub fn seconds(text: &str) -> Option<Duration> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let mut digits = whole.bytes().chain(fraction.bytes()).peekable();
    if digits.peek().is_none() || !digits.all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    format!("{whole}{fraction:0<3.3}").parse().ok().map(Duration::from_millis)
}

/// The flags after getopts has parsed them. Where a flag is repeated, the last value counts.
pub struct ParsedFlags(pub Matches);

impl ParsedFlags {
    pub fn new(words: &[OsString]) -> Result<Self, String> {
        flags::parser().parse(words).map(Self).map_err(|failure| usage::describe(failure, words))
    }

    pub fn names(&self) -> Vec<&'static str> {
        flags::all().map(|flag| flag.name).filter(|name| self.has(name)).collect()
    }

    pub fn config_dir(&self) -> PathBuf {
        self.path("config-dir").unwrap_or("/etc".into())
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.opt_present(name)
    }

    pub fn all(&self, name: &str) -> Vec<String> {
        self.0.opt_strs(name)
    }

    pub fn last(&self, name: &str) -> Option<String> {
        self.all(name).pop()
    }

    pub fn path(&self, name: &str) -> Option<PathBuf> {
        self.last(name).map(PathBuf::from)
    }

    pub fn number(&self, name: &str, least: u32) -> Result<Option<usize>, String> {
        let parse = |text: String| match text.parse::<u32>() {
            Ok(number) if number >= least => Ok(number as usize),
            _ => Err(format!("{} {text}: not a whole number from {least} up", dashed(name))),
        };
        self.last(name).map(parse).transpose()
    }

    /// In whole seconds, where 0 is no limit.
    pub fn time_limit(&self, name: &str) -> Result<Option<Duration>, String> {
        let seconds = self.number(name, 0)?.filter(|&seconds| seconds > 0);
        Ok(seconds.map(|seconds| Duration::from_secs(seconds as u64)))
    }

    pub fn keep_alive(&self) -> Result<KeepAlive, String> {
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

    pub fn negotiation_timeout(&self) -> Result<Option<Duration>, String> {
        let parse = |text: String| {
            let most = MAX_NEGOTIATION_TIMEOUT.as_secs();
            let problem = format!("--negotiation-timeout {text}: not from 0 to {most} seconds");
            seconds(&text).filter(|&time| time <= MAX_NEGOTIATION_TIMEOUT).ok_or(problem)
        };
        self.last("negotiation-timeout").map(parse).transpose()
    }

    pub fn networks(&self, name: &str) -> Result<Vec<Network>, String> {
        let parse = |text: &str| Network::parse(text).map_err(|e| format!("--{name} {text}: {e}"));
        self.all(name).iter().flat_map(|list| list.split(',')).map(str::trim).map(parse).collect()
    }

    pub fn check_features(&self) -> Result<(), String> {
        let asks_for_nothing = |name| match name {
            "k" | "X" => true,
            "z" => self.all("z").iter().any(|word| word == "nossl"),
            "a" => self
                .all("a")
                .iter()
                .all(|mode| matches!(&*mode.to_ascii_lowercase(), "none" | "off")),
            _ => false,
        };
        let mut missing = flags::all().filter(|flag| self.has(flag.name) && !flag.is_built());
        let Some(flag) = missing.find(|flag| !asks_for_nothing(flag.name)) else { return Ok(()) };
        let (name, feature) = (dashed(flag.name), flag.feature);
        let lack = format!("{name}: needs the Cargo feature \"{feature}\", which this build lacks");
        Err(if flag.name == "a" { format!("{lack}; {PASSWORD_ADVICE}") } else { lack })
    }

    pub fn check_for_busybox(&self) -> Result<(), String> {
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
    pub fn exec(&self, trailing: &mut &[OsString]) -> Result<Option<Exec>, String> {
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
    pub fn meant_for_program(&self, words: &[OsString]) -> Result<Vec<Diagnostic>, String> {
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
    pub fn start(&self, trailing: &[OsString]) -> Result<(Start, bool), String> {
        let (debug, mut operands): (Vec<_>, _) =
            self.all("d").into_iter().partition(|d| d == "ebug");
        if let Some(glued) = operands.iter().find(|text| text.starts_with("ebug")) {
            return Err(format!("-d{glued}: unknown option"));
        }
        operands.extend(self.0.free.iter().cloned());
        operands.extend(trailing.iter().map(|operand| operand.to_string_lossy().into_owned()));
        let socket_debug = self.0.opt_count("d") > debug.len();
        let lists_networks = ["allow", "deny", "proxy-from"].iter().any(|flag| self.has(flag));
        let endpoint = match usage::endpoint(&operands, lists_networks)? {
            Some(endpoint) => endpoint,
            None if self.has("d") => Endpoint::parse("telnet")?,
            None => return Ok((Start::Inetd, false)),
        };
        let start = if debug.is_empty() { Start::Listen(endpoint) } else { Start::Once(endpoint) };
        Ok((start, socket_debug))
    }

    pub fn trace(&self) -> Result<Trace, String> {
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
                        "-D {mode}: unknown mode; use options, report, netdata, ptydata, auth, encr or exercise"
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

    pub fn auth_mode(&self) -> Result<AuthMode, String> {
        let mut modes = self.all("a").into_iter().filter(|mode| mode != "debug");
        modes.try_fold(AuthMode::Optional, |_, mode| match mode.to_ascii_lowercase().as_str() {
            "off" => Ok(AuthMode::Off),
            "none" => Ok(AuthMode::Optional),
            "valid" | "other" => Ok(AuthMode::Authenticated),
            "user" => Ok(AuthMode::Authorised),
            _ => Err(format!(
                "-a {mode}: unknown authorization level; use user, valid, other, none or off"
            )),
        })
    }

    pub fn disabled_mechanisms(&self, found: &mut Diagnostics) -> Mechanisms {
        let mut disabled = Mechanisms::NONE;
        for name in self.all("X").iter().map(|name| name.to_ascii_uppercase()) {
            if let Some(mechanism) = Mechanism::named(&name) {
                disabled = disabled.with(mechanism);
            } else if !ABSENT_AUTH_TYPES.contains(&name.as_str()) {
                found.add(
                    Location::flag(format!("-X {name}")).warning("unknown type of authentication"),
                );
            }
        }
        disabled
    }
}
