//! TLS as the users of Debian's telnetd-ssl have it.

use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use compat_tests::client::ClientProfile;
use compat_tests::codes::Message::Verb;
use compat_tests::codes::*;
use compat_tests::find;
use compat_tests::isolation::{PASSWORD, PROMPT, with_account};
use compat_tests::server::Server;
use compat_tests::terminal::Terminal;
use compat_tests::tools::{certificate, sh, unpacked};
use compat_tests::transcript::Transcript;

use crate::login_program::sending;
use crate::real_login::log_in_at;
use crate::tls::{ECDSA, secured, through_tls};
use crate::{SHOW_INVOCATION, assert_has, assert_lacks};

/// Logs in with `telnet-ssl` at port 23 of another address, and returns whether the password could
/// be read on its way from there to `server`. Only at that port does the client make offers first.
pub fn password_crosses_in_clear(server: &'static str, flags: &str) -> bool {
    let (tap, wire) =
        (TcpListener::bind("127.0.0.9:23").unwrap(), Arc::new(Mutex::new(Vec::new())));
    let client = unpacked("telnet-ssl", "usr/bin/telnet-ssl");
    let mut terminal = Terminal::run(&format!("{} {flags} 127.0.0.9", client.display()));
    let (near, far) = (tap.accept().unwrap().0, TcpStream::connect(server).unwrap());
    for (mut from, mut to) in [(&near, &far), (&far, &near)]
        .map(|(a, b)| (a.try_clone().unwrap(), b.try_clone().unwrap()))
    {
        let (wire, mut buffer) = (wire.clone(), [0; 4096]);
        thread::spawn(move || {
            use std::io::{Read, Write};
            while let Ok(count @ 1..) = from.read(&mut buffer) {
                wire.lock().unwrap().extend(&buffer[..count]);
                let _ = to.write_all(&buffer[..count]);
            }
        });
    }
    let is_warned = terminal.expect_either("SSL not available", "login: ");
    if !is_warned {
        terminal.text().splice(..0, *b"login: ");
    }
    log_in_at(&mut terminal);
    terminal.enter("echo \"$((6 * 7)):$TERM $(stty size)\"");
    assert_has(&terminal.expect(PROMPT), "42:vt100 30 100");
    let is_clear = find(&wire.lock().unwrap(), PASSWORD).is_some();
    assert!(is_clear || !is_warned, "the client says that it has no TLS");
    is_clear
}

#[test]
#[ignore = "needs root and packages"]
fn telnet_ssl_gets_tls_unasked() {
    for (flags, is_clear) in [("", false), ("-z secure", false), ("-z nossl", true)] {
        with_account(|| {
            let server = Server::bare();
            let (chain, key) = certificate(server.path("").as_ref(), "site", "rsa:2048");
            let files =
                format!("-z cert={} -z key={} 127.0.0.1:2323", chain.display(), key.display());
            let flags = format!("{flags} {files}");
            let _listener = server.flags(&Vec::from_iter(flags.split_whitespace())).start();
            assert_eq!(password_crosses_in_clear("127.0.0.1:2323", ""), is_clear, "{flags}");
        });
    }
}

#[test]
fn what_was_said_before_authentication_type_ssl_is_forgotten() {
    let server = secured(
        &Server::running(&format!("{SHOW_INVOCATION}; read a; echo \"<$a>\"")),
        "required",
        ECDSA,
    );
    let mut session = server.connect(ClientProfile::refusing().willing(AUTHENTICATION));
    session.say(Verb(WILL, NEW_ENVIRON));
    session.say(sub(NEW_ENVIRON, b"\0\0USER\x01mallory"));
    session.send("injected");
    session.expect_message(sub(AUTHENTICATION, [1, 7, 0]));
    session.say(sub(AUTHENTICATION, [0, 7, 0, 1]));
    session.expect_message(sub(AUTHENTICATION, [2, 7, 0, 2]));
    let mut client =
        through_tls(&server, session.socket.try_clone().unwrap(), &[], sending(&[("LANG", "C")]));
    let shown = client.expect("end");
    assert_has(&shown, "LANG=C");
    assert_lacks(&shown, "mallory");
    client.line("");
    client.expect("<>");
}

#[test]
fn check_reports_a_key_that_anyone_can_read() {
    let server = secured(&Server::running(":"), "required", ECDSA).flags(&["--check"]);
    sh(&format!("chmod 640 {}", server.path("site.key")));
    assert_has(&server.output().1, "no problems");
    sh(&format!("chmod 644 {}; chmod 755 {}", server.path("site.key"), server.path("")));
    assert_has(&server.output().1, "site.key: anyone can read the private key");
}

#[test]
fn a_key_in_a_closed_directory_is_not_said_to_be_readable() {
    let server = secured(&Server::running(":"), "required", ECDSA).flags(&["--check"]);
    sh(&format!("chmod 644 {}; chmod 700 {}", server.path("site.key"), server.path("")));
    assert_has(&server.output().1, "no problems");
}

#[test]
fn minus_x_takes_type_ssl_out_of_the_offer() {
    for (flags, is_offered) in [(&["-X", "SRA"][..], true), (&["-X", "SRA", "-X", "ssl"], false)] {
        let server = secured(&Server::running("echo served"), "optional", ECDSA).flags(flags);
        let mut session = server.connect(ClientProfile::modern());
        session.expect("served");
        assert_eq!(session.messages().contains(&Verb(DO, AUTHENTICATION)), is_offered);
    }
}
