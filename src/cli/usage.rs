//! Words a usage error so that it blames the right argument, and says what was probably meant.

use std::ffi::OsString;
use std::net::IpAddr;

use getopts::Fail;

use super::endpoint::Endpoint;
use super::flags::{self, dashed};
use super::foreign;
use super::network::Network;
use crate::utility::spelling;

pub fn describe(failure: Fail, words: &[OsString]) -> String {
    match failure {
        Fail::ArgumentMissing(name) => format!("{}: needs an argument", dashed(&name)),
        Fail::UnexpectedArgument(name) => format!("{}: takes no argument", dashed(&name)),
        Fail::UnrecognizedOption(name) => {
            let advice = match (foreign::advice(&name, words), nearest_flag(&name)) {
                (Some(advice), _) => format!("; {advice}"),
                (None, Some(flag)) => format!("; did you mean --{flag}?"),
                (None, None) => String::new(),
            };
            format!("{}: unknown option{advice}", dashed(&name))
        }
        other => other.to_string(),
    }
}

fn nearest_flag(name: &str) -> Option<&'static str> {
    let names = flags::long_names();
    let longer = names.iter().copied().find(|flag| name.len() > 2 && flag.starts_with(name));
    longer.or_else(|| spelling::nearest(name, &names))
}

/// Finds a long flag that was written with one dash. The parser reads that as several short flags,
/// so its own complaint would be about one of those.
pub fn missing_dash(words: &[OsString]) -> Option<String> {
    let names = words.iter().filter_map(|word| word.to_str()?.strip_prefix('-')?.split('=').next());
    let long_names = flags::long_names();
    let name = names.filter(|&name| name != "debug").find(|name| long_names.contains(name))?;
    Some(format!("-{name}: unknown option; did you mean --{name}?"))
}

/// The one operand, if there is any. `lists_networks` says that a flag has named a network.
pub fn endpoint(operands: &[String], lists_networks: bool) -> Result<Option<Endpoint>, String> {
    let (word, next) = match operands {
        [] => return Ok(None),
        [only] if !lists_networks || Network::parse(only).is_err() => {
            return Endpoint::parse(only).map(Some);
        }
        [first, extra, ..] if Endpoint::parse(first).is_ok() => (extra, None),
        [first, rest @ ..] => (first, rest.last()),
    };
    let mut advice = Vec::new();
    if lists_networks && Network::parse(word).is_ok() {
        advice.push("join networks with commas".into());
    }
    if let (Ok(address), Some(port)) = (word.parse(), next) {
        let host = if IpAddr::is_ipv6(&address) { format!("[{word}]") } else { word.clone() };
        advice.push(format!("write {host}:{port} to listen there"));
    }
    let separator = if advice.is_empty() { "" } else { "; " };
    Err(format!("{word}: unexpected argument{separator}{}", advice.join(", or ")))
}
