//! Cuts a PEM file into its sections, and says what is wrong with one that is not PEM.

use std::path::Path;

use rustls::pki_types::pem::PemObject;
use zeroize::Zeroizing;

use crate::config::file::TextFile;
use crate::log::{Diagnostic, Location};

/// The text from one BEGIN line to its END line.
pub struct Section {
    pub location: Location,
    pub line: usize,
    pub label: String,
    text: Zeroizing<Vec<u8>>,
}

impl Section {
    pub fn decode<T: PemObject>(&self) -> Result<T, Diagnostic> {
        T::from_pem_slice(&self.text).map_err(|_| self.location.error("damaged PEM: not base64"))
    }

    pub fn is_encrypted(&self) -> bool {
        memchr::memmem::find(&self.text, b"ENCRYPTED").is_some()
    }
}

fn split_once<'a>(text: &'a [u8], mark: &str) -> Option<(&'a [u8], &'a [u8])> {
    let (before, rest) = text.split_at(memchr::memmem::find(text, mark.as_bytes())?);
    Some((before, rest.get(mark.len()..)?))
}

/// What joining and pasting files leaves between and around the sections does not matter:
/// byte-order marks, indentation, or no line end.
pub fn sections(path: &Path) -> Result<Vec<Section>, Diagnostic> {
    let mut file = TextFile::read_required(path)?;
    let text = Zeroizing::new(std::mem::take(&mut file.text));
    let starts: Vec<_> =
        memchr::memmem::find_iter(&text, "-----BEGIN ").chain([text.len()]).collect();
    let section = |(&start, &end): (&usize, &usize)| {
        let line = 1 + text.iter().take(start).filter(|&&byte| byte == b'\n').count();
        let location = file.location(line);
        let parts = text.get(start..end).and_then(|text| {
            let (label, rest) = split_once(split_once(text, " ")?.1, "-----")?;
            let label = String::from_utf8_lossy(label).into_owned();
            Some((split_once(rest, &format!("-----END {label}-----"))?.0, label))
        });
        let (body, label) = parts.ok_or(location.error("cut short: it has no END line"))?;
        let mut text = Zeroizing::new(Vec::with_capacity(body.len() + 2 * label.len() + 40));
        text.extend(format!("-----BEGIN {label}-----\n").bytes());
        text.extend(body.iter().filter(|byte| !byte.is_ascii_whitespace()));
        text.extend(format!("\n-----END {label}-----\n").bytes());
        Ok(Section { location, line, label, text })
    };
    if let ([_], [0x30, ..]) = (starts.as_slice(), text.as_slice()) {
        return Err(
            Location::file(path).error("DER or PKCS #12, not PEM; convert it with openssl(1)")
        );
    }
    starts.iter().zip(starts.iter().skip(1)).map(section).collect()
}
