//! The client's side of SRA.

use des::Des;
use des::cipher::{BlockCipherEncrypt, KeyInit};

use crate::client::{Client, ClientProfile};
use crate::codes::Message::Sub;
use crate::codes::*;
use crate::transcript::Transcript;
use crate::{encrypt, find};

pub const SRA: u8 = 6;
pub const KEY: u8 = 0;
pub const USER: u8 = 1;
pub const CONTINUE: u8 = 2;
pub const PASS: u8 = 3;
pub const ACCEPT: u8 = 4;
pub const REJECT: u8 = 5;

/// A client that agrees to both options at once, as the BSDs' do.
pub fn profile() -> ClientProfile {
    let mut profile = ClientProfile::modern().willing(AUTHENTICATION);
    profile.allows.push(ENCRYPT);
    profile
}

pub fn say(client: &mut Client, code: u8, data: impl AsRef<[u8]>) {
    client.say(sub(AUTHENTICATION, [&[0, SRA, 0, code], data.as_ref()].concat()));
}

/// The key that the two ends have agreed on.
pub struct SraKey([u8; 8]);

impl SraKey {
    /// Our secret is 1. Our public value is thus the generator, and the server's is the shared one.
    pub fn agree(client: &mut Client) -> Self {
        assert!(client.expect_sub(AUTHENTICATION, &[1]).ends_with(&[SRA, 0]));
        say(client, KEY, format!("{:048}", 3));
        let digits =
            String::from_utf8(client.expect_sub(AUTHENTICATION, &[2, SRA, 0, KEY])).unwrap();
        assert_eq!(digits.len(), 48);
        Self(u64::from_str_radix(&digits[16..32], 16).unwrap().to_le_bytes())
    }

    pub fn seal(&self, text: &str) -> String {
        let (cipher, mut block) = (Des::new(&self.0.into()), [0; 8]);
        let seal_block = |plain: &[u8]| {
            block.iter_mut().zip(plain).for_each(|(chained, byte)| *chained ^= byte);
            cipher.encrypt_block((&mut block).into());
            format!("{:016X}", u64::from_be_bytes(block))
        };
        text.as_bytes().chunks(8).map(seal_block).collect()
    }

    pub fn send(&self, client: &mut Client, name: &str, password: &str) {
        say(client, USER, self.seal(name));
        assert_eq!(client.expect_sub(AUTHENTICATION, &[2, SRA, 0, CONTINUE]), []);
        say(client, PASS, self.seal(password));
    }

    /// Returns whether the server accepts. If not, it asks for another try.
    pub fn is_accepted(&self, client: &mut Client, name: &str, password: &str) -> bool {
        self.send(client, name, password);
        client.expect_such("a verdict", |message| match message {
            Sub(AUTHENTICATION, body) if *body == [2, SRA, 0, ACCEPT] => Some(true),
            Sub(AUTHENTICATION, body) if *body == [2, SRA, 0, CONTINUE] => Some(false),
            _ => None,
        })
    }

    pub fn encipher(&self, client: &mut Client) {
        assert_eq!(find(client.text(), ":"), None, "a prompt has come in clear");
        assert_eq!(encrypt::start::<Des>(client, 1, &self.0, &self.0), [1]);
    }
}
