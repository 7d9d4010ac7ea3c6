//! START_TLS, and TLS on connect.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use compat_tests::client::{Client, ClientProfile};
use compat_tests::codes::Message::{Command, Verb};
use compat_tests::codes::*;
use compat_tests::eventually;
use compat_tests::isolation::{PASSWORD, PROMPT, USER, isolated, with_account};
use compat_tests::link::{FAR, Link, NEAR};
use compat_tests::server::{Server, Session};
use compat_tests::shaped::FLOODING_SHELL;
use compat_tests::terminal::Terminal;
use compat_tests::tools::{certificate, sh, unpacked};
use compat_tests::transcript::Transcript;
use rustls::ClientConnection;

use crate::data::{check_heavy_traffic, narrow_pair};
use crate::ending::{check_health_checks, check_slow_reader};
use crate::login_program::sending;
use crate::real_login::{inetutils_telnet, visit};
use crate::{SHOW_INVOCATION, SHOW_LINES, assert_has, assert_lacks};

pub const ECDSA: &str = "ec -pkeyopt ec_paramgen_curve:P-256";
const FOLLOWS: [u8; 6] = [IAC, SB, START_TLS, 1, IAC, SE];

pub fn secured(server: &Server, mode: &str, algorithm: &str) -> Server {
    certificate(server.path("").as_ref(), "site", algorithm);
    let (chain, key) = (server.path("site.crt"), server.path("site.key"));
    server.clone().flags(&["--tls", mode, "--tls-cert", &chain, "--tls-key", &key])
}

/// Shakes hands on `socket`, with `prefix` in the same packet as the hello. Returns a client whose
/// own plain connection two threads pass through TLS.
pub fn through_tls(
    server: &Server,
    mut socket: TcpStream,
    prefix: &[u8],
    client_profile: ClientProfile,
) -> Client {
    let config = compat_tests::tls::client_config(server);
    let mut tls = ClientConnection::new(config, "localhost".try_into().unwrap()).unwrap();
    let mut hello = prefix.to_vec();
    tls.write_tls(&mut hello).unwrap();
    socket.write_all(&hello).unwrap();
    tls.complete_io(&mut socket).unwrap();
    let group = tls.negotiated_key_exchange_group().unwrap().name();
    assert_eq!(group, rustls::NamedGroup::X25519MLKEM768);

    let (near, plain) = narrow_pair();
    socket2::SockRef::from(&plain).set_send_buffer_size(4096).unwrap();
    let tls = Arc::new(Mutex::new(tls));
    let (mut from, mut to, shared) =
        (plain.try_clone().unwrap(), socket.try_clone().unwrap(), tls.clone());
    thread::spawn(move || {
        let mut buffer = [0; 8192];
        while let Ok(count) = from.read(&mut buffer) {
            let (mut tls, mut records) = (shared.lock().unwrap(), Vec::new());
            tls.writer().write_all(&buffer[..count]).unwrap();
            if count == 0 {
                tls.send_close_notify();
            }
            while tls.write_tls(&mut records).unwrap() > 0 {}
            drop(tls);
            if to.write_all(&records).is_err() || count == 0 {
                return;
            }
        }
    });
    thread::spawn(move || {
        let (mut plain, mut buffer) = (plain, [0; 2048]);
        // Only a close_notify ends the client's input, so a test that sees the end has seen one.
        while let Ok(count @ 1..) = compat_tests::uninterrupted(|| socket.read(&mut buffer)) {
            let (mut tls, mut records, mut text) =
                (tls.lock().unwrap(), &buffer[..count], Vec::new());
            let mut is_closed = false;
            while !records.is_empty() && !is_closed {
                tls.read_tls(&mut records).unwrap();
                tls.process_new_packets().unwrap();
                is_closed = tls.reader().read_to_end(&mut text).is_ok();
            }
            drop(tls);
            if plain.write_all(&text).is_err() || is_closed {
                return drop(plain.shutdown(Shutdown::Write));
            }
        }
    });
    Client::new(near, client_profile)
}

fn connect_with(server: &Server, algorithm: &str) -> Session {
    let server = secured(server, "implicit", algorithm);
    let (near, far) = narrow_pair();
    let mut session =
        server.serve(far, Client::new(near.try_clone().unwrap(), ClientProfile::silent()));
    session.client = through_tls(&server, near, &[], ClientProfile::modern());
    session
}

fn connect(server: &Server) -> Session {
    connect_with(server, ECDSA)
}

#[test]
fn each_kind_of_key_works_and_the_last_output_arrives() {
    for algorithm in compat_tests::tools::supported(&["rsa:2048", ECDSA, "ed25519"]) {
        assert_eq!(connect_with(&Server::running("echo BYE"), algorithm).rest(), "BYE\r\n");
    }
}

#[test]
fn a_slow_reader_gets_every_byte() {
    check_slow_reader(connect);
}

#[test]
fn heavy_traffic_both_ways_loses_nothing() {
    check_heavy_traffic(connect);
}

#[test]
#[ignore = "needs root and packages"]
fn a_client_that_has_stopped_reading_is_sent_no_more_than_its_buffer_holds() {
    isolated(|| {
        let _link = Link::new(Duration::from_millis(10));
        let server = secured(&Server::running(FLOODING_SHELL), "implicit", ECDSA);
        let _listener = server.clone().flags(&[&format!("{NEAR}:23")]).start();
        let mut client =
            Client::connect(format!("{FAR}:23").parse().unwrap(), ClientProfile::modern());
        let capacity = socket2::SockRef::from(&client.socket).recv_buffer_size().unwrap();
        compat_tests::tls::start(&mut client, &compat_tests::tls::client_config(&server));
        client.expect("ready> ");
        client.send("\n");
        let (mut buffer, mut last) = (vec![0; capacity + 1], 0);
        eventually("the output stops", || {
            // This outlasts a delayed acknowledgement, which is what would open the window.
            thread::sleep(Duration::from_millis(400));
            let waiting = compat_tests::uninterrupted(|| client.socket.peek(&mut buffer)).unwrap();
            assert!(waiting <= capacity, "the client is still sent output");
            std::mem::replace(&mut last, waiting) == waiting
        });
    });
}

#[test]
fn a_half_close_is_answered_and_a_synch_is_not_urgent() {
    let mut session = connect(&Server::running(SHOW_LINES));
    session.expect("ready");
    session.say(Command(AO));
    session.expect_message(Command(DM));
    session.send("one\r\ntwo\r\n");
    session.half_close();
    assert_has(&session.rest(), "<two>");
}

#[test]
fn all_that_was_said_in_clear_is_forgotten() {
    let script = format!(
        "stty size; stty -a | grep -o '.echo '; {SHOW_INVOCATION}; read line; echo \"<$line>\""
    );
    let server = secured(
        &Server::running(&script).without("-h").file("issue.net", "banner"),
        "required",
        ECDSA,
    );
    let mut session = server.connect(ClientProfile::silent());
    session.expect_message(Verb(DO, START_TLS));
    for message in [
        Verb(WILL, NAWS),
        sub(NAWS, [0, 9, 0, 9]),
        Verb(DO, ECHO),
        Verb(DONT, ECHO),
        sub(NEW_ENVIRON, b"\0\0USER\x01planted"),
    ] {
        session.say(message);
    }
    session.line("planted");
    session.say(Verb(WILL, START_TLS));
    session.expect_message(sub(START_TLS, [1]));
    assert_eq!(session.data_count, 0);
    let mut client_profile = ClientProfile::modern();
    client_profile.will.retain(|&option| option != NAWS);
    let mut client = through_tls(
        &server,
        session.socket.try_clone().unwrap(),
        &[&[IAC, AYT], &FOLLOWS[..]].concat(),
        client_profile,
    );
    let shown = client.expect("end\r\n");
    assert_has(&shown, "banner\r\n0 0\r\n echo \r\n");
    client.line("secure");
    assert_lacks(&(shown + &client.expect("<secure>")), "planted");
}

#[test]
fn a_plain_client_is_served_under_optional_and_told_why_not_under_required() {
    let server = Server::running("echo served").without("-h").file("issue.net", "banner");
    for client_profile in [ClientProfile::modern(), ClientProfile::silent()] {
        assert_eq!(
            secured(&server, "optional", ECDSA).connect(client_profile.clone()).rest(),
            "banner\r\nserved\r\n"
        );
        let mut session = secured(&server, "required", ECDSA).connect(client_profile);
        assert_eq!(
            session.rest(),
            "telnetd: This server requires TLS; use a client that supports START_TLS.\r\n"
        );
        assert_eq!(session.finish(), Some(1));
    }
}

#[test]
fn a_handshake_that_fails_or_stalls_never_falls_back() {
    let agreement = [&[IAC, WILL, START_TLS][..], &FOLLOWS].concat();
    let with_junk = [&agreement[..], b"root\r\npassword\r\n"].concat();
    let cases: [(_, &[u8], _); 4] = [
        ("implicit", b"", "timed out"),
        ("implicit", b"root\r\n", "received corrupt message"),
        ("optional", &agreement[..3], "the client agreed to START_TLS and did not follow"),
        ("optional", &with_junk, "received corrupt message"),
    ];
    let attempts = cases.map(|(mode, bytes, cause)| {
        let listener = secured(&Server::running("echo served"), mode, ECDSA).listen();
        let mut client = listener.connect(ClientProfile::silent());
        client.send(bytes);
        (listener, client, cause)
    });
    for (mut listener, mut client, cause) in attempts {
        assert_lacks(&client.rest(), "served");
        drop(client);
        listener.log.expect(&format!("tls failed address=127.0.0.1: {cause}"));
        listener.log.expect("reason=tls-failed account=-\n");
    }
}

#[test]
fn a_slow_first_answer_is_waited_for_where_tls_is_required() {
    let mut session = secured(&Server::running(":"), "required", ECDSA)
        .connect(ClientProfile::refusing().willing(START_TLS));
    session.react_late(Duration::from_millis(2500));
    session.expect_message(sub(START_TLS, [1]));
}

#[test]
fn a_client_that_ignores_optional_tls_is_still_asked_the_questions() {
    let server = secured(&Server::running(SHOW_INVOCATION), "optional", ECDSA);
    let shown = server.connect(sending(&[("USER", "bob")]).ignoring(START_TLS)).rest();
    assert_has(&shown, "[bob]");
    assert_has(&shown, "TERM=vt100");
}

#[test]
#[ignore = "needs packages"]
fn kermit_is_told_when_its_start_tls_crosses_our_refusal() {
    let server = secured(&Server::running(SHOW_LINES), "optional", ECDSA);
    let mut listener = server.flags(&["--negotiation-timeout", "0"]).listen();
    let port = listener.address.port();
    let mut kermit = Terminal::run(&format!(
        "kermit -Y -C 'set exit warning off, set host 127.0.0.1 {port} /telnet, connect, exit'"
    ));
    listener.log.expect("gave up on TLS address=127.0.0.1: no answer in time");
    listener.log.expect("tls failed address=127.0.0.1: the client began START_TLS after the wait");
    kermit.rest();

    let mut client = listener.connect(ClientProfile::silent());
    client.expect("ready");
    client.send([&[IAC, WILL, START_TLS][..], &FOLLOWS].concat());
    assert_has(&client.rest(), "telnetd: Your client began TLS too late; connect again.");
}

#[test]
fn a_health_check_is_no_failure_of_tls() {
    for mode in ["optional", "required", "implicit"] {
        check_health_checks(&secured(&Server::running(SHOW_LINES), mode, ECDSA));
    }
}

#[test]
fn a_bad_certificate_or_key_is_named_and_refuses_service() {
    let server = Server::running("echo served");
    certificate(server.path("").as_ref(), "a", ECDSA);
    certificate(server.path("").as_ref(), "b", ECDSA);
    sh(&format!(
        "cd {}; cat a.key a.crt b.crt >both; sed '2s/^..../AAAA/' a.crt >damaged",
        server.path("")
    ));
    let using = |chain: &str, key: &str| {
        server.clone().flags(&[
            "--tls=optional",
            "--tls-cert",
            &server.path(chain),
            "--tls-key",
            &server.path(key),
        ])
    };
    sh(&format!("chmod 600 {}", server.path("both")));
    assert_eq!(
        server.clone().flags(&["--check", "--tls-cert", &server.path("both")]).output().0,
        0
    );
    for (chain, key, problem) in [
        ("a.crt", "b.key", "b.key: not the key of the first certificate"),
        ("a.key", "a.key", "a.key: holds no PEM certificate"),
        ("a.crt", "a.crt", "a.crt: holds no unencrypted PEM private key"),
        ("damaged", "a.key", "damaged: invalid certificate"),
        ("gone", "a.key", "gone: No such file"),
    ] {
        let (status, report) = using(chain, key).flags(&["--check"]).output();
        assert_eq!((status, report.contains(problem)), (1, true), "{report}");
        assert!(
            using(chain, key)
                .connect(ClientProfile::modern())
                .rest()
                .starts_with("telnetd: The server is misconfigured")
        );
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs OpenSSL 3")]
fn each_way_to_get_pem_wrong_is_named() {
    let server = Server::running("echo served");
    certificate(server.path("").as_ref(), "a", ECDSA);
    sh(&format!(
        "cd {}; exec 2>/dev/null
         openssl req -new -key a.key -subj /CN=localhost >request
         openssl x509 -req -in request -key a.key >v1
         echo subjectAltName=DNS:localhost >v3
         openssl x509 -req -in request -key a.key -extfile v3 -days -1 >expired
         openssl x509 -in a.crt -outform der >der; head -n 4 a.crt | cat a.crt - >truncated
         openssl pkey -in a.key -aes128 -passout pass:word >encrypted
         openssl genpkey -algorithm ed448 >ed448
         openssl req -x509 -key a.key -subj /CN=other | cat a.crt - >stray
         (tr -d '\\n' <a.crt; printf '\\357\\273\\277'; sed 's/^/  /' expired) >joined",
        server.path("")
    ));
    for (chain, key, problem, serves) in [
        ("v1", "a.key", "v1: line 1: X.509 version 1", false),
        ("der", "a.key", "der: DER or PKCS #12", false),
        ("truncated", "a.key", "cut short", false),
        ("a.crt", "encrypted", "encrypted: line 1: the key is encrypted", false),
        ("a.crt", "ed448", "ed448: line 1: unsupported key; use RSA", false),
        ("expired", "a.key", "expired: line 1: the certificate expired on 2", true),
        ("joined", "a.key", "joined: line 1: the certificate expired on 2", true),
        ("stray", "a.key", "the certificate did not issue the one before it", true),
    ] {
        let (chain, key) = (server.path(chain), server.path(key));
        let server =
            server.clone().flags(&["--tls=optional", "--tls-cert", &chain, "--tls-key", &key]);
        assert_eq!(
            server.connect(ClientProfile::modern()).rest() == "served\r\n",
            serves,
            "{problem}"
        );
        let (status, report) = server.flags(&["--check"]).output();
        assert_eq!((status, report.contains(problem)), (1, true), "{report}");
    }
}

/// Runs `client` against the real login, and returns the server's last log line.
fn with_real_login(mode: &str, client: impl FnOnce(&str) + Send) -> String {
    with_account(|| {
        let server = secured(&Server::bare(), mode, "rsa:2048").flags(&["127.0.0.1:2323"]);
        let mut listener = server.start();
        client(&server.path("site.crt"));
        listener.log.expect("disconnect ");
        listener.log.expect("\n")
    })
}

#[test]
#[ignore = "needs root and packages"]
fn kermit_logs_in_by_start_tls() {
    let line = with_real_login("required", |trusted| {
        let setup =
            format!("set login userid, set exit warning off, set auth tls verify-file {trusted}");
        visit(&format!("kermit -Y -C '{setup}, set host localhost 2323 /telnet, connect, exit'"));
    });
    assert_has(&line, " reason=exit tls=TLSv1.3 cipher=TLS_");
}

#[test]
#[ignore = "needs root and packages"]
fn telnet_ssl_logs_in_on_connect() {
    let client = unpacked("telnet-ssl", "usr/bin/telnet-ssl");
    let line = with_real_login("implicit", |trusted| {
        visit(&format!("{} -z ssl -z cacert={trusted} localhost 2323", client.display()));
    });
    assert_has(&line, " tls=TLSv1.3 ");
}

#[test]
#[ignore = "needs root and packages"]
fn openssl_logs_in_both_ways() {
    for (mode, flags, logged) in [
        ("required", "-starttls telnet", " tls=TLSv1.3 "),
        ("implicit", "-tls1_2", " tls=TLSv1.2 cipher=TLS_ECDHE_RSA_"),
    ] {
        let line = with_real_login(mode, |trusted| {
            let mut terminal = Terminal::run(&format!(
                "openssl s_client -quiet -verify_return_error -CAfile {trusted} {flags} 127.0.0.1:2323"
            ));
            for (prompt, answer) in [("login: ", USER), ("Password: ", PASSWORD), (PROMPT, "exit")]
            {
                terminal.expect(prompt);
                terminal.enter(answer);
            }
            terminal.rest();
        });
        assert_has(&line, logged);
    }
}

#[test]
#[ignore = "needs root and packages"]
fn plain_real_clients_log_in_under_optional() {
    for client in [
        format!("{} 127.0.0.1 2323", inetutils_telnet()),
        "plink -telnet -l tester -P 2323 127.0.0.1".into(),
    ] {
        assert_lacks(
            &with_real_login("optional", |_| assert_has(&visit(&client), " 30 100")),
            "tls=",
        );
    }
}
