//! The shell's quoting, for the files that are made of `NAME=value` lines. Nothing is run here.

use super::file::TextFile;

/// What a byte means to the shell.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quoting {
    Unquoted,
    DoubleQuoted,
    /// Inside single quotes, or after a backslash.
    Literal,
    /// Inside a command that is to be substituted.
    Command,
    /// A quote or a backslash, which the shell removes.
    Mark,
    Comment,
}

/// Gives each byte of a text its [`Quoting`].
#[derive(Default)]
pub struct Scanner {
    /// The bytes that will close the quotes and commands that are open, innermost last.
    closers: Vec<u8>,
    is_escaped: bool,
    previous: Option<(u8, Quoting)>,
}

impl Scanner {
    pub fn next(&mut self, byte: u8) -> Quoting {
        let context = self.classify(byte);
        self.previous = Some((byte, context));
        context
    }

    fn classify(&mut self, byte: u8) -> Quoting {
        let outer = match *self.closers {
            [] => Quoting::Unquoted,
            [b'"'] => Quoting::DoubleQuoted,
            [b'\''] => Quoting::Literal,
            _ => Quoting::Command,
        };
        let unless_in_command = |context| if outer == Quoting::Command { outer } else { context };
        if std::mem::take(&mut self.is_escaped) {
            return unless_in_command(Quoting::Literal);
        }
        let innermost = self.closers.last().copied();
        match (self.previous, innermost, byte) {
            (Some((_, Quoting::Comment)), _, _) if byte != b'\n' => return Quoting::Comment,
            (Some((b' ' | b'\t' | b'\n' | b';', Quoting::Unquoted)), None, b'#') => {
                return Quoting::Comment;
            }
            _ if innermost == Some(byte) => _ = self.closers.pop(),
            (_, Some(b'\''), _) => return outer,
            (_, _, b'\\') => self.is_escaped = true,
            (
                Some((b'$', Quoting::Unquoted | Quoting::DoubleQuoted | Quoting::Command)),
                _,
                b'(',
            )
            | (_, Some(b')'), b'(') => {
                self.closers.push(b')');
                return Quoting::Command;
            }
            (_, _, b'`') => {
                self.closers.push(byte);
                return outer;
            }
            (_, _, b'"') | (_, None | Some(b')' | b'`'), b'\'') => self.closers.push(byte),
            _ => return outer,
        }
        unless_in_command(Quoting::Mark)
    }
}

/// A word without its quotes, or one of the operators `&`, `|`, `(` and `)`.
#[derive(Default)]
pub struct Word {
    pub text: String,
    /// It has a `$` or a backquote, which the shell would replace.
    pub is_expanded: bool,
    pub is_operator: bool,
}

/// The text up to a semicolon or a line end that is outside quotes.
pub struct Statement<'a> {
    pub line: usize,
    pub text: &'a [u8],
    pub comment: &'a [u8],
    pub words: Vec<Word>,
    /// If a quote is never closed, the statement is just its first line, as SunOS would read it.
    pub is_closed: bool,
}

impl<'a> Statement<'a> {
    /// Reads the first statement of `text`.
    fn read(text: &'a [u8], line: usize) -> Self {
        let (mut scanner, mut words, mut word) = (Scanner::default(), Vec::new(), None::<Word>);
        let (mut end, mut comment) = (text.len(), None);
        scanner.next(b'\n');
        for (at, &byte) in text.iter().enumerate() {
            match (scanner.next(byte), byte) {
                (Quoting::Unquoted, b'\n' | b';') => {
                    end = at;
                    break;
                }
                (Quoting::Comment, _) => _ = comment.get_or_insert(at),
                (Quoting::Unquoted, b' ' | b'\t') => words.extend(word.take()),
                (Quoting::Unquoted, b'&' | b'|' | b'(' | b')') => {
                    words.extend(word.take());
                    words.push(Word { is_operator: true, ..Word::default() });
                }
                (Quoting::Mark, _) | (Quoting::Literal, b'\n') => {}
                (context, _) => {
                    let word = word.get_or_insert_default();
                    word.text.push(byte.into());
                    word.is_expanded |= b"$`".contains(&byte) && context != Quoting::Literal;
                }
            }
        }
        words.extend(word);
        let is_closed = scanner.closers.is_empty();
        if let Some(first_line) = memchr::memchr(b'\n', text).and_then(|at| text.get(..at))
            && !is_closed
        {
            return Self { is_closed, ..Self::read(first_line, line) };
        }
        let (text, comment) = text.split_at(end).0.split_at(comment.unwrap_or(end));
        Self { line, text, comment, words, is_closed }
    }

    /// The two sides of `[export] NAME=value`. The value is all that follows, as it is written.
    /// Blanks may stand before the `=`, although a shell allows none.
    pub fn assignment(&self) -> Option<(&'a str, &'a [u8])> {
        let after_keyword = [&b"export"[..], b"readonly"].into_iter().find_map(|keyword| {
            self.text.strip_prefix(keyword).filter(|rest| matches!(rest, [b' ' | b'\t', ..]))
        });
        let text = after_keyword.unwrap_or(self.text).trim_ascii_start();
        let (name, rest) = text.split_at(memchr::memchr(b'=', text)?);
        Some((
            str::from_utf8(name.trim_ascii_end()).ok().filter(|name| is_name(name))?,
            rest.get(1..)?,
        ))
    }
}

pub fn is_name_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

pub fn is_name(text: &str) -> bool {
    text.chars().all(is_name_character) && text.starts_with(|first: char| !first.is_ascii_digit())
}

/// The statements of a file, without those that are empty.
pub fn statements(file: &TextFile) -> Vec<Statement<'_>> {
    let (mut rest, mut line, mut statements) = (file.text.as_slice(), 1, Vec::new());
    while !rest.is_empty() {
        // A file that was appended to this one may have brought its byte-order mark.
        rest = rest.strip_prefix("\u{feff}".as_bytes()).unwrap_or(rest);
        while let [b' ' | b'\t', after @ ..] = rest {
            rest = after;
        }
        let statement = Statement::read(rest, line);
        let length = statement.text.len() + statement.comment.len() + 1;
        let (read, after) = rest.split_at(length.min(rest.len()));
        (line, rest) = (line + read.iter().filter(|&&byte| byte == b'\n').count(), after);
        if !statement.words.is_empty() {
            statements.push(statement);
        }
    }
    statements
}

/// The variables that a file such as /etc/os-release sets, with their quotes removed.
pub fn variables(file: &TextFile) -> Vec<(String, String)> {
    let variable = |statement: Statement<'_>| {
        let (name, value) = statement.assignment()?;
        let mut scanner = Scanner::default();
        let is_text = |&byte: &u8| scanner.next(byte) != Quoting::Mark;
        let value = value.trim_ascii_end().iter().copied().filter(is_text).collect();
        Some((name.into(), String::from_utf8(value).ok()?))
    };
    statements(file).into_iter().filter_map(variable).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn variables_lose_their_quotes_and_comments() {
        let text =
            "# it's\nA=\"caf\u{e9} #1\" # no\nexport B='x;y'; C=\\\"z\\\"\nnot one\n D=\"open\nE=e";
        let file = TextFile { path: "".into(), text: text.into(), is_protected: true };
        let found = variables(&file).into_iter().map(|(name, value)| format!("{name}={value}"));
        assert_eq!(Vec::from_iter(found), ["A=caf\u{e9} #1", "B=x;y", "C=\"z\"", "D=open", "E=e"]);
    }
}
