//! Turns a command line of BusyBox's telnetd into the one that does the same here.

use std::ffi::OsString;
use std::net::Ipv6Addr;
use std::path::Path;

use super::Endpoint;
use super::parsed::ParsedFlags;
use crate::sys_term::privileges;
use crate::sys_term::process::find_on_path;

const DEFAULT_BANNER: &str = "/etc/issue.net";

/// For arguments that we have refused. `None` if BusyBox would refuse them too.
pub fn advice(arguments: &[OsString]) -> Option<String> {
    let line = parse(arguments)?;
    let program = line.last("l").filter(|program| !["login", "/bin/login"].contains(&&**program));
    let is_login = program.as_ref().is_none_or(|program| program.ends_with("/login"));
    let mut command = String::new();
    let banner = line.last("f").unwrap_or(DEFAULT_BANNER.into());
    let has_banner = Path::new(&banner).metadata().is_ok_and(|file| file.len() > 0);
    if has_banner && banner != DEFAULT_BANNER {
        let banner = std::path::absolute(banner).ok()?;
        command = format!("ln -bs {} {DEFAULT_BANNER} && ", quoted(banner.to_str()?));
    }
    // BusyBox looks up no names, and has no banner of its own.
    command += if has_banner { "telnetd -N" } else { "telnetd -N -h" };
    let is_from_inetd = line.has("i") || line.has("w");
    if !is_from_inetd {
        command += &format!(" {}", quoted(&endpoint(&line)?));
    }
    if let Some(program) = program {
        let flags = match (is_login, privileges::is_root()) {
            (true, _) => "-L",
            (false, true) => "--user root --exec",
            (false, false) => "--exec",
        };
        command += &format!(" {flags} {}", quoted(&program));
    }
    if !is_from_inetd && !line.has("F") {
        command += " &";
    }
    let warning = if is_login { "" } else { " WARNING: it asks for no password." };
    let how = if line.has("w") { "Change wait to nowait in inetd.conf, and run" } else { "Run" };
    Some(format!("This is a command for BusyBox's telnetd.{warning} {how} this instead: {command}"))
}

fn parse(arguments: &[OsString]) -> Option<ParsedFlags> {
    let mut parser = getopts::Options::new();
    for flag in ["b", "f", "l", "p", "w"] {
        parser.optmulti(flag, "", "", "VALUE");
    }
    for flag in ["F", "i", "K", "S"] {
        parser.optflagmulti(flag, "", "");
    }
    let words = Vec::from_iter(arguments.iter().filter(|word| *word != "--check").cloned());
    let line = ParsedFlags { matches: parser.parse(&words[..]).ok()?, file: None };
    // Our own -l takes no argument, so another flag or a port may follow it.
    let is_program = |word: String| {
        let is_port = word != "login" && Endpoint::parse(&word).is_ok();
        word.contains('/') || !is_port && find_on_path(word.as_ref()).is_some()
    };
    let is_foreign = words.iter().any(|word| word != "-i") && line.last("l").is_none_or(is_program);
    (is_foreign && line.matches.free.is_empty()).then_some(line)
}

/// `None` if `-p` is FreeBSD's, which names a program.
fn endpoint(line: &ParsedFlags) -> Option<String> {
    let port: u16 = line.last("p").map_or(Some(23), |port| port.parse().ok())?;
    Some(match line.last("b") {
        None => port.to_string(),
        Some(host) if host.parse::<Ipv6Addr>().is_ok() => format!("[{host}]:{port}"),
        Some(both) if both.contains(':') && !both.ends_with(']') => both,
        Some(host) => format!("{host}:{port}"),
    })
}

fn quoted(word: &str) -> String {
    let is_plain =
        word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-./:_".contains(&byte));
    if is_plain { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
