//! Linemode's special characters (RFC 1184, SLC): one table that client and terminal both change.

use std::collections::BTreeMap;

use crate::defs::{Key, ModeChange, Modes};

const NOSUPPORT: u8 = 0;
const CANTCHANGE: u8 = 1;
const VALUE: u8 = 2;
const DEFAULT: u8 = 3;
const LEVEL: u8 = 0x03;
const FLUSHOUT: u8 = 0x20;
const FLUSHIN: u8 = 0x40;
const ACK: u8 = 0x80;

/// Functions 1 to 18: the terminal's character for each, and what typing it flushes.
const FUNCTIONS: [(Option<Key>, u8); 18] = [
    (None, 0), // SYNCH
    (None, 0), // BRK
    (Some(Key::Interrupt), FLUSHIN | FLUSHOUT),
    (Some(Key::Discard), FLUSHOUT),
    (Some(Key::Status), 0),
    (None, 0), // EOR
    (Some(Key::Quit), FLUSHIN | FLUSHOUT),
    (Some(Key::EndOfFile), 0),
    (Some(Key::Suspend), FLUSHIN),
    (Some(Key::Erase), 0),
    (Some(Key::Kill), 0),
    (Some(Key::WordErase), 0),
    (Some(Key::Reprint), 0),
    (Some(Key::LiteralNext), 0),
    (Some(Key::Start), 0),
    (Some(Key::Stop), 0),
    (Some(Key::EndOfLine), 0),
    (Some(Key::EndOfLine2), 0),
];

/// The flags and the character of one function, as a triplet carries them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
struct Setting {
    flags: u8,
    value: u8,
}

impl Setting {
    fn level(self) -> u8 {
        self.flags & LEVEL
    }
}

/// One SLC function, such as erase, and the state of its negotiation.
#[derive(Debug)]
struct Function {
    /// `None` if the terminal has no such character: the client may then pick any key for it.
    key: Option<Key>,
    flush: u8,
    default_level: u8,
    default_value: Option<u8>,
    /// What the client has been told, or has told us.
    current: Setting,
    /// The terminal's character when we last looked.
    on_terminal: Option<u8>,
}

impl Function {
    fn setting_for(&self, value: Option<u8>) -> Setting {
        let setting = |value| Setting { flags: self.default_level | self.flush, value };
        value.map(setting).unwrap_or_default()
    }

    /// Sets the terminal's character, if there is one.
    fn store(&mut self, value: Option<u8>) -> Option<ModeChange> {
        let key = if self.on_terminal == value { return None } else { self.key? };
        self.on_terminal = value;
        Some(ModeChange::Key(key, value))
    }

    fn receive(&mut self, sent: Setting, changes: &mut Vec<ModeChange>) -> Option<Setting> {
        let is_known = (sent.level(), sent.value) == (self.current.level(), self.current.value);
        if is_known || sent.flags & ACK != 0 {
            return None;
        }
        match sent.level() {
            DEFAULT => {
                self.current = self.setting_for(self.default_value);
                changes.extend(self.store(self.default_value));
                return Some(self.current);
            }
            // The client lacks the function. Programs may still want the character.
            NOSUPPORT => self.current = Setting { value: 0, ..sent },
            _ => {
                self.current = sent;
                // NUL is how terminals spell "disabled".
                changes.extend(self.store(Some(sent.value).filter(|&value| value != 0)));
            }
        }
        Some(Setting { flags: sent.flags | ACK, ..sent })
    }
}

/// The special characters on which client and server have agreed.
#[derive(Debug)]
pub struct Slc {
    /// From function 1 on.
    functions: [Function; FUNCTIONS.len()],
    /// Neither side has named its characters yet.
    is_unannounced: bool,
}

impl Slc {
    /// The terminal's characters at the start are the defaults.
    pub fn new(modes: Modes) -> Self {
        let function = |(key, flush): (Option<Key>, u8)| Function {
            // Linux has no status character.
            key: key.filter(|&key| key != Key::Status || modes.key(key).is_some()),
            flush,
            default_level: VALUE,
            default_value: key.and_then(|key| modes.key(key)),
            current: Setting::default(),
            on_terminal: None,
        };
        Self { functions: FUNCTIONS.map(function), is_unannounced: false }
    }

    /// Starts over with a client that has just agreed to LINEMODE. It usually sends its own
    /// characters next, so ours wait for `announce` rather than cross them on the wire.
    pub fn restart(&mut self, modes: &Modes) {
        for function in &mut self.functions {
            function.current = Setting::default();
            function.on_terminal = None;
        }
        self.follow_terminal(modes);
        self.is_unannounced = true;
    }

    /// Returns the triplets for all our characters, once, if the client has sent none of its own.
    pub fn announce(&mut self) -> Vec<u8> {
        let is_due = std::mem::take(&mut self.is_unannounced);
        triplets(self.settings().filter(|(_, setting)| is_due && setting.level() != NOSUPPORT))
    }

    /// Flow control characters can be changed only at a client that does flow control.
    pub fn set_flow_control(&mut self, is_remote: bool) {
        for function in &mut self.functions {
            if matches!(function.key, Some(Key::Start | Key::Stop)) {
                function.default_level = if is_remote { VALUE } else { CANTCHANGE };
            }
        }
    }

    /// Returns the triplets for the characters that a program has changed.
    pub fn follow_terminal(&mut self, modes: &Modes) -> Vec<u8> {
        let mut changed = Vec::new();
        for (code, function) in (1..).zip(&mut self.functions) {
            let value = function.key.and_then(|key| modes.key(key));
            if std::mem::replace(&mut function.on_terminal, value) != value {
                function.current = function.setting_for(value);
                changed.push((code, function.current));
            }
        }
        triplets(changed)
    }

    /// Returns the reply to a list, and the changes that it makes to the terminal. The reply has
    /// at most one triplet for each function, however long the list is.
    pub fn receive(&mut self, list: &[u8], modes: &Modes) -> (Vec<u8>, Vec<ModeChange>) {
        self.is_unannounced = false;
        let mut reply = BTreeMap::new();
        let mut changes = Vec::new();
        for &[code, flags, value] in list.as_chunks().0 {
            let sent = Setting { flags, value };
            match self.functions.get_mut(usize::from(code).wrapping_sub(1)) {
                Some(function) => {
                    reply.extend(function.receive(sent, &mut changes).map(|r| (code, r)))
                }
                None if code == 0 && sent.level() == DEFAULT => {
                    for function in &mut self.functions {
                        function.current = function.setting_for(function.default_value);
                        changes.extend(function.store(function.default_value));
                    }
                    reply.extend(self.settings());
                }
                None if code == 0 && sent.level() == VALUE => reply.extend(self.settings()),
                // Answering a refusal with a refusal would loop.
                None if code == 0 || sent.level() == NOSUPPORT || flags & ACK != 0 => {}
                None => _ = reply.insert(code, Setting::default()),
            }
        }
        (triplets(reply), net_changes(changes, modes))
    }

    pub fn full_list(&self) -> Vec<u8> {
        triplets(self.settings())
    }

    fn settings(&self) -> impl Iterator<Item = (u8, Setting)> {
        (1..).zip(self.functions.iter().map(|function| function.current))
    }
}

fn triplets(settings: impl IntoIterator<Item = (u8, Setting)>) -> Vec<u8> {
    settings.into_iter().flat_map(|(code, setting)| [code, setting.flags, setting.value]).collect()
}

/// Only the last change to each character, and only if it changes anything.
fn net_changes(changes: Vec<ModeChange>, before: &Modes) -> Vec<ModeChange> {
    let mut after = *before;
    changes.into_iter().for_each(|change| after.apply(change));
    let keys = FUNCTIONS.into_iter().filter_map(|(key, _)| key);
    let changed = keys.filter(|&key| after.key(key) != before.key(key));
    changed.map(|key| ModeChange::Key(key, after.key(key))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const EC: u8 = 10;

    fn receive(list: &[u8]) -> (Vec<u8>, Vec<ModeChange>) {
        let mut slc = Slc::new(Modes::cooked());
        slc.restart(&Modes::cooked());
        slc.receive(list, &Modes::cooked())
    }

    #[test]
    fn a_new_value_is_stored_and_acknowledged() {
        let erase = ModeChange::Key(Key::Erase, Some(8));
        assert_eq!(receive(&[EC, VALUE, 8, 99]), (vec![EC, VALUE | ACK, 8], vec![erase]));
    }

    #[test]
    fn what_is_already_agreed_gets_no_reply() {
        for list in [[EC, VALUE, 0x7f], [EC, VALUE | ACK, 8], [0, 0, 0], [40, NOSUPPORT, 0]] {
            assert_eq!(receive(&list), (vec![], vec![]), "{list:?}");
        }
    }

    #[test]
    fn functions_without_a_character_leave_the_terminal_alone() {
        assert_eq!(receive(&[EC, NOSUPPORT, 0]), (vec![EC, ACK, 0], vec![]));
        assert_eq!(receive(&[5, VALUE, 0x14]), (vec![5, VALUE | ACK, 0x14], vec![]));
        assert_eq!(receive(&[2, DEFAULT, 0]), (vec![2, NOSUPPORT, 0], vec![]));
        assert_eq!(receive(&[25, VALUE, 1, 200, VALUE, 1]), (vec![25, 0, 0, 200, 0, 0], vec![]));
    }

    #[test]
    fn the_client_can_ask_for_defaults() {
        assert_eq!(receive(&[EC, VALUE, 8, EC, DEFAULT, 0]), (vec![EC, VALUE, 0x7f], vec![]));
        let (reply, changes) = receive(&[EC, VALUE, 8, 0, DEFAULT, 0]);
        assert_eq!((reply.len(), changes), (18 * 3, vec![]));
        assert_eq!(reply[6..12], [3, 0x62, 0x03, 4, 0x22, 0x0f]);
        assert_eq!(reply[27..30], [EC, VALUE, 0x7f]);
        assert_eq!(receive(&[EC, VALUE, 8, 0, VALUE, 0]).0[27..30], [EC, VALUE, 8]);
    }

    #[test]
    fn a_list_of_any_length_gets_a_bounded_reply() {
        let list = (0..=255).flat_map(|code| [0, VALUE, 0, code, VALUE, 0xff]).collect::<Vec<_>>();
        let (reply, changes) = receive(&list.repeat(100));
        assert_eq!((reply.len(), changes.len()), (255 * 3, 14));
    }
}
