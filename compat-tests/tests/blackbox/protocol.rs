//! Options and commands. These tests also run against NetKit and GNU inetutils, to check our
//! reading of the originals. Where one of those is known to differ, the test demands its very result.

use compat_tests::client::ClientProfile;
use compat_tests::codes::Message::{Command, Verb};
use compat_tests::codes::*;
use compat_tests::find;
use compat_tests::server::Kind::{self, Inetutils, NetBsd, NetKit};
use compat_tests::server::{Server, Session};
use compat_tests::transcript::{Stop, Transcript};

use crate::{SHOW_LINES, assert_has, assert_lacks, ready};

/// One line end, whether or not the server has asked for BINARY.
const ENTER: &str = "\n";

/// `right`, or `wrong` if the server under test is one of `kinds`, which have that known fault.
fn expected<T>(right: T, kinds: &[Kind], wrong: T) -> T {
    if kinds.contains(&Kind::under_test()) { wrong } else { right }
}

/// The originals make their offers, and wait for ever for an answer.
fn assert_served_or_stalled(mut session: Session, text: &str) {
    if Kind::under_test() == Kind::Ours {
        session.expect(text);
        return;
    }
    let stop = std::iter::repeat_with(|| session.pump()).find_map(Result::err);
    assert_eq!(stop, Some(Stop::Failed(std::io::ErrorKind::WouldBlock)));
    assert!(session.messages().iter().any(|message| matches!(message, Verb(DO, _))));
    assert_eq!(find(session.text(), text), None);
}

/// Runs `script` once the client has sent a line, by when any server has finished negotiating.
fn after_start(script: &str, client_profile: ClientProfile) -> Session {
    let mut session =
        ready(Server::running(&format!("echo ready; read _; {script}; read _")), client_profile);
    session.round_trip();
    session.send(ENTER);
    session
}

fn showing_lines() -> Session {
    let mut session = ready(Server::running(SHOW_LINES), ClientProfile::modern().ignoring(BINARY));
    session.round_trip();
    session
}

#[test]
fn the_terminal_type_is_lowered() {
    after_start("echo \"=$TERM=\"", ClientProfile::modern()).expect("=vt100=");
}

#[test]
fn without_a_terminal_type_it_is_network() {
    after_start("echo \"=$TERM=\"", ClientProfile::refusing()).expect("=network=");
}

#[test]
fn the_window_size_follows_the_client_even_at_255() {
    let mut session = after_start("stty size; read _; stty size", ClientProfile::modern());
    session.expect("24 80");
    session.say(sub(NAWS, [0, 255, 1, 255]));
    session.send(ENTER);
    session.expect("511 255");
}

#[test]
fn the_speed_follows_the_client() {
    let client_profile = ClientProfile::modern().answering(TSPEED, &["2400,2400"]);
    after_start("stty speed", client_profile).expect("2400\r\n");
}

#[test]
fn the_display_reaches_login() {
    let client_profile = ClientProfile::modern().answering(XDISPLOC, &["desk:0.1"]);
    after_start("echo \"=$DISPLAY=\"", client_profile).expect("=desk:0.1=");
}

#[test]
fn an_unknown_option_is_refused_each_time() {
    let mut session = showing_lines();
    for _ in 0..2 {
        session.say(Verb(WILL, 200));
        session.expect_message(Verb(DONT, 200));
    }
}

#[test]
fn an_agreed_option_is_not_agreed_again() {
    let mut session = showing_lines();
    let before = session.history.len();
    session.send([IAC, WILL, NAWS, IAC, DO, STATUS, IAC, WONT, 200, IAC, DONT, 200]);
    session.round_trip();
    assert_eq!(session.history.len(), before + 1, "{:?}", session.messages());
}

#[test]
fn every_timing_mark_is_answered() {
    let mut session = showing_lines();
    for _ in 0..3 {
        session.say(Verb(DO, TIMING_MARK));
        session.expect_message(Verb(WILL, TIMING_MARK));
    }
}

#[test]
fn status_lists_the_options_and_flow_control() {
    let mut session = showing_lines();
    session.say(sub(STATUS, [1]));
    let status = session.expect_sub(STATUS, &[0]);
    for item in [&[WILL, ECHO, WILL, SGA][..], &[DO, TTYPE], &[DO, NAWS], &[SB, LFLOW, 1, SE]] {
        assert!(find(&status, item).is_some(), "no {item:?} in {status:?}");
    }
}

#[test]
fn logout_is_agreed_and_closes() {
    let mut session = showing_lines();
    session.say(Verb(DO, LOGOUT));
    session.expect_message(Verb(WILL, LOGOUT));
    assert_eq!(session.rest(), "");
}

#[test]
fn are_you_there_is_answered() {
    let mut session = showing_lines();
    session.say(Command(AYT));
    if crate::IS_BSD {
        return drop(session.expect("load: "));
    }
    assert_has(&session.expect("]\r\n").to_lowercase(), "yes]");
}

#[test]
fn erase_commands_type_the_terminals_present_characters() {
    let mut session =
        after_start(&format!("stty erase '#' kill '@'; {SHOW_LINES}"), ClientProfile::modern());
    session.expect("ready");
    session.send([&b"wrong"[..], &[IAC, EL], b"rightt", &[IAC, EC, IAC, NOP], b"\n"].concat());
    session.expect("<right>");
}

#[test]
fn end_of_file_ends_cat() {
    let mut session = after_start("echo go; cat; echo over", ClientProfile::modern());
    session.expect("go");
    session.say(Command(EOF));
    session.expect("over");
}

#[test]
fn commands_raise_their_signals() {
    // dash's `wait` lets signals in only as it blocks. Its `read` does not, so one that came just
    // before would have its trap put off until a line was typed.
    let script = "trap '' INT QUIT TSTP; sleep 100 &
        for s in INT QUIT TSTP; do trap \"echo got $s\" $s; done; echo go; until wait; do :; done";
    // NetBSD's sh has the same fault in its `wait`.
    let script =
        &script.replace("until wait", if crate::IS_NETBSD { "while :" } else { "until wait" });
    let mut session = after_start(script, ClientProfile::modern());
    session.expect("go");
    for (command, name) in [(IP, "INT"), (BRK, "QUIT"), (ABORT, "QUIT"), (SUSP, "TSTP")] {
        session.say(Command(command));
        session.expect(&format!("got {name}"));
    }
}

#[test]
fn abort_output_draws_a_data_mark() {
    let mut session = showing_lines();
    session.say(Command(AO));
    session.expect_message(Command(DM));
}

#[test]
fn flow_control_follows_the_terminal() {
    let script = "read _; stty -ixon; echo one; read _; stty ixon; echo two";
    let mut session = after_start(script, ClientProfile::modern());
    let reported = ["one", "two"].map(|mark| {
        session.round_trip();
        session.send(ENTER);
        session.expect(mark);
        session.round_trip();
        let state = |message| [0, 1].into_iter().find(|&state| message == &sub(LFLOW, [state]));
        session.messages().iter().rev().find_map(state)
    });
    // GNU's never reports that flow control is off.
    assert_eq!(reported, expected([Some(0), Some(1)], &[Inetutils], [Some(1), Some(1)]));
}

#[test]
fn each_kind_of_line_end_is_one_even_when_split() {
    let mut session = showing_lines();
    for piece in ["a\r\nb\r\0c\nd\r", "\ne\r", "\0last\n"] {
        session.send(piece);
        session.round_trip();
    }
    let text = session.expect("last>");
    // The originals forget a CR when a command follows it.
    assert_eq!(text.matches('<').count(), expected(6, &[NetKit, Inetutils, NetBsd], 7), "{text:?}");
}

#[test]
fn a_lone_cr_is_followed_by_nul_and_iac_is_doubled() {
    after_start(r"printf 'a\rb\377c\n'", ClientProfile::modern().ignoring(BINARY))
        .expect_bytes(b"a\r\0b\xffc\r\n");
}

#[test]
fn eight_bits_pass_without_binary() {
    let mut session = ready(Server::running(SHOW_LINES), ClientProfile::refusing());
    session.round_trip();
    session.send(["óó".as_bytes(), &[IAC, IAC, b'\n']].concat());
    session.expect("<");
    let right = ["óó".as_bytes(), b"\xff>"].concat();
    // Without its top bit, 0xff is the erase character.
    assert_eq!(session.expect_bytes(b">"), expected(right, &[Inetutils, NetBsd], b"C3C>".into()));
}

#[test]
fn a_client_that_turns_our_echo_off_gets_none() {
    let mut session = showing_lines();
    session.say(Verb(DONT, ECHO));
    session.round_trip();
    session.line("quiet");
    assert_lacks(&session.expect("<"), "quiet");
}

#[test]
fn a_4_2bsd_client_is_told_not_to_echo() {
    let mut session = ready(Server::running(SHOW_LINES), ClientProfile::modern().willing(ECHO));
    session.expect_message(Verb(DONT, ECHO));
}

#[test]
fn a_client_that_answers_nothing_is_served_and_its_typing_kept() {
    let mut session = Server::running(SHOW_LINES).connect(ClientProfile::silent());
    session.line("early");
    assert_served_or_stalled(session, "<early>");
}

#[test]
fn a_client_that_promises_a_terminal_type_and_sends_none_is_served() {
    let server = Server::running("echo \"=$TERM=\"; read _");
    assert_served_or_stalled(server.connect(ClientProfile::refusing().willing(TTYPE)), "=network=");
}

#[test]
fn input_before_a_half_close_is_answered() {
    let script = "echo ready; read a; read b; sleep 0.5; echo \"<$a><$b>\"; read _";
    let mut session = ready(Server::running(script), ClientProfile::modern().ignoring(BINARY));
    session.send("one\r\ntwo\r\n");
    session.half_close();
    // The originals hang up at once.
    let is_answered = session.rest().contains("<one><two>");
    assert_eq!(is_answered, expected(true, &[NetKit, Inetutils, NetBsd], false));
}
