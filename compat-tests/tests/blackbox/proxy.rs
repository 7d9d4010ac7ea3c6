//! `--proxy-from`: the client's address from a PROXY header.

use std::net::{TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::process::Command;

use compat_tests::client::{Client, ClientProfile};
use compat_tests::codes::{AO, DM, IAC, Message};
use compat_tests::eventually;
use compat_tests::isolation::{self, USER, with_account};
use compat_tests::process::OwnedChild;
use compat_tests::server::{Listener, Server};
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;
use nix::sys::signal::Signal;

use crate::account::{guess, logins};
use crate::real_login::log_in;
use crate::tls::{ECDSA, secured, through_tls};
use crate::{assert_has, assert_lacks};

const LOCAL: &[u8] = b"\r\n\r\n\0\r\nQUIT\n\x20\0\0\0";

fn behind_proxy(server: Server) -> Server {
    server.flags(&["--proxy-from", "127.0.0.1"])
}

fn showing_host() -> Server {
    behind_proxy(Server::running("echo \"<$2>\"; read line; echo \"[$line]\""))
}

fn header(source: &str) -> String {
    format!("PROXY TCP4 {source} 192.0.2.1 4321 23\r\n")
}

fn sending(listener: &Listener, header: impl AsRef<[u8]>) -> Client {
    let mut client = listener.connect(ClientProfile::modern());
    client.send(header);
    client
}

#[test]
fn each_kind_of_header_names_the_client_and_takes_none_of_its_bytes() {
    let six = [
        &b"\r\n\r\n\0\r\nQUIT\n\x21\x21\0\x27\x20\x01\x0d\xb8"[..],
        &[0; 11],
        &[7],
        &[0; 16],
        b"\x10\xe1\0\x17\x04\0\0",
    ];
    let mut listener = showing_host().listen();
    for (header, address) in [
        (header("198.51.100.7").into_bytes(), "198.51.100.7"),
        (b"PROXY TCP6 ::ffff:198.51.100.8 ::1 1 23\r\n".into(), "198.51.100.8"),
        (six.concat(), "2001:db8::7"),
        (b"PROXY UNKNOWN\r\n".into(), "127.0.0.1"),
        (LOCAL.into(), "127.0.0.1"),
    ] {
        let with_typing = [&header[..], b"first\r\n"].concat();
        let shown = sending(&listener, &with_typing).rest();
        assert_has(&shown, &format!("<{address}>"));
        assert_has(&shown, "[first]");
        listener.log.expect(&format!("]: disconnect address={address} "));
        assert!(listener.log.expect("\n").ends_with(" proxy=127.0.0.1\n"));

        let mut under_inetd = showing_host().connect(ClientProfile::modern());
        under_inetd.send(&header);
        under_inetd.expect(&format!("<{address}>"));
    }
}

#[test]
fn a_header_from_any_other_peer_is_only_typing() {
    let server =
        Server::running("read line; echo \"<$2><$line>\"").flags(&["--proxy-from", "10.0.0.0/8"]);
    assert_has(
        &sending(&server.listen(), header("198.51.100.7")).rest(),
        "<127.0.0.1><PROXY TCP4 ",
    );
}

#[test]
fn a_bad_late_or_oversized_header_is_refused_with_its_cause() {
    let mut listener = showing_host().listen();
    for (bytes, cause) in [
        (&b"root\r\n"[..], "the connection does not start with one"),
        (b"PROXY TCP4 1.2.3.04 1.2.3.4 1 2\r\n", "a bad address or port"),
        (b"PROXY TCP6 1.2.3.4 1.2.3.4 1 2\r\n", "a bad address or port"),
        (&[b"PROXY ".as_slice(), &[b'x'; 200]].concat(), "too long"),
        (b"\r\n\r\n\0\r\nQUIT\n\x21\x11\xff\xff", "too long"),
        (b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x01x", "too short for its addresses"),
        (b"\r\n\r\n\0\r\nQUIT\n\x31\x11\0\0", "an unknown version, command or protocol"),
        (b"PROXY TCP4", "it did not come in time"),
    ] {
        let mut client = sending(&listener, bytes);
        listener.log.expect(&format!("refused address=127.0.0.1: PROXY header: {cause}\n"));
        while client.pump().is_ok() {}
        assert!(client.messages().is_empty());
    }
}

#[test]
fn the_networks_and_limits_go_by_the_clients_address_and_a_health_check_is_no_error() {
    let flags = ["--allow", "198.51.100.0/24", "--deny", "198.51.100.9", "--max-per-source", "1"];
    let mut listener = showing_host().flags(&flags).listen();
    drop(listener.connect(ClientProfile::silent()));
    sending(&listener, LOCAL).rest();
    let _open = ["198.51.100.1", "198.51.100.2"].map(|source| {
        let mut client = sending(&listener, header(source));
        client.expect(source);
        client
    });
    assert_lacks(&listener.log.expect("connect address=198.51.100.2 "), "refused");
    for (source, told) in
        [("198.51.100.1", "Too many"), ("198.51.100.9", "not allowed"), ("10.0.0.1", "not allowed")]
    {
        assert_has(&sending(&listener, header(source)).rest(), told);
        listener.log.expect(&format!("refused address={source}: "));
        assert_has(&listener.log.expect("\n"), "(through 127.0.0.1)");
    }
}

#[test]
fn refused_clients_take_no_session_and_few_lines_of_the_log() {
    let flags = ["--deny", "198.51.100.9", "--max-sessions", "2"];
    let mut listener = showing_host().flags(&flags).listen();
    let mut refused: Vec<_> = (0..40).map(|_| sending(&listener, header("198.51.100.9"))).collect();
    let mut honest = sending(&listener, header("198.51.100.1"));
    honest.expect("<198.51.100.1>");
    refused.iter_mut().for_each(|client| assert_has(&client.rest(), "not allowed"));

    let mut second = sending(&listener, header("198.51.100.2"));
    second.expect("<198.51.100.2>");
    assert_has(&sending(&listener, header("198.51.100.3")).rest(), "Too many sessions");
    listener.child.process().signal(Signal::SIGTERM);
    let log = listener.log.expect("no longer listening");
    assert!(log.matches("refused address=").count() <= 20, "{log}");
    assert_has(&log, " more; the last was ");
}

#[test]
#[ignore = "needs root"]
fn under_inetd_no_kind_of_health_check_is_logged() {
    isolation::isolated(|| {
        let mut log = isolation::syslog();
        let server = showing_host().flags(&["--allow", "198.51.100.0/24"]);
        for (bytes, is_reset) in [(&b""[..], false), (b"", true), (LOCAL, false), (LOCAL, true)] {
            let port = TcpListener::bind("127.0.0.1:0").unwrap();
            let mut check = Client::connect(port.local_addr().unwrap(), ClientProfile::silent());
            let socket = OwnedFd::from(port.accept().unwrap().0);
            check.send(bytes);
            if is_reset {
                check.arm_reset();
            }
            drop(check);
            let status = server.command().stdin(socket).status().unwrap();
            assert!(status.success(), "{status} for {bytes:?}");
        }
        let mut client = server.connect(ClientProfile::modern());
        client.send(header("10.0.0.1"));
        assert_eq!(log.expect("refused address=10.0.0.1").matches("refused").count(), 1);
    });
}

#[test]
fn a_proxy_that_drops_urgent_data_passes_a_whole_data_mark() {
    let listener = showing_host().listen();
    let mut client = sending(&listener, header("198.51.100.7"));
    client.expect("<198.51.100.7>\r\n");
    // This is how HAProxy and nginx read.
    socket2::SockRef::from(&client.socket).set_out_of_band_inline(false).unwrap();
    client.send([IAC, AO]);
    client.round_trip();
    assert_eq!(client.text(), b"");
    client.expect_message(Message::Command(DM));
}

#[test]
fn the_header_comes_before_tls() {
    let server = secured(&showing_host(), "implicit", ECDSA);
    let listener = server.listen();
    let socket = TcpStream::connect(listener.address).unwrap();
    through_tls(&server, socket, header("198.51.100.7").as_bytes(), ClientProfile::modern())
        .expect("<198.51.100.7>");
}

#[test]
#[ignore = "needs root and packages"]
fn behind_haproxy_a_guesser_locks_out_only_itself() {
    for version in ["send-proxy", "send-proxy-v2"] {
        with_account(|| {
            let server =
                behind_proxy(logins().remove(0)).flags(&["--max-failures=2", "127.0.0.1:2323"]);
            let mut listener = server.start();
            let configuration = format!(
                "defaults\n timeout connect 9s\n timeout client 99s\n timeout server 99s\n\
                 listen telnet\n bind 127.0.0.1:23\n server one 127.0.0.1:2323 {version} check inter 200\n"
            );
            std::fs::write("/run/haproxy.cfg", configuration).unwrap();
            let _proxy = OwnedChild(
                Command::new("haproxy").args(["-db", "-f", "/run/haproxy.cfg"]).spawn().unwrap(),
            );
            eventually("the proxy listens", || !sh("ss -Hltn 'sport = :23'").is_empty());
            listener.address.set_port(23);
            let mut log = String::new();
            for _ in 0..2 {
                let mut guesser = crate::listener::from_address("127.0.0.2", &listener);
                guess(&mut guesser);
                drop(guesser);
                log += &listener.log.expect("disconnect address=127.0.0.2 ");
            }
            assert_has(&log, "disconnect address=127.0.0.1 ");
            ["refused", "failed", "died"].iter().for_each(|word| assert_lacks(&log, word));
            assert_has(
                &crate::listener::from_address("127.0.0.2", &listener).rest(),
                "have not logged in",
            );
            let mut user = crate::listener::from_address("127.0.0.3", &listener);
            log_in(&mut user);
            assert_eq!(isolation::logged_in(), [(USER.into(), "127.0.0.3".into())]);
        });
    }
}
