//! What can be wrong with a file.

use std::fmt;

/// A mistake in the file, and the line that it is on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    line: usize,
    cause: Cause,
}

/// The kinds of mistake that a file can have.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Cause {
    BrokenUtf16,
    Nul,
    NotContinued,
    BadNumber(String),
    BadName(String),
    NoSuchEntry(String),
    Cycle(String),
    TooDeep,
}

impl Error {
    pub(crate) fn new(line: usize, cause: Cause) -> Self {
        Self { line, cause }
    }

    /// An error at the place that follows `text`.
    pub(crate) fn after(text: impl Iterator<Item = u8>, cause: Cause) -> Self {
        Self::new(1 + text.filter(|&byte| byte == b'\n').count(), cause)
    }

    /// The line number, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: ", self.line)?;
        match &self.cause {
            Cause::BrokenUtf16 => write!(f, "damaged UTF-16; save the file as UTF-8"),
            Cause::Nul => write!(f, "a NUL byte; save the file as plain text"),
            Cause::NotContinued => {
                write!(f, "capabilities without a name; does the line before lack its backslash?")
            }
            Cause::BadNumber(field) => write!(f, "{field:?} does not hold a number"),
            Cause::BadName(field) => write!(f, "{field:?} has white space after its name"),
            Cause::NoSuchEntry(name) => write!(f, "tc={name} names no entry"),
            Cause::Cycle(name) => write!(f, "tc={name} makes a cycle"),
            Cause::TooDeep => write!(f, "tc= is nested more than {} deep", crate::MAX_DEPTH),
        }
    }
}

impl std::error::Error for Error {}
