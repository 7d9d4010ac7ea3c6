use std::collections::HashMap;

use super::*;
use crate::auth::Mechanism::KerberosV5;
use crate::fuzzing::Harness;
use crate::state::Policy;

/// One captured session of `vectors.txt`, as names and values.
struct Record(HashMap<&'static str, &'static str>);

impl Record {
    fn all() -> Vec<Self> {
        let blocks = include_str!("vectors.txt").split("\n\n").skip(1);
        let records: Vec<_> =
            blocks.map(|b| Self(b.lines().flat_map(|l| l.split_once(" = ")).collect())).collect();
        assert_eq!(records.len(), 5);
        records
    }

    fn bytes(&self, name: &str) -> Vec<u8> {
        let hex = self.0[name].replace(' ', "");
        (0..hex.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap())
            .collect()
    }

    fn kind(&self) -> CipherType {
        CipherType::usable(&self.bytes("subkey"))
            .find(|&kind| self.bytes("type") == [kind as u8])
            .unwrap()
    }
}

fn authenticated(key: &[u8]) -> Harness {
    let mut policy = Harness::policy();
    policy.trace.enable(Topic::Encrypt);
    authenticated_under(policy, key)
}

fn authenticated_under(policy: Policy, key: &[u8]) -> Harness {
    let mut harness = Harness::new(Policy { auth: Harness::offering(&[KerberosV5]), ..policy });
    harness.key = key.into();
    harness.is_mid_flight = true;
    harness.feed(b"\xff\xfb\x25\xff\xfa\x25\0\x02\x02\0ticket\xff\xf0");
    harness
}

fn message(body: &[u8]) -> Vec<u8> {
    let mut wire = Wire::default();
    wire.suboption(Opt::ENCRYPT, body);
    wire.output.take()
}

#[test]
fn what_real_clients_sent_is_deciphered_however_it_is_split() {
    for record in Record::all() {
        let stream = [record.bytes("negotiation"), record.bytes("c2s_ciphertext")].concat();
        for size in [1, 7, stream.len()] {
            let mut harness = authenticated(&record.bytes("subkey"));
            stream.chunks(size).for_each(|piece| harness.feed(piece));
            harness.start_login();
            assert_eq!(harness.terminal().written, b"client-to-server known answer: 0123456789\r");
        }
    }
}

#[test]
fn output_is_enciphered_as_real_clients_expect() {
    for record in Record::all() {
        let key = record.kind().key(&record.bytes("subkey"), Side::Server).unwrap();
        // The clients disagree about DES. We side with inetutils, and C-Kermit gets DES3.
        let disagrees =
            record.kind() == CipherType::Des && record.0["client"].starts_with("C-Kermit");
        assert_eq!(*key != record.bytes("s2c_key"), disagrees);
        let iv = record.bytes("s2c_iv").try_into().unwrap();
        let mut cipher = record.kind().stream(&record.bytes("s2c_key"), &iv, Side::Server).unwrap();
        let mut text = record.bytes("s2c_plaintext");
        text.chunks_mut(5).for_each(|piece| cipher.apply(piece));
        assert_eq!(text, record.bytes("s2c_ciphertext"));
    }
}

#[test]
fn input_stops_and_resumes_in_the_middle_of_a_read() {
    let (key, iv) = ([9; 16], [3; 8]);
    let mut harness = authenticated(&key);
    let mut cipher = CipherType::Cast128.stream(&key, &iv, Side::Server).unwrap();
    let mut enciphered = |mut text: Vec<u8>| {
        cipher.apply(&mut text);
        text
    };
    let stream = [
        b"\xff\xfb\x26".into(),
        message(&[&[IS, 10, IV][..], &iv].concat()),
        message(&[START, 0]),
        enciphered([b"one ", &message(&[END])[..]].concat()),
        b"two ".into(),
        message(&[START, 0]),
        enciphered(b"three".into()),
    ];
    harness.feed(&stream.concat());
    harness.start_login();
    assert_eq!(harness.terminal().written, b"one two three");
    let traced = String::from_utf8_lossy(&harness.sent);
    assert!(
        traced.contains(">>>ENCRYPT: input is enciphered\r\n>>>ENCRYPT: input is in clear\r\n")
    );
}

#[test]
fn weak_types_bad_vectors_and_other_key_ids_are_refused() {
    let mut harness = authenticated(&[9; 32]);
    assert!(
        harness.exchange(b"\xff\xfd\x26\xff\xfb\x26").ends_with(&message(&[SUPPORT, 3, 10, 1]))
    );
    assert!(harness.exchange(&message(&[SUPPORT, 2, 4, 8, 9, 11])).starts_with(&message(&[IS, 0])));
    assert_eq!(harness.exchange(&message(b"\0\x02\x0112345678")), message(&[REPLY, 2, IV_BAD]));
    assert_eq!(harness.exchange(&message(b"\0\x03\x01short")), message(&[REPLY, 3, IV_BAD]));
    assert_eq!(harness.exchange(&message(&[ENC_KEYID; 3000])), message(&[DEC_KEYID]));
    assert_eq!(harness.exchange(&message(&[START, 0])), b"\xff\xfe\x26");
}

#[test]
fn without_authentication_the_option_is_withdrawn() {
    let mut harness =
        Harness::new(Policy { auth: Harness::offering(&[KerberosV5]), ..Harness::policy() });
    harness.feed(b"\xff\xfd\x26");
    assert_eq!(harness.exchange(b"\xff\xfc\x25\xff\xfb\x26"), b"\xff\xfe\x26\xff\xfc\x26");
}

#[cfg(feature = "linemode")]
#[test]
fn a_password_that_is_edited_locally_is_asked_to_be_enciphered_for_good() {
    use crate::defs::{Flag, ModeChange};
    let mut harness = authenticated(&[9; 32]);
    harness.feed(
        &[b"\xff\xfc\x01\xff\xfb\x22\xff\xfb\x26", &message(b"\0\x03\x0112345678")[..]].concat(),
    );
    harness.feed(&message(&[ENC_KEYID, 0]));
    // The answer to the opening's timing mark.
    harness.is_mid_flight = false;
    harness.feed(&[]);
    harness.feed(b"\xff\xfc\x06");
    harness.start_login();
    harness.program_sets(ModeChange::Flag(Flag::Echo, false));
    assert!(harness.sent.ends_with(&message(&[REQUEST_START])));
    harness.sent.clear();
    harness.program_sets(ModeChange::Flag(Flag::Echo, true));
    assert_eq!(harness.sent, b"\xff\xfc\x01");
}

#[test]
fn output_ends_before_the_option_does() {
    let mut harness = authenticated_under(Harness::policy(), &[9; 32]);
    harness.feed(b"\xff\xfd\x26");
    for body in [&[SUPPORT, 1][..], &[REPLY, 1, IV_OK], &[DEC_KEYID, 0], &[REQUEST_START]] {
        harness.feed(&message(body));
    }
    let answer = harness.exchange(b"\xff\xfe\x26");
    let (end, wont) = answer.split_at(message(&[END]).len());
    assert!(end != message(&[END]) && wont == b"\xff\xfc\x26");
}
