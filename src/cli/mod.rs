//! The command line, with getopt's habits and the flags of four manuals.

pub mod busybox;
mod endpoint;
mod flags;
pub mod foreign;
mod network;
mod options;
mod parsed;
#[cfg(test)]
mod tests;
mod tls;
mod usage;

use std::ffi::OsString;
use std::path::PathBuf;

pub use self::endpoint::{Endpoint, Family};
use self::flags::dashed;
pub use self::flags::{SYNOPSIS, help, version};
pub use self::network::{Access, Network};
pub use self::options::{AuthMode, Exec, FileFlags, Options, Start, TlsOptions};
use self::parsed::{FileShare, ParsedFlags};

use crate::defs::AcceptedNames;
use crate::log::{Diagnostic, Diagnostics, Location};
use crate::sys_term::{host, utmp};

/// For whoever keeps the `-a valid` of NetBSD's stock line, and has neither Kerberos nor SRA.
pub const PASSWORD_ADVICE: &str =
    "for passwords, start telnetd without -a, but then they cross the network in clear";

const DEFAULT_MAX_SESSIONS: usize = 2048;
const DEFAULT_MAX_PER_SOURCE: usize = 256;

/// What the command line tells the program to do.
#[derive(Debug)]
pub enum Command {
    Help,
    Usage,
    Version,
    Check(Box<Options>),
    Serve(Box<Options>),
}

/// The flags, and what follows `--`.
fn divide(arguments: &[OsString]) -> (Vec<OsString>, &[OsString]) {
    let mut parts = arguments.splitn(2, |argument| argument == "--");
    let (flags, trailing) = (parts.next().unwrap_or(&[]), parts.next().unwrap_or(&[]));
    (flags.iter().flat_map(foreign::translate).collect(), trailing)
}

/// Where the files are. `None` if the command line does not need them, or cannot be read.
pub fn config_dir(arguments: &[OsString]) -> Option<PathBuf> {
    let given = ParsedFlags::new(&divide(arguments).0).ok()?;
    let only_prints = ["help", "usage", "version"].into_iter().any(|flag| given.has(flag));
    (!only_prints).then(|| given.config_dir())
}

/// The file's flags come first, so that the command line's override them.
pub fn parse(file: Option<&FileFlags>, arguments: &[OsString]) -> Result<Command, Diagnostic> {
    let (typed, trailing) = divide(arguments);
    let command = match file {
        Some(file) if !is_passed_on(&file.words, arguments) => parse_behind(file, &typed, trailing),
        _ => ParsedFlags::new(&typed).and_then(|given| interpret(&given, &typed, trailing, &typed)),
    };
    command.map_err(|problem| match usage::missing_dash(&typed) {
        Some(advice) if problem.location == Location::General => problem.location.error(advice),
        _ => problem,
    })
}

fn parse_behind(
    file: &FileFlags,
    typed: &[OsString],
    trailing: &[OsString],
) -> Result<Command, Diagnostic> {
    let (location, (own_flags, own_trailing)) = (file.location.key("OPTIONS"), divide(&file.words));
    let own = ParsedFlags::new(&own_flags).map_err(|problem| location.error(problem))?;
    let modes = ["d", "check", "config-dir", "help", "usage", "version"];
    let misplaced = modes.into_iter().find(|flag| own.has(flag)).map(dashed);
    if let Some(word) = misplaced.or(own.matches.free.first().cloned()) {
        return Err(location.error(format!("{word}: belongs on the command line")));
    }
    let (names, flags, has_trailing) =
        (own.names(), [&own_flags, typed].concat(), trailing.is_empty());
    let share = FileShare {
        location,
        own: own.matches,
        typed: ParsedFlags::new(typed)?.matches,
        has_trailing,
    };
    let given = ParsedFlags { file: Some(share), ..ParsedFlags::new(&flags)? };
    let mut command =
        interpret(&given, &flags, if has_trailing { own_trailing } else { trailing }, typed)?;
    if let Command::Check(options) | Command::Serve(options) = &mut command {
        options.from_file = Some((file.clone(), names));
    }
    Ok(command)
}

/// Whether a start-up script has put the file's words on the command line, where they are flags too.
fn is_passed_on(words: &[OsString], arguments: &[OsString]) -> bool {
    (0..arguments.len()).map(|at| arguments.split_at(at)).any(|(before, rest)| {
        rest.starts_with(words)
            && before.iter().all(|word| word != "--")
            && ParsedFlags::new(&divide(before).0).is_ok()
    })
}

/// For a word such as `-64`, whose flags getopts gives the same position.
fn last_family_in_one_word(flags: &[OsString]) -> Option<Family> {
    flags.iter().rev().filter_map(|word| word.to_str()?.strip_prefix('-')).find_map(|letters| {
        let later = letters.find('4')?.max(letters.find('6')?);
        let last = letters.bytes().skip(later).take_while(|letter| b"46".contains(letter)).last();
        (!letters.starts_with('-')).then_some(if last == Some(b'4') {
            Family::V4
        } else {
            Family::V6
        })
    })
}

/// Turns the flags into a command. `typed` is the part of `flags` that comes from the command line
/// and not from `OPTIONS=`.
fn interpret(
    given: &ParsedFlags,
    flags: &[OsString],
    mut trailing: &[OsString],
    typed: &[OsString],
) -> Result<Command, Diagnostic> {
    for (flag, command) in
        [("help", Command::Help), ("usage", Command::Usage), ("version", Command::Version)]
    {
        if given.has(flag) {
            return Ok(command);
        }
    }
    given.check_for_busybox()?;
    given.check_features()?;
    let exec = given.exec(&mut trailing)?;
    let mut found = Diagnostics::default();
    found.extend(given.meant_for_program(typed)?);
    let mut accepted_names = AcceptedNames::default();
    for name in given.all("accept-env") {
        // The list of forbidden names grows, and that must not stop a service that has worked.
        let refusal = accepted_names.add(&name, exec.is_none()).err();
        let flag = Location::flag(format!("--accept-env {name}"));
        found.extend(refusal.map(|cause| flag.warning(format!("ignored: {cause}"))));
    }
    let (start, socket_debug) = given.start(trailing)?;
    let last_position = |name| given.matches.opt_positions(name).pop();
    let name_limit = given.number("u", 0)?.unwrap_or(utmp::host_field_size());
    let mut max_failures = given.number("max-failures", 1)?;
    if exec.is_some() && max_failures.take().is_some() {
        found.add(
            Location::flag("--max-failures")
                .warning("has no effect, because without login no login can be seen"),
        );
    }
    let options = Options {
        platform: host::platform(),
        start,
        family: match (last_position("4"), last_position("6")) {
            (None, None) => None,
            (four, six) if four == six => last_family_in_one_word(flags),
            (four, six) => Some(if four > six { Family::V4 } else { Family::V6 }),
        },
        socket_debug,
        keep_alive: given.keep_alive()?,
        tos: given.last("S"),
        access: Access { allowed: given.networks("allow")?, denied: given.networks("deny")? },
        max_sessions: given.number("max-sessions", 1)?.unwrap_or(DEFAULT_MAX_SESSIONS),
        max_per_source: given.number("max-per-source", 1)?.unwrap_or(DEFAULT_MAX_PER_SOURCE),
        max_failures,
        idle_timeout: given.time_limit("idle-timeout")?,
        input_timeout: given.time_limit("input-timeout")?,
        max_duration: given.time_limit("max-duration")?,
        proxies: given.networks("proxy-from")?,
        negotiation_timeout: given.negotiation_timeout()?,
        config_dir: given.config_dir(),
        gettytab_entry: given.last("g"),
        show_banner: !given.has("h"),
        login_program: given.path("L"),
        exec,
        secure_login: given.has("s"),
        accepted_names,
        max_name_length: if given.has("N") || given.has("i") { 0 } else { name_limit },
        require_name: given.has("U"),
        trace: given.trace()?,
        offer_linemode: given.has("l") || given.has("offer-linemode"),
        hold_linemode: given.has("l"),
        kludge_only_on_request: given.has("k"),
        auth_mode: given.auth_mode()?,
        disabled_mechanisms: given.disabled_mechanisms(&mut found),
        tls: if cfg!(feature = "tls") { tls::options(given)? } else { None },
        diagnostics: found,
        given: given.names(),
        from_file: None,
    };
    let options = Box::new(options);
    Ok(if given.has("check") { Command::Check(options) } else { Command::Serve(options) })
}
