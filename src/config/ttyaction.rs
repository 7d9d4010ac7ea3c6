//! NetBSD's ttyaction(5): commands that a site runs when a session has ended.

use crate::sys_term::HOST;
use crate::sys_term::pattern::matches;
use crate::utility::places_of;

/// The action that the rules for telnetd name.
pub const ACTION: &str = "telnetd";

/// One line of the file.
pub struct Rule {
    pub line_pattern: Vec<u8>,
    pub action_pattern: Vec<u8>,
    pub command: Vec<u8>,
}

impl Rule {
    /// Reads `tty-pattern action-pattern command`.
    pub fn parse(text: &[u8]) -> Option<Self> {
        fn first_word(text: &[u8]) -> Option<(&[u8], &[u8])> {
            let (word, rest) = text.split_at(text.iter().position(u8::is_ascii_whitespace)?);
            Some((word, rest.trim_ascii_start()))
        }
        if text.contains(&0) {
            return None;
        }
        let (line, rest) = first_word(text.trim_ascii())?;
        let (action, command) = first_word(rest)?;
        Some(Self {
            line_pattern: line.strip_prefix(b"/dev/").unwrap_or(line).into(),
            action_pattern: action.into(),
            command: command.into(),
        })
    }

    /// Why the rule, which seems meant for us, will not do what it says.
    pub fn mistake(&self) -> Option<&'static str> {
        let names_us =
            places_of(b"telnet", &self.action_pattern.to_ascii_lowercase()).next().is_some();
        let may_be_ours = HOST.has_old_ptys
            || matches!(
                self.line_pattern[..],
                [b'*' | b'?' | b'[', ..]
                    | [b'p', b't', b's', b'/' | b'*', ..]
                    | [b'p', b'*', ..]
                    | [b'p', b't', b'*', ..]
            );
        match (names_us, self.is_for_telnetd()) {
            (true, false) => Some("never matches: the action is \"telnetd\""),
            (true, true) if !may_be_ours => Some("never matches: the terminals are pts/N"),
            (_, true) if self.command.ends_with(b"\\") => {
                Some("a backslash does not continue the line")
            }
            _ => None,
        }
    }

    pub fn is_for_line(&self, line: &str) -> bool {
        matches(&self.line_pattern, line)
    }

    pub fn is_for_telnetd(&self) -> bool {
        matches(&self.action_pattern, ACTION)
    }
}
