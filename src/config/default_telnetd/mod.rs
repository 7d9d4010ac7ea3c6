//! /etc/default/telnetd: the flags of `OPTIONS=`, and SunOS's `BANNER=`.
//!
//! The flags may be all that keeps strangers out. So whatever could set `OPTIONS` in a shell either
//! takes effect here or is an error. Any other line is at worst a warning, as SunOS ignores it.

#[cfg(test)]
mod tests;

use std::ffi::OsString;
use std::path::Path;

use super::file::TextFile;
use super::shell_banner::ShellBanner;
use super::shell_syntax::{self, Statement, Word, is_name, is_name_character};
use crate::cli::{FileFlags, foreign};
use crate::log::{Diagnostic, Diagnostics, Location};
use crate::utility::spelling;

const KEYS: [&str; 2] = ["BANNER", "OPTIONS"];

/// Words that may stand before a command, and leave it a command of this shell.
const PREFIXES: &str = "! { builtin command do elif else if then time until while";
/// Commands that run text which is not in sight.
const INTERPRETERS: &str = ". alias eval function source trap";
/// Commands that change the variables which their arguments name.
const SETTERS: &str = "declare export for getopts let local mapfile printf read readarray readonly select typeset unset";

/// What the file sets.
#[derive(Default)]
pub struct DefaultTelnetd {
    pub flags: Option<FileFlags>,
    pub banner: Option<ShellBanner>,
}

impl DefaultTelnetd {
    /// Fails if the flags are in doubt.
    pub fn read(config_dir: &Path, found: &mut Diagnostics) -> Result<Self, Diagnostic> {
        let file = TextFile::read(&config_dir.join("default/telnetd"))?;
        file.map_or(Ok(Self::default()), |file| Self::parse(&file, found))
    }

    fn parse(file: &TextFile, found: &mut Diagnostics) -> Result<Self, Diagnostic> {
        let mut settings = Self::default();
        for statement in shell_syntax::statements(file) {
            let location = file.location(statement.line);
            let (name, value) = statement.assignment().unwrap_or_default();
            let is_banner = name.eq_ignore_ascii_case("BANNER");
            if name.eq_ignore_ascii_case("OPTIONS") {
                let problem = |text| location.key("OPTIONS").error(text);
                let words = flags(&statement, value).map_err(problem)?;
                settings.set_flags(file, location.clone(), words).map_err(problem)?;
            } else if let Some(why) = why_in_doubt(&statement, is_banner) {
                return Err(location.key("OPTIONS").error(why));
            } else if !is_banner {
                found.extend(why_ignored(&statement).map(|why| location.warning(why)));
            } else if statement.words.iter().all(|word| assigned_name(word) != Some(name)) {
                found.add(location.warning("no space may follow BANNER"));
            } else if settings.banner.is_some() {
                found.add(location.warning("only the first BANNER is used"));
            } else if found.tolerate(file.require_protected()).is_some() {
                settings.banner = Some(ShellBanner::new(location, value, statement.comment, found));
            }
        }
        Ok(settings)
    }

    fn set_flags(
        &mut self,
        file: &TextFile,
        location: Location,
        words: Vec<OsString>,
    ) -> Result<(), &'static str> {
        if self.flags.is_some() {
            return Err("is set twice; put all the flags in one");
        }
        if !words.is_empty() {
            if !file.is_protected {
                return Err("others than root and telnetd's user can write the file");
            }
            self.flags = Some(FileFlags { location, words });
        }
        Ok(())
    }
}

/// Quotes around the whole value are the file's. Any others protect spaces in a word.
fn flags(statement: &Statement<'_>, value: &[u8]) -> Result<Vec<OsString>, &'static str> {
    const NOT_CLOSED: &str = "a quote is not closed";
    if !statement.is_closed {
        return Err(NOT_CLOSED);
    }
    if statement.words.iter().any(|word| word.is_expanded) {
        return Err("no shell reads this line, so $ and ` mean nothing; write the flags out");
    }
    if statement.words.iter().any(|word| word.is_operator) {
        return Err("no shell reads this line; put the flags in quotes, and nothing after them");
    }
    let mut text = String::new();
    for line in String::from_utf8_lossy(value).split('\n') {
        if text.is_empty() || !line.trim_start().starts_with('#') {
            text = text + line.trim_end_matches('\\') + " ";
        }
    }
    let mut words = foreign::split(&text).ok_or(NOT_CLOSED)?;
    if let [whole] = words.as_slice()
        && (text.trim_start().starts_with(['"', '\'']) || whole.contains(" -"))
    {
        words = foreign::split(whole).ok_or(NOT_CLOSED)?;
    }
    Ok(words.into_iter().map(Into::into).collect())
}

/// Says how a statement other than `OPTIONS=` could set that variable in a shell.
fn why_in_doubt(statement: &Statement<'_>, is_banner: bool) -> Option<String> {
    let advice = "write OPTIONS=\"flags\" on a line of its own";
    let text = String::from_utf8_lossy(statement.text);
    let can_hide_assignment = text.contains('\n') || text.contains("${") || text.contains("((");
    if can_hide_assignment
        && ["OPTIONS=", "OPTIONS:=", "OPTIONS+="].iter().any(|t| text.contains(t))
    {
        return Some(format!("is inside a quote or an expansion that starts here; {advice}"));
    }
    let mut commands = statement.words.split(|word| word.is_operator);
    let culprit = commands.find_map(|command| could_set_options(command, is_banner))?;
    Some(format!(
        "a shell could set it through {}, but no shell reads this; {advice}",
        culprit.text
    ))
}

/// The word through which a simple command could set `OPTIONS`. The words that follow a banner are
/// its text, so a variable among them is not taken for the name of a command.
fn could_set_options(command: &[Word], is_banner: bool) -> Option<&Word> {
    let is_in = |list: &str, word: &Word| list.split(' ').any(|listed| listed == word.text);
    let mut words = command.iter().skip_while(|word| {
        assigned_name(word).is_some() || is_in(PREFIXES, word) || word.text.starts_with('-')
    });
    let is_suspect = |name: &&Word| {
        let only_marks = is_in("export readonly", name);
        let may_name_options = |argument: &Word| {
            assigned_name(argument).is_none()
                && (argument.is_expanded || !only_marks && argument.text.contains("OPTIONS"))
        };
        is_in(INTERPRETERS, name)
            || name.is_expanded && !is_banner
            || is_in(SETTERS, name) && command.iter().any(may_name_options)
    };
    let assignment = command.iter().find(|word| assigned_name(word) == Some("OPTIONS"));
    assignment.or(words.next().filter(is_suspect))
}

/// The name in `NAME=value`, `NAME+=value` or `NAME[index]=value`.
fn assigned_name(word: &Word) -> Option<&str> {
    word.text.split_once('=')?.0.split(['+', '[']).next().filter(|name| is_name(name))
}

/// Explains a line that looks like one of our settings, and is not read as one.
fn why_ignored(statement: &Statement<'_>) -> Option<String> {
    let text = String::from_utf8_lossy(statement.text);
    let Some((name, value)) = statement.assignment() else {
        let first_word = text.split(|character| !is_name_character(character)).next()?;
        let key = KEYS.into_iter().find(|key| first_word.eq_ignore_ascii_case(key))?;
        return Some(format!("ignored, because it is not {key}=VALUE"));
    };
    let holds_flags = match value {
        [b'"' | b'\'', b'-', rest @ ..] | [b'-', rest @ ..] => {
            rest.strip_prefix(b"-").unwrap_or(rest).first().is_some_and(u8::is_ascii_alphabetic)
        }
        _ => false,
    };
    let key =
        spelling::nearest(&name.to_ascii_uppercase(), &KEYS).or(holds_flags.then_some("OPTIONS"))?;
    Some(format!("{name} is not read; did you mean {key}?"))
}
