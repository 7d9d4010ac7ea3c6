//! A link on which the server sends at 1 Mbit/s, through a queue of 100 ms. Use it when isolated.

use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use crate::client::{Client, ClientProfile};
use crate::isolation::enter_namespaces;
use crate::process::thread_id;
use crate::server::Server;
use crate::tools::sh;
use crate::transcript::Transcript;

/// A script that answers each line with a flood.
pub const FLOODING_SHELL: &str =
    "trap : INT; while printf 'ready> '; read _; do yes $(printf %069d 0); done";

/// How much of a flood arrives in its first third of a second, and in two seconds.
pub const EARLY: usize = 40_000;
pub const LATE: usize = 250_000;

const COMMAND_LENGTH: usize = 60;

/// Types a command that starts the flood, and ^C after `count` bytes. Returns the time to the
/// prompt, and the bytes before it that had not yet reached the client. `prepare` can start TLS.
pub fn interrupt(
    server: &Server,
    count: usize,
    prepare: impl FnOnce(&mut Client),
) -> (Duration, usize) {
    let (client, socket) = connection();
    let mut session = server.serve(socket, Client::new(client, ClientProfile::modern()));
    session.arm_reset();
    prepare(&mut session);
    session.expect("ready> ");
    // Each echo is a packet that arrives at once, and so it widens BBR's congestion window.
    for _ in 0..COMMAND_LENGTH {
        session.send("x");
        session.expect("x");
    }
    session.send("\n");
    while session.data_count < count {
        session.pump().unwrap();
        session.text().clear();
    }
    let pressed = Instant::now();
    session.send("\x03");
    let arrived = crate::uninterrupted(|| session.socket.peek(&mut vec![0; 1 << 20])).unwrap();
    let backlog = session.expect("ready> ").len().saturating_sub(arrived);
    let time = pressed.elapsed();
    sh("ip link del near");
    (time, backlog)
}

/// The client's end, which is in a namespace of its own, and the server's.
fn connection() -> (TcpStream, TcpStream) {
    let (listener, home) = (TcpListener::bind("0.0.0.0:0").unwrap(), thread_id());
    let port = listener.local_addr().unwrap().port();
    let connect = move || {
        enter_namespaces();
        sh(&format!(
            "ip link add name far type veth peer name near netns {home}
             ip address add 192.0.2.2/24 dev far; ip link set far up
             nsenter -t {home} -n sh -ec 'ip address add 192.0.2.1/24 dev near; ip link set near up
                 tc qdisc add dev near root tbf rate 1mbit burst 3000 latency 100ms'"
        ));
        TcpStream::connect(("192.0.2.1", port)).unwrap()
    };
    (std::thread::spawn(connect).join().unwrap(), listener.accept().unwrap().0)
}
