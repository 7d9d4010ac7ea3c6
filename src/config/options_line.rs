//! The `OPTIONS=` line of /etc/default/telnetd: flags that apply however the server is started.
//!
//! They may be all that keeps strangers out, so whatever is doubtful here stops the server.

use std::ffi::OsString;
use std::path::Path;

use super::default_telnetd::assignment;
use super::file::TextFile;
use crate::cli::{FileFlags, foreign};
use crate::diagnostic::Diagnostic;

pub fn read(config_dir: &Path) -> Result<Option<FileFlags>, Diagnostic> {
    let path = config_dir.join("default/telnetd");
    // A directory or a broken link holds no flags, and is reported with the banner.
    if path.is_dir() || path.try_exists().is_ok_and(|exists| !exists) {
        return Ok(None);
    }
    TextFile::read(&path)?.map_or(Ok(None), |file| find(&file))
}

fn find(file: &TextFile) -> Result<Option<FileFlags>, Diagnostic> {
    let (mut found, mut lines) = (None, file.lines());
    while let Some((number, line)) = lines.next() {
        let location = file.location(number);
        let Some((name, value)) = assignment(line) else { continue };
        if !name.trim_ascii().eq_ignore_ascii_case(b"OPTIONS") {
            continue;
        }
        let problem = |text: &str| location.key("OPTIONS").error(text);
        let mut value = String::from_utf8_lossy(value).into_owned();
        while is_unfinished(&value) {
            let (_, next) = lines.next().ok_or_else(|| problem("a quote is not closed"))?;
            value = format!("{} {}", value.trim_end_matches('\\'), String::from_utf8_lossy(next));
        }
        let words = split(&value).map_err(problem)?;
        if words.is_empty() {
            continue;
        }
        if found.is_some() {
            return Err(problem("is set twice; put all the flags in one"));
        }
        if !file.is_protected {
            return Err(problem("others than root and telnetd's user can write the file"));
        }
        found = Some(FileFlags { location, words });
    }
    Ok(found)
}

fn is_unfinished(value: &str) -> bool {
    value.ends_with('\\') || foreign::split(without_comment(value)).is_none()
}

/// A comment starts at a `#` that begins a word and is outside quotes.
fn without_comment(value: &str) -> &str {
    let starts = value.match_indices('#').filter_map(|(at, _)| value.get(..at));
    let mut before = starts.filter(|text| text.ends_with([' ', '\t']));
    before.find(|text| foreign::split(text).is_some()).unwrap_or(value)
}

/// One pair of quotes around the whole value is the file's. Any others protect spaces in a word.
fn split(value: &str) -> Result<Vec<OsString>, &'static str> {
    let value = without_comment(value).trim().trim_end_matches("; export OPTIONS");
    if value.contains(['$', '`']) && !value.starts_with('\'') {
        return Err("no shell reads this line, so $ and ` mean nothing; write the flags out");
    }
    let words = match foreign::split(value).as_deref() {
        Some([whole]) if value.starts_with(['"', '\'']) => foreign::split(whole),
        words => words.map(Vec::from),
    };
    Ok(words.ok_or("a quote is not closed")?.into_iter().map(Into::into).collect())
}
