//! Waits for text from anything that produces it.

use crate::find;

/// Why no more came.
#[derive(Debug, PartialEq, Eq)]
pub enum Stop {
    Closed,
    Failed(std::io::ErrorKind),
}

/// A source of text in which a test can wait for a string.
pub trait Transcript {
    /// What has arrived, and no `expect` has taken yet.
    fn text(&mut self) -> &mut Vec<u8>;

    /// Waits for something to arrive.
    fn pump(&mut self) -> Result<(), Stop>;

    /// Takes all the text up to and with `wanted`.
    #[track_caller]
    fn expect_bytes(&mut self, wanted: &[u8]) -> Vec<u8> {
        let mut searched = 0;
        let deadline = std::time::Instant::now() + 2 * crate::wait_limit();
        loop {
            let text = self.text();
            if let Some(at) = find(&text[searched..], wanted) {
                return text.drain(..searched + at + wanted.len()).collect();
            }
            searched = text.len().saturating_sub(wanted.len());
            let result = self.pump();
            if result.is_err() || std::time::Instant::now() > deadline {
                panic!(
                    "{result:?} before \"{}\"; had \"{}\"",
                    wanted.escape_ascii(),
                    tail(self.text())
                );
            }
        }
    }

    #[track_caller]
    fn expect(&mut self, wanted: &str) -> String {
        String::from_utf8_lossy(&self.expect_bytes(wanted.as_bytes())).into_owned()
    }

    /// Takes the text up to whichever comes, and returns whether that was the first.
    #[track_caller]
    fn expect_either(&mut self, first: &str, second: &str) -> bool {
        while [first, second].iter().all(|wanted| find(self.text(), wanted).is_none())
            && self.pump().is_ok()
        {}
        let is_first = find(self.text(), first).is_some();
        self.expect(if is_first { first } else { second });
        is_first
    }

    /// Takes all the text up to an orderly close.
    #[track_caller]
    fn rest_bytes(&mut self) -> Vec<u8> {
        loop {
            match self.pump() {
                Ok(()) => {}
                Err(Stop::Closed) => return std::mem::take(self.text()),
                Err(stop) => panic!("{stop:?} before the end; had \"{}\"", tail(self.text())),
            }
        }
    }

    #[track_caller]
    fn rest(&mut self) -> String {
        String::from_utf8_lossy(&self.rest_bytes()).into_owned()
    }
}

fn tail(text: &[u8]) -> String {
    text[text.len().saturating_sub(1500)..].escape_ascii().to_string()
}
