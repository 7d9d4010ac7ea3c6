//! The negotiation before login.

use std::time::{Duration, Instant};

use compat_tests::client::{Client, ClientProfile};
use compat_tests::codes::Message::Verb;
use compat_tests::codes::*;
use compat_tests::isolation::isolated;
use compat_tests::link::{FAR, Link, NEAR};
use compat_tests::server::Server;
use compat_tests::transcript::Transcript;

use crate::{SHOW_INVOCATION, SHOW_LINES, assert_has, assert_lacks, ready};

fn invocation(client_profile: ClientProfile) -> String {
    Server::running(SHOW_INVOCATION).connect(client_profile).rest()
}

#[test]
fn the_offers_are_bsds_in_bsds_order_and_in_one_flight() {
    let mut session = Server::running(SHOW_LINES).connect(ClientProfile::silent());
    session.pump().unwrap();
    let mut offers =
        Vec::from([TTYPE, TSPEED, XDISPLOC, NEW_ENVIRON, OLD_ENVIRON].map(|o| Verb(DO, o)));
    if crate::IS_BSD && cfg!(feature = "full") {
        // A stock BSD has the PAM service for SRA.
        offers.splice(..0, [Verb(DO, AUTHENTICATION), Verb(WILL, ENCRYPT)]);
    }
    offers.extend([Verb(WILL, SGA), Verb(DO, ECHO)]);
    offers.extend((crate::IS_NETBSD && cfg!(feature = "full")).then_some(Verb(DO, LINEMODE)));
    offers.extend([Verb(DO, NAWS), Verb(WILL, STATUS), Verb(DO, LFLOW)]);
    assert_eq!(session.messages(), offers);
}

/// Both builds are held to these bytes. The client opens as BSD's does on port 23.
#[test]
fn with_no_flags_every_build_sends_the_same_bytes() {
    let mut session = Server::running("echo hello").connect(ClientProfile::silent());
    session.send(b"\xff\xfd\x03\xff\xfb\x18\xff\xfb\x21\xff\xfb\x22\xff\xfd\x26\xff\xfb\x26");
    session.send(b"\xff\xfc\x01\xff\xfb\x06\xff\xfa\x18\0vt100\xff\xf0");
    session.half_close();
    let mut sent = Vec::new();
    std::io::Read::read_to_end(&mut session.socket, &mut sent).unwrap();
    let expected = [
        &b"\xff\xfd\x18\xff\xfd\x20\xff\xfd\x23\xff\xfd\x27\xff\xfd\x24\xff\xfb\x03\xff\xfd\x01"[..],
        b"\xff\xfd\x1f\xff\xfb\x05\xff\xfd\x21\xff\xfa\x18\x01\xff\xf0\xff\xfa\x21\x03\xff\xf0",
        b"\xff\xfe\x22\xff\xfc\x26\xff\xfe\x26\xff\xfb\x01hello\r\n",
    ];
    if crate::IS_FREEBSD {
        // SRA is offered first and withdrawn, and any key restarts output.
        let expected = [
            &b"\xff\xfd\x25\xff\xfb\x26"[..],
            expected[0],
            b"\xff\xfd\x1f\xff\xfb\x05\xff\xfd\x21\xff\xfa\x21\x02\xff\xf0\xff\xfe\x22\xff\xfd\x26",
            b"\xff\xfe\x25\xff\xfc\x26\xff\xfe\x26\xff\xfa\x18\x01\xff\xf0\xff\xfb\x01hello\r\n",
        ];
        return assert_eq!(sent, expected.concat());
    }
    if crate::IS_NETBSD {
        // Line mode is offered, so this client gets it, and any key restarts output.
        for part in [
            &b"\xff\xfd\x01\xff\xfd\x22\xff\xfd\x1f"[..],
            b"\xff\xfa\x21\x02\xff\xf0\xff\xfa\x22\x01\x0b",
            b"hello\r\n",
        ] {
            assert!(compat_tests::find(&sent, part).is_some(), "{}", sent.escape_ascii());
        }
        return;
    }
    assert_eq!(sent.escape_ascii().to_string(), expected.concat().escape_ascii().to_string());
}

/// A server that outwaits any test, if it waits for an answer at all.
pub fn patient(script: &str) -> Server {
    Server::running(script).flags(&["--negotiation-timeout", "60"])
}

#[test]
fn the_prompt_takes_two_round_trips_and_no_time_out() {
    for client_profile in
        [ClientProfile::modern().answering(NEW_ENVIRON, &[""]), ClientProfile::refusing()]
    {
        let session = ready(patient(SHOW_LINES), client_profile);
        assert_eq!(session.flights, 2);
        assert!(!session.messages().contains(&Verb(DO, BINARY)));
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn size_and_speed_are_set_and_the_terminal_is_cooked_when_login_starts() {
    let modes =
        Server::running("stty -a").connect(ClientProfile::modern()).rest().replace("\r\n", " ");
    for mode in [
        "speed 38400 baud",
        "rows 24; columns 80",
        " icanon ",
        " echo ",
        " icrnl ",
        " onlcr ",
        " tab3 ",
        " -istrip ",
    ] {
        assert_has(&modes, mode);
    }
}

#[test]
fn an_offer_that_login_does_not_need_does_not_delay_the_prompt() {
    let needless = [STATUS, LFLOW, SGA, ECHO]
        .into_iter()
        .fold(ClientProfile::modern(), ClientProfile::ignoring);
    patient(SHOW_LINES).connect(needless).expect("ready");
}

#[test]
fn a_silent_client_is_given_the_time_that_the_flag_names() {
    let server = Server::running(SHOW_LINES).flags(&["--negotiation-timeout", "2.5"]);
    let began = Instant::now();
    server.connect(ClientProfile::silent()).expect("ready");
    assert!(began.elapsed() >= Duration::from_millis(2500));
}

#[test]
fn a_late_first_answer_still_sets_the_terminal_type() {
    for (flags, milliseconds) in [(&[][..], 700), (&["--negotiation-timeout", "20"], 2500)] {
        let mut session =
            Server::running("echo $TERM").flags(flags).connect(ClientProfile::modern());
        compat_tests::uninterrupted(|| session.socket.peek(&mut [0])).unwrap();
        std::thread::sleep(Duration::from_millis(milliseconds));
        assert_eq!(session.rest(), "vt100\r\n");
    }
}

#[test]
#[ignore = "needs root and packages"]
fn a_client_on_a_slow_line_still_sets_its_terminal_type() {
    isolated(|| {
        let _link = Link::new(Duration::from_millis(400));
        let listener = Server::running("echo $TERM").flags(&[&format!("{NEAR}:23")]).start();
        let address = format!("{FAR}:{}", listener.address.port()).parse().unwrap();
        assert_eq!(Client::connect(address, ClientProfile::modern()).rest(), "vt100\r\n");
    });
}

#[test]
fn a_speed_is_rounded_up_to_one_that_the_system_has() {
    let fastest = if cfg!(target_os = "linux") { "4000000" } else { "921600" };
    for (speed, shown) in [("921600", "921600"), ("250000", "460800"), ("100000000", fastest)] {
        // Its kernel gives a pty no higher speed.
        let shown = if crate::IS_FREEBSD { "115200" } else { shown };
        let client_profile =
            ClientProfile::modern().answering(TSPEED, &[format!("{speed},{speed}")]);
        assert_eq!(Server::running("stty speed").connect(client_profile).rest().trim_end(), shown);
    }
}

#[test]
fn a_speed_of_zero_or_nonsense_is_ignored() {
    for speed in ["0,0", "fast", "38400", "99999999999999,1"] {
        let client_profile = ClientProfile::modern().answering(TSPEED, &[speed]);
        assert_eq!(Server::running("stty speed").connect(client_profile).rest(), "9600\r\n");
    }
}

#[test]
fn a_client_with_no_window_to_measure_is_not_waited_for_in_full() {
    let server = patient("stty size");
    assert_eq!(
        server.connect(ClientProfile { window: None, ..ClientProfile::modern() }).rest(),
        "0 0\r\n"
    );
}

#[test]
fn a_late_answer_still_counts() {
    let server = Server::running("echo ready; read _; stty size");
    let mut session = ready(server, ClientProfile::modern().ignoring(NAWS));
    session.send(
        [Verb(WILL, NAWS).bytes(), sub(NAWS, [0, 132, 0, 50]).bytes(), b"\n".into()].concat(),
    );
    session.expect("50 132");
}

#[test]
fn a_client_that_keeps_making_progress_is_cut_short_after_ten_seconds() {
    let names: Vec<_> = (0..100).map(|n| format!("unknown-{n}")).collect();
    let mut session =
        Server::running(SHOW_INVOCATION).connect(ClientProfile::modern().answering(TTYPE, &names));
    session.pump().unwrap();
    session.react_late(Duration::from_secs(1));
    assert_has(&session.rest(), "TERM=unknown-0\r\n");
    assert!((5..=12).contains(&session.flights), "{} flights", session.flights);
}

#[test]
fn the_list_of_terminal_types_is_walked_to_a_known_one() {
    let client_profile =
        ClientProfile::modern().answering(TTYPE, &["NO-SUCH-TERMINAL", "../x", "XTERM", "VT100"]);
    assert_has(&invocation(client_profile), "TERM=xterm\r\n");
}

#[test]
fn old_environ_is_understood_in_both_dialects() {
    for list in ["\0USER\x01bob\0LANG\x01C", "\x01USER\0bob\x01LANG\0C"] {
        assert_has(
            &invocation(ClientProfile::modern().answering(OLD_ENVIRON, &[list])),
            "[bob]\r\nLANG=C\r\n",
        );
    }
}

#[test]
fn with_both_environment_options_only_the_new_one_is_asked() {
    let client_profile =
        ClientProfile::modern().willing(OLD_ENVIRON).answering(NEW_ENVIRON, &["\0USER\x01bob"]);
    let mut session = Server::running(SHOW_INVOCATION).connect(client_profile);
    session.expect("[bob]");
    assert!(!session.messages().contains(&sub(OLD_ENVIRON, [1])));
}

#[test]
fn every_command_is_defined_before_login() {
    let script = format!("cat >$DIR/first; {SHOW_LINES}");
    let mut session = Server::running(&script).connect(ClientProfile::modern());
    let commands =
        |list: &[u8]| list.iter().flat_map(|&command| [IAC, command]).collect::<Vec<_>>();
    let early = [
        &commands(&[EC, EL, AO, DM, EOR, NOP, SE, AYT])[..],
        b"abandoned",
        &commands(&[IP, BRK, ABORT, SUSP]),
        b"wrong",
        &commands(&[EL]),
        b"keptt",
        &commands(&[EC]),
        b"\r\n",
        &commands(&[EOF]),
    ];
    session.send(early.concat());
    assert_has(&session.expect("ready"), "[Yes]");
    assert_eq!(std::fs::read_to_string(session.server.path("first")).unwrap(), "kept\n");
}

#[test]
fn a_half_close_ends_the_wait_for_answers() {
    let mut session = Server::running(SHOW_LINES).connect(ClientProfile::silent());
    session.send("one\r\ntwo\r\n");
    session.half_close();
    assert_has(&session.rest(), "<one>\r\n<two>\r\n");
    assert_eq!(session.finish(), Some(0));
}

#[test]
fn traces_go_to_the_client_in_the_traditional_form() {
    let traced = |mode: &str| {
        let mut session =
            Server::running("echo ready; read _").flags(&[mode]).connect(ClientProfile::modern());
        let start = session.expect("ready");
        session.send("hi\x01\r\n");
        start + &session.rest()
    };
    let options = traced("-Doptions");
    for line in
        ["send do TERMINAL TYPE", "recv will NAWS", "recv suboption TERMINAL-TYPE IS \"VT100\""]
    {
        assert_has(&options, &format!("td: {line}\r\n"));
    }
    assert_lacks(&options, "netread");
    let report = traced("-Dreport");
    for line in ["recv wont ECHO", "Entering processing loop", "ptyflush 4 chars"] {
        assert_has(&report, &format!("td: {line}\r\n"));
    }
    assert_has(&report, "td: netflush ");
    assert_has(&traced("-Dnetdata"), "6869 010d 0a");
    assert_has(&traced("-Dptydata"), "td: ptyflush 4 chars\r\npd: 6869 010d  hi..\r\n");
    assert_lacks(&traced("-Dexercise"), "td:");
}
