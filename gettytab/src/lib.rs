//! A parser for gettytab(5), the capability file of BSD's getty and telnetd.
//!
//! ```
//! let table = gettytab::Gettytab::parse(
//!     b"default:im=Hello\\r\\n:sp#9600:np:\n\
//!       lab|Lab gear:sp#0x4b00:np@:tc=default:\n",
//! )?;
//! let lab = table.entry("lab")?.expect("the entry is there");
//! assert_eq!(lab.string("im"), Some(&b"Hello\r\n"[..]));
//! assert_eq!(lab.number("sp"), Some(19200));
//! assert!(!lab.flag("np"));
//! # Ok::<(), gettytab::Error>(())
//! ```
//!
//! A mistake in one entry does not spoil the others: it is reported when that entry, or one that
//! includes it, is looked up.

#![forbid(unsafe_code)]
#![deny(missing_docs)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::indexing_slicing))]

mod capability;
mod error;
mod record;
mod text;

use capability::{Capability, Value};
use error::Cause;
pub use error::Error;
use record::Record;
pub use text::normalize;

/// How many `tc=` may be nested.
const MAX_DEPTH: usize = 32;

/// A parsed file.
#[derive(Debug, Clone)]
pub struct Gettytab {
    records: Vec<Record>,
}

impl Gettytab {
    /// Parses the bytes of a file, in any form that [`normalize`] understands.
    ///
    /// # Errors
    /// The bytes are not text.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let text = normalize(bytes)?;
        if let Some(at) = text.iter().position(|&byte| byte == 0) {
            return Err(Error::after(text.iter().take(at).copied(), Cause::Nul));
        }
        Ok(Self { records: record::split(&text) })
    }

    /// The first name of each entry, in the file's order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.places().map(|(name, _)| name)
    }

    /// The same, each with the line on which it starts.
    pub fn places(&self) -> impl Iterator<Item = (&str, usize)> {
        self.records.iter().filter_map(|record| Some((record.names.first()?.as_str(), record.line)))
    }

    /// The first entry with this name or alias, with its `tc=` references spliced in.
    ///
    /// An entry inherits from `default` only through `tc=default`.
    ///
    /// # Errors
    /// The entry, or one that it includes, has a mistake, or the references form a cycle.
    pub fn entry(&self, name: &str) -> Result<Option<Entry>, Error> {
        let Some(record) = self.find(name) else {
            return Ok(None);
        };
        let mut splice = Splice::default();
        self.splice(record, &mut splice)?;
        Ok(Some(Entry { capabilities: splice.capabilities }))
    }

    fn find(&self, name: &str) -> Option<&Record> {
        self.records.iter().find(|record| record.names.iter().any(|alias| alias == name))
    }

    fn splice(&self, record: &Record, splice: &mut Splice) -> Result<(), Error> {
        splice.open.push(record.line);
        for capability in record.capabilities.as_ref().map_err(Error::clone)? {
            let Some(name) = capability.reference() else {
                splice.capabilities.push(capability.clone());
                continue;
            };
            let error = |cause| Err(Error::new(capability.line, cause));
            match self.find(&name) {
                None => return error(Cause::NoSuchEntry(name)),
                Some(next) if splice.open.contains(&next.line) => return error(Cause::Cycle(name)),
                // The first occurrence wins, so a second copy would add nothing.
                Some(next) if splice.done.contains(&next.line) => {}
                Some(_) if splice.open.len() > MAX_DEPTH => return error(Cause::TooDeep),
                Some(next) => self.splice(next, splice)?,
            }
        }
        splice.done.extend(splice.open.pop());
        Ok(())
    }
}

/// A lookup under way. Records are known by the line on which they start.
#[derive(Default)]
struct Splice {
    capabilities: Vec<Capability>,
    open: Vec<usize>,
    done: Vec<usize>,
}

/// The capabilities of one entry. The first occurrence of each wins, and `xx@` hides later ones.
#[derive(Debug, Clone)]
pub struct Entry {
    capabilities: Vec<Capability>,
}

impl Entry {
    /// The value of `name=text`, with its escapes decoded. An empty string counts as absent.
    pub fn string(&self, name: &str) -> Option<&[u8]> {
        let text = self.values(name).find_map(|value| match value {
            Value::Text(text) => Some(text.as_slice()),
            _ => None,
        });
        text.filter(|text| !text.is_empty())
    }

    /// The value of `name#number`, written in decimal, octal (`0`) or hex (`0x`).
    pub fn number(&self, name: &str) -> Option<u64> {
        self.values(name).find_map(|value| match value {
            Value::Number(number) => Some(*number),
            _ => None,
        })?
    }

    /// Whether the flag `name` is set.
    pub fn flag(&self, name: &str) -> bool {
        self.values(name).any(|value| *value == Value::Flag)
    }

    /// The name of each capability, in order, with any repeats.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.capabilities.iter().map(|capability| capability.name.as_str())
    }

    /// The line, counted from 1, that first mentions `name`.
    pub fn line(&self, name: &str) -> Option<usize> {
        self.capabilities.iter().find(|found| found.name == name).map(|found| found.line)
    }

    fn values<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a Value> {
        self.capabilities
            .iter()
            .filter(move |capability| capability.name == name)
            .map(|capability| &capability.value)
            .take_while(|value| **value != Value::Absent)
    }
}
