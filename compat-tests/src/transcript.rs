//! Waits for text from anything that produces it.

use std::time::{Duration, Instant};

use crate::find;

/// A wait goes on while something arrives in each [`crate::wait_limit`], but not for longer than this.
const TOTAL_LIMIT: Duration = Duration::from_secs(600);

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

    /// The same, as part of a wait that has gone on since `began`.
    fn pump_since(&mut self, began: Instant) -> Result<(), Stop> {
        if began.elapsed() > TOTAL_LIMIT {
            return Err(Stop::Failed(std::io::ErrorKind::TimedOut));
        }
        self.pump()
    }

    /// Takes all the text up to and with `wanted`.
    #[track_caller]
    fn expect_bytes(&mut self, wanted: &[u8]) -> Vec<u8> {
        let (mut searched, began) = (0, Instant::now());
        loop {
            let text = self.text();
            if let Some(at) = find(&text[searched..], wanted) {
                return text.drain(..searched + at + wanted.len()).collect();
            }
            searched = text.len().saturating_sub(wanted.len());
            let result = self.pump_since(began);
            if result.is_err() {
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
        let began = Instant::now();
        while [first, second].iter().all(|wanted| find(self.text(), wanted).is_none())
            && self.pump_since(began).is_ok()
        {}
        let is_first = find(self.text(), first).is_some();
        self.expect(if is_first { first } else { second });
        is_first
    }

    /// Takes all the text up to an orderly close.
    #[track_caller]
    fn rest_bytes(&mut self) -> Vec<u8> {
        let began = Instant::now();
        loop {
            match self.pump_since(began) {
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
