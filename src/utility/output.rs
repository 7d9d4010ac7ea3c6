//! The bytes on their way to the client.
//!
//! The queue has two parts. The first is *committed*: it has been enciphered and will be sent whole.
//! The rest is *pending*, and can still be discarded by a Synch. Only whole commands and characters
//! are committed, so a discard cannot split one or put a cipher out of step.
//!
//! While the client has stopped output, the program's pending output is *withheld* in a third part,
//! and commands overtake it.

use std::ops::Range;

use crate::defs::{CR, DM, IAC, LF, NUL};

/// Enciphers or deciphers a stream in place.
pub trait Cipher {
    fn apply(&mut self, bytes: &mut [u8]);
}

/// What to write next.
#[derive(Debug, PartialEq, Eq)]
pub enum Chunk<'a> {
    Normal(&'a [u8]),
    /// One byte, to be sent as TCP urgent data.
    Urgent(&'a [u8]),
}

/// Encodes output for the wire, and holds it until the socket takes it.
#[derive(Default)]
pub struct OutputQueue {
    bytes: Vec<u8>,
    /// How many of `bytes` are committed, and how many of those have been written.
    committed: usize,
    sent: usize,
    /// The pending bytes that outlive a discard: all but the program's output.
    protected: Vec<u8>,
    /// Where among the pending bytes those begin and end.
    protected_span: Range<usize>,
    /// `Some` while output is stopped.
    withheld: Option<Vec<u8>>,
    urgent: Option<usize>,
    /// The last data byte was a CR, which waits here to go out with its LF or NUL.
    holds_cr: bool,
    binary: bool,
    cipher: Option<Box<dyn Cipher>>,
}

impl OutputQueue {
    /// How many bytes may be sent.
    pub fn len(&self) -> usize {
        self.bytes.len() - self.sent
    }

    pub fn pending_len(&self) -> usize {
        self.bytes.len() - self.committed
    }

    fn pending(&self) -> &[u8] {
        self.bytes.get(self.committed..).unwrap_or_default()
    }

    pub fn withheld_len(&self) -> usize {
        self.withheld.as_ref().map_or(0, Vec::len)
    }

    pub fn is_stopped(&self) -> bool {
        self.withheld.is_some()
    }

    pub fn stop(&mut self, is_stopped: bool) {
        if is_stopped {
            self.withheld.get_or_insert_default();
            self.withhold();
        } else if let Some(withheld) = self.withheld.take() {
            self.bytes.extend_from_slice(&withheld);
        }
    }

    /// If output is stopped, takes all that follows the last command out of the queue.
    fn withhold(&mut self) {
        if let Some(withheld) = &mut self.withheld {
            let start = self.committed + self.protected_span.end;
            withheld.extend_from_slice(self.bytes.get(start..).unwrap_or_default());
            self.bytes.truncate(start);
        }
    }

    pub fn set_binary(&mut self, binary: bool) {
        if binary {
            self.finish_cr();
        }
        self.binary = binary;
    }

    /// Queues the program's output.
    ///
    /// A final CR is held until the next data or `finish_cr` says what follows it.
    pub fn data(&mut self, bytes: &[u8]) {
        self.encode(bytes);
        self.withhold();
    }

    fn encode(&mut self, bytes: &[u8]) {
        match bytes.first() {
            None => return,
            Some(&LF) => self.bytes.extend(std::mem::take(&mut self.holds_cr).then_some(CR)),
            Some(_) => self.pad_cr(),
        }
        if self.binary || !has_lone_cr(bytes) {
            double_iac(bytes, &mut self.bytes);
        } else {
            pad_lone_crs(bytes, &mut self.bytes);
        }
        self.holds_cr = !self.binary && self.bytes.pop_if(|last| *last == CR).is_some();
    }

    pub fn holds_cr(&self) -> bool {
        self.holds_cr
    }

    /// Declares that no LF will follow the last CR.
    pub fn finish_cr(&mut self) {
        self.pad_cr();
        self.withhold();
    }

    fn pad_cr(&mut self) {
        if std::mem::take(&mut self.holds_cr) {
            self.bytes.extend([CR, NUL]);
        }
    }

    /// Queues the server's own words, which no Synch discards.
    pub fn text(&mut self, bytes: &[u8]) {
        self.finish_cr();
        let start = self.pending_len();
        self.encode(bytes);
        self.pad_cr();
        self.keep_from(start);
    }

    /// Queues bytes that are already in their wire form.
    pub fn command(&mut self, bytes: &[u8]) {
        let start = self.pending_len();
        self.bytes.extend_from_slice(bytes);
        self.keep_from(start);
    }

    fn keep_from(&mut self, start: usize) {
        let first = if self.protected.is_empty() { start } else { self.protected_span.start };
        self.protected_span = first..self.pending_len();
        self.protected.extend(self.bytes.iter().skip(self.committed + start));
    }

    /// Discards the program's pending output.
    pub fn discard(&mut self) {
        self.bytes.truncate(self.committed);
        self.withheld.iter_mut().for_each(Vec::clear);
        self.holds_cr = false;
        self.bytes.append(&mut self.protected);
        self.commit();
    }

    /// Discards the program's pending output and marks the place with IAC DM.
    pub fn synch(&mut self, urgent: bool) {
        self.discard();
        self.bytes.extend([IAC, DM]);
        self.commit();
        // A client that took the urgent byte out of line could not decipher what follows.
        if urgent && self.cipher.is_none() {
            self.urgent = Some(self.committed - 2);
        }
    }

    /// Changes the cipher for all that is queued from here on.
    pub fn switch_cipher(&mut self, cipher: Option<Box<dyn Cipher>>) -> Option<Box<dyn Cipher>> {
        self.commit();
        std::mem::replace(&mut self.cipher, cipher)
    }

    /// Commits little more than `room`, which is how much the caller can write now.
    pub fn next_chunk(&mut self, room: usize) -> Option<Chunk<'_>> {
        if self.committed == 0 {
            self.commit_first(self.boundary_from(room));
        }
        if self.urgent == Some(self.sent) {
            return self.bytes.get(self.sent..=self.sent).map(Chunk::Urgent);
        }
        let end = self.urgent.unwrap_or(self.committed);
        self.bytes.get(self.sent..end).filter(|bytes| !bytes.is_empty()).map(Chunk::Normal)
    }

    /// Records that `count` bytes of the last chunk were written.
    pub fn advance(&mut self, count: usize) {
        self.sent = self.committed.min(self.sent + count);
        self.urgent = self.urgent.filter(|&at| at >= self.sent);
        if self.sent == self.committed {
            self.forget_sent();
        }
    }

    fn forget_sent(&mut self) {
        let sent = std::mem::take(&mut self.sent);
        self.bytes.drain(..sent);
        self.committed -= sent;
        self.urgent = self.urgent.map(|at| at - sent);
    }

    /// The first place in the pending bytes, at `least` or later, where they may be cut.
    fn boundary_from(&self, least: usize) -> usize {
        let Some(mut head) = self.pending().get(..least) else { return self.pending_len() };
        let Range { start, end } = self.protected_span;
        if (start + 1..=end).contains(&least) {
            return end;
        }
        if head.ends_with(&[CR]) && matches!(self.pending().get(least), Some(&(LF | NUL))) {
            return least + 1;
        }
        if least > end {
            head = head.get(end..).unwrap_or_default();
        }
        least + head.iter().rev().take_while(|&&byte| byte == IAC).count() % 2
    }

    fn commit(&mut self) {
        self.commit_first(self.pending_len());
    }

    fn commit_first(&mut self, count: usize) {
        // A client that draws Synch after Synch may never let the committed part run out.
        self.forget_sent();
        let fresh = self.committed..self.committed + count;
        self.committed = fresh.end;
        if let Some(cipher) = &mut self.cipher {
            cipher.apply(self.bytes.get_mut(fresh).unwrap_or_default());
        }
        let Range { start, end } = self.protected_span;
        if count <= start && self.pending_len() > 0 {
            self.protected_span = start - count..end - count;
        } else {
            self.protected_span = 0..0;
            self.protected.clear();
        }
    }
}

/// Has no early exit, so that it compiles to vector instructions. Text seldom has a lone CR, and
/// this is cheaper than stopping at every line end.
fn has_lone_cr(bytes: &[u8]) -> bool {
    let followers = bytes.get(1..).unwrap_or_default();
    bytes.iter().zip(followers).fold(false, |found, (&a, &b)| found | ((a == CR) & (b != LF)))
}

fn pad_lone_crs(mut bytes: &[u8], out: &mut Vec<u8>) {
    while let Some(at) = memchr::memchr2(CR, IAC, bytes) {
        let (run, rest) = bytes.split_at(at + 1);
        out.extend_from_slice(run);
        match (run.last(), rest.first()) {
            (Some(&IAC), _) => out.push(IAC),
            (_, None | Some(&LF)) => {}
            (_, Some(_)) => out.push(NUL),
        }
        bytes = rest;
    }
    out.extend_from_slice(bytes);
}

pub fn double_iac(mut bytes: &[u8], out: &mut Vec<u8>) {
    while let Some(at) = memchr::memchr(IAC, bytes) {
        let (run, rest) = bytes.split_at(at + 1);
        out.extend_from_slice(run);
        out.push(IAC);
        bytes = rest;
    }
    out.extend_from_slice(bytes);
}

#[cfg(any(test, fuzzing))]
impl OutputQueue {
    pub fn take(&mut self) -> Vec<u8> {
        let mut wire = Vec::new();
        while let Some(Chunk::Normal(bytes) | Chunk::Urgent(bytes)) = self.next_chunk(usize::MAX) {
            let count = bytes.len();
            wire.extend_from_slice(bytes);
            self.advance(count);
        }
        wire
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_synch_after_any_partial_write_splits_nothing_and_keeps_each_command_once() {
        let units: [&[u8]; 7] =
            [b"a", b"\r\n", b"\xff\xff", b"\xff\xfb\xff", b"\xff\xff", b"\r\0", b"b"];
        let whole = units.concat();
        for room in 1..=whole.len() {
            let mut queue = OutputQueue::default();
            queue.data(b"a\r\n\xff");
            queue.command(units[3]);
            queue.data(b"\xff\rb");
            queue.next_chunk(room);
            queue.synch(false);
            let count = (0..=7).find(|&count| units[..count].concat().len() >= room).unwrap();
            let kept = if count < 4 { units[3] } else { b"" };
            assert_eq!(
                queue.take(),
                [&units[..count].concat(), kept, &[IAC, DM]].concat(),
                "{room}"
            );
        }
    }

    #[test]
    fn what_has_been_sent_is_not_kept_although_the_queue_never_empties() {
        for has_synchs in [false, true] {
            let mut queue = OutputQueue::default();
            queue.text(b"ahead");
            for _ in 0..1000 {
                match has_synchs {
                    true => queue.synch(false),
                    false => queue.data(b"ab"),
                }
                queue.next_chunk(2);
                queue.advance(2);
            }
            assert!(queue.len() > 0 && queue.bytes.len() < 16, "{}", queue.bytes.len());
        }
    }

    #[test]
    fn a_stop_withholds_data_that_is_not_committed_and_lets_commands_pass() {
        let mut queue = OutputQueue::default();
        queue.data(b"\xffab\r");
        queue.next_chunk(1);
        queue.stop(true);
        queue.command(b"\xff\xf1");
        queue.data(b"\nc\r");
        queue.text(b"[Yes]");
        assert_eq!(queue.take(), b"\xff\xff\xff\xf1[Yes]");
        queue.stop(false);
        assert_eq!(queue.take(), b"ab\r\nc\r\0");
        queue.stop(true);
        queue.data(b"lost");
        queue.synch(false);
        queue.stop(false);
        assert_eq!(queue.take(), b"\xff\xf2");
    }

    #[test]
    fn only_a_lone_cr_gets_a_nul() {
        let mut queue = OutputQueue::default();
        queue.data(b"a\r\nb\rc\n\xff\r\r");
        assert_eq!(queue.take(), b"a\r\nb\r\0c\n\xff\xff\r\0");
        queue.data(b"\nd\r");
        queue.finish_cr();
        assert_eq!(queue.take(), b"\r\nd\r\0");
    }

    #[test]
    fn binary_only_doubles_iac() {
        let mut queue = OutputQueue::default();
        queue.data(b"\r");
        queue.set_binary(true);
        queue.data(b"\rx\xff\r");
        queue.finish_cr();
        assert_eq!(queue.take(), b"\r\0\rx\xff\xff\r");
    }

    #[test]
    fn a_synch_drops_data_and_keeps_the_rest() {
        let mut queue = OutputQueue::default();
        queue.data(b"lost");
        queue.command(b"\xff\xfb\x01");
        queue.text(b"[Yes]");
        queue.data(b"lost\r");
        queue.synch(true);
        queue.data(b"new");
        assert_eq!(queue.next_chunk(usize::MAX), Some(Chunk::Normal(b"\xff\xfb\x01[Yes]")));
        queue.advance(8);
        assert_eq!(queue.next_chunk(usize::MAX), Some(Chunk::Urgent(b"\xff")));
        queue.advance(1);
        assert_eq!(queue.take(), b"\xf2new");
    }

    #[test]
    fn a_synch_never_splits_a_pair() {
        let mut queue = OutputQueue::default();
        queue.data(b"\xff\r");
        queue.next_chunk(usize::MAX);
        queue.advance(1);
        queue.data(b"\nlost");
        queue.synch(false);
        assert_eq!(queue.take(), b"\xff\xff\xf2");
    }
}
