//! The client's text on its way to the terminal, with each line end made one character.

use std::cell::Cell;

use crate::defs::{CR, LF, NUL};

/// What a CR from the client means.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LineEnds {
    /// BINARY: nothing special.
    Literal,
    /// CR LF and CR NUL are the Return key, which types CR.
    Return,
    /// CR LF types LF, and CR NUL types CR.
    Newline,
}

/// Whether the last byte was a CR, and whether that has been queued yet.
#[derive(Debug, Clone, Copy, Default)]
enum LastByte {
    #[default]
    Other,
    QueuedCr,
    HeldCr,
}

/// Holds the client's text until the terminal takes it.
#[derive(Debug, Default)]
pub struct InputQueue {
    bytes: Vec<u8>,
    delivered: usize,
    /// How many of `bytes` have been through [`Self::filter_fresh`].
    filtered: usize,
    last: LastByte,
}

impl InputQueue {
    pub fn waiting(&self) -> &[u8] {
        self.bytes.get(self.delivered..).unwrap_or_default()
    }

    pub fn advance(&mut self, count: usize) {
        self.delivered = self.bytes.len().min(self.delivered + count);
        self.filtered = self.filtered.max(self.delivered);
        // Waiting for the halfway mark keeps the cost of moving bytes linear.
        if self.delivered * 2 >= self.bytes.len() {
            self.filtered -= self.delivered;
            self.bytes.drain(..std::mem::take(&mut self.delivered));
        }
    }

    pub fn clear(&mut self) {
        self.advance(self.bytes.len());
    }

    /// Of the bytes that have come since the last call, removes those that `keeps` rejects. Without
    /// `keeps` they all stay.
    pub fn filter_fresh(&mut self, keeps: Option<impl FnMut(u8) -> bool>) {
        if let Some(mut keeps) = keeps {
            let fresh = self.bytes.get_mut(self.filtered..).unwrap_or_default();
            let fresh = Cell::from_mut(fresh).as_slice_of_cells();
            let kept = fresh.iter().map(Cell::get).filter(|&byte| keeps(byte));
            for (byte, place) in kept.zip(fresh) {
                place.set(byte);
                self.filtered += 1;
            }
            self.bytes.truncate(self.filtered);
        }
        self.filtered = self.bytes.len();
    }

    /// Turns each CR into LF in the first `count` bytes that wait.
    pub fn make_returns_newlines(&mut self, count: usize) {
        let bytes = self.bytes.iter_mut().skip(self.delivered).take(count);
        bytes.filter(|byte| **byte == CR).for_each(|byte| *byte = LF);
    }

    pub fn push_key(&mut self, key: u8) {
        self.bytes.push(key);
    }

    pub fn push_text(&mut self, mut text: &[u8], line_ends: LineEnds) {
        while let Some((&first, rest)) = text.split_first() {
            match (std::mem::take(&mut self.last), first) {
                (LastByte::Other, _) => text = self.push_through_cr(text, line_ends),
                (LastByte::QueuedCr, LF | NUL) => text = rest,
                (LastByte::QueuedCr, _) | (LastByte::HeldCr, LF) => {}
                (LastByte::HeldCr, _) => self.queue_cr(),
            }
        }
    }

    /// Stops waiting for the byte that says what a CR means.
    pub fn release_cr(&mut self) {
        if let LastByte::HeldCr = self.last {
            self.queue_cr();
        }
    }

    fn queue_cr(&mut self) {
        self.bytes.push(CR);
        self.last = LastByte::QueuedCr;
    }

    /// Queues `text` up to its first CR, and returns the rest.
    fn push_through_cr<'a>(&mut self, text: &'a [u8], line_ends: LineEnds) -> &'a [u8] {
        let cr = if line_ends == LineEnds::Literal { None } else { memchr::memchr(CR, text) };
        let (run, rest) = text.split_at(cr.map_or(text.len(), |at| at + 1));
        self.bytes.extend_from_slice(run);
        self.last = match (cr, line_ends) {
            (None, _) => LastByte::Other,
            (Some(_), LineEnds::Newline) => {
                self.bytes.pop();
                LastByte::HeldCr
            }
            (Some(_), _) => LastByte::QueuedCr,
        };
        rest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_line_end_is_one_character_however_it_is_split() {
        let text = b"a\r\nb\r\0c\nd\re\0\r\r\n";
        for (line_ends, expected) in [
            (LineEnds::Literal, &text[..]),
            (LineEnds::Return, b"a\rb\rc\nd\re\0\r\r"),
            (LineEnds::Newline, b"a\nb\rc\nd\re\0\r\n"),
        ] {
            for size in 1..=text.len() {
                let mut queue = InputQueue::default();
                text.chunks(size).for_each(|piece| queue.push_text(piece, line_ends));
                assert_eq!(queue.waiting(), expected, "{line_ends:?} in pieces of {size}");
            }
        }
    }
}
