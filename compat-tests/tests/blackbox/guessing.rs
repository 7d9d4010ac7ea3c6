//! `--max-failures`.

use compat_tests::client::{Client, ClientProfile};
use compat_tests::eventually;
use compat_tests::isolation::{self, PROMPT, with_account};
use compat_tests::server::{Listener, Server};
use compat_tests::transcript::Transcript;

use crate::account::{guess, logins};
use crate::listener::from_address;
use crate::real_login::log_in;
use crate::{SHOW_LINES, assert_has, assert_lacks};

const REFUSED: &str = "telnetd: Too many connections from your address have not logged in. ";

fn drop_and_wait(client: Client, listener: &Listener, left: usize) {
    client.arm_reset();
    drop(client);
    eventually("its monitor is reaped", || listener.child.process().children().len() <= left);
}

#[test]
#[ignore = "needs root"]
fn five_of_twenty_guessers_are_served_while_another_address_opens_fifty_sessions() {
    with_account(|| {
        for server in logins() {
            let mut listener = server.flags(&["--max-failures=5"]).listen();
            assert_lacks(&listener.start_up, "--max-failures");
            listener.collect_log();
            let mut guessers: Vec<_> =
                (0..20).map(|_| from_address("127.0.0.2", &listener)).collect();
            guessers.retain_mut(|guesser| guesser.expect_either("login: ", REFUSED));
            assert_eq!(guessers.len(), 5);
            for guesser in &mut guessers {
                guesser.text().extend(b"login: ");
                guess(guesser);
            }

            let mut sessions: Vec<_> = (0..50)
                .map(|_| {
                    let mut client = from_address("127.0.0.3", &listener);
                    log_in(&mut client);
                    client
                })
                .collect();
            for (left, guesser) in (50..55).rev().zip(guessers) {
                drop_and_wait(guesser, &listener, left);
            }
            let refusal = from_address("127.0.0.2", &listener).rest();
            let wait = refusal.strip_prefix(REFUSED).unwrap();
            // The oldest failure is seconds old.
            assert_eq!(wait, "Try again in 10 minutes.\r\n");
            for session in &mut sessions {
                session.line("");
                session.expect(PROMPT);
            }
            // Debian 13's login writes no utmp.
            assert!(isolation::logged_in().len() == 50 || isolation::has_util_linux_login());
            drop((sessions, listener));
            eventually("all have left", || isolation::logged_in().is_empty());
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_login_that_is_over_is_no_failure() {
    with_account(|| {
        for server in logins() {
            let listener = server.flags(&["--max-failures=1"]).listen();
            for _ in 0..3 {
                let mut client = listener.connect(ClientProfile::modern());
                log_in(&mut client);
                drop_and_wait(client, &listener, 0);
            }
        }
    });
}

/// A listener that allows one failure, and takes `script` for Debian's wrapper around login.
fn listen_as_login(script: &str) -> Listener {
    let server = Server::bare();
    let login = server.script("telnetlogin", script);
    server.flags(&["-N", "-L", &login, "--max-failures=1"]).listen()
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn a_health_check_is_no_failure_and_text_on_the_screen_is_no_login() {
    let script = format!("echo 'Last login: today'; echo '$ '; {SHOW_LINES}");
    let listener = listen_as_login(&script);
    assert_lacks(&listener.start_up, "--max-failures");
    let mut check = listener.connect(ClientProfile::silent());
    check.pump().unwrap();
    drop_and_wait(check, &listener, 0);

    let served = || {
        let mut client = listener.connect(ClientProfile::modern());
        client.expect_either("ready", REFUSED).then_some(client)
    };
    let check = served().unwrap();
    assert!(served().is_none());
    drop_and_wait(check, &listener, 0);

    let mut guesser = served().unwrap();
    guesser.line("guess");
    guesser.expect("<guess>");
    drop_and_wait(guesser, &listener, 0);
    assert!(served().is_none());
}

#[test]
fn a_health_check_releases_its_failure_slot_before_its_session_ends() {
    let listener = listen_as_login("echo ready; while sleep 0.2; do echo more; done");
    let mut check = listener.connect(ClientProfile::modern());
    check.expect("ready");
    check.half_close();
    eventually("another client is served", || {
        let mut client = listener.connect(ClientProfile::modern());
        client.arm_reset();
        client.expect_either("ready", REFUSED)
    });
    check.arm_reset();
}

#[test]
fn under_exec_it_says_that_it_has_no_effect() {
    let user = crate::login_program::own_name();
    let server =
        Server::bare().flags(&["-h", "--max-failures=1", "--user", &user, "--exec", "cat"]);
    assert_has(&server.listen().start_up, "--max-failures: has no effect");
    let (status, report) = server.flags(&["--check"]).output();
    assert_has(&report, "problem: --max-failures: has no effect");
    assert_eq!(status, 1);
}
