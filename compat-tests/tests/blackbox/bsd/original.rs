//! Our server beside NetBSD's own, flag by flag.

use std::path::Path;

use compat_tests::client::{Client, ClientProfile};
use compat_tests::codes::Message::Verb;
use compat_tests::codes::*;
use compat_tests::server::{Kind, NETBSD_TELNETD, Server, Session, binary_under_test};
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;

use crate::{SHOW_LINES, assert_has, assert_lacks, ready};

/// What `observe` finds through our server and through NetBSD's, each with `flags`.
fn through_both<T>(script: &str, flags: &[&str], observe: impl Fn(Server) -> T) -> [T; 2] {
    [binary_under_test(), Path::new(NETBSD_TELNETD)].map(|binary| {
        let server = Server::of(binary);
        let login = server.script("program", script);
        // Ours takes the original's way to name a login program too.
        observe(server.with_login(Kind::NetBsd, &login).flags(flags))
    })
}

fn settled(server: Server, client_profile: ClientProfile) -> Session {
    let mut session = ready(server, client_profile);
    session.round_trip();
    session.round_trip();
    session
}

#[test]
#[ignore = "needs a NetBSD machine"]
fn the_banner_of_minus_g_and_its_absence_under_minus_h_are_the_originals() {
    sh(
        "grep -q ^lab: /etc/gettytab || echo 'lab:im=Lab on %s\\r\\n:lo=/usr/bin/tty:' >>/etc/gettytab",
    );
    for (flags, expected) in [(&["-g", "lab"][..], "Lab on NetBSD\r\n"), (&["-h", "-g", "lab"], "")]
    {
        let shown = [binary_under_test(), Path::new(NETBSD_TELNETD)].map(|binary| {
            let shown = Server::of(binary).flags(flags).connect(ClientProfile::refusing()).rest();
            shown.split_inclusive('\n').filter(|line| line.contains("Lab")).collect::<String>()
        });
        assert_eq!(shown, [expected; 2], "{flags:?}");
    }
}

#[test]
#[ignore = "needs a NetBSD machine"]
fn line_mode_and_kludge_mode_follow_the_original() {
    // Whether ours and the original echo: at first, after DONT SGA, and after DO SGA.
    for (flags, option, expected) in [
        (&[][..], LINEMODE, [[false; 3]; 2]),
        (&[], TIMING_MARK, [[false, false, true]; 2]),
        (&[], NAWS, [[true; 3]; 2]),
        (&["-k"], TIMING_MARK, [[true, false, true]; 2]),
        (&["-l"], TIMING_MARK, [[false; 3]; 2]),
        (&["-l"], NAWS, [[true; 3]; 2]),
    ] {
        let found = through_both(SHOW_LINES, flags, |server| {
            let mut session = settled(server, ClientProfile::modern().willing(option));
            [None, Some(DONT), Some(DO)].map(|verb| {
                verb.into_iter().for_each(|verb| session.say(Verb(verb, SGA)));
                session.send("x\n");
                session.expect("<x>");
                session.round_trip();
                session.server_will(ECHO)
            })
        });
        assert_eq!(found, expected, "{flags:?}, option {option}");
    }
}

#[test]
#[ignore = "needs a NetBSD machine"]
fn the_probe_for_4_2bsd_and_the_list_of_terminal_types_end_as_in_the_original() {
    let [ours, original] = through_both("echo ready; echo \"=$TERM=\"; read _", &[], |server| {
        let client_profile =
            ClientProfile::modern().willing(ECHO).answering(TTYPE, &["NOSUCH", "VT220"]);
        let mut session = settled(server, client_profile);
        session.expect("=vt220=");
        let is_about_echo = |message: &Message| matches!(message, Verb(_, ECHO));
        session.messages().into_iter().filter(is_about_echo).collect::<Vec<_>>()
    });
    assert_eq!(ours, original);
}

#[test]
#[ignore = "needs a NetBSD machine"]
fn the_other_flags_do_as_the_original_does_or_as_its_manual_says() {
    let script = "echo ready; while [ \"$1\" != -h ]; do shift; done; echo \"=$2=\"; read _";
    let observe = |server: Server| {
        let mut session = server.connect(ClientProfile::modern());
        session.expect("ready") + &session.expect("=") + &session.expect("=")
    };
    let shown = |flags: &[&str]| through_both(script, flags, observe);
    for flags in [&["-n"], &["-U"]] {
        shown(flags).iter().for_each(|text| assert_has(text, "=localhost="));
    }
    shown(&["-D", "options"])
        .iter()
        .for_each(|text| assert_has(text, "td: send do TERMINAL TYPE\r\n"));

    let [ours, original] = shown(&["-u", "4"]);
    assert_has(&ours, "=127.0.0.1=");
    assert_has(&original, "=localhost=");
    let [ours, original] = shown(&["-S", "8"]);
    assert_lacks(&ours, "TOS");
    assert_has(&original, "TOS option unavailable");

    for (flags, expected) in [(&[][..], true), (&["-n"], false)] {
        let found = through_both(SHOW_LINES, flags, |server| {
            let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
            let client = Client::connect(listener.local_addr().unwrap(), ClientProfile::modern());
            let socket = listener.accept().unwrap().0;
            let mut session = server.serve(socket.try_clone().unwrap(), client);
            session.expect("ready");
            socket2::SockRef::from(&socket).keepalive().unwrap()
        });
        assert_eq!(found, [expected; 2]);
    }
}
