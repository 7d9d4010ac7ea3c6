//! Cuts the client's byte stream into data, commands, negotiations and sub-negotiations.

use crate::defs::{IAC, Opt, SB, SE, Verb};

/// How much of a sub-negotiation is kept.
pub const MAX_BODY: usize = 4096;
/// The same for AUTHENTICATION, whose Kerberos tickets can carry long lists of groups.
pub const MAX_TICKET: usize = 64 * 1024;

/// One unit of the client's stream.
#[derive(Debug, PartialEq, Eq)]
pub enum Token<'a> {
    Data(&'a [u8]),
    Command(u8),
    Negotiation(Verb, Opt),
    Suboption(Suboption),
}

/// A whole sub-negotiation, with doubled IACs made single.
#[derive(Debug, PartialEq, Eq)]
pub struct Suboption {
    pub option: Opt,
    pub body: Vec<u8>,
    /// The body was longer than its limit, and the end is missing.
    pub truncated: bool,
}

/// What the parser expects next.
#[derive(Debug, Clone, Copy, Default)]
enum State {
    #[default]
    Data,
    Command,
    Option(Verb),
    Body,
    BodyCommand,
}

/// Keeps the unfinished command or sub-negotiation between reads.
#[derive(Debug, Default)]
pub struct Parser {
    state: State,
    option: Option<Opt>,
    body: Vec<u8>,
    truncated: bool,
}

impl Parser {
    /// Takes the next token off the front of `input`, or else all of `input`.
    pub fn next<'a>(&mut self, input: &mut &'a [u8]) -> Option<Token<'a>> {
        loop {
            let (&byte, rest) = input.split_first()?;
            match (self.state, byte) {
                (State::Data, IAC) => self.state = State::Command,
                (State::Data, _) => {
                    let end = memchr::memchr(IAC, input).unwrap_or(input.len());
                    return input.split_off(..end).map(Token::Data);
                }
                (State::Command, SB) => self.state = State::Body,
                (State::Command, _) => {
                    self.state = Verb::from_byte(byte).map_or(State::Data, State::Option);
                    if let State::Data = self.state {
                        *input = rest;
                        let is_data = byte == IAC;
                        return Some(if is_data {
                            Token::Data(&[IAC])
                        } else {
                            Token::Command(byte)
                        });
                    }
                }
                (State::Option(verb), _) => {
                    (self.state, *input) = (State::Data, rest);
                    return Some(Token::Negotiation(verb, Opt(byte)));
                }
                (State::Body, IAC) => self.state = State::BodyCommand,
                (State::Body, _) | (State::BodyCommand, IAC) => self.collect(byte),
                (State::BodyCommand, _) => {
                    // As in BSD, any other command also ends the body, and is then obeyed.
                    (self.state, *input) = match byte {
                        SE => (State::Data, rest),
                        _ => (State::Command, *input),
                    };
                    match self.finish_body() {
                        Some(suboption) => return Some(Token::Suboption(suboption)),
                        None => continue,
                    }
                }
            }
            *input = rest;
        }
    }

    fn collect(&mut self, byte: u8) {
        self.state = State::Body;
        let limit = match self.option {
            None => return self.option = Some(Opt(byte)),
            Some(Opt::AUTHENTICATION) if crate::auth::IS_BUILT => MAX_TICKET,
            Some(_) => MAX_BODY,
        };
        if self.body.len() < limit {
            self.body.push(byte);
        } else {
            self.truncated = true;
        }
    }

    fn finish_body(&mut self) -> Option<Suboption> {
        Some(Suboption {
            option: self.option.take()?,
            body: std::mem::take(&mut self.body),
            truncated: std::mem::take(&mut self.truncated),
        })
    }
}
