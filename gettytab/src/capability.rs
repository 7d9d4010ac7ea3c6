//! One field of a record: `xx`, `xx#n`, `xx=text` or `xx@`.

use crate::error::{Cause, Error};

/// One field of an entry, and the line that it starts on.
#[derive(Debug, Clone)]
pub(crate) struct Capability {
    pub line: usize,
    pub name: String,
    pub value: Value,
}

/// What a field gives its name.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Value {
    Flag,
    /// `None` is `xx#@`.
    Number(Option<u64>),
    /// `xx=@` is the empty string.
    Text(Vec<u8>),
    Absent,
}

impl Capability {
    pub fn parse(field: &[u8], line: usize) -> Result<Self, Error> {
        let field = field.trim_ascii_start();
        let end = field.iter().position(|byte| b"#=@".contains(byte)).unwrap_or(field.len());
        let (name, rest) = field.split_at(end);
        let error = |cause: fn(String) -> Cause| {
            Error::new(line, cause(String::from_utf8_lossy(field).into_owned()))
        };
        let value = match rest {
            [] => Value::Flag,
            _ if name != name.trim_ascii_end() => return Err(error(Cause::BadName)),
            b"#@" => Value::Number(None),
            b"=@" => Value::Text(Vec::new()),
            [b'#', digits @ ..] => {
                Value::Number(Some(number(digits).ok_or_else(|| error(Cause::BadNumber))?))
            }
            [b'=', text @ ..] => Value::Text(unescape(text)),
            _ => Value::Absent,
        };
        let name = String::from_utf8_lossy(name.trim_ascii_end()).into_owned();
        Ok(Self { line, name, value })
    }

    /// The entry that this field includes, if it is a `tc=`.
    pub fn reference(&self) -> Option<String> {
        match &self.value {
            Value::Text(name) if self.name == "tc" => {
                Some(String::from_utf8_lossy(name.trim_ascii()).into_owned())
            }
            _ => None,
        }
    }
}

fn number(text: &[u8]) -> Option<u64> {
    let (digits, radix) = match text.trim_ascii() {
        [b'0', b'x' | b'X', digits @ ..] => (digits, 16),
        digits @ [b'0', ..] => (digits, 8),
        digits => (digits, 10),
    };
    u64::from_str_radix(str::from_utf8(digits).ok()?, radix).ok()
}

fn unescape(mut text: &[u8]) -> Vec<u8> {
    let mut plain = Vec::new();
    loop {
        let (byte, rest) = match text {
            [] | [b'\\' | b'^'] => return plain,
            [b'^', b'?', rest @ ..] => (0x7f, rest),
            [b'^', letter, rest @ ..] => (letter & 0x1f, rest),
            [b'\\', digits @ ..] if matches!(digits, [b'0'..=b'7', ..]) => octal(digits),
            [b'\\', letter, rest @ ..] => (named(*letter), rest),
            [byte, rest @ ..] => (*byte, rest),
        };
        if byte == 0 {
            return plain;
        }
        plain.push(byte);
        text = rest;
    }
}

fn octal(text: &[u8]) -> (u8, &[u8]) {
    let length = text.iter().take(3).take_while(|byte| matches!(byte, b'0'..=b'7')).count();
    let (digits, rest) = text.split_at(length);
    (digits.iter().fold(0, |value, digit| (value << 3) | (digit - b'0')), rest)
}

fn named(letter: u8) -> u8 {
    match letter.to_ascii_lowercase() {
        b'b' => 0x08,
        b't' => b'\t',
        b'n' => b'\n',
        b'f' => 0x0c,
        b'r' => b'\r',
        b'e' => 0x1b,
        b'c' => b':',
        _ => letter,
    }
}
