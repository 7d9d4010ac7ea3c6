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
use crate::log::{Diagnostic, Diagnostics, Location};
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
pub struct ParsedFlags {
    pub matches: Matches,
    /// If some of them come from `OPTIONS=`.
    pub file: Option<FileShare>,
}

/// Which of the flags are the file's, so that an error can name the right place.
pub struct FileShare {
    pub location: Location,
    pub own: Matches,
    /// Those of the command line.
    pub typed: Matches,
    /// What follows `--` is the file's too.
    pub has_trailing: bool,
}

impl ParsedFlags {
    pub fn new(words: &[OsString]) -> Result<Self, Diagnostic> {
        let describe = |failure| Location::General.error(usage::describe(failure, words));
        Ok(Self { matches: flags::parser().parse(words).map_err(describe)?, file: None })
    }

    /// The file if it is at fault, and else the command line.
    fn place(&self, is_at_fault: impl FnOnce(&FileShare) -> bool) -> &Location {
        match &self.file {
            Some(file) if is_at_fault(file) => &file.location,
            _ => &Location::General,
        }
    }

    /// An error that these flags cause together.
    pub fn misuse(&self, names: &[&str], message: &str) -> Diagnostic {
        let has_alone =
            |file: &FileShare, name| file.own.opt_present(name) && !file.typed.opt_present(name);
        self.place(|file| names.iter().any(|name| has_alone(file, name))).error(message)
    }

    /// An error in a flag's value, or in one item of a list.
    pub fn bad_value(&self, name: &str, value: &str, why: &str) -> Diagnostic {
        let has_value =
            |list: &String| list == value || list.split(',').any(|item| item.trim() == value);
        let place = self.place(|file| !file.typed.opt_strs(name).iter().any(has_value));
        place.error(format!("{} {value}: {why}", dashed(name)))
    }

    pub fn names(&self) -> Vec<&'static str> {
        flags::all().map(|flag| flag.name).filter(|name| self.has(name)).collect()
    }

    pub fn config_dir(&self) -> PathBuf {
        self.path("config-dir").unwrap_or("/etc".into())
    }

    pub fn has(&self, name: &str) -> bool {
        self.matches.opt_present(name)
    }

    pub fn all(&self, name: &str) -> Vec<String> {
        self.matches.opt_strs(name)
    }

    pub fn last(&self, name: &str) -> Option<String> {
        self.all(name).pop()
    }

    pub fn path(&self, name: &str) -> Option<PathBuf> {
        self.last(name).map(PathBuf::from)
    }

    pub fn number(&self, name: &str, least: u32) -> Result<Option<usize>, Diagnostic> {
        let parse = |text: String| match text.parse::<u32>() {
            Ok(number) if number >= least => Ok(number as usize),
            _ => Err(self.bad_value(name, &text, &format!("not a whole number from {least} up"))),
        };
        self.last(name).map(parse).transpose()
    }

    /// In whole seconds, where 0 is no limit.
    pub fn time_limit(&self, name: &str) -> Result<Option<Duration>, Diagnostic> {
        let seconds = self.number(name, 0)?.filter(|&seconds| seconds > 0);
        Ok(seconds.map(|seconds| Duration::from_secs(seconds as u64)))
    }

    pub fn keep_alive(&self) -> Result<KeepAlive, Diagnostic> {
        match (self.has("n"), self.number("keepalive", 1)?) {
            (true, None) => Ok(KeepAlive::Off),
            (true, Some(_)) => {
                Err(self.misuse(&["keepalive", "n"], "--keepalive: does not go with -n"))
            }
            (false, None) => Ok(KeepAlive::System),
            (false, Some(seconds)) => match i16::try_from(seconds) {
                Ok(_) => Ok(KeepAlive::After(Duration::from_secs(seconds as u64))),
                Err(_) => Err(self.misuse(
                    &["keepalive"],
                    &format!("--keepalive {seconds}: more than 32767 seconds"),
                )),
            },
        }
    }

    pub fn negotiation_timeout(&self) -> Result<Option<Duration>, Diagnostic> {
        let parse = |text: String| {
            let most = MAX_NEGOTIATION_TIMEOUT.as_secs();
            let problem = self.bad_value(
                "negotiation-timeout",
                &text,
                &format!("not from 0 to {most} seconds"),
            );
            seconds(&text).filter(|&time| time <= MAX_NEGOTIATION_TIMEOUT).ok_or(problem)
        };
        self.last("negotiation-timeout").map(parse).transpose()
    }

    pub fn networks(&self, name: &str) -> Result<Vec<Network>, Diagnostic> {
        let parse =
            |text: &str| Network::parse(text).map_err(|why| self.bad_value(name, text, &why));
        self.all(name).iter().flat_map(|list| list.split(',')).map(str::trim).map(parse).collect()
    }

    pub fn check_features(&self) -> Result<(), Diagnostic> {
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
        let message = if flag.name == "a" { format!("{lack}; {PASSWORD_ADVICE}") } else { lack };
        Err(self.misuse(&[flag.name], &message))
    }

    pub fn check_for_busybox(&self) -> Result<(), Diagnostic> {
        let is_program = |word: &&String| Endpoint::parse(word).is_err() && !word.contains(':');
        match self.matches.free.iter().find(is_program) {
            Some(program) if self.has("l") => {
                let advice = format!("use -L {program} for a login program, or else --exec");
                Err(self.misuse(&["l"], &format!("-l {program}: our -l is line mode; {advice}")))
            }
            _ => Ok(()),
        }
    }

    /// Takes what follows `--` as the program's arguments, if there is a program.
    pub fn exec(&self, trailing: &mut &[OsString]) -> Result<Option<Exec>, Diagnostic> {
        let (user, invocation) =
            (self.last("user"), self.last("E").as_deref().map(foreign::invocation).transpose());
        let (program, arguments, is_gnu) =
            match (self.path("exec"), invocation.map_err(|message| self.misuse(&["E"], &message))?)
            {
                (Some(_), Some(_)) => {
                    return Err(self.misuse(&["E", "exec"], "-E: does not go with --exec"));
                }
                (Some(program), None) => (program, std::mem::take(trailing).into(), false),
                (None, Some(Invocation::Program(program, arguments))) => (program, arguments, true),
                (None, _) if user.is_none() => return Ok(None),
                (None, _) => return Err(self.misuse(&["user"], "--user: goes only with --exec")),
            };
        if let Some(flag) = ["L", "s"].into_iter().find(|flag| self.has(flag)) {
            let other = if is_gnu { "E" } else { "exec" };
            return Err(self.misuse(
                &[flag, other],
                &format!("-{flag}: is for login, which {} replaces", dashed(other)),
            ));
        }
        Ok(Some(Exec { program, arguments, user, is_gnu }))
    }

    /// Complains of each word after `--exec PROGRAM` that we have taken, and that looks like one of
    /// the program's own.
    pub fn meant_for_program(&self, words: &[OsString]) -> Result<Vec<Diagnostic>, Diagnostic> {
        let words = words.iter().map(|word| word.to_string_lossy());
        let tail: Vec<_> =
            words.skip_while(|word| word != "--exec" && !word.starts_with("--exec=")).collect();
        let Ok(late) = flags::parser().parse(tail.iter().map(|word| &**word)) else {
            return Ok(Vec::new());
        };
        let advice = "put it before --exec, or after -- if it is the program's";
        if late.opt_present("d")
            && self.matches.free.is_empty()
            && self.all("d").iter().all(|d| d == "ebug")
        {
            return Err(self.misuse(
                &["d"],
                &format!("-d: would open port 23 with no authentication; {advice}"),
            ));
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
    pub fn start(&self, trailing: &[OsString]) -> Result<(Start, bool), Diagnostic> {
        let (debug, mut operands): (Vec<_>, _) =
            self.all("d").into_iter().partition(|d| d == "ebug");
        if let Some(glued) = operands.iter().find(|text| text.starts_with("ebug")) {
            return Err(self.misuse(&["d"], &format!("-d{glued}: unknown option")));
        }
        operands.extend(self.matches.free.iter().cloned());
        operands.extend(trailing.iter().map(|operand| operand.to_string_lossy().into_owned()));
        let socket_debug = self.matches.opt_count("d") > debug.len();
        let lists_networks = ["allow", "deny", "proxy-from"].iter().any(|flag| self.has(flag));
        let bad_operand =
            |text| self.place(|file| file.has_trailing && !trailing.is_empty()).error(text);
        let endpoint = match usage::endpoint(&operands, lists_networks).map_err(bad_operand)? {
            Some(endpoint) => endpoint,
            None if self.has("d") => Endpoint::parse("telnet").map_err(bad_operand)?,
            None => return Ok((Start::Inetd, false)),
        };
        let start = if debug.is_empty() { Start::Listen(endpoint) } else { Start::Once(endpoint) };
        Ok((start, socket_debug))
    }

    pub fn trace(&self) -> Result<Trace, Diagnostic> {
        let mut trace = Trace::default();
        // GNU's takes a list, a level after each mode, or nothing.
        let mut lists = self.all("D");
        lists.extend((lists.len() < self.matches.opt_count("D")).then(|| "options".into()));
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
                    let why = "unknown mode; use options, report, netdata, ptydata, auth, encr or exercise";
                    return Err(self.bad_value("D", mode, why));
                }
            };
            topics.iter().for_each(|&topic| trace.enable(topic));
        }
        for mode in self.all("e") {
            if mode != "debug" {
                return Err(self.bad_value("e", &mode, "unknown mode; there is only -edebug"));
            }
            trace.enable(Topic::Encrypt);
        }
        if self.all("a").iter().any(|mode| mode == "debug") {
            trace.enable(Topic::Auth);
        }
        Ok(trace)
    }

    pub fn auth_mode(&self) -> Result<AuthMode, Diagnostic> {
        let mut modes = self.all("a").into_iter().filter(|mode| mode != "debug");
        modes.try_fold(AuthMode::Optional, |_, mode| match mode.to_ascii_lowercase().as_str() {
            "off" => Ok(AuthMode::Off),
            "none" => Ok(AuthMode::Optional),
            "valid" | "other" => Ok(AuthMode::Authenticated),
            "user" => Ok(AuthMode::Authorised),
            _ => Err(self.bad_value(
                "a",
                &mode,
                "unknown authorization level; use user, valid, other, none or off",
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
