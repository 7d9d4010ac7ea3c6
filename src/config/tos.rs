//! `-S`, and the names of /etc/iptos.

use super::file::{TextFile, c_number};
use crate::cli::Options;
use crate::cli::foreign::PRINCIPAL_ADVICE;
use crate::log::{Diagnostic, Diagnostics, Location, Severity};

const LOW_DELAY: u8 = 0x10;
const BUILT_IN: [(&str, u8); 3] =
    [("lowdelay", LOW_DELAY), ("throughput", 0x08), ("reliability", 0x04)];

/// The IP type of service, and the flag or file that gave it.
#[derive(Debug, Clone)]
pub struct Tos {
    pub value: u8,
    pub source: String,
}

impl Default for Tos {
    fn default() -> Self {
        Self { value: LOW_DELAY, source: "default".into() }
    }
}

pub fn resolve(options: &Options, found: &mut Diagnostics) -> Result<Tos, Diagnostic> {
    let Some(name) = options.tos.as_deref() else {
        return Ok(Tos::default());
    };
    let from_flag = |value| Tos { value, source: "-S".into() };
    if let Some(value) = number(name) {
        return Ok(from_flag(value));
    }
    let path = options.config_dir.join("iptos");
    let mut in_file = Diagnostics::default();
    let file = in_file.tolerate(TextFile::read(&path)).flatten();
    let named = file.and_then(|file| look_up(name, &file, &mut in_file));
    found.extend(in_file.of(Severity::Warning).cloned());
    let built_in = BUILT_IN.into_iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    named.or(built_in.map(|(_, value)| from_flag(value))).ok_or_else(|| {
        let mut message = format!("not a number up to 255, nor a name in {}", path.display());
        message.extend(in_file.of(Severity::Warning).next().map(|first| format!(" ({first})")));
        if name.contains(['/', '@', '.']) || name == "host" {
            message += &format!("; {PRINCIPAL_ADVICE}");
        }
        Location::flag(format!("-S {name}")).error(message)
    })
}

/// Lines are `name protocol value [alias...]`.
fn look_up(name: &str, file: &TextFile, found: &mut Diagnostics) -> Option<Tos> {
    let mut tos = None;
    for (line, text) in file.lines() {
        let text = String::from_utf8_lossy(text);
        let words: Vec<_> = text.split_whitespace().take_while(|w| !w.starts_with('#')).collect();
        if let [first, protocol, value, aliases @ ..] = words.as_slice()
            && let Some(value) = number(value)
        {
            let is_named =
                aliases.iter().chain([first]).any(|word| word.eq_ignore_ascii_case(name));
            if is_named && (*protocol == "*" || protocol.eq_ignore_ascii_case("tcp")) {
                tos = tos.or(Some(Tos { value, source: file.location(line).to_string() }));
            }
        } else {
            found.add(file.location(line).warning("not \"name protocol value [alias...]\""));
        }
    }
    tos
}

fn number(text: &str) -> Option<u8> {
    c_number(text)?.try_into().ok()
}
