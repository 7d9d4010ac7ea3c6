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
use self::parsed::ParsedFlags;

use crate::defs::login_request::AcceptedNames;
use crate::log::diagnostic::{Diagnostic, Diagnostics, Location};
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
pub fn parse_with(file: Option<&FileFlags>, arguments: &[OsString]) -> Result<Command, Diagnostic> {
    let in_arguments = |problem| {
        Location::General.error(usage::missing_dash(&divide(arguments).0).unwrap_or(problem))
    };
    let Some(file) = file.filter(|file| !is_passed_on(&file.words, arguments)) else {
        return parse(arguments).map_err(in_arguments);
    };
    let in_file = |problem| file.location.key("OPTIONS").error(problem);
    let ((own_flags, own_trailing), (flags, trailing)) = (divide(&file.words), divide(arguments));
    let own = ParsedFlags::new(&own_flags).map_err(in_file)?;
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

/// Whether a start-up script has put the file's words on the command line, where they are flags too.
fn is_passed_on(words: &[OsString], arguments: &[OsString]) -> bool {
    (0..arguments.len()).map(|at| arguments.split_at(at)).any(|(before, rest)| {
        rest.starts_with(words)
            && before.iter().all(|word| word != "--")
            && ParsedFlags::new(&divide(before).0).is_ok()
    })
}

pub fn parse(arguments: &[OsString]) -> Result<Command, String> {
    let (flags, trailing) = divide(arguments);
    interpret(&flags, trailing, &flags)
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
    flags: &[OsString],
    mut trailing: &[OsString],
    typed: &[OsString],
) -> Result<Command, String> {
    let matches = ParsedFlags::new(flags)?;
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
        platform: host::platform(),
        start,
        family: match (last_position("4"), last_position("6")) {
            (None, None) => None,
            (four, six) if four == six => last_family_in_one_word(flags),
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
        disabled_mechanisms: matches.disabled_mechanisms(&mut found),
        tls: if cfg!(feature = "tls") { tls::options(&matches)? } else { None },
        diagnostics: found,
        given: matches.names(),
        from_file: None,
    };
    let options = Box::new(options);
    Ok(if matches.has("check") { Command::Check(options) } else { Command::Serve(options) })
}
