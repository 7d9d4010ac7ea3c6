//! What libkrb5 and login leave to the server to check.

use compat_tests::client::ClientProfile;
use compat_tests::codes::*;
use compat_tests::eventually;
use compat_tests::isolation::{HOME, PROMPT, USER};
use compat_tests::process::Process;
use compat_tests::server::Server;
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;

use super::realm::*;
use super::{attempt, showing_arguments};
use crate::{assert_has, assert_lacks};

/// What the real login shows to the holder of a good ticket.
fn is_let_in(refusal: &str) -> bool {
    let request = Request::mutual();
    let mut session = request.present(&keyed(Server::bare()), USER);
    request.verdict(&mut session).unwrap();
    proceed(&mut session);
    session.expect_either(PROMPT, refusal)
}

#[test]
#[ignore = "needs root and packages"]
fn nologin_and_an_expired_account_stop_a_ticket_and_a_locked_password_does_not() {
    with_realm(|| {
        sh("passwd -l tester");
        assert!(is_let_in("expired"));
        sh("printf 'Back\\nat noon\\n' >/etc/nologin");
        assert!(!is_let_in("telnetd: Logins are closed: Back at noon"));
        sh("rm /etc/nologin; chage -E0 tester");
        assert!(!is_let_in("expired"));
    });
}

#[test]
#[ignore = "needs root and packages"]
fn a_ticket_that_is_bound_to_an_address_works_only_from_there() {
    with_realm(|| {
        sh("sed -i '1a extra_addresses = 127.0.0.1' /etc/krb5.conf");
        kinit(&format!("-a {USER}"));
        let listener = showing_arguments(&[]).listen();
        for (source, is_accepted) in [("127.0.0.1", true), ("127.0.0.2", false)] {
            let mut client = crate::listener::from_address(source, &listener);
            client.client_profile = ClientProfile::modern().willing(AUTHENTICATION);
            client.expect_sub(AUTHENTICATION, &[1]);
            let request = Request::mutual();
            request.send(&mut client, USER);
            assert_eq!(request.verdict(&mut client).is_ok(), is_accepted);
        }
    });
}

#[test]
#[ignore = "needs root and packages"]
fn a_machine_account_that_shares_the_hosts_key_does_not_hide_it() {
    with_realm(|| {
        // The first entry is the host's. Put a copy ahead of it under another name, which takes the
        // place of the count of components and the first three counted strings.
        let keytab = std::fs::read("/etc/krb5.keytab").unwrap();
        let size = u32::from_be_bytes(keytab[2..6].try_into().unwrap()) as usize;
        let rest = keytab[6..][..size].strip_prefix(b"\0\x02\0\x04TEST\0\x04host\0\x09localhost");
        let machine = [b"\0\x01\0\x04TEST\0\x04RIG$", rest.unwrap()].concat();
        let size = (machine.len() as u32).to_be_bytes();
        std::fs::write("/etc/krb5.keytab", [&keytab[..2], &size, &machine, &keytab[2..]].concat())
            .unwrap();
        assert_eq!(attempt(&showing_arguments(&[]), &Request::mutual(), USER).1, "[-f tester]\r\n");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn a_k5login_that_blocks_authorises_no_one_and_holds_nothing() {
    with_realm(|| {
        sh(&format!("mkfifo {HOME}/.k5login"));
        let request = Request::mutual();
        let mut session = request.present(&showing_arguments(&[]), USER);
        let monitor = session.monitor.process();
        eventually("the file is being opened", || monitor.children().len() == 2);
        let children = monitor.children();
        request.verdict(&mut session).unwrap();
        proceed(&mut session);
        assert_eq!(session.rest(), "[tester]\r\n");
        assert_eq!(session.finish(), Some(0));
        assert!(!children.into_iter().any(Process::is_running));
    });
}

#[test]
#[ignore = "needs root and packages"]
fn the_librarys_errors_go_to_the_log_and_a_keytab_needs_a_host_key() {
    with_realm(|| {
        let request = Request::mutual();
        sh("printf '%s\\n' 'rkt /etc/krb5.keytab' 'delent 1' 'delent 1' 'wkt /run/rest' | ktutil
            mv /run/rest /etc/krb5.keytab");
        let mut listener = showing_arguments(&[]).listen();
        let mut client = listener.connect(ClientProfile::modern().willing(AUTHENTICATION));
        client.expect_sub(AUTHENTICATION, &[1]);
        request.send(&mut client, USER);
        let told = request.verdict(&mut client).unwrap_err();
        for secret in ["host/", "kvno", "keytab"] {
            assert_lacks(&told, secret);
        }
        listener.log.expect("kerberos: rejected: ");
        assert_has(&listener.log.expect("\n"), "host/");
        let (status, report) = showing_arguments(&["--check"]).output();
        assert_eq!((status, report.contains("has no key for the host service")), (1, true));
    });
}
