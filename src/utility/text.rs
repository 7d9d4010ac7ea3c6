//! Text for people: in the log, in ps(1) and on the client's screen.

use std::io;

/// Escapes control characters, so that no text can forge a line or drive a terminal.
pub fn one_line(text: &str) -> String {
    let mut line = String::new();
    for character in text.chars() {
        if character.is_control() {
            line.extend(character.escape_default());
        } else {
            line.push(character);
        }
    }
    line
}

/// A system error without Rust's "(os error 2)".
pub fn cause(error: &io::Error) -> String {
    let text = error.to_string();
    text.split(" (os error").next().unwrap_or_default().into()
}

/// The line that tells a client why it is not served.
pub fn fatal_line(message: &str) -> String {
    format!("telnetd: {}.\r\n", one_line(message))
}
