//! Reads the variable lists of NEW-ENVIRON (RFC 1572) and OLD-ENVIRON (RFC 1408 and 1571).

const ESC: u8 = 2;
const USERVAR: u8 = 3;

/// Which of the markers 0 and 1 means VAR. The other means VALUE.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum EnvironDialect {
    Standard,
    /// What BSD's clients shipped with.
    Reversed,
}

impl EnvironDialect {
    fn with_var(marker: u8) -> Self {
        if marker == 0 { Self::Standard } else { Self::Reversed }
    }

    /// The heuristics of RFC 1571, for an OLD-ENVIRON list.
    pub fn guess(list: &[u8]) -> Option<Self> {
        let (mut zeros, mut ones, mut uservar_runs) = (0, 0, 0);
        let mut previous = None;
        for (marker, text) in items(list) {
            match marker {
                USERVAR => uservar_runs += usize::from(previous != Some(USERVAR)),
                // A list starts with a name, and a value never follows a value.
                _ if previous.is_none_or(|last| last == marker) => {
                    return Some(Self::with_var(marker));
                }
                // Only a value can be empty.
                _ if text.is_empty() => return Some(Self::with_var(1 - marker)),
                0 => zeros += 1,
                _ => ones += 1,
            }
            previous = Some(marker);
        }
        // Failing that, names and values should be equal in number.
        if uservar_runs + ones == zeros {
            Some(Self::Reversed)
        } else {
            (uservar_runs + zeros == ones).then_some(Self::Standard)
        }
    }
}

/// One item of the client's list, not yet validated.
#[derive(Debug, PartialEq, Eq)]
pub struct Variable {
    pub name: Vec<u8>,
    /// `None` unsets the variable.
    pub value: Option<Vec<u8>>,
}

pub fn variables(list: &[u8], dialect: EnvironDialect) -> Vec<Variable> {
    let mut variables = Vec::<Variable>::new();
    for (marker, text) in items(list) {
        if marker == USERVAR || EnvironDialect::with_var(marker) == dialect {
            variables.push(Variable { name: text, value: None });
        } else if let Some(last) = variables.last_mut() {
            last.value = Some(text);
        }
    }
    variables
}

/// Each marker, with the unescaped text that follows it.
fn items(list: &[u8]) -> Vec<(u8, Vec<u8>)> {
    let mut items = Vec::new();
    let mut bytes = list.iter().copied();
    while let Some(byte) = bytes.next() {
        if matches!(byte, 0 | 1 | USERVAR) {
            items.push((byte, Vec::new()));
            continue;
        }
        let literal = if byte == ESC { bytes.next() } else { Some(byte) };
        if let Some((_, text)) = items.last_mut() {
            text.extend(literal);
        }
    }
    items
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_hold_set_empty_and_unset_variables() {
        let variable = |name: &[u8], value: Option<&[u8]>| Variable {
            name: name.into(),
            value: value.map(Into::into),
        };
        assert_eq!(
            variables(b"junk\x01x\0A\x01a\x02\x01b\x03B\x01\0C", EnvironDialect::Standard),
            [variable(b"A", Some(b"a\x01b")), variable(b"B", Some(b"")), variable(b"C", None)]
        );
        assert_eq!(variables(b"\x01A\0a", EnvironDialect::Reversed), [variable(b"A", Some(b"a"))]);
    }

    #[test]
    fn each_rule_of_rfc_1571_decides() {
        use EnvironDialect::{Reversed, Standard};
        let cases: [(&[u8], _); 9] = [
            (b"\0A\x01a", Some(Standard)),
            (b"\x01A\0a", Some(Reversed)),
            (b"\x03U\x01A\x01B", Some(Reversed)),
            (b"\x03U\x01\0A", Some(Standard)),
            (b"\x03U\0", Some(Reversed)),
            (b"\x03U\x01u\0A\x01a", Some(Standard)),
            (b"\x03U\x03V\0v", Some(Reversed)),
            (b"", Some(Reversed)),
            (b"\x03U\x02\0", None),
        ];
        for (list, dialect) in cases {
            assert_eq!(EnvironDialect::guess(list), dialect, "{list:?}");
        }
    }
}
