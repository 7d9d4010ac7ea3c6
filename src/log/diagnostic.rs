//! What telnetd has to say about its flags, its files and its host.

use std::fmt;
use std::path::{Path, PathBuf};

/// It is boxed because many functions return one, and moving it would take much code.
pub type Diagnostic = Box<Finding>;

/// One finding, for `--check` and the log.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Finding {
    pub location: Location,
    pub severity: Severity,
    pub message: String,
}

/// What a finding means for the service.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Severity {
    /// Worth knowing, and perhaps intended. Only `--check` shows it.
    Note,
    /// Service goes on without the broken part.
    Warning,
    /// No connection is served.
    Error,
}

/// What a finding is about.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Location {
    /// The host or the command line as a whole. The message stands alone.
    General,
    /// The Kerberos library or its keytab. The message stands alone.
    Kerberos,
    /// A flag, with its argument if that matters.
    Flag(String),
    /// A file, perhaps a line of it, and perhaps the name of a setting there.
    File { path: PathBuf, line: Option<usize>, key: Option<String> },
}

impl Location {
    pub fn file(path: impl AsRef<Path>) -> Self {
        Self::File { path: path.as_ref().into(), line: None, key: None }
    }

    pub fn flag(words: impl Into<String>) -> Self {
        Self::Flag(words.into())
    }

    /// Narrows a place in a file to one setting.
    pub fn key(&self, name: &str) -> Self {
        let mut narrowed = self.clone();
        if let Self::File { key, .. } = &mut narrowed {
            *key = Some(name.into());
        }
        narrowed
    }

    pub fn note(&self, message: impl fmt::Display) -> Diagnostic {
        self.diagnostic(Severity::Note, &message)
    }

    pub fn warning(&self, message: impl fmt::Display) -> Diagnostic {
        self.diagnostic(Severity::Warning, &message)
    }

    pub fn error(&self, message: impl fmt::Display) -> Diagnostic {
        self.diagnostic(Severity::Error, &message)
    }

    fn diagnostic(&self, severity: Severity, message: &dyn fmt::Display) -> Diagnostic {
        Box::new(Finding { location: self.clone(), severity, message: message.to_string() })
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::General | Self::Kerberos => Ok(()),
            Self::Flag(words) => f.write_str(words),
            Self::File { path, line, key } => {
                write!(f, "{}", path.display())?;
                if let Some(line) = line {
                    write!(f, ": line {line}")?;
                }
                key.as_ref().map_or(Ok(()), |key| write!(f, ": {key}"))
            }
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.location {
            Location::General | Location::Kerberos => f.write_str(&self.message),
            _ => write!(f, "{}: {}", self.location, self.message),
        }
    }
}

/// The findings so far, in the order in which they were made.
#[derive(Debug, Clone, Default)]
pub struct Diagnostics(Vec<Diagnostic>);

impl Diagnostics {
    pub fn add(&mut self, diagnostic: Diagnostic) {
        if !self.0.contains(&diagnostic) {
            self.0.push(diagnostic);
        }
    }

    /// For a part that the service cannot do without.
    pub fn require<T>(&mut self, result: Result<T, Diagnostic>) -> Option<T> {
        result.map_err(|error| self.add(error)).ok()
    }

    /// For a part that it can do without. A failure becomes a warning.
    pub fn tolerate<T>(&mut self, result: Result<T, Diagnostic>) -> Option<T> {
        self.require(result.map_err(|error| error.location.warning(&error.message)))
    }

    pub fn of(&self, severity: Severity) -> impl Iterator<Item = &Diagnostic> {
        self.0.iter().filter(move |diagnostic| diagnostic.severity == severity)
    }
}

impl IntoIterator for Diagnostics {
    type Item = Diagnostic;
    type IntoIter = std::vec::IntoIter<Diagnostic>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl Extend<Diagnostic> for Diagnostics {
    fn extend<I: IntoIterator<Item = Diagnostic>>(&mut self, found: I) {
        found.into_iter().for_each(|diagnostic| self.add(diagnostic));
    }
}
