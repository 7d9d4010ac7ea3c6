//! The swap: the system's stock line for inetd, with only the binary changed, and its own `telnet`.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::thread::JoinHandle;

use compat_tests::client::ClientProfile;
use compat_tests::isolation::{PASSWORD, PROMPT, USER};
use compat_tests::process::OwnedChild;
use compat_tests::server::{Server, binary_under_test};
use compat_tests::terminal::Terminal;
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;
use compat_tests::{eventually, find};

use super::{add_account, connect_to, edit_account, start_inetd};
use crate::{IS_NETBSD, assert_has, assert_lacks};

const ORIGINAL: &str = "/usr/libexec/telnetd";

fn inetd_with_stock_line(binary: &str) -> OwnedChild {
    let line = sh("sed -n 's/^#*telnet/telnet/p' /etc/inetd.conf | grep -v tcp6");
    assert!(
        line.trim().ends_with(if IS_NETBSD { "telnetd -a valid" } else { "telnetd" }),
        "{line}"
    );
    start_inetd(&line.replace(ORIGINAL, binary))
}

fn ours() -> OwnedChild {
    inetd_with_stock_line(binary_under_test().to_str().unwrap())
}

/// Returns all that it has passed on.
fn pass_on(mut from: TcpStream, mut to: TcpStream) -> Vec<u8> {
    let (mut seen, mut buffer) = (Vec::new(), [0; 4096]);
    while let Ok(count @ 1..) = compat_tests::uninterrupted(|| from.read(&mut buffer)) {
        seen.extend(&buffer[..count]);
        let _ = to.write_all(&buffer[..count]);
    }
    let _ = to.shutdown(Shutdown::Write);
    seen
}

/// The system's client, and a record of its traffic with port 23.
fn telnet(flags: &str) -> (Terminal, JoinHandle<Vec<u8>>) {
    let tap = TcpListener::bind("127.0.0.1:0").unwrap();
    // With the dash, the client opens as it does on port 23.
    let port = tap.local_addr().unwrap().port();
    let capture = std::thread::spawn(move || {
        let (client, server) = (tap.accept().unwrap().0, connect_to(23));
        let (to_client, to_server) = (client.try_clone().unwrap(), server.try_clone().unwrap());
        let output = std::thread::spawn(move || pass_on(server, to_client));
        [pass_on(client, to_server), output.join().unwrap()].concat()
    });
    (Terminal::run(&format!("env USER=nobody telnet {flags} -- 127.0.0.1 -{port}")), capture)
}

fn type_password(terminal: &mut Terminal) {
    terminal.expect("assword");
    terminal.expect(":");
    terminal.enter(PASSWORD);
}

fn is_accepted(terminal: &mut Terminal, name: &str) -> bool {
    terminal.expect("User (");
    terminal.expect("): ");
    terminal.enter(name);
    type_password(terminal);
    terminal.expect_either("[ SRA accepts you ]", "[ SRA login failed ]")
}

/// Returns whether the session could be read in the capture.
fn work_and_leave(mut terminal: Terminal, capture: JoinHandle<Vec<u8>>) -> bool {
    assert_lacks(&terminal.expect(PROMPT), "assword");
    terminal.enter("echo \"<$(id -un) $TERM>\"");
    terminal.expect("<tester vt100>");
    assert_has(&sh("who"), USER);
    terminal.enter("exit");
    terminal.rest();
    let traffic = capture.join().unwrap();
    assert_eq!(find(&traffic, PASSWORD), None);
    find(&traffic, "id -un").is_some() || find(&traffic, "<tester").is_some()
}

#[test]
#[ignore = "needs a BSD machine"]
fn each_way_to_call_the_client_logs_in_as_before_with_no_password_on_the_wire() {
    add_account();
    let ways = [("", USER), ("-l tester", ""), ("-a", USER), ("-x", USER)];
    let [ours, original] = [binary_under_test().to_str().unwrap(), ORIGINAL].map(|binary| {
        let _inetd = inetd_with_stock_line(binary);
        ways.map(|(flags, name)| {
            let (mut terminal, capture) = telnet(flags);
            assert!(is_accepted(&mut terminal, name), "{binary} {flags}");
            work_and_leave(terminal, capture)
        })
    });
    // NetBSD's -a turns the client's default of encryption off.
    assert_eq!([ours, original], [[false, false, IS_NETBSD, false]; 2]);
}

#[test]
#[ignore = "needs a BSD machine"]
fn a_second_try_logs_in() {
    add_account();
    let _inetd = ours();
    let (mut terminal, capture) = telnet("");
    assert!(!is_accepted(&mut terminal, "no-such-name"));
    assert!(is_accepted(&mut terminal, USER));
    assert!(!work_and_leave(terminal, capture));
}

/// Whether login's own prompt leads to the account's shell.
fn prompt_admits(name: &str) -> bool {
    let mut session = Server::bare().connect(ClientProfile::modern());
    session.send(format!("{name}\n{PASSWORD}\necho \"<$((6 * 7))>\"\n"));
    let has = |text: &[u8], part: &str| find(text, part).is_some();
    while !["<42>", "incorrect"].iter().any(|end| has(session.text(), end))
        && session.pump().is_ok()
    {}
    has(session.text(), "<42>")
}

/// Puts files of /etc back as they were, even if the test fails.
struct Restored;

impl Restored {
    fn at_end() -> Self {
        sh(
            "touch /etc/login.access; cd /; tar -cf /tmp/etc.tar etc/login.access etc/pam.d etc/master.passwd etc/hosts",
        );
        Self
    }
}

impl Drop for Restored {
    fn drop(&mut self) {
        sh(
            "cd /; tar -xpf /tmp/etc.tar; rm -f /etc/nologin /var/run/nologin; pwd_mkdb -p /etc/master.passwd",
        );
    }
}

#[test]
#[ignore = "needs a BSD machine"]
fn no_one_is_admitted_whom_the_prompt_refuses() {
    add_account();
    assert!(prompt_admits(USER));
    let _inetd = ours();
    let cases: [(&str, &dyn Fn()); 5] = [
        ("root", &|| edit_account("root", "$2 = hash")),
        (USER, &|| edit_account(USER, "$7 = 1")),
        (USER, &|| edit_account(USER, "$2 = \"*LOCKED*\" hash")),
        // The module of FreeBSD 12.1 never matches the last word of a list.
        (USER, &|| drop(sh("echo '-:tester nobody:localhost nowhere' >>/etc/login.access"))),
        (USER, &|| drop(sh("echo closed | tee /etc/nologin >/var/run/nologin"))),
    ];
    for (case, (name, restrict)) in cases.into_iter().enumerate() {
        let _restored = Restored::at_end();
        restrict();
        assert!(!prompt_admits(name), "case {case}");
        assert!(!is_accepted(&mut telnet("").0, name), "case {case}");
    }
}

#[test]
#[ignore = "needs a BSD machine"]
fn an_empty_password_admits_no_more_than_at_the_prompt() {
    add_account();
    let (_inetd, _restored) = (ours(), Restored::at_end());
    edit_account(USER, "$2 = \"\"");
    assert!(prompt_admits(USER));
    // FreeBSD's service for SRA has no nullok.
    assert_eq!(is_accepted(&mut telnet("").0, USER), IS_NETBSD);
}

#[test]
#[ignore = "needs a BSD machine"]
fn login_asks_for_a_new_password_and_even_a_client_without_minus_x_enciphers_the_answers() {
    add_account();
    let (_inetd, _restored) = (ours(), Restored::at_end());
    for flags in ["", if IS_NETBSD { "-a" } else { "-y" }] {
        edit_account(USER, "$2 = hash; $6 = 1");
        let (mut terminal, capture) = telnet(flags);
        assert!(is_accepted(&mut terminal, USER));
        type_password(&mut terminal);
        if terminal.expect_either("Old P", "New P") {
            type_password(&mut terminal);
            terminal.expect("New P");
        }
        drop(terminal);
        assert_eq!(find(&capture.join().unwrap(), PASSWORD), None, "{flags}");
        // FreeBSD's login takes the hang-up for a new, empty password.
        eventually("the session is over", || {
            !sh("ps -ax -o command=").contains("telnetd: monitor")
        });
    }
}

/// So a rule about a host or a terminal holds for both. NetBSD's login shortens a name in the host's
/// own domain.
#[test]
#[ignore = "needs a BSD machine"]
fn logins_service_is_told_what_login_would_tell_it() {
    add_account();
    let (_inetd, _restored, own_name) = (ours(), Restored::at_end(), sh("hostname"));
    let notes = Server::bare();
    let module = notes.script("note", "echo \"$PAM_RHOST ${PAM_TTY%%[0-9]*}\" >>$DIR/told");
    sh(&format!(
        "hostname rig.lab.example; echo '127.0.0.1 desk.lab.example' >/etc/hosts
         echo 'account required pam_exec.so {module}' >>/etc/pam.d/login"
    ));
    let results = [prompt_admits(USER), is_accepted(&mut telnet("").0, USER)];
    sh(&format!("hostname '{}'", own_name.trim()));
    assert_eq!(results, [true; 2]);
    let told = std::fs::read_to_string(notes.path("told")).unwrap();
    let expected = if IS_NETBSD { "desk pts/" } else { "desk.lab.example pts/" };
    assert_eq!([told.lines().next(), told.lines().last()], [Some(expected); 2]);
}
