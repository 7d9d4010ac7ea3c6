//! The terminal that login gets fits the client, and gettytab.

use compat_tests::client::ClientProfile;
use compat_tests::codes::*;
use compat_tests::isolation::{has_util_linux_login, with_account};
use compat_tests::server::Server;
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;

use crate::login_program::sending;
use crate::real_login::logged_in;
use crate::{SHOW_LINES, assert_has, ready};

#[test]
fn erase_takes_a_whole_character_where_the_clients_locale_is_utf_8() {
    let cases: [(&[_], &[u8]); 5] = [
        (&[("LANG", "de_DE.UTF-8")], b"<a>"),
        (&[("LANG", "C"), ("LC_CTYPE", "ca_ES.utf8@valencia")], b"<a>"),
        (&[("LC_CTYPE", "UTF-8")], b"<a>"),
        (&[("LANG", "C.UTF-8"), ("LC_ALL", "de_DE.ISO-8859-15")], b"<a\xe2\x82>"),
        (&[], b"<a\xe2\x82>"),
    ];
    for (variables, expected) in cases {
        // The BSDs' terminals have no IUTF8.
        let expected = if crate::IS_BSD { b"<a\xe2\x82>" } else { expected };
        let mut session = ready(Server::running(SHOW_LINES), sending(variables));
        session.line("a€\x7f");
        session.expect_bytes(expected);
        // In line mode the erasing is ours, for a client that leaves it to us.
        session.say(Message::Verb(DONT, SGA));
        session.round_trip();
        session.line("a€\x7f");
        session.expect_bytes(expected);
    }
}

#[test]
fn gettytab_sets_the_type_the_tabs_and_the_erase_character() {
    let server = Server::running(r#"printf '%s\t' "$TERM"; stty -a | grep -o ' erase = ..'"#);
    let shown = |server: &Server, client_profile| server.connect(client_profile).rest();
    assert_eq!(shown(&server, ClientProfile::refusing()), "network  erase = ^?\r\n");
    let server = server.file("gettytab", "default:\\\n:tt=VT220:ht:er=^H:\nold:er=^?:");
    assert_eq!(shown(&server, ClientProfile::refusing()), "vt220\t erase = ^H\r\n");
    assert_eq!(shown(&server, ClientProfile::modern()), "vt100\t erase = ^H\r\n");
    assert_has(&shown(&server.clone().flags(&["-gold"]), ClientProfile::modern()), "erase = ^?");

    let gettytab = server.path("gettytab");
    let (status, report) = server.flags(&["--check"]).output();
    for (row, name) in [
        ("default type:   vt220", "tt"),
        ("tabs:           passed", "ht"),
        ("erase:          ^H", "er"),
    ] {
        assert_has(&report, &format!("{row}  [{gettytab}: line 2: {name}]\n"));
    }
    assert_eq!(status, 0);
}

#[test]
fn a_terminal_type_ends_at_a_nul() {
    let server = Server::running("echo $TERM");
    for (name, shown) in [("vt100\0", "vt100"), ("VT100\0\0\0", "vt100"), ("\0vt100", "network")] {
        let client_profile = ClientProfile::modern().answering(TTYPE, &[name]);
        assert_eq!(server.connect(client_profile).rest().trim_end(), shown);
    }
}

#[test]
fn a_bad_type_or_erase_character_is_a_problem() {
    let server = Server::running(":").file("gettytab", "default:tt=../x:er=BS:");
    let (status, report) = server.flags(&["--check"]).output();
    assert_has(&report, "line 1: tt: not the name of a terminal type");
    assert_has(&report, "line 1: er: not one character");
    assert_eq!(status, 1);
}

#[test]
#[ignore = "needs root"]
fn check_knows_when_login_replaces_the_erase_character() {
    with_account(|| {
        let server = Server::bare().file("gettytab", "default:er=^H:");
        let (stock_erase, stock_status) =
            if has_util_linux_login() { ("^H", 0) } else { ("^?", 1) };
        for (edit, erase, status) in [("", stock_erase, stock_status), ("/^ERASECHAR/d", "^H", 0)] {
            sh(&format!("sed -i '{edit}' /etc/login.defs"));
            assert_eq!(server.clone().flags(&["--check"]).output().0, status);
            let mut session = logged_in(server.clone());
            session.line("stty -a");
            session.expect(&format!(" erase = {erase}"));
        }
    });
}

#[test]
fn a_slow_terminal_takes_long_lines() {
    let profile = ClientProfile::modern().answering(TSPEED, &["300,300"]);
    let (mut session, line) = (ready(Server::running(SHOW_LINES), profile), "x".repeat(500));
    session.line(&line);
    session.expect(&format!("<{line}>"));
}
