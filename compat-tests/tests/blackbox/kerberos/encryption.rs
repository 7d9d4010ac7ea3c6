//! An enciphered session, from the KDC to the shell.

use compat_tests::client::Client;
use compat_tests::codes::Message::{Command, Verb};
use compat_tests::codes::*;
use compat_tests::encrypt;
use compat_tests::isolation::{PROMPT, USER};
use compat_tests::server::Server;
use compat_tests::transcript::Transcript;
use des::TdesEde3;

use super::realm::*;
use crate::{assert_has, assert_lacks};

/// Sets up and starts both directions.
pub fn encipher(session: &mut Client, request: &Request) {
    let key = |blocks: [usize; 3]| blocks.map(|at| &request.subkey[at * 8..][..8]).concat();
    let offered = encrypt::start::<TdesEde3>(session, 3, &key([0, 1, 2]), &key([1, 3, 0]));
    assert_eq!(offered, [3, 10, 1]);
}

#[test]
#[ignore = "needs root and packages"]
fn a_session_is_enciphered_both_ways_and_survives_discarded_output() {
    with_realm(|| {
        let request = Request::mutual();
        let mut session = request.present(&keyed(Server::bare()).flags(&["-edebug"]), USER);
        session.say(Verb(DO, ENCRYPT));
        encipher(&mut session, &request);
        session.say(Verb(WONT, NAWS));
        let greeting = session.expect(PROMPT);
        assert_has(&greeting, ">>>ENCRYPT: output is enciphered\r\n");
        assert_lacks(
            &greeting,
            &format!("{:02x}{:02x}{:02x}", request.subkey[0], request.subkey[1], request.subkey[2]),
        );
        session.line("yes");
        for command in [AO, AO, IP] {
            session.expect(&"y\r\n".repeat(100));
            session.say(Command(command));
            session.expect_message(Command(DM));
        }
        session.expect(PROMPT);
        session.line("echo \"<$(id -un)>\"");
        session.expect(&format!("<{USER}>"));
    });
}
