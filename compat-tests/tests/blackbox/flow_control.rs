//! ^S and ^Q, from a client that leaves them to the server.

use compat_tests::client::{Client, ClientProfile};
use compat_tests::codes::Message::Command;
use compat_tests::codes::{IP, LINEMODE};
use compat_tests::isolation::{PASSWORD, PROMPT, USER, with_account};
use compat_tests::server::{Server, Session};
use compat_tests::transcript::Transcript;
use nix::sys::signal::Signal;

use crate::data::{narrow_pair, numbers, without_repeated_crs};
use crate::type_ahead::logins;
use crate::{SHOW_LINES, assert_lacks, ready};

const STOP: &str = "\x13";
const START: &str = "\x11";

/// A session in clear, one in line mode and one under TLS, as far as the build has them.
pub fn each_kind(server: &Server) -> impl Iterator<Item = Session> {
    let connect = |server: Server, client_profile| {
        let (near, far) = narrow_pair();
        server.serve(far, Client::new(near, client_profile))
    };
    let kinds = if cfg!(feature = "full") { 0..3 } else { 0..1 };
    kinds.map(move |kind| match kind {
        1 => connect(
            server.clone().flags(&["--offer-linemode"]),
            ClientProfile::modern().willing(LINEMODE),
        ),
        #[cfg(feature = "full")]
        2 => {
            let server = crate::tls::secured(server, "implicit", crate::tls::ECDSA);
            let mut session = connect(server.clone(), ClientProfile::silent());
            let socket = session.socket.try_clone().unwrap();
            session.client = crate::tls::through_tls(&server, socket, &[], ClientProfile::modern());
            session
        }
        _ => connect(server.clone(), ClientProfile::modern()),
    })
}

/// Returns once all that the server has sent, or is going to send unasked, has arrived.
fn settle(client: &mut Client) {
    client.round_trip();
    client.round_trip();
}

#[test]
fn nothing_follows_the_stop_key_and_nothing_is_lost() {
    for mut session in each_kind(&Server::running("echo ready; seq 1 40000; read _")) {
        session.expect("ready\r\n");
        session.send(STOP);
        session.round_trip();
        let count = session.data_count;
        settle(&mut session);
        assert_eq!(session.data_count, count);
        session.send(START);
        assert!(without_repeated_crs(session.expect("\n40000\r")) + "\n" == numbers(40_000));
    }
}

#[test]
fn an_interrupt_starts_output_again() {
    let script = "trap 'echo caught' INT; echo ready; while :; do read _; done";
    for interrupt in [b"\x03".to_vec(), Command(IP).bytes()] {
        let mut session = ready(Server::running(script), ClientProfile::modern());
        session.send(STOP);
        session.round_trip();
        session.send(interrupt);
        session.line("");
        session.expect("caught");
    }
}

#[test]
fn so_does_a_program_that_turns_ixon_off() {
    let script = "stty -ixany; echo ready; read _; stty -ixon; echo started; read _";
    let mut session = ready(Server::running(script), ClientProfile::modern());
    session.line(STOP);
    session.expect("started");
}

#[test]
fn a_quoted_key_is_text_and_so_is_any_without_ixon() {
    for (modes, keys) in [("ixon", "\x16\x13"), ("-ixon", "\x13")] {
        let server = Server::running(&format!("stty {modes}; {SHOW_LINES}"));
        let mut session = ready(server, ClientProfile::modern());
        session.line(keys);
        session.expect("<\x13>");
    }
}

#[test]
fn the_start_key_overtakes_input_that_the_program_has_not_read() {
    let script = "stty -icanon -echo -ixany; echo ready; read _; echo waiting; exec sleep 100";
    let mut session = ready(Server::running(script), ClientProfile::modern());
    session.send(format!("{STOP}\n{}{START}", "x".repeat(50_000)));
    session.expect("waiting");
    session.arm_reset();
}

#[test]
fn a_stopped_client_that_leaves_ends_its_session() {
    let mut session = ready(Server::running("echo ready; read _; yes"), ClientProfile::modern());
    session.send(format!("\r\n{STOP}"));
    session.half_close();
    session.rest();
}

#[test]
#[ignore = "needs root"]
fn the_start_key_is_not_held_as_type_ahead() {
    with_account(|| {
        for server in logins() {
            for mut session in each_kind(&server) {
                session.expect("login: ");
                session.line(&format!("{STOP}{USER}"));
                settle(&mut session);
                assert_eq!(session.text(), b"");
                session.send(START);
                session.expect("Password: ");
                session.line(PASSWORD);
                assert_lacks(&session.expect(PROMPT), PASSWORD);
            }
        }
    });
}

/// Gives login the signal by which it times out, and waits for the session to end.
fn time_out(mut session: Session) {
    session.round_trip();
    // Under -N no lookup comes between the relay and login.
    session.monitor.process().children()[1].signal(Signal::SIGALRM);
    session.rest();
}

#[test]
#[ignore = "needs root"]
fn the_stop_key_does_not_defeat_logins_time_limit() {
    with_account(|| {
        for server in logins() {
            for mut session in each_kind(&server.flags(&["-N"])) {
                session.expect("login: ");
                session.send(STOP);
                time_out(session);
            }
        }
    });
}

#[test]
#[cfg(feature = "full")]
#[ignore = "needs root"]
fn telnet_login_times_out_even_if_echo_has_filled_its_terminal() {
    with_account(|| {
        let mut session = crate::pam::server().flags(&["-N"]).connect(ClientProfile::modern());
        session.expect("login: ");
        session.send(format!("{STOP}{}", "x".repeat(200_000)));
        time_out(session);
    });
}
