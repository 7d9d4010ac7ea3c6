//! Expands the escapes of a banner, in the dialect of the file that it came from.

/// The most that a banner may grow to.
pub const MAX_BANNER: usize = 256 * 1024;

/// The letters of the escapes that agetty(8) has and we do not.
const AGETTY_ONLY: &[u8] = b"46beOuU";

/// A line of a template, with its number.
type NumberedLine<'a> = (usize, &'a [u8]);

/// The set of escapes that a banner is written in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    /// gettytab's `im` and `if`.
    Gettytab,
    /// /etc/issue.net: NetKit's `%` escapes and Red Hat's backslash escapes.
    IssueNet,
}

/// What the escapes stand for.
#[derive(Debug, Clone, Default)]
pub struct Facts {
    /// The terminal, without `/dev/`.
    pub line: String,
    pub host: Vec<u8>,
    pub domain: String,
    pub system: String,
    pub release: String,
    pub version: String,
    pub machine: String,
    /// The variables of os-release(5).
    pub os_release: Vec<(String, String)>,
    pub date: String,
}

impl Facts {
    fn os_variable(&self, name: &[u8]) -> Option<&str> {
        let found = self.os_release.iter().rfind(|(key, _)| key.as_bytes() == name);
        found.map(|(_, value)| value.as_str())
    }
}

impl Dialect {
    /// The strftime(3) format of `Facts::date`.
    pub fn date_format(self) -> &'static std::ffi::CStr {
        match self {
            Self::Gettytab => c"%l:%M%p on %A, %d %B %Y",
            Self::IssueNet => c"%H:%M on %A, %d %B %Y",
        }
    }

    fn percent(self, letter: u8, facts: &Facts) -> Option<&[u8]> {
        let text = match (letter, self) {
            (b'%', _) => "%",
            (b'h', _) | (b'n', Self::IssueNet) => return Some(&facts.host),
            (b'd', _) => &facts.date,
            (b's', _) => &facts.system,
            (b'r', _) => &facts.release,
            (b'v', _) => &facts.version,
            (b'm', _) => &facts.machine,
            (b't', Self::Gettytab) | (b'l', Self::IssueNet) => &facts.line,
            (b't', Self::IssueNet) => facts.line.rsplit('/').next()?,
            (b'D' | b'o', Self::IssueNet) => &facts.domain,
            _ => return None,
        };
        Some(text.as_bytes())
    }
}

fn backslash(letter: u8, facts: &Facts) -> Option<&[u8]> {
    match letter {
        b'S' => Some(facts.os_variable(b"PRETTY_NAME").unwrap_or(&facts.system).as_bytes()),
        b't' => Some(facts.date.as_bytes()),
        b'%' => None,
        _ => Dialect::IssueNet.percent(letter, facts),
    }
}

/// Splits off the `{NAME}` that follows `\S`.
fn os_name(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut parts = text.strip_prefix(b"S{")?.splitn(2, |&byte| byte == b'}');
    parts.next().zip(parts.next())
}

/// Whether the backslashes of this line are escapes and not part of a drawing: each is followed by
/// an escape's letter, which ends its word.
fn has_backslash_escapes(line: &[u8], is_escape: impl Fn(u8) -> bool) -> bool {
    let line = line.trim_ascii_end();
    memchr::memchr_iter(b'\\', line).all(|at| match line.get(at + 1..).unwrap_or_default() {
        // A stick figure: \o/
        [] | [_, b'/'] | [_, b'/', b' ', ..] => false,
        [_, next, ..] if next.is_ascii_alphanumeric() || b"_|".contains(next) => false,
        [letter, ..] => is_escape(*letter),
    })
}

/// The part of a run of `#` lines that is meant to be seen: a closed box, or all of a drawing that
/// holds nothing but `#`. The rest is comment, and may say what strangers should not read.
fn box_or_drawing<'a, 'b>(run: &'a [NumberedLine<'b>]) -> &'a [NumberedLine<'b>] {
    let is_closed = |line: &NumberedLine<'_>| matches!(line.1.trim_ascii_end(), [_, .., b'#']);
    let is_drawn = |line: &NumberedLine<'_>| line.1.iter().all(|byte| b"# \t\r\n".contains(byte));
    if run.iter().all(is_drawn) && run.iter().any(is_closed) {
        return run;
    }
    let is_border =
        |line: &NumberedLine<'_>| line.1.iter().all(|byte| b"#=-*+_\r\n".contains(byte));
    let boxed = |lines: &'a [NumberedLine<'b>]| {
        let (top, bottom) = (lines.iter().position(is_border)?, lines.iter().rposition(is_border)?);
        lines.get(top..=bottom).filter(|lines| lines.len() >= 3)
    };
    run.split(|line| !is_closed(line)).find_map(boxed).unwrap_or_default()
}

/// A part of a banner.
#[derive(Debug, PartialEq, Eq)]
enum Piece {
    Text(Vec<u8>),
    /// With the escape's letter.
    Percent(u8),
    Backslash(u8),
    /// `\S{NAME}`
    OsVariable(Vec<u8>),
}

/// A banner whose escapes have been found, but not yet expanded.
pub struct Template {
    pub dialect: Dialect,
    pieces: Vec<Piece>,
    /// The lines of an issue.net that no client sees, with their numbers.
    pub comments: Vec<(usize, Vec<u8>)>,
    /// The first escape that will not do what its writer meant: its line, and a complaint.
    pub stray_escape: Option<(usize, String)>,
}

impl Template {
    pub fn parse(text: &[u8], dialect: Dialect) -> Self {
        let mut template =
            Self { dialect, pieces: Vec::new(), comments: Vec::new(), stray_escape: None };
        let lines: Vec<_> = (1..).zip(text.split_inclusive(|&byte| byte == b'\n')).collect();
        let is_marked =
            |line: &NumberedLine<'_>| dialect == Dialect::IssueNet && line.1.starts_with(b"#");
        for run in lines.chunk_by(|one, next| is_marked(one) && is_marked(next)) {
            let shown = if run.iter().all(is_marked) { box_or_drawing(run) } else { run };
            let first = shown.first().map_or(0, |line| line.0);
            for &(number, line) in run {
                if !(first..first + shown.len()).contains(&number) {
                    template.comments.push((number, line.into()));
                } else if let Some(complaint) = template.add_line(line) {
                    template.stray_escape.get_or_insert((number, complaint));
                }
            }
        }
        template
    }

    /// Returns the complaint about its first stray escape.
    fn add_line(&mut self, mut line: &[u8]) -> Option<String> {
        let (none, is_issue) = (Facts::default(), self.dialect == Dialect::IssueNet);
        let is_escape = |letter| backslash(letter, &none).is_some();
        let backslashes = is_issue && has_backslash_escapes(line, is_escape);
        let is_agettys = is_issue
            && has_backslash_escapes(line, |letter| {
                is_escape(letter) || AGETTY_ONLY.contains(&letter)
            });
        let (mut unknown, mut agettys) = (None, None);
        while let [byte, after @ ..] = line {
            line = match (byte, after) {
                // A `%` before anything else is a percentage or a drawing.
                (b'%', [letter, rest @ ..]) if letter.is_ascii_alphabetic() || *letter == b'%' => {
                    match self.dialect.percent(*letter, &none) {
                        Some(_) => self.pieces.push(Piece::Percent(*letter)),
                        None => unknown = unknown.or(Some(char::from(*letter))),
                    }
                    rest
                }
                (b'\\', [letter, rest @ ..]) if backslashes => {
                    let named =
                        os_name(after).map(|(name, rest)| (Piece::OsVariable(name.into()), rest));
                    let (piece, rest) = named.unwrap_or((Piece::Backslash(*letter), rest));
                    self.pieces.push(piece);
                    rest
                }
                _ => {
                    if let (b'\\', [letter, ..]) = (byte, after)
                        && is_agettys
                        && AGETTY_ONLY.contains(letter)
                    {
                        agettys = agettys.or(Some(char::from(*letter)));
                    }
                    match self.pieces.last_mut() {
                        Some(Piece::Text(text)) => text.push(*byte),
                        _ => self.pieces.push(Piece::Text(vec![*byte])),
                    }
                    after
                }
            };
        }
        let unknown = unknown.map(|letter| {
            format!("%{letter} is no escape, and vanishes; write %% for a percent sign")
        });
        unknown.or(agettys.map(|letter| {
            format!("\\{letter} is agetty's escape, so this line is shown as it is written")
        }))
    }

    pub fn append(&mut self, other: Self) {
        self.pieces.extend(other.pieces);
    }

    pub fn names_host(&self) -> bool {
        self.pieces.iter().any(|piece| {
            matches!(piece, Piece::Percent(b'h' | b'n') | Piece::Backslash(b'h' | b'n'))
        })
    }

    pub fn names_os(&self) -> bool {
        self.pieces
            .iter()
            .any(|piece| matches!(piece, Piece::Backslash(b'S') | Piece::OsVariable(_)))
    }

    pub fn expand(&self, facts: &Facts) -> Vec<u8> {
        let mut out = Vec::new();
        for piece in &self.pieces {
            match piece {
                _ if out.len() >= MAX_BANNER => break,
                Piece::Text(text) => out.extend(text),
                Piece::Percent(letter) => {
                    out.extend(self.dialect.percent(*letter, facts).unwrap_or_default())
                }
                Piece::Backslash(letter) => {
                    out.extend(backslash(*letter, facts).unwrap_or_default())
                }
                Piece::OsVariable(name) => match facts.os_variable(name) {
                    Some(colour) if name == b"ANSI_COLOR" => {
                        out.extend(format!("\x1b[{colour}m").bytes())
                    }
                    value => out.extend(value.unwrap_or_default().bytes()),
                },
            }
        }
        with_crlf(&out)
    }
}

/// Ends every line in exactly one CR LF.
pub fn with_crlf(text: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(text.len());
    for &byte in text {
        if out.len() + 2 > MAX_BANNER {
            break;
        }
        if byte == b'\n' {
            while out.pop_if(|last| *last == b'\r').is_some() {}
            out.push(b'\r');
        }
        out.push(byte);
    }
    out
}

/// Applies gettytab's `he`: `@` copies a character of the name, `#` skips one, and anything else
/// is inserted. The rest of the name follows.
pub fn edit_host_name(name: &[u8], edit: &[u8]) -> Vec<u8> {
    let mut name = name.iter();
    let mut edited = Vec::new();
    for &step in edit {
        match step {
            b'@' => edited.extend(name.next()),
            b'#' => _ = name.next(),
            _ => edited.push(step),
        }
    }
    edited.extend(name);
    edited
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(template: impl AsRef<[u8]>, dialect: Dialect) -> Vec<u8> {
        let facts = Facts {
            line: "pts/3".into(),
            host: "rig%s".into(),
            domain: "nis".into(),
            system: "Linux".into(),
            release: "6.1".into(),
            version: "v1".into(),
            machine: "arm".into(),
            os_release: vec![("PRETTY_NAME".into(), "Some OS".into())],
            date: "noon".into(),
        };
        Template::parse(template.as_ref(), dialect).expand(&facts)
    }

    #[test]
    fn each_dialect_has_its_own_escapes() {
        let all = "%t %h %d %D %s %r %v %m %% %i 5% \\m";
        assert_eq!(shown(all, Dialect::Gettytab), b"pts/3 rig%s noon  Linux 6.1 v1 arm %  5% \\m");
        assert_eq!(shown(all, Dialect::IssueNet), b"3 rig%s noon nis Linux 6.1 v1 arm %  5% arm");
    }

    #[test]
    fn red_hat_escapes_are_expanded() {
        let text = shown("\\S\nKernel \\r on an \\m (\\l) \\n.\\o \\s/\\m\n", Dialect::IssueNet);
        assert_eq!(text, b"Some OS\r\nKernel 6.1 on an arm (pts/3) rig%s.nis Linux/arm\r\n");
    }

    #[test]
    fn drawings_keep_their_backslashes() {
        for art in [r" /\_/\ ", r"\o/", r" \o/ hi", r"|\/| \\ \m", r"C:\data\new", r"\m/ \", r"\v_"]
        {
            assert_eq!(shown(art, Dialect::IssueNet), art.as_bytes());
        }
    }

    #[test]
    fn bytes_pass_and_lines_end_in_one_crlf() {
        let text = shown(b"# gone\n\xdb\xff\x1b[1m\nb\r\r\nc\r", Dialect::IssueNet);
        assert_eq!(text, b"\xdb\xff\x1b[1m\r\nb\r\nc\r");
        assert_eq!(shown("# kept\n", Dialect::Gettytab), b"# kept\r\n");
    }

    #[test]
    fn expansion_is_bounded() {
        assert!(shown("%s\n".repeat(MAX_BANNER), Dialect::Gettytab).len() <= MAX_BANNER);
    }

    #[test]
    fn host_name_edits_copy_skip_and_insert() {
        assert_eq!(edit_host_name(b"abcdef", b"@#-@"), b"a-cdef");
        assert_eq!(edit_host_name(b"a", b"@@#x"), b"ax");
    }
}
