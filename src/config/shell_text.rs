//! Finds where the shell would change the value of `BANNER=` against its writer's intent.

/// The variables that the shell of `BANNER=` has.
const VARIABLES: [&str; 4] = ["HOSTNAME", "PATH", "PWD", "TZ"];

/// Puts a backslash before the `$` of each price, such as `$5`, which the shell would take for an
/// argument and drop.
pub fn quote_prices(value: &[u8]) -> Vec<u8> {
    let mut quoted = value.to_vec();
    for at in special_positions(value).into_iter().rev() {
        if let Some([b'$', b'0'..=b'9', ..]) = value.get(at..) {
            quoted.insert(at, b'\\');
        }
    }
    quoted
}

/// Describes the first text that the shell will drop or replace, although its writer hardly meant
/// that.
pub fn lost_words(value: &[u8]) -> Option<String> {
    special_positions(value).into_iter().find_map(|at| {
        let rest = String::from_utf8_lossy(value.get(at + 1..)?);
        if value.get(at) == Some(&b'$') {
            return lost_parameter(&rest);
        }
        // A comment that is meant as one starts with a blank.
        let word = rest.split([' ', '\t']).next().filter(|word| !word.is_empty())?;
        Some(format!("the shell drops #{word} as a comment; quote the value"))
    })
}

/// The offsets of each `$` that the shell expands, and of a `#` that starts a comment. Those inside
/// a command are left out, because whoever writes a command knows the shell.
fn special_positions(value: &[u8]) -> Vec<usize> {
    // The bytes that will close the quotes and commands that are open, innermost last.
    let (mut closers, mut positions) = (Vec::new(), Vec::new());
    let mut bytes = value.iter().copied().enumerate().peekable();
    while let Some((at, byte)) = bytes.next() {
        let innermost = closers.last().copied();
        let follows_blank =
            value.get(..at).and_then(<[u8]>::last).is_some_and(u8::is_ascii_whitespace);
        match (innermost, byte) {
            _ if innermost == Some(byte) => _ = closers.pop(),
            (Some(b'\''), _) => {}
            (_, b'\\') => _ = bytes.next(),
            (_, b'$') if bytes.next_if(|&(_, next)| next == b'(').is_some() => closers.push(b')'),
            (Some(b')'), b'(') => closers.push(b')'),
            (_, b'"' | b'`') | (None | Some(b')' | b'`'), b'\'') => closers.push(byte),
            (_, b'$') if matches!(*closers, [] | [b'"']) => positions.push(at),
            (None, b'#') if follows_blank => {
                positions.push(at);
                break;
            }
            _ => {}
        }
    }
    positions
}

/// Describes what is lost of `text`, which follows a `$`.
fn lost_parameter(text: &str) -> Option<String> {
    if let Some(special) = text.chars().next().filter(|first| "$#?!*@-".contains(*first)) {
        return Some(format!("the shell replaces ${special}; write \\$ for a dollar sign"));
    }
    let is_name_character = |character: char| character.is_ascii_alphanumeric() || character == '_';
    let name = match text.strip_prefix('{') {
        Some(braced) => braced.split_once('}')?.0,
        None => text.split(|character| !is_name_character(character)).next()?,
    };
    let is_variable = name.chars().all(is_name_character)
        && name.starts_with(|first: char| !first.is_ascii_digit());
    (is_variable && !VARIABLES.contains(&name)).then(|| {
        format!("${name} is empty: no other line is run, and nothing of the client's is known")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_price_outside_commands_and_single_quotes_is_quoted() {
        let value =
            br#""it's $5, $(echo "$1" $((2)) | awk '{ print $1 }') `echo $2` \$3 $0.50"' $4' $10"#;
        let quoted = br#""it's \$5, $(echo "$1" $((2)) | awk '{ print $1 }') `echo $2` \$3 \$0.50"' $4' \$10"#;
        assert_eq!(
            quote_prices(value).escape_ascii().to_string(),
            quoted.escape_ascii().to_string()
        );
        assert_eq!(lost_words(value), None);
        assert!(lost_words(br#""$(date) $SITE""#).unwrap().starts_with("$SITE is empty"));
    }
}
