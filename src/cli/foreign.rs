//! The command lines of GNU's, BusyBox's and NetKit's servers: what we take, and what to write in
//! place of the rest.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

/// GNU's own template for login, and its older forms.
const STOCK_TEMPLATES: [&str; 3] =
    ["-p -h %h %?u{-f -- %u}{-- %U}", "-p -h %h %?u{-f %u}{%U}", "-p -h %h %?u{-f %u}"];

/// Rewrites a word that getopts has no way to take.
pub fn translate(word: &OsString) -> Vec<OsString> {
    match word.to_str() {
        Some("-lnokludge" | "--linemode=nokludge") => vec!["-l".into(), "-k".into()],
        Some("-help") => vec!["--help".into()],
        Some("-version") => vec!["--version".into()],
        _ => vec![word.clone()],
    }
}

/// Our equivalent of a flag that we do not have.
pub fn advice(flag: &str, words: &[OsString]) -> Option<&'static str> {
    let has_path = words.iter().any(|word| word.as_encoded_bytes().starts_with(b"-p/"))
        || words.windows(2).any(|pair| matches!(pair, [p, next] if p == "-p" && next.as_encoded_bytes().starts_with(b"/")));
    Some(match flag {
        "p" if has_path => "name the login program with -L",
        "p" | "b" => "give [addr:]port as an operand",
        "F" => "a listening telnetd always stays in the foreground",
        "K" => "the connection always closes when login exits",
        "f" => "the banner is /etc/issue.net, or gettytab's if",
        "R" => "set default_realm in krb5.conf",
        "server-principal" => PRINCIPAL_ADVICE,
        _ => return None,
    })
}

pub const PRINCIPAL_ADVICE: &str =
    "for GNU's -S, a principal, name a keytab in KRB5_KTNAME: any host key in it serves";

/// What GNU's `-E` asks for.
pub enum Invocation {
    Login,
    Program(PathBuf, Vec<OsString>),
}

pub fn invocation(template: &str) -> Result<Invocation, String> {
    let words = split(template).ok_or(format!("-E {template}: a quote is not closed"))?;
    let (program, arguments) = words.split_first().ok_or("-E: names no program")?;
    let is_login = ["/bin/login", "/usr/bin/login"].contains(&program.as_str());
    let joined = arguments.join(" ");
    if is_login && (STOCK_TEMPLATES.contains(&joined.as_str()) || matches!(&*joined, "" | "-p")) {
        return Ok(Invocation::Login);
    }
    let is_ours_to_give = |word: &String| expand(word, "", "").is_some();
    if program.contains('%') || !arguments.iter().all(is_ours_to_give) {
        return Err(format!(
            "-E {template}: what a client says never becomes an argument. Use -L {program}, which \
             is given -h HOST -p [NAME]"
        ));
    }
    Ok(Invocation::Program(Path::new(program).into(), arguments.iter().map(Into::into).collect()))
}

/// Fills in those of GNU's escapes that the client has no say in. `None` if there is another.
pub fn expand(word: &str, line: &str, own_name: &str) -> Option<String> {
    let (mut expanded, mut characters) = (String::new(), word.chars());
    while let Some(character) = characters.next() {
        if character != '%' {
            expanded.push(character);
            continue;
        }
        expanded += &match characters.next()? {
            '%' => "%".into(),
            'l' => own_name.into(),
            'L' => format!("/dev/{line}"),
            't' => String::from(line),
            _ => return None,
        };
    }
    Some(expanded)
}

/// Splits at white space, which quotes or a backslash protect. There is no shell.
pub fn split(text: &str) -> Option<Vec<String>> {
    let (mut words, mut word, mut quote) = (Vec::new(), None::<String>, None);
    let mut characters = text.chars();
    while let Some(character) = characters.next() {
        match (quote, character) {
            (None, ' ' | '\t' | '\n') => words.extend(word.take()),
            (None, '"' | '\'') => (quote, word) = (Some(character), word.or(Some(String::new()))),
            (Some(open), _) if open == character => quote = None,
            (None | Some('"'), '\\') => word.get_or_insert_default().push(characters.next()?),
            _ => word.get_or_insert_default().push(character),
        }
    }
    words.extend(word);
    quote.is_none().then_some(words)
}
