//! Clients that are slow, or early, with Kerberos and ENCRYPT.

use std::thread::sleep;
use std::time::Duration;

use compat_tests::client::ClientProfile;
use compat_tests::codes::Message::Verb;
use compat_tests::codes::*;
use compat_tests::isolation::USER;
use compat_tests::server::Server;
use compat_tests::transcript::Transcript;

use super::encryption::encipher;
use super::realm::*;
use super::showing_arguments;
use crate::tls::{ECDSA, secured, through_tls};
use crate::{SHOW_LINES, assert_has, assert_lacks};

/// Longer than a plain question is waited for.
const THINKING: Duration = Duration::from_secs(3);

#[test]
#[ignore = "needs root and packages"]
fn a_ticket_is_waited_for_while_its_password_is_typed() {
    with_realm(|| {
        let mut session =
            showing_arguments(&[]).connect(ClientProfile::modern().willing(AUTHENTICATION));
        session.expect_sub(AUTHENTICATION, &[1]);
        sleep(THINKING);
        Request::mutual().send(&mut session, USER);
        assert_eq!(session.rest(), "[-f tester]\r\n");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn late_messages_after_accept_still_come_before_the_banner() {
    with_realm(|| {
        let server = keyed(Server::running("klist")).without("-h").file("issue.net", "banner");
        let request = Request::mutual();
        let mut session = request.present(&server, USER);
        session.say(Verb(DO, ENCRYPT));
        request.verdict(&mut session).unwrap();
        sleep(THINKING);
        request.forward(&mut session);
        session.expect_sub(AUTHENTICATION, &[2, 2, MUTUAL, 5]);
        encipher(&mut session, &request);
        assert_eq!(session.data_count, 0);
        session.say(Verb(WONT, NAWS));
        session.expect("banner");
        session.expect("krbtgt/TEST@TEST");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn what_comes_after_login_has_started_is_still_answered() {
    with_realm(|| {
        let request = Request::mutual();
        let mut session = request.present(&keyed(Server::running(SHOW_LINES)), USER);
        request.verdict(&mut session).unwrap();
        proceed(&mut session);
        session.expect("ready");
        request.forward(&mut session);
        session.expect_sub(AUTHENTICATION, &[2, 2, MUTUAL, 6]);
        request.send(&mut session, USER);
        assert_eq!(request.verdict(&mut session), Err("authentication is over".into()));
    });
}

#[test]
#[ignore = "needs root and packages"]
fn offers_ahead_of_tls_are_held_and_encrypt_is_not_offered_inside_it() {
    with_realm(|| {
        let server = secured(&showing_arguments(&[]), "optional", ECDSA);
        let mut session = server.connect(ClientProfile::modern());
        for offer in [Verb(WILL, AUTHENTICATION), Verb(DO, ENCRYPT), Verb(WILL, ENCRYPT)] {
            session.say(offer);
        }
        session.expect_sub(AUTHENTICATION, &[1]);
        session.expect_message(Verb(WILL, ENCRYPT));
        session.expect_message(Verb(DO, ENCRYPT));
        assert!(!session.messages().iter().any(|message| matches!(message, Verb(WONT | DONT, _))));

        let mut session = server.connect(ClientProfile::refusing().willing(START_TLS));
        session.expect_message(sub(START_TLS, [1]));
        let (socket, follows) = (session.socket.try_clone().unwrap(), sub(START_TLS, [1]).bytes());
        let mut client =
            through_tls(&server, socket, &follows, ClientProfile::modern().willing(AUTHENTICATION));
        client.expect_sub(AUTHENTICATION, &[1]);
        client.say(Verb(WILL, ENCRYPT));
        client.expect_message(Verb(DONT, ENCRYPT));
        Request::mutual().send(&mut client, USER);
        assert_has(&client.rest(), "[-f tester]");
        assert!(!client.messages().contains(&Verb(WILL, ENCRYPT)));
    });
}

#[test]
#[ignore = "needs root and packages"]
fn a_slow_first_answer_keeps_kerberos_and_silence_is_logged() {
    with_realm(|| {
        let mut listener = showing_arguments(&[]).listen();
        let mut client = listener.connect(ClientProfile::modern().willing(AUTHENTICATION));
        sleep(THINKING);
        client.expect_sub(AUTHENTICATION, &[1]);
        Request::mutual().send(&mut client, USER);
        assert_eq!(client.rest(), "[-f tester]\r\n");
        drop(client);
        assert_lacks(&listener.log.expect("disconnect"), "gave up");

        listener.connect(ClientProfile::silent()).rest();
        listener.log.expect("gave up on Kerberos address=127.0.0.1: no answer in time");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn a_real_client_without_tls_still_logs_in_by_kerberos_where_tls_is_optional() {
    with_realm(|| {
        let shim = compile_against_krb5("any_enctype", "-shared -fPIC");
        let _listener =
            secured(&keyed(Server::bare()), "optional", ECDSA).flags(&["127.0.0.1:23"]).start();
        let client = crate::real_login::inetutils_telnet();
        let command = format!("env LD_PRELOAD={shim} {client} -a -l {USER} localhost");
        let greeting =
            compat_tests::terminal::Terminal::run(&command).expect(compat_tests::isolation::PROMPT);
        assert_has(&greeting, "(server authenticated)");
    });
}
