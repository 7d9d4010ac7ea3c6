//! What gettytab says about the client's terminal: `tt`, `ht` and `er`.

use super::file::TextFile;
use super::gettytab_entry::GettytabEntry;
use crate::defs::{Flag, Key, ModeChange, TerminalType};
use crate::log::{Diagnostic, Diagnostics, Location};

/// A value from the file and its location, if the file sets it.
pub type Located<T> = Option<(T, Location)>;

/// The terminal's settings from gettytab.
#[derive(Default)]
pub struct TerminalSettings {
    /// For a client that names no type.
    pub kind: Located<TerminalType>,
    pub real_tabs: Located<()>,
    pub erase: Located<u8>,
}

impl TerminalSettings {
    pub(super) fn load(entry: &GettytabEntry, found: &mut Diagnostics) -> Self {
        let kind = |text: &[u8]| TerminalType::new(text.trim_ascii());
        let character = |text: &[u8]| <[u8; 1]>::try_from(text).ok().map(|[byte]| byte);
        Self {
            kind: parsed(entry, "tt", kind, "not the name of a terminal type", found),
            real_tabs: entry.flag("ht").then(|| ((), entry.location("ht"))),
            erase: parsed(entry, "er", character, "not one character, such as ^H", found),
        }
    }

    pub fn default_type(&self) -> TerminalType {
        self.kind.as_ref().map(|(kind, _)| kind.clone()).unwrap_or_default()
    }

    pub fn mode_changes(&self) -> impl Iterator<Item = ModeChange> {
        let tabs = self.real_tabs.as_ref().map(|_| ModeChange::Flag(Flag::ExpandTabs, false));
        let erase = self.erase.as_ref().map(|(byte, _)| ModeChange::Key(Key::Erase, Some(*byte)));
        tabs.into_iter().chain(erase)
    }

    /// Says so if shadow's login will replace `er`.
    pub fn overruled_by_login(&self) -> Option<Diagnostic> {
        let (erase, location) = self.erase.as_ref()?;
        let file = TextFile::read("/etc/login.defs".as_ref()).ok()??;
        let (line, value) = file.settings("ERASECHAR").last()?;
        (super::file::c_number(&value) != Some((*erase).into())).then(|| {
            location.warning(format!(
                "login replaces it; remove ERASECHAR from {}",
                file.location(line)
            ))
        })
    }
}

fn parsed<T>(
    entry: &GettytabEntry,
    name: &str,
    parse: impl Fn(&[u8]) -> Option<T>,
    complaint: &str,
    found: &mut Diagnostics,
) -> Located<T> {
    let (value, location) = (parse(entry.string(name)?), entry.location(name));
    if value.is_none() {
        found.add(location.warning(complaint));
    }
    Some((value?, location))
}
