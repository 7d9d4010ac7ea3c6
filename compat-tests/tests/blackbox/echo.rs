//! What a client's DO ECHO and DONT ECHO do to the terminal in character mode.

use compat_tests::client::{Client, ClientProfile};
use compat_tests::codes::Message::Verb;
use compat_tests::codes::{DO, DONT, ECHO, WILL, WONT};
use compat_tests::isolation::{PASSWORD, PROMPT, USER, with_account};
use compat_tests::server::Server;
use compat_tests::transcript::Transcript;

use crate::flow_control::each_kind;
use crate::type_ahead::logins;
use crate::{SHOW_LINES, assert_lacks, ready};

#[test]
fn a_client_that_refuses_the_opening_offer_is_echoed_whenever_it_answers() {
    for is_late in [false, true] {
        let mut client_profile = ClientProfile::refusing();
        client_profile.ignores.extend(is_late.then_some(ECHO));
        let mut session = ready(Server::running(SHOW_LINES), client_profile);
        if is_late {
            session.say(Verb(DONT, ECHO));
        }
        session.line("seen");
        assert_eq!(session.expect(">"), "seen\r\n<seen>");
    }
}

fn ask_for_echo(client: &mut Client, is_on: bool) {
    client.forget_messages();
    client.say(Verb(if is_on { DO } else { DONT }, ECHO));
    client.expect_message(Verb(if is_on { WILL } else { WONT }, ECHO));
}

#[test]
fn do_echo_gives_back_only_the_echo_that_dont_echo_took() {
    for (modes, shown) in [("echo", "two\r\n<two>"), ("-echo", "<two>")] {
        let server = Server::running(&format!("stty {modes}; {SHOW_LINES}"));
        let mut session = ready(server, ClientProfile::modern());
        ask_for_echo(&mut session, false);
        session.line("one");
        assert_eq!(session.expect("\n"), "<one>\r\n");
        ask_for_echo(&mut session, true);
        session.line("two");
        assert_eq!(session.expect(">"), shown);
    }
}

#[test]
#[ignore = "needs root"]
fn no_order_of_dont_echo_and_do_echo_shows_the_password() {
    with_account(|| {
        for server in logins() {
            for prompt in ["login: ", "Password: "] {
                for mut session in each_kind(&server) {
                    for (asked, answer) in [("login: ", Some(USER)), ("Password: ", None)] {
                        session.expect(asked);
                        if asked == prompt {
                            session.say(Verb(DONT, ECHO));
                        }
                        answer.inspect(|name| session.line(name));
                    }
                    session.round_trip();
                    session.say(Verb(DO, ECHO));
                    session.round_trip();
                    session.line(PASSWORD);
                    assert_lacks(&session.expect(PROMPT), PASSWORD);
                }
            }
        }
    });
}

#[test]
#[ignore = "needs packages"]
fn nor_does_do_echo_at_a_prompt_that_began_while_echo_was_off() {
    let script = "echo ready; read _; python3 -c 'import getpass; print(len(getpass.getpass()))'";
    let mut session = ready(Server::running(script), ClientProfile::modern());
    ask_for_echo(&mut session, false);
    session.line("");
    session.expect("Password: ");
    ask_for_echo(&mut session, true);
    session.line(PASSWORD);
    assert_eq!(session.rest().trim(), PASSWORD.len().to_string());
}
