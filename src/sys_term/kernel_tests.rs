//! Holds this system's entries in `platform` to the kernel that the tests run on.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use nix::sys::termios::{FlushArg, tcflush};

use super::HOST;
use super::poll::{self, Events};
use super::pty::{Master, Pty};
use crate::defs::{Flag, Key, ModeChange, PACKET_SIZE, Packet};

/// The master comes last, so that it is dropped first. While it is open, NetBSD's close of the slave
/// waits for the output to be read.
fn terminal() -> (File, Master) {
    let Pty { master, slave } = Pty::open().unwrap();
    (slave.fd.into(), master)
}

/// Waits long for an event that is expected, and briefly for one that is not.
fn assert_comes(fd: BorrowedFd<'_>, event: Events, is_expected: bool) {
    let wait = Duration::from_millis(if is_expected { 30_000 } else { 200 });
    let ready = poll::until(fd, event, Instant::now() + wait);
    assert_eq!(ready.is_ok_and(|ready| ready.has(event)), is_expected);
}

#[test]
fn poll_announces_a_status() {
    let (slave, master) = terminal();
    tcflush(&slave, FlushArg::TCOFLUSH).unwrap();
    assert_comes(master.as_fd(), Events::URGENT, HOST.announces_status);
}

#[test]
fn a_flush_of_input_is_reported() {
    let (slave, master) = terminal();
    let mut buffer = [0; PACKET_SIZE];
    let _earlier_status = master.read(&mut buffer);
    tcflush(&slave, FlushArg::TCIFLUSH).unwrap();
    let packet = master.read(&mut buffer);
    let is_reported = matches!(packet, Ok(Packet::Status(status)) if status.input_was_flushed());
    assert_eq!(is_reported, HOST.reports_input_flush);
}

#[test]
fn a_request_discards_output() {
    let (mut slave, master) = terminal();
    slave.write_all(b"waiting").unwrap();
    assert_comes(master.as_fd(), Events::READ, true);
    master.set_speed(300, 300).unwrap();
    let mut buffer = [0; PACKET_SIZE];
    let is_kept = (0..3).any(|_| matches!(master.read(&mut buffer), Ok(Packet::Output(_))));
    assert_eq!(!is_kept, HOST.requests_discard_output);
}

#[test]
fn the_terminal_obeys_discard() {
    let (mut slave, master) = terminal();
    master.write(&[master.modes().unwrap().key(Key::Discard).unwrap(), b'\n']).unwrap();
    assert_eq!(slave.read(&mut [0; 8]).unwrap() == 1, HOST.obeys_discard);
}

#[test]
fn under_extproc_the_terminal_gathers_lines() {
    let (slave, master) = terminal();
    let _ = master.change_modes(ModeChange::Flag(Flag::External, true));
    assert_eq!(master.modes().unwrap().has(Flag::External), HOST.has_extproc);
    master.write(b"half a line").unwrap();
    assert_comes(slave.as_fd(), Events::READ, HOST.has_extproc && !HOST.gathers_lines);
}

#[test]
fn poll_reports_a_peer_that_has_finished_behind_unread_input() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let socket = listener.accept().unwrap().0;
    client.write_all(b"unread").unwrap();
    client.shutdown(Shutdown::Write).unwrap();
    assert_comes(
        socket.as_fd(),
        Events::PEER_DONE | Events::BROKEN,
        super::host::platform().reports_closed_peer,
    );
}

#[test]
#[cfg(not(target_os = "linux"))]
fn the_exit_of_a_leader_discards_output() {
    let (slave, master) = terminal();
    let mut command = std::process::Command::new("/bin/echo");
    command.arg("last");
    let (leader, _) =
        super::process::spawn_on_terminal(command, slave.as_fd(), None, false).unwrap();
    // Where the output is kept, the exit waits for it to be read. Where it is not, the hang-up
    // would not wake a poll that waits for nothing else.
    if HOST.exit_discards_output {
        leader.wait();
    }
    assert_comes(master.as_fd(), Events::BROKEN, HOST.exit_discards_output);
    assert_comes(master.as_fd(), Events::READ, true);
    let mut buffer = [0; PACKET_SIZE];
    let is_kept = (0..3).any(|_| matches!(master.read(&mut buffer), Ok(Packet::Output(_))));
    assert_eq!(!is_kept, HOST.exit_discards_output);
    drop(master);
    leader.wait();
}
