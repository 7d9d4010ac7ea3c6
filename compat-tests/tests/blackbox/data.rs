//! Data in both directions: whole, unchanged and prompt.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::os::fd::AsFd;
use std::thread;
use std::time::Duration;

use compat_tests::client::{Client, ClientProfile};
use compat_tests::codes::Message::{Command, Verb};
use compat_tests::codes::*;
use compat_tests::server::{Server, Session};
use compat_tests::shaped::{self, EARLY, FLOODING_SHELL, LATE};
use compat_tests::terminal::Terminal;
use compat_tests::transcript::Transcript;
use compat_tests::{eventually, find, noise};
use nix::poll::{PollFd, PollFlags, poll};
use socket2::{Domain, SockRef, Socket, Type};

use crate::{SHOW_LINES, assert_lacks, ready};

/// More than the relay and the pty will take, but so little more that the socket has room for
/// whatever follows.
pub static UNREAD_INPUT: [u8; 90_000] = [b'x'; 90_000];

pub fn numbers(count: usize) -> String {
    (1..=count).map(|n| format!("{n}\r\n")).collect()
}

/// With a receive buffer so small that the client's reading sets the pace, as a slow link would.
pub fn narrow_pair() -> (TcpStream, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.set_recv_buffer_size(8 * 1024).unwrap();
    // The BSDs take this only for a connected socket, where it is too late to matter.
    assert!(socket.set_tcp_mss(1460).is_ok() || crate::IS_BSD);
    socket.connect(&listener.local_addr().unwrap().into()).unwrap();
    (socket.into(), listener.accept().unwrap().0)
}

pub fn narrow_connection(server: &Server) -> Session {
    let (near, far) = narrow_pair();
    server.serve(far, Client::new(near, ClientProfile::modern()))
}

/// Writes until the peer has taken nothing for a while, and returns how much it took.
pub fn fill(mut socket: &TcpStream, pattern: &[u8]) -> usize {
    socket.set_write_timeout(Some(Duration::from_millis(500))).unwrap();
    let (block, mut total) = (pattern.repeat(64 * 1024 / pattern.len()), 0);
    while let Ok(count) =
        compat_tests::uninterrupted(|| socket.write(&block[total % pattern.len()..]))
    {
        total += count;
        assert!(total < 1 << 28, "there is no back-pressure");
    }
    total
}

#[test]
fn line_ends_are_never_split() {
    let output = Server::running("seq 1 300000").connect(ClientProfile::modern()).rest();
    assert!(without_repeated_crs(output) == numbers(300_000));
}

/// NetBSD's terminal repeats a CR when it has no room for the LF, for any server.
pub fn without_repeated_crs(mut output: String) -> String {
    while crate::IS_NETBSD && output.contains("\r\0\r\n") {
        output = output.replace("\r\0\r\n", "\r\n");
    }
    output
}

#[test]
fn line_ends_are_not_split_on_a_raw_terminal_either() {
    let server = Server::running("stty raw; cat $DIR/text").file("text", numbers(300_000));
    assert!(server.connect(ClientProfile::modern()).rest() == numbers(300_000));
}

#[test]
fn a_final_cr_travels_with_its_nul() {
    for (modes, width) in [("sane", 1), ("sane", 2000), ("raw", 1), ("raw", 2000)] {
        let script = format!(r"stty {modes}; printf '%{width}s\r' x; read _");
        let mut session = Server::running(&script).connect(ClientProfile::modern());
        while !session.text().contains(&b'\r') {
            session.pump().unwrap();
        }
        assert!(session.text().ends_with(b"x\r\0"), "{modes} {width}");
    }
}

#[test]
#[ignore = "needs packages"]
fn libtelnets_client_shows_what_follows_a_lone_cr() {
    let script = r"for n in $(seq 10); do printf 'one\r'; sleep 0.02; echo TWO; sleep 0.02; done";
    let listener = Server::running(script).listen();
    let shown =
        Terminal::run(&format!("telnet-client 127.0.0.1 {}", listener.address.port())).rest();
    // It shows nothing of a read beyond a NUL, and a busy machine can join two packets in one read.
    assert!(shown.matches("TWO").count() >= 4, "{shown:?}");
}

#[test]
fn an_interrupt_cancels_what_was_typed_ahead() {
    let script = format!("trap : INT; sh -c 'echo ready; exec sleep 100'; {SHOW_LINES}");
    for interrupt in [&[IAC, IP][..], b"\x03"] {
        let mut session = ready(Server::running(&script), ClientProfile::modern());
        session.send("stale\r\n");
        session.expect("stale");
        session.send([interrupt, b"fresh\r\n"].concat());
        assert_lacks(&session.expect("<fresh>"), "<stale>");
    }
}

#[test]
fn binary_changes_the_wire_and_not_the_terminal() {
    let script =
        r"echo ready; read _; printf 'a\rb\n'; stty raw -echo; echo go; head -c 3 | od -An -c";
    let mut session = ready(Server::running(script), ClientProfile::modern());
    session.go_binary();
    session.send("\r");
    session.expect("a\rb\r\ngo\n");
    session.send("\r\0x");
    session.expect(r"\r  \0   x");
}

#[test]
fn binary_can_be_turned_off_again() {
    let mut session = ready(Server::running(SHOW_LINES), ClientProfile::modern());
    session.go_binary();
    session.say(Verb(WONT, BINARY));
    session.send("é\r\nlast\r\n");
    assert_eq!(session.expect("<last>").matches('<').count(), 2);
}

#[test]
fn a_long_paste_into_a_slow_reader_loses_nothing() {
    let script = "stty -echo; echo ready; sleep 1; cat >$DIR/pasted; echo done";
    let mut session = ready(Server::running(script), ClientProfile::modern());
    session.send(numbers(200_000));
    session.say(Command(EOF));
    session.expect("done");
    let pasted = std::fs::read_to_string(session.server.path("pasted")).unwrap();
    assert!(pasted == numbers(200_000).replace('\r', ""));
}

#[test]
fn heavy_traffic_both_ways_loses_nothing() {
    check_heavy_traffic(|server| server.connect(ClientProfile::modern()));
}

pub fn check_heavy_traffic(connect: fn(&Server) -> Session) {
    let data = noise(4 << 20);
    let script = format!("stty raw -echo; echo ready; head -c {}", data.len());
    let mut session = connect(&Server::running(&script));
    session.expect("ready\n");
    session.go_binary();
    let (mut socket, upload) = (session.socket.try_clone().unwrap(), escape(&data));
    let writer = thread::spawn(move || socket.write_all(&upload).unwrap());
    assert!(session.rest_bytes() == data);
    writer.join().unwrap();
}

#[test]
fn an_interrupt_on_a_slow_link_has_little_output_ahead_of_it() {
    const RATE: usize = 200_000;
    for interrupt in [&[IAC, IP][..], b"\x03"] {
        let server = Server::running("trap 'echo prompt' INT; yes; read _");
        let mut session = narrow_connection(&server);
        session.read_size = RATE / 100;
        while session.data_count < RATE / 2 {
            session.pump().unwrap();
            thread::sleep(Duration::from_millis(10));
        }
        session.text().clear();
        session.send(interrupt);
        while find(session.text(), "prompt").is_none() {
            session.pump().unwrap();
            thread::sleep(Duration::from_millis(10));
        }
        let backlog = session.text().len();
        assert!(backlog < RATE / 2, "{backlog} bytes are more than half a second's worth");
        session.expect_message(Command(DM));
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn input_is_read_while_output_is_blocked() {
    let server = Server::running("echo ready; yes & read line; echo $line >$DIR/heard; read _");
    let mut session = narrow_connection(&server);
    session.expect("ready");
    let relay = session.relay();
    let mut last = Duration::ZERO;
    eventually("the relay is blocked", || std::mem::replace(&mut last, relay.cpu_time()) == last);
    session.line("hello");
    eventually("the line arrives", || {
        std::fs::read(server.path("heard")).is_ok_and(|text| text == b"hello\n")
    });
}

#[test]
fn small_writes_do_not_wait_for_acknowledgements() {
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let client = Client::connect(port.local_addr().unwrap(), ClientProfile::modern());
    let (socket, _) = port.accept().unwrap();
    let mut session = Server::running(SHOW_LINES).serve(socket.try_clone().unwrap(), client);
    session.expect("ready");
    assert!(socket.nodelay().unwrap());
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs root, and a kernel with MPTCP"]
fn over_mptcp_a_write_may_take_more_than_a_byte() {
    compat_tests::isolation::isolated(|| {
        std::fs::write("/proc/sys/net/mptcp/enabled", "1").unwrap();
        let [listener, near] = [(); 2].map(|()| {
            Socket::new(Domain::IPV4, Type::STREAM, Some(socket2::Protocol::MPTCP)).unwrap()
        });
        listener.bind(&std::net::SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
        listener.listen(1).unwrap();
        near.connect(&listener.local_addr().unwrap()).unwrap();
        let (far, client) =
            (listener.accept().unwrap().0, Client::new(near.into(), ClientProfile::modern()));
        let server = Server::running(FLOODING_SHELL);
        let mut session = server.serve(far.try_clone().unwrap().into(), client);
        session.expect("ready> ");
        assert!(far.tcp_notsent_lowat().unwrap() >= 4096);
        session.send("\n");
        while session.data_count < 1 << 20 {
            session.pump().unwrap();
        }
        session.send("\x03");
        session.expect("ready> ");
    });
}

#[test]
fn a_data_mark_is_urgent_except_for_a_4_2bsd_client() {
    for (client_profile, is_urgent) in
        [(ClientProfile::modern(), true), (ClientProfile::modern().willing(ECHO), false)]
    {
        let mut session = ready(Server::running(SHOW_LINES), client_profile);
        session.round_trip();
        session.say(Command(AO));
        // Not a peek, after which NetBSD no longer reports the mark.
        let awaited = if is_urgent { PollFlags::POLLPRI } else { PollFlags::POLLIN };
        while poll(&mut [PollFd::new(session.socket.as_fd(), awaited)], 30_000_u16).is_err() {}
        let mut watch = [PollFd::new(session.socket.as_fd(), PollFlags::POLLPRI)];
        assert_eq!(poll(&mut watch, 0_u8) == Ok(1), is_urgent);
        session.expect_message(Command(DM));
        session.line("x");
        assert_lacks(&session.expect("<x>"), "\x0f");
    }
}

#[test]
fn a_client_that_has_sent_no_command_gets_no_data_mark() {
    let mut session = Server::running(FLOODING_SHELL).connect(ClientProfile::silent());
    session.send("\n");
    session.expect("000\r\n");
    session.send("\x03");
    session.expect("ready> ");
    assert!(!session.messages().contains(&Command(DM)));
    session.say(Command(AO));
    session.expect_message(Command(DM));
}

#[test]
fn a_synch_from_the_client_loses_no_input() {
    let mut session = ready(Server::running(SHOW_LINES), ClientProfile::modern());
    SockRef::from(&session.socket).send_out_of_band(b"before\xff").unwrap();
    session.send(b"\xf2after\r\n");
    session.expect("<beforeafter>");
}

#[test]
fn a_synch_gets_an_interrupt_past_input_that_the_program_does_not_read() {
    let script =
        "stty raw -echo; trap 'echo interrupted' INT; sh -c 'echo ready; exec sleep 60'; read _";
    let mut session = ready(Server::running(script), ClientProfile::modern());
    session.send(UNREAD_INPUT);
    SockRef::from(&session.socket).send_out_of_band(&[IAC, IP, IAC]).unwrap();
    session.send([DM]);
    session.expect("interrupted");
}

#[test]
#[ignore = "needs root and packages"]
fn at_one_megabit_an_interrupt_has_under_half_a_second_of_output_ahead_of_it() {
    compat_tests::isolation::isolated(|| {
        let server = Server::running(FLOODING_SHELL);
        // BBR is the hard case, but not every kernel offers it.
        let _ = std::fs::write("/proc/sys/net/ipv4/tcp_congestion_control", "bbr");
        for count in [EARLY / 4, EARLY, 2 * EARLY, 3 * EARLY, LATE] {
            let (_, backlog) = shaped::interrupt(&server, count, |_| {});
            assert!(backlog < 50_000, "{backlog} bytes were ahead after {count}");
        }
    });
}

#[test]
#[cfg(target_os = "linux")]
fn on_a_serial_line_an_interrupt_waits_for_little_but_the_clients_own_window() {
    let server = &Server::running(FLOODING_SHELL);
    thread::scope(|scope| {
        let cases = [2400, 9600, 115_200].into_iter().flat_map(|rate| {
            [(rate, &[3][..], 500), (rate, &[IAC, IP], 500), (rate, &[3], 10_000)]
        });
        for (rate, key, milliseconds) in cases {
            scope.spawn(move || {
                let line = compat_tests::slow_line::SlowLine::connect(server, rate);
                let outcome = line.interrupt(key, Duration::from_millis(milliseconds));
                assert!(outcome.wait <= outcome.held + 2.0, "{rate} bit/s: {outcome:?}");
                assert!(outcome.busy >= 0.95, "{rate} bit/s: {outcome:?}");
            });
        }
    });
}

/// The race is narrow, and needs a busy machine.
#[test]
fn the_prompt_that_follows_an_interrupt_is_not_discarded_with_the_flood() {
    let server = Server::running(FLOODING_SHELL);
    let interrupt_again_and_again = || {
        let mut session = server.connect(ClientProfile::modern());
        session.expect("ready> ");
        for _ in 0..100 {
            session.send("\n");
            session.expect("000\r\n");
            session.send("\x03");
            session.expect("ready> ");
        }
    };
    thread::scope(|scope| (0..6).for_each(|_| drop(scope.spawn(interrupt_again_and_again))));
}
