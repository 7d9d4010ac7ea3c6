//! The input processing that Linux stops doing once EXTPROC is set.
//!
//! The kernel then maps no line ends, raises no signals and assembles no lines: a read returns
//! whatever is waiting, and VEOF means end of file only if it is waiting alone. So input is cut
//! into *records* here, each what one read would return in character mode, and the relay writes a
//! record only when the one before has been read. Flow control is the session's, in every mode.
//!
//! NetBSD does go on gathering lines, and passes part of one on only when a VEOF follows it.

use std::collections::VecDeque;

use super::Effect;
use crate::defs::{CR, Flag, Key, LF, Modes, Signal};

/// The longest line that Linux's terminal buffer holds. A longer one is passed on in pieces.
const MAX_LINE: usize = 4095;
/// The same for NetBSD's, with room for the VEOF that ends a piece.
const MAX_GATHERED_LINE: usize = 1000;
/// How much is cut into records ahead of the program's reading.
const MAX_HELD: usize = 16 * 1024;

/// The line that is being edited, and the finished records that the program has yet to read.
#[derive(Debug, Default)]
pub struct Discipline {
    terminal_gathers_lines: bool,
    line: Vec<u8>,
    records: VecDeque<Vec<u8>>,
    held: usize,
    is_quoting: bool,
}

impl Discipline {
    pub fn new(terminal_gathers_lines: bool) -> Self {
        Self { terminal_gathers_lines, ..Self::default() }
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.terminal_gathers_lines);
    }

    /// Takes bytes off the front of `input` until one has an effect or enough is held.
    pub fn process(&mut self, input: &mut &[u8], modes: &Modes) -> Option<Effect> {
        let longest = if self.terminal_gathers_lines { MAX_GATHERED_LINE } else { MAX_LINE };
        let mut effect = None;
        while effect.is_none()
            && self.held < MAX_HELD
            && let Some(&byte) = input.split_off_first()
        {
            effect = self.process_byte(byte, modes);
            if self.line.len() >= longest {
                self.end_piece(modes);
            }
        }
        if !modes.has(Flag::Canonical) {
            self.end_record();
        }
        effect
    }

    fn process_byte(&mut self, byte: u8, modes: &Modes) -> Option<Effect> {
        if std::mem::take(&mut self.is_quoting) {
            self.line.push(byte);
            return None;
        }
        let is = |key| modes.key(key) == Some(byte);
        let signals = [
            (Key::Interrupt, Signal::Interrupt),
            (Key::Quit, Signal::Quit),
            (Key::Suspend, Signal::Suspend),
        ];
        if modes.has(Flag::Signals)
            && let Some((_, signal)) = signals.into_iter().find(|(key, _)| is(*key))
        {
            return Some(Effect::Signal(signal));
        }
        let byte = match byte {
            CR if modes.has(Flag::IgnoreCr) => return None,
            CR if modes.has(Flag::CrToNl) => LF,
            LF if modes.has(Flag::NlToCr) => CR,
            _ => byte,
        };
        if modes.has(Flag::Canonical) {
            return self.edit(byte, modes);
        }
        self.line.push(byte);
        None
    }

    fn edit(&mut self, byte: u8, modes: &Modes) -> Option<Effect> {
        let is = |key| modes.key(key) == Some(byte);
        let is_extended = |key| is(key) && modes.has(Flag::Extended);
        if is(Key::Erase) {
            let is_continuation = |last: &mut u8| modes.has(Flag::Utf8) && *last & 0xc0 == 0x80;
            while self.line.pop_if(is_continuation).is_some() {}
            self.line.pop();
        } else if is(Key::Kill) {
            self.line.clear();
        } else if is_extended(Key::WordErase) {
            while self.line.pop_if(|last| last.is_ascii_whitespace()).is_some() {}
            while self.line.pop_if(|last| !last.is_ascii_whitespace()).is_some() {}
        } else if is_extended(Key::LiteralNext) {
            self.is_quoting = true;
        } else if is(Key::EndOfFile) {
            self.end_piece(modes);
        } else if byte == LF || is(Key::EndOfLine) || is_extended(Key::EndOfLine2) {
            self.line.push(byte);
            self.end_record();
            let echoes = byte == LF && modes.has(Flag::EchoNewline) && !modes.has(Flag::Echo);
            return echoes.then_some(Effect::EchoNewline);
        } else if !is_extended(Key::Reprint) {
            self.line.push(byte);
        }
        None
    }

    /// Does what VEOF does: passes on a line without its end, or else the end of the file.
    fn end_piece(&mut self, modes: &Modes) {
        if self.line.is_empty() || (self.terminal_gathers_lines && modes.has(Flag::Canonical)) {
            self.line.extend(modes.key(Key::EndOfFile));
        }
        self.end_record();
    }

    /// Passes on the line so far.
    pub fn end_record(&mut self) {
        if !self.line.is_empty() {
            self.held += self.line.len();
            self.records.push_back(std::mem::take(&mut self.line));
        }
    }

    pub fn next_record(&self) -> Option<&[u8]> {
        self.records.front().map(Vec::as_slice)
    }

    /// Records that `count` bytes of the next record were written.
    pub fn advance(&mut self, count: usize) {
        if let Some(record) = self.records.front_mut() {
            self.held -= record.drain(..count.min(record.len())).len();
            if record.is_empty() {
                self.records.pop_front();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::defs::ModeChange;

    fn records(mut input: &[u8], changes: &[(Flag, bool)]) -> (Vec<String>, Vec<Effect>) {
        let mut modes = Modes::cooked();
        changes.iter().for_each(|&(flag, on)| modes.apply(ModeChange::Flag(flag, on)));
        let mut discipline = Discipline::default();
        let effects = std::iter::from_fn(|| discipline.process(&mut input, &modes)).collect();
        let records = discipline.records.into_iter().map(|r| String::from_utf8(r).unwrap());
        (records.collect(), effects)
    }

    #[test]
    fn each_record_is_what_one_read_would_return() {
        assert_eq!(records(b"a\rb\n\x04c\x04half", &[]).0, ["a\n", "b\n", "\x04", "c"]);
    }

    #[test]
    fn a_terminal_that_gathers_lines_gets_a_veof_after_each_piece() {
        let mut discipline = Discipline::new(true);
        let typed = [&b"abc\x04"[..], &[b'x'; 1500], b"\r"].concat();
        discipline.process(&mut &typed[..], &Modes::cooked());
        let shapes: Vec<_> = discipline.records.iter().map(|r| (r.len(), r[r.len() - 1])).collect();
        assert_eq!(shapes, [(4, 4), (1001, 4), (501, LF)]);
    }

    #[test]
    fn editing_characters_edit_unless_quoted() {
        assert_eq!(records(b"no\x15ab cd \x17x\x7f\x12\x16\x03\r", &[]).0, ["ab \x03\n"]);
    }

    #[test]
    fn raw_modes_pass_everything() {
        let raw = [Flag::Canonical, Flag::Signals, Flag::CrToNl, Flag::FlowControl];
        let (found, effects) = records(b"\r\x03\x04\x13\x7f", &raw.map(|flag| (flag, false)));
        assert_eq!((found, effects), (vec!["\r\x03\x04\x13\x7f".into()], vec![]));
    }

    #[test]
    fn signals_and_echonl_are_effects() {
        let (_, effects) = records(b"\x1a\r", &[(Flag::Echo, false), (Flag::EchoNewline, true)]);
        assert_eq!(effects, [Effect::Signal(Signal::Suspend), Effect::EchoNewline]);
    }

    #[test]
    fn a_long_line_loses_nothing_and_little_is_held() {
        let (found, _) = records(&[b"x".repeat(5000), b"\r".into()].concat(), &[]);
        assert_eq!(found.iter().map(String::len).collect::<Vec<_>>(), [4095, 906]);
        assert_eq!(records(&[b'\r'; 2 * MAX_HELD], &[]).0.len(), MAX_HELD);
    }
}
