//! A model of BSD's and Kermit's clients, which checks what the server tells it as it goes.

use crate::defs::{IAC, IS, Opt, SEND, Side, Verb};
use crate::state::parser::{Parser, Suboption, Token};
use crate::utility::output::Cipher;
use crate::wire::Wire;

const DES: u8 = 1;
const OWN_IV: [u8; 8] = [5; 8];

/// What the model client does about one of the server's offers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reaction {
    Agrees,
    /// Agrees, and then does nothing about it.
    Stalls,
    Refuses,
    Ignores,
}

/// What the model client wants of ENCRYPT.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Encryption {
    /// As `telnet -x`.
    Wanted,
    /// The same, but it enciphers its typing only when the server asks.
    WantedOnRequest,
    /// Wanted, with no cipher that the server has.
    NoType,
    /// Set up, and never started.
    Allowed,
    Refused,
    Ignored,
}

/// All the choices that make one model client.
#[derive(Debug, Clone, Copy)]
pub struct Behaviour {
    pub tls: Reaction,
    pub kerberos: Reaction,
    pub questions: Reaction,
    pub marks: Reaction,
    pub encryption: Encryption,
    /// How many ENCRYPT messages it sends before it falls silent about that.
    pub encryption_steps: usize,
    pub bad_tickets: usize,
    pub forwards: bool,
    /// It takes AUTHENTICATION type SSL, if Kerberos is not listed.
    pub has_ssl: bool,
    pub offers_early: bool,
}

/// Something that the client has sent, and that the server must answer.
#[derive(Debug, PartialEq, Eq)]
pub enum Question {
    Offer(Side, Opt),
    Ticket,
    Forward,
}

/// The model client's state during one connection.
pub struct Client {
    behaviour: Behaviour,
    parser: Parser,
    /// What it has said yes to. The side is the performer's.
    agreed: Vec<(Side, Opt)>,
    pub is_inside_tls: bool,
    /// How much it had sent when it asked for each direction to be enciphered.
    asked_at: [Option<usize>; 2],
    /// The directions of which the server has said that they will not be enciphered.
    failed: Vec<Side>,
    server_iv: [u8; 8],
    deciphering: Option<Box<dyn Cipher>>,
    enciphering: Option<Box<dyn Cipher>>,
    is_authenticated: bool,
    pub outbox: Vec<u8>,
    pub unanswered: Vec<Question>,
    pub is_starting_tls: bool,
    pub sent: usize,
    /// How many bytes have reached the server.
    pub delivered: usize,
    pub has_forwarded: bool,
    pub has_prompt: bool,
    /// A ticket was turned away unread.
    pub was_too_late: bool,
    /// It did all that encryption takes, and did not get it.
    pub was_cut_short: bool,
}

impl Client {
    pub fn new(behaviour: Behaviour) -> Self {
        let mut client = Self {
            behaviour,
            parser: Parser::default(),
            agreed: Vec::new(),
            is_inside_tls: false,
            asked_at: [None; 2],
            failed: Vec::new(),
            server_iv: [0; 8],
            deciphering: None,
            enciphering: None,
            is_authenticated: false,
            outbox: Vec::new(),
            unanswered: Vec::new(),
            is_starting_tls: false,
            sent: 0,
            delivered: 0,
            has_forwarded: false,
            has_prompt: false,
            was_too_late: false,
            was_cut_short: false,
        };
        let offers = [Side::Client, Side::Server, Side::Client].into_iter();
        for (side, option) in offers.zip([Opt::AUTHENTICATION, Opt::ENCRYPT, Opt::ENCRYPT]) {
            if behaviour.offers_early && client.reaction(option) == Reaction::Agrees {
                client.offer(side, option);
            }
        }
        client
    }

    pub fn restart_inside_tls(&mut self) {
        let is_on = |option| self.agreed.contains(&(Side::Client, option));
        let has_used_ssl = is_on(Opt::AUTHENTICATION) && !is_on(Opt::START_TLS);
        // Such a client does not start again: it makes no offers, and keeps that option on.
        self.behaviour.offers_early &= !has_used_ssl;
        *self = Self { is_inside_tls: true, ..Self::new(self.behaviour) };
        self.agreed.extend(has_used_ssl.then_some((Side::Client, Opt::AUTHENTICATION)));
    }

    fn reaction(&self, option: Opt) -> Reaction {
        match (option, self.behaviour.encryption) {
            (Opt::START_TLS, _) => self.behaviour.tls,
            (Opt::AUTHENTICATION, _) => self.behaviour.kerberos,
            (Opt::TIMING_MARK, _) => self.behaviour.marks,
            (Opt::ENCRYPT, Encryption::Refused) => Reaction::Refuses,
            (Opt::ENCRYPT, Encryption::Ignored) => Reaction::Ignores,
            (Opt::ENCRYPT, _) => Reaction::Agrees,
            _ => self.behaviour.questions,
        }
    }

    fn wants_encryption(&self) -> bool {
        use Encryption::*;
        matches!(self.behaviour.encryption, Wanted | WantedOnRequest | NoType)
    }

    fn send(&mut self, mut bytes: Vec<u8>) {
        self.enciphering.iter_mut().for_each(|cipher| cipher.apply(&mut bytes));
        self.sent += bytes.len();
        self.outbox.append(&mut bytes);
    }

    fn say(&mut self, side: Side, option: Opt, on: bool) {
        let verbs = [Verb::Will, Verb::Wont, Verb::Do, Verb::Dont];
        let verb = verbs.into_iter().find(|verb| verb.as_received() == (side, on)).unwrap();
        self.agreed.retain(|&known| known != (side, option));
        self.agreed.extend((on && option != Opt::TIMING_MARK).then_some((side, option)));
        self.send(vec![IAC, verb as u8, option.0]);
        if on && option == Opt::ENCRYPT && self.wants_encryption() {
            self.asked_at[side as usize] = Some(self.sent);
        }
    }

    fn offer(&mut self, side: Side, option: Opt) {
        self.say(side, option, true);
        self.unanswered.push(Question::Offer(side, option));
    }

    fn suboption(&mut self, option: Opt, body: &[u8]) {
        let mut wire = Wire::default();
        wire.suboption(option, body);
        self.send(wire.output.take());
    }

    /// Returns whether it was sent.
    fn about_encryption(&mut self, body: &[u8]) -> bool {
        let left = self.behaviour.encryption_steps.checked_sub(1);
        self.behaviour.encryption_steps = left.unwrap_or(0);
        left.map(|_| self.suboption(Opt::ENCRYPT, body)).is_some()
    }

    fn answered(&mut self, question: &Question) {
        let at = self.unanswered.iter().position(|open| open == question);
        at.map(|at| self.unanswered.remove(at));
    }

    pub fn receive(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            let mut byte = [byte];
            self.deciphering.iter_mut().for_each(|cipher| cipher.apply(&mut byte));
            match self.parser.next(&mut &byte[..]) {
                Some(Token::Data(_)) => self.see_prompt(),
                Some(Token::Negotiation(verb, option)) => self.negotiate(verb, option),
                Some(Token::Suboption(Suboption { option, body, .. })) => self.react(option, &body),
                _ => {}
            }
        }
    }

    fn see_prompt(&mut self) {
        self.has_prompt = true;
        let is_protected = [self.deciphering.is_some(), self.enciphering.is_some()];
        for (side, is_protected) in [Side::Server, Side::Client].into_iter().zip(is_protected) {
            let has_asked = self.asked_at[side as usize].is_some_and(|at| at <= self.delivered);
            let is_responsive = self.behaviour.encryption_steps > 0;
            // One that is set up and does not start its own direction has declined to.
            if has_asked && !is_protected && (side == Side::Server || is_responsive) {
                assert!(self.failed.contains(&side), "{side:?} is in clear: {:?}", self.behaviour);
                let is_possible =
                    crate::encrypt::IS_BUILT && self.is_authenticated && !self.is_inside_tls;
                self.was_cut_short |=
                    is_possible && is_responsive && self.behaviour.encryption != Encryption::NoType;
            }
        }
    }

    fn negotiate(&mut self, verb: Verb, option: Opt) {
        let (performer, on) = verb.as_received();
        let side = if performer == Side::Client { Side::Server } else { Side::Client };
        assert!(!(on && option == Opt::ENCRYPT && self.is_inside_tls));
        self.answered(&Question::Offer(side, option));
        let (reaction, is_agreed) = (self.reaction(option), self.agreed.contains(&(side, option)));
        match (on, is_agreed, reaction) {
            (_, _, Reaction::Ignores) | (false, false, _) => return,
            (true, false, Reaction::Refuses) => return self.say(side, option, false),
            (true, true, _) => {}
            _ => self.say(side, option, on),
        }
        match (side, option, on, reaction) {
            (_, Opt::ENCRYPT, false, _) => {
                self.failed.push(side);
                self.enciphering.take_if(|_| side == Side::Client);
            }
            // The server's DONT answers whatever was under way.
            (_, Opt::AUTHENTICATION, false, _) => self.answered(&Question::Ticket),
            (_, Opt::START_TLS, true, Reaction::Agrees) => self.suboption(option, &[1]),
            (Side::Client, Opt::NAWS, true, Reaction::Agrees) => {
                self.suboption(option, &[0, 80, 0, 24])
            }
            (Side::Server, Opt::ENCRYPT, true, _) => {
                if !self.agreed.contains(&(Side::Client, option)) {
                    self.offer(Side::Client, option);
                }
                if self.wants_encryption() {
                    self.suboption(option, &[5]);
                }
                let has_type = self.behaviour.encryption != Encryption::NoType;
                self.about_encryption(if has_type { &[1, DES] } else { &[1] });
            }
            _ => {}
        }
    }

    fn react(&mut self, option: Opt, body: &[u8]) {
        match (option, body) {
            (Opt::START_TLS, _) => self.is_starting_tls = true,
            (Opt::ENCRYPT, _) => self.follow_encryption(body),
            _ if self.reaction(option) != Reaction::Agrees => {}
            (Opt::AUTHENTICATION, [SEND, 2, ..]) => self.present_ticket(),
            (Opt::AUTHENTICATION, [SEND, 7, 0]) if self.behaviour.has_ssl => {
                self.suboption(option, &[IS, 7, 0, 1])
            }
            (Opt::AUTHENTICATION, [SEND, ..]) => self.suboption(option, &[IS, 0, 0]),
            (Opt::AUTHENTICATION, [2, 7, 0, 2]) => self.is_starting_tls = true,
            (Opt::AUTHENTICATION, [2, _, _, 1, reason @ ..]) => {
                self.answered(&Question::Ticket);
                // After four rejected tickets, the server is right not to read another.
                self.was_too_late |= reason != b"no" && self.behaviour.bad_tickets == 0;
                if reason == b"no" {
                    self.present_ticket();
                }
            }
            (Opt::AUTHENTICATION, [2, _, _, 2, ..]) => {
                self.answered(&Question::Ticket);
                (self.is_authenticated, self.has_forwarded) = (true, self.behaviour.forwards);
                if self.behaviour.forwards {
                    self.suboption(option, &[IS, 2, 2, 4, 9]);
                    self.unanswered.push(Question::Forward);
                }
            }
            (Opt::AUTHENTICATION, [2, _, _, 5 | 6, ..]) => self.answered(&Question::Forward),
            (Opt::TTYPE, [SEND]) => self.suboption(option, b"\0vt100"),
            (Opt::TSPEED | Opt::XDISPLOC | Opt::NEW_ENVIRON, [SEND]) => {
                self.suboption(option, &[IS])
            }
            _ => {}
        }
    }

    fn present_ticket(&mut self) {
        let is_bad = self.behaviour.bad_tickets > 0;
        self.behaviour.bad_tickets -= usize::from(is_bad);
        self.suboption(
            Opt::AUTHENTICATION,
            if is_bad { &[IS, 2, 2, 0] } else { &[IS, 2, 2, 0, 9] },
        );
        self.unanswered.push(Question::Ticket);
    }

    fn follow_encryption(&mut self, body: &[u8]) {
        match (body, self.behaviour.encryption) {
            ([6, ..], _) => panic!("the client is asked to stop encrypting"),
            (_, Encryption::NoType) => {}
            ([1, ..], _) => _ = self.about_encryption(&[&[IS, DES, 1][..], &OWN_IV].concat()),
            ([IS, DES, 1, iv @ ..], _) => {
                self.server_iv = iv.try_into().unwrap();
                self.about_encryption(&[2, DES, 2]);
            }
            ([2, DES, 2], _) => _ = self.about_encryption(&[7, 0]),
            ([7, 0], _) => _ = self.about_encryption(&[8, 0]),
            ([8, 0], Encryption::Wanted) | ([5], Encryption::WantedOnRequest) => {
                let has_started = self.about_encryption(&[3, 0]);
                self.enciphering = des(&OWN_IV, Side::Server).filter(|_| has_started);
            }
            ([3, 0], _) => self.deciphering = des(&self.server_iv, Side::Client),
            _ => {}
        }
    }
}

/// The cipher that the server uses for what `sender` sends, and so the client for the rest.
#[cfg(feature = "encryption")]
fn des(iv: &[u8; 8], sender: Side) -> Option<Box<dyn Cipher>> {
    crate::encrypt::cipher::CipherType::Des.stream(&[7; 8], iv, sender)
}

#[cfg(not(feature = "encryption"))]
fn des(_: &[u8; 8], _: Side) -> Option<Box<dyn Cipher>> {
    None
}
