//! The bytes on their way to the client.
//!
//! They pass through two buffers. What is *pending* can still be discarded by a Synch. What is
//! *committed* has been enciphered and will be sent whole. Nothing is ever cut out of a buffer,
//! so a discard cannot split a command or put a cipher out of step.

use crate::codes::{CR, DM, IAC, LF, NUL};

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

#[derive(Default)]
pub struct OutputQueue {
    pending: Vec<u8>,
    /// The part of `pending` that outlives a discard: all but the program's output.
    lasting: Vec<u8>,
    committed: Vec<u8>,
    sent: usize,
    urgent: Option<usize>,
    /// The last data byte was a CR, which waits here to go out with its LF or NUL.
    holds_cr: bool,
    binary: bool,
    cipher: Option<Box<dyn Cipher>>,
}

impl OutputQueue {
    pub fn len(&self) -> usize {
        self.pending.len() + self.committed.len() - self.sent
    }

    pub fn pending_len(&self) -> usize {
        self.pending.len()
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
        match bytes.first() {
            None => return,
            Some(&LF) => self.pending.extend(std::mem::take(&mut self.holds_cr).then_some(CR)),
            Some(_) => self.finish_cr(),
        }
        if self.binary || !has_lone_cr(bytes) {
            double_iac(bytes, &mut self.pending);
        } else {
            pad_lone_crs(bytes, &mut self.pending);
        }
        self.holds_cr = !self.binary && self.pending.pop_if(|last| *last == CR).is_some();
    }

    pub fn holds_cr(&self) -> bool {
        self.holds_cr
    }

    /// Declares that no LF will follow the last CR.
    pub fn finish_cr(&mut self) {
        if std::mem::take(&mut self.holds_cr) {
            self.pending.extend([CR, NUL]);
        }
    }

    /// Queues the server's own words, which no Synch discards.
    pub fn text(&mut self, bytes: &[u8]) {
        self.finish_cr();
        let start = self.pending.len();
        self.data(bytes);
        self.finish_cr();
        self.lasting.extend(self.pending.iter().skip(start));
    }

    /// Queues bytes that are already in their wire form.
    pub fn command(&mut self, bytes: &[u8]) {
        self.pending.extend_from_slice(bytes);
        self.lasting.extend_from_slice(bytes);
    }

    /// Discards the program's pending output and marks the place with IAC DM.
    pub fn synch(&mut self, urgent: bool) {
        self.pending.clear();
        self.holds_cr = false;
        self.pending.append(&mut self.lasting);
        self.pending.extend([IAC, DM]);
        self.commit();
        // A client that took the urgent byte out of line would lose its place in the cipher.
        if urgent && self.cipher.is_none() {
            self.urgent = Some(self.committed.len() - 2);
        }
    }

    /// Changes the cipher for all that is queued from here on.
    pub fn switch_cipher(&mut self, cipher: Option<Box<dyn Cipher>>) -> Option<Box<dyn Cipher>> {
        self.commit();
        std::mem::replace(&mut self.cipher, cipher)
    }

    pub fn next_chunk(&mut self) -> Option<Chunk<'_>> {
        if self.sent == self.committed.len() {
            self.commit();
        }
        match self.urgent {
            Some(at) if at == self.sent => self.committed.get(at..=at).map(Chunk::Urgent),
            Some(at) => self.committed.get(self.sent..at).map(Chunk::Normal),
            None => self.committed.get(self.sent..).filter(|b| !b.is_empty()).map(Chunk::Normal),
        }
    }

    /// Records that `count` bytes of the last chunk were written.
    pub fn advance(&mut self, count: usize) {
        self.sent = self.committed.len().min(self.sent + count);
        self.urgent = self.urgent.filter(|&at| at >= self.sent);
    }

    fn commit(&mut self) {
        if let Some(cipher) = &mut self.cipher {
            cipher.apply(&mut self.pending);
        }
        self.committed.drain(..self.sent);
        self.urgent = self.urgent.map(|at| at - self.sent);
        self.sent = 0;
        if self.committed.is_empty() {
            std::mem::swap(&mut self.committed, &mut self.pending);
        } else {
            self.committed.append(&mut self.pending);
        }
        self.lasting.clear();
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
        while let Some(Chunk::Normal(bytes) | Chunk::Urgent(bytes)) = self.next_chunk() {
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
        assert_eq!(queue.next_chunk(), Some(Chunk::Normal(b"\xff\xfb\x01[Yes]")));
        queue.advance(8);
        assert_eq!(queue.next_chunk(), Some(Chunk::Urgent(b"\xff")));
        queue.advance(1);
        assert_eq!(queue.take(), b"\xf2new");
    }

    #[test]
    fn a_synch_never_splits_a_pair() {
        let mut queue = OutputQueue::default();
        queue.data(b"\xff\r");
        queue.next_chunk();
        queue.advance(1);
        queue.data(b"\nlost");
        queue.synch(false);
        assert_eq!(queue.take(), b"\xff\xff\xf2");
    }
}
