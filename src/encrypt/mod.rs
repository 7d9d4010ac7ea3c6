//! The ENCRYPT option (RFC 2946). Its two directions are set up, started and stopped apart.
//!
//! A cipher that is stopped keeps its state, so that starting it again never repeats a key stream.

#[cfg(feature = "encryption")]
mod cfb;
pub mod cipher;
#[cfg(all(test, feature = "encryption"))]
mod tests;

use self::cipher::{CipherType, Iv};
use crate::auth::SessionKey;
use crate::defs::{Enciphered, IS, Opt, Side};
use crate::utility::output::Cipher;
use crate::utility::trace::{Direction, Topic};
use crate::wire::Wire;

/// Without the feature the option is never agreed, and the compiler leaves out what is behind a test
/// of this.
pub const IS_BUILT: bool = cfg!(feature = "encryption");

const SUPPORT: u8 = 1;
const REPLY: u8 = 2;
const START: u8 = 3;
const END: u8 = 4;
const REQUEST_START: u8 = 5;
const REQUEST_END: u8 = 6;
const ENC_KEYID: u8 = 7;
const DEC_KEYID: u8 = 8;

const IV: u8 = 1;
const IV_OK: u8 = 2;
const IV_BAD: u8 = 3;

/// Stands in for the libraries.
#[cfg(not(feature = "encryption"))]
mod cfb {
    use crate::defs::Side;
    use crate::encrypt::cipher::{CipherType, Iv};
    use crate::utility::output::Cipher;

    pub fn random_iv() -> Option<Iv> {
        None
    }

    impl CipherType {
        pub fn stream(self, _: &[u8], _: &Iv, _: Side) -> Option<Box<dyn Cipher>> {
            None
        }
    }
}

/// The only key id there is: the key that authentication gave. No other is ever stored.
const DEFAULT_KEY: u8 = 0;

/// How far the encryption of what we send has come.
#[derive(Default)]
enum Output {
    #[default]
    Unset,
    AwaitingIvReply(Box<dyn Cipher>),
    AwaitingKeyId(Box<dyn Cipher>),
    Stopped(Box<dyn Cipher>),
    /// The output queue has the cipher.
    Running,
}

/// How far the encryption of what the client sends has come.
#[derive(Default)]
enum Input {
    #[default]
    Unset,
    Offered,
    /// The client's choice of type was none, or not usable.
    Refused,
    AwaitingKeyId(Box<dyn Cipher>),
    Stopped(Box<dyn Cipher>),
    Running(Box<dyn Cipher>),
}

/// One connection's ENCRYPT option, in both directions.
#[derive(Default)]
pub struct Encrypt {
    key: SessionKey,
    output: Output,
    input: Input,
    /// The client's SUPPORT list, which may come before the key does.
    client_types: Option<Vec<u8>>,
    start_is_requested: bool,
    has_requested_start: bool,
}

impl Encrypt {
    pub fn set_key(&mut self, key: SessionKey, wire: &mut Wire) {
        self.key = key;
        self.advance(wire);
    }

    fn output_is_ready(&self) -> bool {
        matches!(self.output, Output::Stopped(_) | Output::Running)
    }

    /// Whether the client owes the next message of a set-up.
    pub fn is_setting_up(&self, wire: &Wire) -> bool {
        let is_on = |side| wire.options.is_on(side, Opt::ENCRYPT);
        // BSD's client says nothing to a list with no type that it knows. If our output has a
        // cipher, it knows one.
        let owes_input = matches!(self.input, Input::Offered | Input::AwaitingKeyId(_));
        if self.output_is_ready() { is_on(Side::Client) && owes_input } else { is_on(Side::Server) }
    }

    pub fn is_wanted(&self) -> bool {
        self.start_is_requested
    }

    pub fn enciphered(&self) -> Enciphered {
        match (&self.input, &self.output) {
            (Input::Running(_), Output::Running) => Enciphered::Both,
            (Input::Running(_), _) => Enciphered::Input,
            _ => Enciphered::Nothing,
        }
    }

    /// Tells the client that each direction that is not running never will.
    pub fn abandon(&mut self, wire: &mut Wire) {
        if !matches!(self.output, Output::Running) {
            self.output = fail_output(wire);
        }
        if !matches!(self.input, Input::Running(_)) {
            wire.request(Side::Client, Opt::ENCRYPT, false);
        }
    }

    /// The same, but a direction that is set up stays, for the client to start when it likes.
    pub fn abandon_unready(&mut self, wire: &mut Wire) {
        if !self.output_is_ready() {
            self.output = fail_output(wire);
        }
        if !matches!(self.input, Input::Stopped(_) | Input::Running(_)) {
            wire.request(Side::Client, Opt::ENCRYPT, false);
        }
    }

    /// Takes the first of `bytes` and deciphers it, if the input is enciphered.
    pub fn decipher_first(&mut self, bytes: &mut &[u8]) -> Option<u8> {
        let (true, Input::Running(cipher)) = (IS_BUILT, &mut self.input) else {
            return None;
        };
        let mut byte = *bytes.split_off_first()?;
        cipher.apply(std::slice::from_mut(&mut byte));
        Some(byte)
    }

    /// The client has said DONT or WONT.
    pub fn turn_off(&mut self, side: Side, wire: &mut Wire) {
        match side {
            _ if !IS_BUILT => {}
            Side::Client => (self.input, self.has_requested_start) = (Input::Unset, false),
            Side::Server => {
                self.stop_output(wire);
                self.output = Output::Unset;
            }
        }
    }

    pub fn receive(&mut self, body: &[u8], wire: &mut Wire) {
        match body {
            _ if !IS_BUILT => return,
            [SUPPORT, types @ ..] => self.client_types = Some(types.into()),
            [REQUEST_START, ..] => self.start_is_requested = true,
            [REQUEST_END, ..] => self.stop_output(wire),
            [REPLY | DEC_KEYID, ..] => self.receive_for_output(body, wire),
            // These two may have crossed our DONT, and still change what the next byte means.
            [START | END, ..] => self.receive_for_input(body, wire),
            _ if wire.options.is_on(Side::Client, Opt::ENCRYPT) => {
                self.receive_for_input(body, wire)
            }
            _ => {}
        }
        self.advance(wire);
    }

    /// Asks the client, once, to encipher its typing. It is never asked to stop.
    pub fn protect_input(&mut self, wire: &mut Wire) {
        let is_possible = IS_BUILT
            && matches!(self.input, Input::Stopped(_))
            && wire.options.is_on(Side::Client, Opt::ENCRYPT);
        if is_possible && !std::mem::replace(&mut self.has_requested_start, true) {
            wire.suboption(Opt::ENCRYPT, &[REQUEST_START]);
        }
    }

    /// Takes whichever next steps have become possible.
    pub fn advance(&mut self, wire: &mut Wire) {
        if !IS_BUILT || self.key.is_empty() {
            return;
        }
        if matches!(self.input, Input::Unset) && wire.options.is_on(Side::Client, Opt::ENCRYPT) {
            self.input = Input::Offered;
            let types = CipherType::usable(&self.key).map(|kind| kind as u8);
            wire.suboption(Opt::ENCRYPT, &[SUPPORT].into_iter().chain(types).collect::<Vec<_>>());
        }
        if !wire.options.is_on(Side::Server, Opt::ENCRYPT) {
            return;
        }
        self.output = match std::mem::take(&mut self.output) {
            Output::Unset if self.client_types.is_some() => self.propose_output(wire),
            Output::Stopped(cipher) if self.start_is_requested => {
                switch_output(&[START, DEFAULT_KEY], Some(cipher), wire);
                wire.note(Topic::Encrypt, format_args!("ENCRYPT: output is enciphered"));
                Output::Running
            }
            unchanged => unchanged,
        };
    }

    fn propose_output(&mut self, wire: &mut Wire) -> Output {
        let offered = self.client_types.take().unwrap_or_default();
        if let Some(kind) =
            CipherType::usable(&self.key).find(|&kind| offered.contains(&(kind as u8)))
            && let Some(iv) = cfb::random_iv()
            && let Some(cipher) = self.cipher(kind, &iv, Side::Server)
        {
            wire.suboption(Opt::ENCRYPT, &[&[IS, kind as u8, IV][..], &iv].concat());
            wire.note(Topic::Encrypt, format_args!("ENCRYPT: output will use {kind:?}"));
            return Output::AwaitingIvReply(cipher);
        }
        wire.suboption(Opt::ENCRYPT, &[IS, 0]);
        wire.note(Topic::Encrypt, format_args!("ENCRYPT: no type in common"));
        fail_output(wire)
    }

    fn receive_for_output(&mut self, body: &[u8], wire: &mut Wire) {
        self.output = match (std::mem::take(&mut self.output), body) {
            (Output::AwaitingIvReply(cipher), [REPLY, _, IV_OK]) => {
                wire.suboption(Opt::ENCRYPT, &[ENC_KEYID, DEFAULT_KEY]);
                Output::AwaitingKeyId(cipher)
            }
            (Output::AwaitingKeyId(cipher), [DEC_KEYID, DEFAULT_KEY]) => Output::Stopped(cipher),
            (Output::AwaitingIvReply(_), [REPLY, ..])
            | (Output::AwaitingKeyId(_), [DEC_KEYID, ..]) => {
                wire.note(Topic::Encrypt, format_args!("ENCRYPT: the client refuses the set-up"));
                fail_output(wire)
            }
            (unchanged, _) => unchanged,
        };
    }

    fn stop_output(&mut self, wire: &mut Wire) {
        self.start_is_requested = false;
        if matches!(self.output, Output::Running) {
            self.output = switch_output(&[END], None, wire).map_or(Output::Unset, Output::Stopped);
            wire.note(Topic::Encrypt, format_args!("ENCRYPT: output is in clear"));
        }
    }

    fn receive_for_input(&mut self, body: &[u8], wire: &mut Wire) {
        self.input = match (std::mem::take(&mut self.input), body) {
            (Input::Offered, [IS, 0, ..]) => Input::Refused,
            (before, [IS, code, IV, iv @ ..])
                if !matches!(before, Input::Unset | Input::Running(_)) =>
            {
                let kind = CipherType::usable(&self.key).find(|&kind| kind as u8 == *code);
                let cipher = kind.zip(Iv::try_from(iv).ok());
                let cipher = cipher.and_then(|(kind, iv)| self.cipher(kind, &iv, Side::Client));
                let verdict = if cipher.is_some() { IV_OK } else { IV_BAD };
                wire.suboption(Opt::ENCRYPT, &[REPLY, *code, verdict]);
                cipher.map_or(Input::Refused, Input::AwaitingKeyId)
            }
            (before, [ENC_KEYID, id @ ..]) if !id.is_empty() => {
                let known = if id == [DEFAULT_KEY] { id } else { &[] };
                wire.suboption(Opt::ENCRYPT, &[&[DEC_KEYID], known].concat());
                match before {
                    Input::AwaitingKeyId(cipher) if id == known => Input::Stopped(cipher),
                    Input::AwaitingKeyId(_) => Input::Refused,
                    unchanged => unchanged,
                }
            }
            (Input::AwaitingKeyId(cipher) | Input::Stopped(cipher), [START, ..]) => {
                wire.note(Topic::Encrypt, format_args!("ENCRYPT: input is enciphered"));
                Input::Running(cipher)
            }
            (unready @ (Input::Unset | Input::Offered | Input::Refused), [START, ..]) => {
                wire.request(Side::Client, Opt::ENCRYPT, false);
                unready
            }
            (Input::Running(cipher), [END, ..]) => {
                wire.note(Topic::Encrypt, format_args!("ENCRYPT: input is in clear"));
                self.has_requested_start = false;
                Input::Stopped(cipher)
            }
            (unchanged, _) => unchanged,
        };
    }

    fn cipher(&self, kind: CipherType, iv: &Iv, sender: Side) -> Option<Box<dyn Cipher>> {
        kind.stream(&kind.key(&self.key, sender)?, iv, sender)
    }
}

/// A client that waits for its output to be enciphered must hear that it will not be.
fn fail_output(wire: &mut Wire) -> Output {
    wire.request(Side::Server, Opt::ENCRYPT, false);
    Output::Unset
}

/// Sends START or END under the old cipher, and all that follows under the new one.
fn switch_output(
    message: &[u8],
    cipher: Option<Box<dyn Cipher>>,
    wire: &mut Wire,
) -> Option<Box<dyn Cipher>> {
    wire.untraced_suboption(Opt::ENCRYPT, message);
    let old = wire.output.switch_cipher(cipher);
    wire.trace.suboption(&mut wire.output, Direction::Send, Opt::ENCRYPT, message);
    old
}
