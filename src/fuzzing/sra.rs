//! SRA on a simulated clock, against a client that sends its messages in any order and any form.

use super::Harness;
use super::choices::Choices;
use crate::auth::{AuthPolicy, Mechanism};
use crate::defs::{IS, Opt};
use crate::session::Task;
use crate::state::Policy;
use crate::state::parser::{Parser, Token};
use crate::wire::Wire;

const KEY: u8 = 0;
const USER: u8 = 1;
const CONTINUE: u8 = 2;
const PASS: u8 = 3;
const ACCEPT: u8 = 4;
const REJECT: u8 = 5;

const GOOD_KEY: &[u8] = b"386131EB18B3798E0E1E3D4314BB69A9E15CDE7B5CFB7B19";
/// The harness's monitor takes the empty password, and no other.
const WRONG: &[u8] = b"0123456789ABCDEF0123456789ABCDEF";
/// WILL AUTHENTICATION, WONT ECHO and DONT ENCRYPT.
const ANSWERS: &[u8] = b"\xff\xfb\x25\xff\xfc\x01\xff\xfe\x26";

fn offering_sra(is_demanded: bool) -> Harness {
    let auth = AuthPolicy { is_demanded, ..Harness::offering(&[Mechanism::Sra]) };
    let mut harness = Harness::new(Policy { auth, ..Harness::policy() });
    harness.settle();
    harness
}

/// Returns the codes of the server's answers.
fn send(harness: &mut Harness, code: u8, data: &[u8]) -> Vec<u8> {
    let mut wire = Wire::default();
    wire.suboption(Opt::AUTHENTICATION, &[&[IS, 6, 0, code], data].concat());
    harness.sent.clear();
    harness.feed(&wire.output.take());
    let (mut parser, mut sent) = (Parser::default(), &harness.sent[..]);
    let code = |token| match token {
        Token::Suboption(message) if message.option == Opt::AUTHENTICATION => Some(message.body[3]),
        _ => None,
    };
    std::iter::from_fn(|| parser.next(&mut sent)).filter_map(code).collect()
}

fn is_over(harness: &Harness) -> bool {
    harness.tasks.iter().any(|task| matches!(task, Task::Login(_) | Task::End(_)))
}

/// Each message has one answer. The monitor sees a password only after a good key and a name, and
/// only the right one is accepted. After a message out of turn, nothing is judged any more.
pub fn sra(bytes: &[u8]) {
    let mut choices = Choices(bytes);
    let mut harness = offering_sra(choices.of(&[false, true]));
    harness.feed(ANSWERS);
    let mut due = Some(KEY);
    while !choices.0.is_empty() && !is_over(&harness) {
        let in_turn = due.unwrap_or(KEY);
        let code = choices
            .of(&[in_turn, in_turn, in_turn, in_turn, in_turn, KEY, USER, PASS, ACCEPT, 255]);
        let length = choices.of(&[1, 16, 48, 49]).min(choices.0.len());
        let (usual, overlong) = (if code == KEY { GOOD_KEY } else { WRONG }, WRONG.repeat(17));
        let raw = &choices.0[..length].to_vec()[..];
        let data = choices.of(&[usual, usual, usual, usual, b"", &overlong, &[b'F'; 48], raw]);
        harness.tasks.clear();
        let [answer] = send(&mut harness, code, data)[..] else { panic!("not one answer") };
        let is_judged = harness.tasks.iter().any(|task| matches!(task, Task::Verify(_)));
        assert_eq!(is_judged, code == PASS && answer != REJECT);
        let is_sealed =
            data.len() % 16 == 0 && data.len() <= 512 && data.iter().all(u8::is_ascii_hexdigit);
        due = match (due == Some(code), code, answer) {
            (true, KEY, KEY) if data.len() == 48 && is_sealed && data != [b'F'; 48] => Some(USER),
            (true, USER, CONTINUE) if is_sealed => Some(PASS),
            (true, PASS, CONTINUE) if is_sealed && !data.is_empty() => Some(USER),
            // Now and then a text that is not empty deciphers to one that starts with a NUL.
            (true, PASS, ACCEPT) if is_sealed => None,
            (is_in_turn, _, REJECT) if !is_in_turn || data != usual => None,
            other => panic!("{other:?} for {data:?}"),
        };
    }
    harness.start_login();
    assert_eq!(harness.telnet().deadline(), None);
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::session::Ending;

    const TOO_LATE: Task = Task::End(Ending::PasswordTooLate);

    fn wait(harness: &mut Harness, milliseconds: u64) {
        harness.advance_to(harness.now + Duration::from_millis(milliseconds));
    }

    #[test]
    fn a_person_has_a_full_minute_for_each_try_and_is_never_left_to_type_in_clear() {
        for is_demanded in [false, true] {
            let mut harness = offering_sra(is_demanded);
            harness.feed(ANSWERS);
            wait(&mut harness, 59_999);
            assert_eq!(send(&mut harness, KEY, GOOD_KEY), [KEY]);
            wait(&mut harness, 59_999);
            assert_eq!(send(&mut harness, USER, WRONG), [CONTINUE]);
            harness.takes_empty_password = false;
            assert_eq!(send(&mut harness, PASS, WRONG), [CONTINUE]);
            wait(&mut harness, 59_999);
            assert!(!is_over(&harness));
            wait(&mut harness, 1);
            assert_eq!(harness.tasks.last(), Some(&TOO_LATE));
        }
    }

    #[cfg(feature = "encryption")]
    #[test]
    fn a_slow_typist_leaves_encryption_its_time() {
        let mut harness = offering_sra(false);
        harness.feed(b"\xff\xfb\x25\xff\xfc\x01\xff\xfd\x26");
        send(&mut harness, KEY, GOOD_KEY);
        send(&mut harness, USER, WRONG);
        wait(&mut harness, 59_999);
        assert_eq!(send(&mut harness, PASS, b""), [ACCEPT]);
        wait(&mut harness, 59_999);
        assert!(harness.telnet().is_starting());
    }

    #[test]
    fn a_client_without_sra_waits_no_longer_for_it_and_is_not_logged() {
        // It is silent, it types, it refuses, and it ignores just this option.
        let refusals = [24, 32, 35, 39, 36, 1, 31].map(|option| [0xff, 0xfc, option]).concat();
        let refusing = [b"\xff\xfc\x25", &refusals[..]].concat();
        for (sent, milliseconds) in [(&b""[..], 1700), (b"x", 500), (&refusing, 0), (&refusals, 0)]
        {
            let mut harness = offering_sra(false);
            let began = harness.now;
            harness.feed(sent);
            harness.start_login();
            assert_eq!((harness.now - began).as_millis(), milliseconds);
            assert_eq!(harness.tasks, []);
        }
    }
}
