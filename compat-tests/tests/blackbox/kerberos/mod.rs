//! AUTHENTICATION, against a real KDC.

mod authorisation;
mod encryption;
mod lateness;
pub mod realm;

use std::time::Duration;

use compat_tests::client::ClientProfile;
use compat_tests::codes::Message::Verb;
use compat_tests::codes::*;
use compat_tests::isolation::{HOME, PASSWORD, PROMPT, USER};
use compat_tests::server::Server;
use compat_tests::terminal::Terminal;
use compat_tests::tools::{sh, unpacked};
use compat_tests::transcript::Transcript;

use self::realm::*;
use crate::real_login::{inetutils_telnet, visit};
use crate::{SHOW_LINES, assert_has, assert_lacks, ready};

const REFUSED: &str = "telnetd: Authorization failed: no Kerberos ticket was accepted.\r\n";

fn showing_arguments(flags: &[&str]) -> Server {
    keyed(Server::running("shift 3; echo \"[$*]\"")).flags(flags)
}

/// The verdict, and then login's last arguments or the refusal.
fn attempt(server: &Server, request: &Request, account: &str) -> (Result<String, String>, String) {
    let mut session = request.present(server, account);
    let verdict = request.verdict(&mut session);
    proceed(&mut session);
    (verdict, session.rest())
}

#[test]
#[ignore = "needs root and packages"]
fn a_real_client_reaches_a_shell_with_no_password() {
    with_realm(|| {
        let shim = compile_against_krb5("any_enctype", "-shared -fPIC");
        let mut listener = keyed(Server::bare()).flags(&["-a", "user", "127.0.0.1:2323"]).start();
        let client = inetutils_telnet();
        let mut terminal =
            Terminal::run(&format!("env LD_PRELOAD={shim} {client} -a -l {USER} localhost 2323"));
        let greeting = terminal.expect(PROMPT);
        assert_has(&greeting, "(server authenticated)");
        assert_lacks(&greeting, "assword");
        terminal.enter("echo \"<$(id -un)>\"");
        terminal.expect(&format!("<{USER}>"));
        listener
            .log
            .expect("kerberos: accepted account=tester authorised=yes principal=tester@TEST\n");
        listener.log.expect(" account=tester auth=kerberos_v5 protection=cleartext\n");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn real_clients_that_cannot_authenticate_log_in_with_a_password() {
    with_realm(|| {
        let _listener = keyed(Server::bare()).flags(&["127.0.0.1:2323"]).start();
        visit(&format!("{} -a -l {USER} localhost 2323", inetutils_telnet()));
        visit(&format!(
            "{} localhost 2323",
            unpacked("telnet-ssl", "usr/bin/telnet-ssl").display()
        ));
        visit(
            "kermit -Y -C 'set login userid, set exit warning off, set host localhost 2323 /telnet, connect, exit'",
        );
    });
}

#[test]
#[ignore = "needs root and packages"]
fn each_mode_admits_whom_the_manual_says() {
    with_realm(|| {
        for (mode, own_account, other_account, no_ticket) in [
            ("user", "[-f tester]\r\n", REFUSED, REFUSED),
            ("valid", "[-f tester]\r\n", "[root]\r\n", REFUSED),
            ("other", "[-f tester]\r\n", "[root]\r\n", REFUSED),
            ("none", "[-f tester]\r\n", "[root]\r\n", "[]\r\n"),
        ] {
            let server = showing_arguments(&["-a", mode]);
            assert_eq!(
                attempt(&server, &Request::mutual(), USER),
                (Ok("tester@TEST".into()), own_account.into())
            );
            assert_eq!(attempt(&server, &Request::mutual(), "root").1, other_account, "{mode}");
            assert_eq!(server.connect(ClientProfile::modern()).rest(), no_ticket, "{mode}");
        }
        for flags in [["-a", "off"], ["-X", "kerberos_v5"]] {
            let mut session =
                ready(keyed(Server::running(SHOW_LINES)).flags(&flags), ClientProfile::modern());
            assert!(!session.messages().contains(&Verb(DO, AUTHENTICATION)));
            session.say(Verb(WILL, AUTHENTICATION));
            session.expect_message(Verb(DONT, AUTHENTICATION));
        }
    });
}

#[test]
#[ignore = "needs root and packages"]
fn only_mutual_authentication_gets_a_response_and_a_large_ticket_works() {
    with_realm(|| {
        for (modifier, padding) in [(ONE_WAY, 0), (MUTUAL, 20 * 1024)] {
            let request = Request::new(HOST, modifier, padding);
            assert!(request.bytes.len() > padding);
            let mut session =
                request.present(&showing_arguments(&["-a", "user", "-a", "debug"]), USER);
            request.verdict(&mut session).unwrap();
            let is_response = |m: &Message| matches!(m, Message::Sub(AUTHENTICATION, b) if b.starts_with(&[2, 2, 2, 3, 0x6f]));
            assert_eq!(session.messages().iter().any(is_response), modifier == MUTUAL);
            proceed(&mut session);
            assert_has(&session.rest(), ">>>AUTH: accepted tester@TEST\r\n[-f tester]");
        }
    });
}

#[test]
#[ignore = "needs root and packages"]
fn bad_tickets_are_rejected_with_their_reason() {
    with_realm(|| {
        let server = showing_arguments(&["-a", "user"]);
        let rejects = |request: &Request, account, reason| {
            let (verdict, shown) = attempt(&server, request, account);
            assert_has(&verdict.unwrap_err(), reason);
            assert_eq!(shown, REFUSED);
        };
        let used = Request::mutual();
        attempt(&server, &used, USER).0.unwrap();
        rejects(&used, USER, "replay");
        rejects(&Request::new("HTTP/localhost", MUTUAL, 0), USER, "not for the host service");
        rejects(&Request { modifier: ONE_WAY, ..Request::mutual() }, USER, "checksum");
        rejects(&Request { modifier: 8, ..Request::mutual() }, USER, "not offered");
        rejects(&Request { bytes: vec![0x6e; 70_000], ..Request::mutual() }, USER, "too large");
        rejects(&Request { bytes: b"junk".into(), ..Request::mutual() }, USER, "");
        rejects(&Request::mutual(), "-froot", "may not use");
        kinit("stranger");
        rejects(&Request::mutual(), USER, "stranger@TEST may not use the account tester");
        sh(&format!("echo stranger@TEST >{HOME}/.k5login"));
        assert_eq!(attempt(&server, &Request::mutual(), USER).1, "[-f tester]\r\n");

        kinit("-l 3s stranger");
        let short_lived = Request::mutual();
        sh("sed -i '1a clockskew = 1' /etc/krb5.conf");
        // Only time makes a ticket expire.
        std::thread::sleep(Duration::from_secs(5));
        rejects(&short_lived, USER, "expired");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn nothing_sent_later_changes_the_authorised_name() {
    with_realm(|| {
        let request = Request::mutual();
        let mut session = request.present(&showing_arguments(&[]), USER);
        request.verdict(&mut session).unwrap();
        Request::mutual().send(&mut session, "root");
        session.say(sub(NEW_ENVIRON, b"\0\0USER\x01root"));
        proceed(&mut session);
        assert_eq!(session.rest(), "[-f tester]\r\n");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn a_ticket_that_may_not_use_the_account_is_asked_for_the_password() {
    with_realm(|| {
        kinit("stranger");
        let request = Request::mutual();
        let mut session = request.present(&keyed(Server::bare()).flags(&["-a", "valid"]), USER);
        request.verdict(&mut session).unwrap();
        request.forward(&mut session);
        session.expect_sub(AUTHENTICATION, &[2, 2, MUTUAL, 6]);
        proceed(&mut session);
        session.expect("Password: ");
        session.line(PASSWORD);
        session.expect(PROMPT);
    });
}

#[test]
#[ignore = "needs root and packages"]
fn forwarded_tickets_are_the_users_alone_and_go_with_the_session() {
    with_realm(|| {
        let request = Request::mutual();
        let mut session = request.present(&keyed(Server::bare()), USER);
        request.verdict(&mut session).unwrap();
        request.forward(&mut session);
        session.expect_sub(AUTHENTICATION, &[2, 2, MUTUAL, 5]);
        proceed(&mut session);
        session.expect(PROMPT);
        session.line("klist; stat -c '%U %a %n' ${KRB5CCNAME#FILE:}");
        session.expect("krbtgt/TEST@TEST");
        session.expect("tester 600 ");
        let cache = session.expect("\n");
        session.line("exit");
        session.rest();
        assert_eq!(session.finish(), Some(0));
        assert!(!std::path::Path::new(cache.trim()).exists());
    });
}

#[test]
#[ignore = "needs root and packages, and takes a minute"]
fn a_strict_mode_refuses_a_client_that_never_answers_or_stalls() {
    with_realm(|| {
        let server = showing_arguments(&["-a", "valid"]);
        for client_profile in
            [ClientProfile::silent(), ClientProfile::modern().willing(AUTHENTICATION)]
        {
            let mut session = server.connect(client_profile);
            session.socket.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
            assert_eq!(session.rest(), REFUSED);
            assert_eq!(session.finish(), Some(1));
        }
    });
}

#[test]
#[ignore = "needs root and packages"]
fn a_missing_library_is_named() {
    with_realm(|| {
        let request = Request::mutual();
        sh("mount --bind /dev/null $(readlink -f /usr/lib/*/libkrb5.so.3)");
        let (status, report) = showing_arguments(&["--check", "-a", "user"]).output();
        assert_eq!((status, report.contains("cannot load libkrb5.so.3")), (1, true), "{report}");
        let outcome = attempt(&showing_arguments(&[]), &request, USER);
        assert_eq!(outcome, (Err("Kerberos is unavailable here".into()), "[tester]\r\n".into()));
    });
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn without_a_keytab_a_strict_mode_refuses_and_the_default_costs_nothing() {
    for flags in [&["-a", "valid"][..], &["-a", "user", "-X", "KERBEROS_V5"]] {
        let told = Server::running(SHOW_LINES).flags(flags).connect(ClientProfile::modern()).rest();
        assert_has(&told, "telnetd: Kerberos authentication is required but unavailable.");
        assert_has(&told, "For passwords, start telnetd without -a");
        let (_, report) = Server::running(SHOW_LINES).flags(flags).flags(&["--check"]).output();
        assert_has(&report, "for passwords, start telnetd without -a");
    }
    let session = ready(
        crate::start_up::patient(SHOW_LINES),
        ClientProfile::modern().ignoring(AUTHENTICATION),
    );
    assert_lacks(&session.monitor.process().read("maps"), "krb5");
}
