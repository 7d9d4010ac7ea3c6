//! Joins physical lines into records and cuts those into fields.

use crate::capability::Capability;
use crate::error::{Cause, Error};

/// One entry as it is written, before any `tc=` is followed.
#[derive(Debug, Clone)]
pub(crate) struct Record {
    pub line: usize,
    pub names: Vec<String>,
    pub capabilities: Result<Vec<Capability>, Error>,
}

/// The text between two colons.
#[derive(Default)]
struct Field {
    line: usize,
    text: Vec<u8>,
}

pub(crate) fn split(text: &[u8]) -> Vec<Record> {
    let mut records = Vec::new();
    let mut lines = (1..).zip(text.split(|&byte| byte == b'\n')).peekable();
    while let Some((number, line)) = lines.next() {
        let (mut text, mut continued) = strip_continuation(line);
        if is_comment(line) {
            // A `#` before the name comments out the whole record.
            while continued && let Some((_, next)) = lines.next_if(|(_, next)| is_indented(next)) {
                continued = strip_continuation(next).1;
            }
            continue;
        }
        let mut fields = Vec::new();
        let mut line = number;
        let mut field = Field::default();
        loop {
            cut(text, line, &mut field, &mut fields);
            if !continued {
                break;
            }
            let mut follows_comment = false;
            while lines.next_if(|(_, next)| is_comment(next)).is_some() {
                follows_comment = true;
            }
            // If the record's last line is commented out, the next record must not join it.
            let Some((number, next)) =
                lines.next_if(|(_, next)| !follows_comment || is_indented(next))
            else {
                break;
            };
            line = number;
            (text, continued) = strip_continuation(next);
        }
        fields.push(field);
        add(&mut records, number, &fields);
    }
    records
}

fn is_comment(line: &[u8]) -> bool {
    line.trim_ascii_start().starts_with(b"#")
}

fn is_indented(line: &[u8]) -> bool {
    matches!(line, [b' ' | b'\t' | b':', ..])
}

fn strip_continuation(line: &[u8]) -> (&[u8], bool) {
    match line.trim_ascii_end() {
        [text @ .., b'\\'] => (text, true),
        text => (text, false),
    }
}

fn cut(text: &[u8], line: usize, field: &mut Field, fields: &mut Vec<Field>) {
    for &byte in text {
        if byte == b':' {
            fields.push(std::mem::take(field));
            continue;
        }
        if field.text.is_empty() {
            field.line = line;
        }
        field.text.push(byte);
    }
}

fn add(records: &mut Vec<Record>, line: usize, fields: &[Field]) {
    let Some((names, rest)) = fields.split_first() else {
        return;
    };
    let names = String::from_utf8_lossy(names.text.trim_ascii());
    let mut rest = rest.iter().filter(|field| !field.text.trim_ascii().is_empty());
    if !names.is_empty() {
        records.push(Record {
            line,
            names: names.split('|').map(|name| name.trim().to_owned()).collect(),
            capabilities: rest.map(|field| Capability::parse(&field.text, field.line)).collect(),
        });
    } else if rest.next().is_some()
        && let Some(cut_short) = records.last_mut().filter(|last| last.capabilities.is_ok())
    {
        cut_short.capabilities = Err(Error::new(line, Cause::NotContinued));
    }
}
