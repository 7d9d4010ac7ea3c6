//! The relay with the habits of other systems, on this system's terminals.

use std::fs::File;
use std::io::{Read, Write};
use std::net::TcpListener;

use nix::sys::termios::{FlushArg, tcflush};

use super::*;
use crate::cli::{self, Command};
use crate::defs::{DM, FREEBSD, IAC, NETBSD, Platform};
use crate::fuzzing::Harness;
use crate::session::{Answer, Task, TerminalEvents};
use crate::sys_term::pty::Pty;

/// The other ends of what a relay holds.
struct Surroundings {
    client: TcpStream,
    program: File,
    _monitor: Channel,
}

fn take_output(relay: &mut Relay<'_>) -> Vec<u8> {
    relay.session.outbox().take()
}

fn client_sends(relay: &mut Relay<'_>, bytes: &[u8]) {
    relay.session.client_ready(ClientEvent::Sent { bytes, is_all: true }, Instant::now());
    assert!(relay.advance().is_ok());
}

/// Runs `test` on a relay whose program has started.
fn with_relay(platform: Platform, test: impl FnOnce(&mut Relay<'_>, Surroundings)) {
    let Ok(Command::Serve(mut options)) = cli::parse(None, &[]) else { panic!() };
    options.platform = platform;
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    client.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    let socket = listener.accept().unwrap().0;
    socket.set_nonblocking(true).unwrap();
    let (Pty { master, slave }, (channel, _monitor)) =
        (Pty::open().unwrap(), Channel::pair().unwrap());
    let setup = Setup {
        socket,
        has_urgent_data: true,
        is_from_proxy: false,
        master,
        channel: channel.into(),
        identity: None,
        options: &options,
        default_terminal: TerminalType::default(),
        reader: Reader::NotLogin,
        auth: Harness::policy().auth,
        round_trip: Duration::ZERO,
    };
    let mut relay = Relay::new(setup).unwrap();
    let later = Instant::now() + crate::state::OPENING_LIMIT;
    let task = relay.session.advance(relay.client.output_state(), later).unwrap();
    assert!(matches!(task, Some(Task::Login(_))));
    relay.session.complete(Answer::ProgramStarted { banner: &[] }, Instant::now()).unwrap();
    let offers = take_output(&mut relay);
    assert_eq!(
        offers.windows(3).any(|offer| offer == b"\xff\xfd\x22"),
        platform.offers_linemode && cfg!(feature = "linemode")
    );
    test(&mut relay, Surroundings { client, program: slave.fd.into(), _monitor });
}

#[test]
fn the_flush_of_a_hang_up_costs_no_output() {
    with_relay(FREEBSD, |relay, Surroundings { program, .. }| {
        relay.session.telnet().send_output(b"last words");
        tcflush(&program, FlushArg::TCOFLUSH).unwrap();
        drop(program);
        // Another test's child may hold a copy of the descriptor for a moment.
        let deadline = Instant::now() + Duration::from_secs(30);
        let closing = TerminalEvents { closed: true, ..Default::default() };
        poll::wait(&mut relay.session.terminal().watches(closing), Some(deadline)).unwrap();
        relay.session.program_exited(Instant::now()).unwrap();
        assert_eq!(take_output(relay), b"last words");
    });
}

#[test]
fn without_pollpri_a_key_finds_the_flush_behind_blocked_output() {
    with_relay(NETBSD, |relay, Surroundings { program, .. }| {
        client_sends(relay, &[IAC, crate::defs::NOP]);
        relay.session.telnet().send_output(b"a flood");
        tcflush(&program, FlushArg::TCOFLUSH).unwrap();
        client_sends(relay, b"x");
        assert_eq!(take_output(relay), [IAC, DM]);
        // NetBSD's close of the slave would wait for the echo to be read.
        tcflush(&program, FlushArg::TCOFLUSH).unwrap();
    });
}

#[test]
fn output_is_taken_before_a_request_that_would_discard_it() {
    with_relay(NETBSD, |relay, Surroundings { mut program, .. }| {
        program.write_all(b"waiting").unwrap();
        client_sends(relay, b"\xff\xfb\x20\xff\xfa\x20\x00300,300\xff\xf0");
        assert!(take_output(relay).ends_with(b"waiting"));
    });
}

#[test]
fn without_a_peer_closed_event_a_client_behind_unread_input_is_probed() {
    with_relay(NETBSD, |relay, Surroundings { mut client, program, _monitor }| {
        let mut modes = nix::sys::termios::tcgetattr(&program).unwrap();
        nix::sys::termios::cfmakeraw(&mut modes);
        nix::sys::termios::tcsetattr(&program, nix::sys::termios::SetArg::TCSANOW, &modes).unwrap();
        let mut writer = client.try_clone().unwrap();
        std::thread::spawn(move || std::io::copy(&mut std::io::repeat(b'x'), &mut writer));
        let listening = std::thread::spawn(move || {
            let mut probe = [0; 2];
            let result = client.read_exact(&mut probe);
            drop(_monitor);
            result.map(|()| probe).ok()
        });
        let Err(_) = relay.serve();
        assert_eq!(listening.join().unwrap(), Some([IAC, crate::defs::NOP]));
    });
}
