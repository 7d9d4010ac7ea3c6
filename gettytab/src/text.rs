//! Undoes what editors do to a text file.

use crate::error::{Cause, Error};

/// Returns a text file with no byte-order mark, UTF-16 turned into UTF-8, and one LF after every
/// line. All other bytes pass unchanged, so Latin-1 and CP437 survive.
///
/// # Errors
/// The file is UTF-16 and damaged.
pub fn normalize(bytes: &[u8]) -> Result<Vec<u8>, Error> {
    let text = match bytes {
        [0xef, 0xbb, 0xbf, rest @ ..] => rest.to_vec(),
        [0xff, 0xfe, rest @ ..] => from_utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => from_utf16(rest, u16::from_be_bytes)?,
        [1..=255, 0, 1..=255, 0, ..] => from_utf16(bytes, u16::from_le_bytes)?,
        [0, 1..=255, 0, 1..=255, ..] => from_utf16(bytes, u16::from_be_bytes)?,
        _ => bytes.to_vec(),
    };
    // Classic Mac OS ends lines with CR alone.
    let line_end = if text.contains(&b'\n') { b'\n' } else { b'\r' };
    let mut lines = Vec::with_capacity(text.len() + 1);
    for mut line in text.split_inclusive(|&byte| byte == line_end) {
        while let [rest @ .., b'\r' | b'\n'] = line {
            line = rest;
        }
        lines.extend_from_slice(line);
        lines.push(b'\n');
    }
    Ok(lines)
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Vec<u8>, Error> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| Error::after(text.bytes(), Cause::BrokenUtf16))?);
    }
    match odd_byte {
        [] => Ok(text.into_bytes()),
        _ => Err(Error::after(text.bytes(), Cause::BrokenUtf16)),
    }
}
