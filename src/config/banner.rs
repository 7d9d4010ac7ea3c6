//! Where the banner comes from: the first source that applies and works.

use std::path::{Path, PathBuf};

use super::file::TextFile;
use super::gettytab_entry::GettytabEntry;
use super::shell_banner::ShellBanner;
use super::shell_syntax;
use crate::cli::Options;
use crate::log::diagnostic::{Diagnostic, Diagnostics};
use crate::sys_term::host;
use crate::utility::banner::{self, Dialect};

/// How many of a file's comments `--check` lists.
const MAX_LISTED: usize = 100;

const BUILT_IN: &[u8] = b"\r\n%s %r (%h) (%l)\r\n\r\n";

/// The banner of one connection, before its escapes are expanded or its shell is run.
pub struct Banner {
    /// `BANNER=`, if it is set. `template` is then used only if the shell fails.
    shell: Option<ShellBanner>,
    template: Template,
    /// gettytab's `hn` and `he`.
    host_name: Option<Vec<u8>>,
    host_edit: Vec<u8>,
    config_dir: PathBuf,
}

/// A banner's text with its escapes, and the name of its source for `--check`.
struct Template {
    text: Vec<u8>,
    dialect: Dialect,
    source: String,
}

/// The bytes that the client is shown, and the name of their source for `--check`.
pub struct Rendered {
    pub text: Vec<u8>,
    pub source: String,
}

impl Banner {
    pub(super) fn load(
        options: &Options,
        entry: Option<&GettytabEntry>,
        shell: Option<ShellBanner>,
        found: &mut Diagnostics,
    ) -> Self {
        let built_in = |text: &[u8], source: &str| Template {
            text: text.into(),
            dialect: Dialect::IssueNet,
            source: source.into(),
        };
        let mut banner = Self {
            shell: None,
            template: built_in(b"", "-h"),
            host_name: entry.and_then(|entry| entry.string("hn")).map(Into::into),
            host_edit: entry.and_then(|entry| entry.string("he")).unwrap_or_default().into(),
            config_dir: options.config_dir.clone(),
        };
        if !options.show_banner {
            return banner;
        }
        if let Some(template) =
            entry.and_then(|entry| from_gettytab(entry, &options.config_dir, found))
        {
            return Self { template, ..banner };
        }
        banner.shell = shell;
        let issue = TextFile::read(&options.config_dir.join("issue.net"));
        banner.template = match found.tolerate(issue).flatten() {
            Some(file) => {
                if banner.shell.is_none() {
                    found.extend(stray_escape(&file, Dialect::IssueNet));
                    found.extend(hidden_lines(&file));
                }
                built_in(&file.text, &file.path.display().to_string())
            }
            None => built_in(BUILT_IN, "built in"),
        };
        banner
    }

    /// NetKit shows the host's full name, which takes a lookup.
    pub fn wants_canonical_name(&self) -> bool {
        let Template { text, dialect, .. } = &self.template;
        let names_host = text.windows(2).any(|pair| matches!(pair, [b'%' | b'\\', b'h' | b'n']));
        names_host
            && *dialect == Dialect::IssueNet
            && self.host_name.is_none()
            && self.shell.is_none()
    }

    /// Runs `BANNER=`, if that is the source. It may take as long as a name lookup does.
    pub fn evaluate(&self, found: &mut Diagnostics) -> Option<Rendered> {
        let shell = self.shell.as_ref()?;
        let text = shell.evaluate(found);
        Some(Rendered { text: found.tolerate(text)?, source: shell.location.to_string() })
    }

    pub fn expand(&self, line: &str, canonical_name: Option<&str>) -> Rendered {
        let Template { text, dialect, source } = &self.template;
        let mut facts = host::facts(dialect.date_format());
        let own_name = || canonical_name.map_or_else(host::name, String::from).into_bytes();
        let name = self.host_name.clone().unwrap_or_else(own_name);
        facts.host = banner::edit_host_name(&name, &self.host_edit);
        facts.line = line.into();
        if text.windows(2).any(|pair| pair == b"\\S") {
            facts.os_release = os_release(&self.config_dir);
        }
        Rendered { text: banner::expand(text, *dialect, &facts), source: source.clone() }
    }
}

fn from_gettytab(
    entry: &GettytabEntry,
    config_dir: &Path,
    found: &mut Diagnostics,
) -> Option<Template> {
    let path = found.tolerate(entry.path("if")).flatten();
    let file = path.and_then(|path| {
        // FreeBSD's stock gettytab names this file, and the system comes without it.
        let is_optional = path == config_dir.join("issue");
        let file = if is_optional {
            TextFile::read(&path)
        } else {
            TextFile::read_required(&path).map(Some)
        };
        found.tolerate(file.map_err(|problem| entry.location("if").error(problem)))?
    });
    found.extend(file.as_ref().and_then(|file| stray_escape(file, Dialect::Gettytab)));
    let stray = entry.string("im").and_then(|text| banner::stray_escape(text, Dialect::Gettytab));
    found.extend(stray.map(|(_, complaint)| entry.location("im").warning(complaint)));
    let parts =
        [("if", file.as_ref().map(|file| file.text.as_slice())), ("im", entry.string("im"))];
    let (sources, texts): (Vec<_>, Vec<_>) = parts
        .into_iter()
        .filter_map(|(name, text)| Some((entry.location(name).to_string(), text?)))
        .unzip();
    (!texts.is_empty()).then(|| Template {
        text: texts.concat(),
        dialect: Dialect::Gettytab,
        source: sources.join(", "),
    })
}

fn stray_escape(file: &TextFile, dialect: Dialect) -> Option<Diagnostic> {
    let (line, complaint) = banner::stray_escape(&file.text, dialect)?;
    Some(file.location(line).warning(complaint))
}

fn hidden_lines(file: &TextFile) -> impl Iterator<Item = Diagnostic> {
    banner::comments(&file.text).into_iter().take(MAX_LISTED).map(|(line, text)| {
        let text = String::from_utf8_lossy(text.trim_ascii_end());
        file.location(line).note(format!("hidden as a comment: {text}"))
    })
}

fn os_release(config_dir: &Path) -> Vec<(String, String)> {
    let file = TextFile::read(&config_dir.join("os-release")).ok().flatten();
    file.as_ref().map(shell_syntax::variables).unwrap_or_default()
}
