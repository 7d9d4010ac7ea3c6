//! The stand-alone server: its log, its limits, and what it survives.

use std::process::Command;

use compat_tests::client::{Client, ClientProfile};
use compat_tests::codes::Message::Verb;
use compat_tests::codes::*;
use compat_tests::eventually;
use compat_tests::isolation::{self, USER, isolated};
use compat_tests::server::{Listener, Server, relay_of};
use compat_tests::tools::run;
use compat_tests::transcript::Transcript;
use nix::sys::signal::Signal;
use socket2::{Domain, Socket, Type};

use crate::{SHOW_LINES, assert_has};

fn session(listener: &Listener) -> Client {
    let mut client = listener.connect(ClientProfile::modern());
    client.expect("ready\r\n");
    client
}

/// Ends the sending of the listener's newest client, so that the server's kernel knows it at once.
/// The FIN would wait while the relay was in a write, or while a fork of ours held the descriptor.
fn finish_sending(client: &Client, listener: &Listener) {
    let relay = relay_of(*listener.child.process().children().last().unwrap());
    eventually("the relay waits", || relay.field("status", "State").starts_with('S'));
    client.half_close();
}

pub fn from_address(source: &str, listener: &Listener) -> Client {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&format!("{source}:0").parse::<std::net::SocketAddr>().unwrap().into()).unwrap();
    socket.connect(&listener.address.into()).unwrap();
    Client::new(socket.into(), ClientProfile::modern())
}

#[test]
fn each_connection_logs_one_line_at_its_start_and_one_at_its_end() {
    let mut listener = Server::running("tty").listen();
    let mut client = listener.connect(ClientProfile::silent());
    client.send("12345");
    client.half_close();
    let tty = client.expect("\r\n").replace("12345", "").replace("/dev/", "");
    client.rest();
    let port = client.socket.local_addr().unwrap().port();
    let subject = format!("address=127.0.0.1 port={port} name=- tty={}", tty.trim());
    listener.log.expect(&format!("]: connect {subject}\n"));
    listener.log.expect(&format!("]: disconnect {subject} duration="));
    assert!(listener.log.expect(" ").trim().parse::<f64>().is_ok());
    let sent = client.data_count + client.messages().iter().map(|m| m.bytes().len()).sum::<usize>();
    assert_eq!(
        listener.log.expect("\n"),
        format!("received=5 sent={sent} reason=exit account=?\n")
    );
}

#[test]
fn the_log_names_the_reason() {
    let mut listener = Server::running(SHOW_LINES).listen();
    session(&listener).say(Verb(DO, LOGOUT));
    listener.log.expect("reason=logout account=-\n");
    drop(session(&listener));
    listener.log.expect("reason=closed account=-\n");
    session(&listener).arm_reset();
    listener.log.expect("reason=lost account=-\n");
}

#[test]
#[ignore = "needs root"]
fn under_inetd_the_log_goes_to_syslog_alone() {
    isolated(|| {
        let mut syslog = isolation::syslog();
        let server = Server::running("echo hello").without("-N").file("ttyaction", "* * false");
        let mut session = server.connect(ClientProfile::modern());
        assert_eq!(session.rest(), "hello\r\n");
        let line = syslog.expect("\n");
        assert!(line.starts_with("<30>"), "daemon.info is 30: {line}");
        assert_has(
            &line,
            &format!(" telnetd[{}]: connect address=127.0.0.1 ", session.monitor.0.id()),
        );
        assert_has(&line, " name=localhost tty=pts/0\n");
        syslog.expect("]: /dev/pts/0: ttyaction failed\n");
    });
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn limits_refuse_in_one_line_and_free_up_again() {
    let listener =
        Server::running(SHOW_LINES).flags(&["--max-sessions=3", "--max-per-source=2"]).listen();
    let (mut first, _second) = (session(&listener), session(&listener));
    assert_eq!(
        listener.connect(ClientProfile::modern()).rest(),
        "telnetd: Too many sessions from your address.\r\n"
    );
    let mut third = from_address("127.0.0.2", &listener);
    third.expect("ready");
    assert_eq!(
        from_address("127.0.0.3", &listener).rest(),
        "telnetd: Too many sessions; try again later.\r\n"
    );
    first.say(Verb(DO, LOGOUT));
    drop(first);
    eventually("the monitor is reaped", || listener.child.process().children().len() == 2);
    session(&listener);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn a_client_that_has_closed_can_connect_again_at_once() {
    let listener = Server::running(SHOW_LINES).flags(&["--max-per-source=1"]).listen();
    for _ in 0..5 {
        finish_sending(&session(&listener), &listener);
    }
    let _open = session(&listener);
    assert_has(&listener.connect(ClientProfile::modern()).rest(), "Too many sessions");
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn a_session_that_only_waits_for_login_to_exit_does_not_keep_its_place() {
    let script = "trap '' HUP; echo ready; read _; while [ -d $DIR ]; do sleep 0.1; done";
    let listener = Server::running(script).flags(&["--max-per-source=1"]).listen();
    let client = session(&listener);
    let monitor = listener.child.process().children()[0];
    let relay = relay_of(monitor);
    client.arm_reset();
    drop(client);
    eventually("the relay is reaped", || !monitor.children().contains(&relay));
    session(&listener);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn half_closed_sessions_escape_the_limit_only_up_to_a_bound() {
    // Output that is not read keeps each session going.
    let listener = Server::running("echo ready; exec yes").flags(&["--max-per-source=1"]).listen();
    let clients: Vec<_> = (0..17)
        .map(|_| session(&listener))
        .inspect(|client| finish_sending(client, &listener))
        .collect();
    assert_has(&listener.connect(ClientProfile::modern()).rest(), "Too many sessions");
    clients.iter().for_each(Client::arm_reset);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn on_sigterm_it_stops_accepting_and_sessions_go_on() {
    let mut listener = Server::running(SHOW_LINES).listen();
    let mut client = session(&listener);
    let monitor = listener.child.process().children()[0];
    let listening = listener.child.process().descriptors();
    let sockets = |all: Vec<String>| all.into_iter().filter(|fd| fd.starts_with("socket:"));
    assert!(sockets(monitor.descriptors()).all(|socket| !listening.contains(&socket)));
    listener.child.process().signal(Signal::SIGTERM);
    assert_eq!(listener.child.wait().code(), Some(0));
    client.line("still here");
    client.expect("<still here>");
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn it_survives_running_out_of_descriptors() {
    let mut listener = Server::running(SHOW_LINES).listen();
    let process = listener.child.process();
    let limit = |count: usize| {
        run(Command::new("prlimit")
            .args([format!("--pid={}", process.0), format!("--nofile={count}:")]));
    };
    limit(3);
    let mut waiting = listener.connect(ClientProfile::modern());
    listener.log.expect("accept: ");
    let wordings = ["Too many open files\n", "No file descriptors available\n"];
    assert!(wordings.contains(&listener.log.expect("\n").as_str()));
    limit(256);
    waiting.expect("ready");
}

#[test]
#[ignore = "needs root"]
fn it_survives_running_out_of_processes() {
    isolated(|| {
        // The limit counts an account's processes in every namespace, so this one gets its own id.
        compat_tests::tools::sh(&format!("useradd -U -u 54321 {USER}"));
        for allowed in 1..=3 {
            let server = Server::running(SHOW_LINES)
                .through(&["prlimit", &format!("--nproc={allowed}:100")]);
            let mut listener = crate::real_login::as_account(server, USER).listen();
            assert!(listener.connect(ClientProfile::modern()).rest().starts_with("telnetd: "));
            listener.log.expect("Resource temporarily unavailable\n");
            let pid = format!("--pid={}", listener.child.process().0);
            run(Command::new("setpriv").args([
                "--reuid",
                USER,
                "--regid",
                USER,
                "--clear-groups",
                "prlimit",
                &pid,
                "--nproc=100",
            ]));
            let mut client = session(&listener);
            client.send("\x04");
            client.rest();
            drop(client);
            eventually("no child is left", || listener.child.process().children().is_empty());
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_lookup_that_cannot_be_forked_is_logged_and_the_client_is_served() {
    compat_tests::isolation::isolated(|| {
        let mut syslog = compat_tests::isolation::syslog();
        let library = compat_tests::tools::compile("second_fork_fails", "/run", "-shared -fPIC");
        let server =
            Server::running("echo \"<$2>\"").without("-N").variable("LD_PRELOAD", &library);
        server.connect(ClientProfile::modern()).expect("<127.0.0.1>");
        syslog.expect("cannot look up names: Resource temporarily unavailable");
    });
}
