//! Where the banner comes from: the first source that applies and works.

use std::path::{Path, PathBuf};

use super::file::TextFile;
use super::gettytab_entry::GettytabEntry;
use super::shell_banner::ShellBanner;
use super::shell_syntax;
use crate::cli::Options;
use crate::log::Diagnostics;
use crate::sys_term::host;
use crate::utility::banner::{self, Dialect, Template};

/// How many of a file's comments `--check` lists.
const MAX_LISTED: usize = 100;

const BUILT_IN: &[u8] = b"\r\n%s %r (%h) (%l)\r\n\r\n";

/// The banner of one connection, before its escapes are expanded or its shell is run.
pub struct Banner {
    /// `BANNER=`, if it is set. `template` is then used only if the shell fails.
    shell: Option<ShellBanner>,
    template: Template,
    /// Where that comes from, for `--check`.
    source: String,
    /// gettytab's `hn` and `he`.
    host_name: Option<Vec<u8>>,
    host_edit: Vec<u8>,
    config_dir: PathBuf,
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
        let mut banner = Self {
            shell: None,
            template: Template::parse(b"", Dialect::IssueNet),
            source: "-h".into(),
            host_name: entry.and_then(|entry| entry.string("hn")).map(Into::into),
            host_edit: entry.and_then(|entry| entry.string("he")).unwrap_or_default().into(),
            config_dir: options.config_dir.clone(),
        };
        if !options.show_banner {
            return banner;
        }
        if let Some((template, source)) =
            entry.and_then(|entry| from_gettytab(entry, &options.config_dir, found))
        {
            return Self { template, source, ..banner };
        }
        banner.shell = shell;
        let issue = TextFile::read(&options.config_dir.join("issue.net"));
        let Some(file) = found.tolerate(issue).flatten() else {
            let template = Template::parse(BUILT_IN, Dialect::IssueNet);
            return Self { template, source: "built in".into(), ..banner };
        };
        let template = Template::parse(&file.text, Dialect::IssueNet);
        if banner.shell.is_none() {
            report(&template, &file, found);
        }
        Self { template, source: file.path.display().to_string(), ..banner }
    }

    /// NetKit shows the host's full name, which takes a lookup.
    pub fn wants_canonical_name(&self) -> bool {
        self.template.names_host()
            && self.template.dialect == Dialect::IssueNet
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
        let mut facts = host::facts(self.template.dialect.date_format());
        let own_name = || canonical_name.map_or_else(host::name, String::from).into_bytes();
        let name = self.host_name.clone().unwrap_or_else(own_name);
        facts.host = banner::edit_host_name(&name, &self.host_edit);
        facts.line = line.into();
        if self.template.names_os() {
            facts.os_release = os_release(&self.config_dir);
        }
        Rendered { text: self.template.expand(&facts), source: self.source.clone() }
    }
}

fn from_gettytab(
    entry: &GettytabEntry,
    config_dir: &Path,
    found: &mut Diagnostics,
) -> Option<(Template, String)> {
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
    let (mut whole, mut sources) = (Template::parse(b"", Dialect::Gettytab), Vec::new());
    if let Some(file) = file {
        whole = Template::parse(&file.text, Dialect::Gettytab);
        report(&whole, &file, found);
        sources.push(entry.location("if").to_string());
    }
    if let Some(text) = entry.string("im") {
        let (mut template, location) =
            (Template::parse(text, Dialect::Gettytab), entry.location("im"));
        found
            .extend(template.stray_escape.take().map(|(_, complaint)| location.warning(complaint)));
        whole.append(template);
        sources.push(location.to_string());
    }
    (!sources.is_empty()).then(|| (whole, sources.join(", ")))
}

/// Says what will not be shown as it was meant.
fn report(template: &Template, file: &TextFile, found: &mut Diagnostics) {
    if let Some((line, complaint)) = &template.stray_escape {
        found.add(file.location(*line).warning(complaint));
    }
    for (line, text) in template.comments.iter().take(MAX_LISTED) {
        let text = String::from_utf8_lossy(text.trim_ascii_end());
        found.add(file.location(*line).note(format!("hidden as a comment: {text}")));
    }
}

fn os_release(config_dir: &Path) -> Vec<(String, String)> {
    let file = TextFile::read(&config_dir.join("os-release")).ok().flatten();
    file.as_ref().map(shell_syntax::variables).unwrap_or_default()
}
