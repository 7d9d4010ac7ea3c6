//! An enciphered session, from the KDC to the shell.

use std::io::{self, Read, Write};
use std::net::TcpStream;

use cfb_mode::cipher::KeyIvInit;
use cfb_mode::{BufDecryptor, BufEncryptor};
use compat_tests::client::Client;
use compat_tests::codes::Message::{Command, Verb};
use compat_tests::codes::*;
use compat_tests::isolation::{PROMPT, USER};
use compat_tests::server::Server;
use compat_tests::transcript::Transcript;
use des::TdesEde3;

use super::realm::*;
use crate::{assert_has, assert_lacks};

/// A socket with a cipher in each direction.
struct Enciphered(TcpStream, BufDecryptor<TdesEde3>, BufEncryptor<TdesEde3>);

impl Read for Enciphered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| self.1.decrypt(&mut buffer[..count]))
    }
}

impl Write for Enciphered {
    fn write(&mut self, plain: &[u8]) -> io::Result<usize> {
        let mut bytes = plain.to_vec();
        self.2.encrypt(&mut bytes);
        self.0.write_all(&bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Sets up and starts both directions.
pub fn encipher(session: &mut Client, request: &Request) {
    let (own_iv, supported) = (*b"\xffinitial", [1, 2, 1, 10, 3]);
    for message in [Verb(WILL, ENCRYPT), sub(ENCRYPT, supported)] {
        session.say(message);
    }
    assert_eq!(session.expect_sub(ENCRYPT, &[1]), [3, 10, 1]);
    let server_iv = session.expect_sub(ENCRYPT, &[0, 3, 1]);
    session.say(sub(ENCRYPT, [2, 3, 2]));
    session.say(sub(ENCRYPT, [&[0, 3, 1], &own_iv[..]].concat()));
    session.say(sub(ENCRYPT, [7, 0]));
    for body in [&[7, 0][..], &[2, 3, 2], &[8, 0]] {
        session.expect_message(sub(ENCRYPT, body));
    }
    session.send([&[8, 0][..], &[5], &[3, 0]].map(|body| sub(ENCRYPT, body).bytes()).concat());
    session.read_size = 1;
    session.expect_message(sub(ENCRYPT, [3, 0]));

    let key = |blocks: [usize; 3]| blocks.map(|at| &request.subkey[at * 8..][..8]).concat();
    session.read_size = 4096;
    session.stream = Box::new(Enciphered(
        session.socket.try_clone().unwrap(),
        BufDecryptor::new_from_slices(&key([0, 1, 2]), &server_iv).unwrap(),
        BufEncryptor::new_from_slices(&key([1, 3, 0]), &own_iv).unwrap(),
    ));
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
