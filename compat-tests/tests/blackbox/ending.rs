//! Every way for a session to end.

use std::net::TcpListener;
use std::os::fd::OwnedFd;
use std::thread::sleep;
use std::time::{Duration, Instant};

use compat_tests::client::{Client, ClientProfile};
use compat_tests::codes::*;
use compat_tests::eventually;
use compat_tests::process::Process;
use compat_tests::server::{Server, Session, relay_of};
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;
use nix::sys::signal::Signal;

use crate::data::{UNREAD_INPUT, fill, narrow_connection, numbers};
use crate::{SHOW_LINES, assert_has, ready};

/// A session, and its login process, which never reads.
fn sleeping_login(preamble: &str) -> (Session, Process) {
    let script = format!("{preamble}; echo ready; echo $$; exec sleep 100");
    let mut session = ready(Server::running(&script), ClientProfile::modern());
    let login = Process(session.expect("\n").trim().parse().unwrap());
    (session, login)
}

#[test]
fn the_last_output_of_login_arrives_and_the_status_is_zero() {
    let server = Server::running("echo BYE; exit 7");
    for _ in 0..30 {
        let mut session = server.connect(ClientProfile::modern());
        assert_eq!(session.rest(), "BYE\r\n");
        assert_eq!(session.finish(), Some(0));
    }
}

#[test]
fn a_slow_reader_that_keeps_typing_gets_every_byte_and_no_reset() {
    check_slow_reader(narrow_connection);
}

pub fn check_slow_reader(connect: fn(&Server) -> Session) {
    let mut session = connect(&Server::running("stty -echo; echo ready; seq 1 20000"));
    session.expect("ready\r\n");
    session.read_size = 1000;
    while session.pump().is_ok() {
        session.send([IAC, NOP]);
        sleep(Duration::from_millis(25));
    }
    let (found, expected) = (crate::data::without_repeated_crs(session.rest()), numbers(20_000));
    assert_eq!(found.len(), expected.len(), "it ends in {:?}", found.lines().last());
    assert!(found == expected);
}

/// The sizes are such that, for one or another, login exits while its end waits in the terminal.
#[test]
fn a_reader_that_stalls_until_login_has_exited_loses_nothing() {
    let start = |count| {
        let script = format!("seq 1 {count}");
        let mut session = narrow_connection(&Server::running(&script));
        session.read_size = 1;
        session.expect("1");
        (count, session)
    };
    let sessions = Vec::from_iter((1500..9000).step_by(700).map(start));
    // FreeBSD waits for a second before it discards.
    sleep(Duration::from_secs(3));
    for (count, mut session) in sessions {
        session.read_size = 4096;
        assert!(
            crate::data::without_repeated_crs(session.rest()) == numbers(count)[1..],
            "{count}"
        );
    }
}

#[test]
fn a_client_that_is_still_typing_after_the_last_output_is_not_reset() {
    let mut session = Server::running("echo BYE").connect(ClientProfile::modern());
    assert_eq!(session.rest(), "BYE\r\n");
    for _ in 0..30 {
        session.send("x");
        sleep(Duration::from_millis(100));
    }
    assert_eq!(session.monitor.wait().code(), Some(0));
}

#[test]
fn a_background_job_does_not_keep_the_connection_open() {
    for job in ["cat", "yes"] {
        let script = format!("trap '' HUP; {job} </dev/tty & echo bye");
        let mut session = Server::running(&script).connect(ClientProfile::modern());
        assert_has(&session.rest(), "bye");
        assert_eq!(session.finish(), Some(0));
    }
}

#[test]
fn a_login_that_reopens_its_terminal_keeps_its_session() {
    let script = format!("t=$(tty); exec <&- >&- 2>&-; sleep 0.5; exec <$t >$t; {SHOW_LINES}");
    let mut session = ready(Server::running(&script), ClientProfile::modern());
    session.line("back");
    session.expect("<back>");
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn a_client_that_vanishes_hangs_the_shell_up() {
    for resets in [false, true] {
        let (session, login) = sleeping_login(":");
        if resets {
            session.arm_reset();
        }
        assert_eq!(session.finish(), Some(0));
        assert!(!login.is_running());
    }
}

#[test]
fn a_client_that_connects_and_closes_at_once_is_no_error() {
    check_health_checks(&Server::running(SHOW_LINES));
}

pub fn check_health_checks(server: &Server) {
    let mut listener = server.listen();
    for round in 0..30 {
        let port = TcpListener::bind("127.0.0.1:0").unwrap();
        let addresses = [listener.address, port.local_addr().unwrap()];
        for client in addresses.map(|address| Client::connect(address, ClientProfile::silent())) {
            // The BSDs drop a connection that is reset before it is accepted, so no server sees it.
            if round % 2 == 0 && !crate::IS_BSD {
                client.arm_reset();
            }
        }
        let log = listener.log.expect("reason=") + &listener.log.expect("\n");
        let is_quiet =
            log.ends_with("reason=closed account=-\n") || log.ends_with("reason=lost account=-\n");
        assert!(is_quiet && log.lines().count() == 2, "{log}");
        let socket = OwnedFd::from(port.accept().unwrap().0);
        assert_eq!(server.command().stdin(socket).status().unwrap().code(), Some(0));
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn the_log_says_how_the_relay_died() {
    let mut listener = Server::running(SHOW_LINES).listen();
    let mut client = listener.connect(ClientProfile::modern());
    client.expect("ready");
    relay_of(listener.child.process().children()[0]).signal(Signal::SIGKILL);
    listener.log.expect("]: the relay died: SIGKILL\n");
    listener.log.expect("reason=failed account=-\n");
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn a_client_that_vanishes_behind_unread_input_is_noticed() {
    let (mut session, login) = sleeping_login("stty raw -echo");
    session.send(UNREAD_INPUT);
    assert_eq!(session.finish(), Some(0));
    assert!(!login.is_running());
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn a_login_that_ignores_the_hang_up_is_killed() {
    let (session, login) = sleeping_login("trap '' HUP");
    assert_eq!(session.finish(), Some(0));
    eventually("login is gone", || !login.is_running());
}

#[test]
fn after_a_half_close_output_flows_until_it_falls_quiet() {
    let script = "echo ready; for n in 1 2 3 4 5 6; do sleep 0.5; echo $n; done; exec sleep 100";
    let mut session = ready(Server::running(script), ClientProfile::modern());
    session.half_close();
    assert_eq!(session.rest(), numbers(6));
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn whichever_process_dies_the_others_follow() {
    for signal in [Signal::SIGKILL, Signal::SIGTERM] {
        for victim in 0..3 {
            let (mut session, login) = sleeping_login(":");
            let processes = [session.monitor.process(), session.relay(), login];
            processes[victim].signal(signal);
            assert_eq!(session.rest(), "");
            session.finish();
            eventually("all are gone", || !processes.iter().any(|process| process.is_running()));
        }
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn no_state_spins() {
    let idle = sleeping_login(":").0;
    let closed_terminal =
        ready(Server::running("echo ready; exec sleep 100 <&- >&- 2>&-"), ClientProfile::modern());
    let blocked_output = ready(Server::running("echo ready; yes"), ClientProfile::modern());
    let blocked_input = sleeping_login("stty raw -echo").0;
    fill(&blocked_input.socket, b"x");
    let mut half_closed = sleeping_login("stty raw -echo").0;
    half_closed.send(UNREAD_INPUT);
    half_closed.half_close();
    let mut unread_farewell = narrow_connection(&Server::running("echo ready; read _; seq 1 7000"));
    unread_farewell.expect("ready");
    unread_farewell.line("");
    let mut unread_lines =
        ready(Server::running("echo ready; exec sleep 100"), ClientProfile::modern());
    unread_lines.say(Message::Verb(WILL, LINEMODE));
    unread_lines.send("one\r\ntwo\r\n");
    let sessions = [
        unread_lines,
        idle,
        closed_terminal,
        blocked_output,
        blocked_input,
        half_closed,
        unread_farewell,
    ];
    let processes: Vec<_> =
        sessions.iter().flat_map(|s| s.monitor.process().with_forks()).collect();
    let cpu_time = || processes.iter().map(|process| process.cpu_time()).sum::<Duration>();
    eventually("a whole second costs next to nothing", || {
        let before = cpu_time();
        sleep(Duration::from_secs(1));
        cpu_time() - before < Duration::from_millis(20)
    });
    assert_eq!(processes.iter().filter(|process| process.is_running()).count(), 2 * sessions.len());
}

#[test]
fn only_data_keeps_an_idle_session_open() {
    let mut session =
        ready(Server::running(SHOW_LINES).flags(&["--idle-timeout", "2"]), ClientProfile::modern());
    let began = Instant::now();
    while began.elapsed() < Duration::from_secs(3) {
        session.line("busy");
        session.expect("<busy>\r\n");
        sleep(Duration::from_millis(100));
    }
    let mut keep_alive = session.socket.try_clone().unwrap();
    std::thread::spawn(move || {
        while std::io::Write::write_all(&mut keep_alive, &[IAC, NOP]).is_ok() {
            sleep(Duration::from_millis(100));
        }
    });
    assert_eq!(session.rest(), "\r\ntelnetd: Idle for too long.\r\n");
    assert_eq!(session.monitor.wait().code(), Some(0));
}

#[test]
fn ttyaction_runs_every_matching_line_in_order() {
    let server = Server::running("tty");
    let log = server.path("actions");
    let rules = format!(
        "# comment\npts/* telnetd echo \"$TTY $ACT $USER $TERM\" >>{log}\n\n\
         console * echo wrong >>{log}\n* login echo wrong >>{log}\nbroken\n*\t*d\techo second >>{log}"
    );
    let tty = server.file("ttyaction", rules).connect(ClientProfile::modern());
    let Session { mut client, monitor: _monitor, server: _server } = tty;
    let tty = client.rest();
    assert_eq!(
        std::fs::read_to_string(log).unwrap(),
        format!(
            "{} telnetd root \nsecond\n",
            tty.trim().trim_start_matches(if crate::IS_BSD { "/dev/" } else { " " })
        )
    );
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn a_death_by_a_real_time_signal_is_noticed_in_every_process() {
    let mut listener = Server::running("echo ready; echo $$; read _").listen();
    for (victim, logged) in
        [(0, "the monitor of "), (1, "the relay died: signal 40\n"), (2, "reason=exit")]
    {
        let mut client = listener.connect(ClientProfile::modern());
        client.expect("ready\r\n");
        let login = Process(client.expect("\n").trim().parse().unwrap());
        let monitor = *listener.child.process().children().last().unwrap();
        sh(&format!("kill -40 {}", [monitor, relay_of(monitor), login][victim].0));
        client.rest();
        drop(client);
        listener.log.expect(logged);
    }
}

#[test]
#[ignore = "needs root and packages"]
fn the_log_says_why_the_relay_could_not_be_set_up() {
    let failing = ["strace", "-f", "-o", "/dev/null", "-e", "inject=epoll_create1:error=ENOMEM"];
    let mut listener = Server::running(SHOW_LINES).flags(&["-debug"]).through(&failing).listen();
    listener.connect(ClientProfile::silent()).rest();
    listener.log.expect("]: the relay failed: set-up: ");
    listener.log.expect("reason=failed");
}

#[test]
fn output_defeats_neither_the_limit_on_typing_nor_that_on_duration() {
    let script = "echo ready; while sleep 0.1; do echo frame; done";
    for (flag, types, told, reason) in [
        ("--input-timeout", false, "Nothing was typed for too long", "input-timeout"),
        ("--max-duration", true, "The session has lasted as long as it may", "max-duration"),
    ] {
        let flags = ["--input-timeout", "2", flag, if types { "4" } else { "2" }];
        let mut listener = Server::running(script).flags(&flags).listen();
        let mut client = listener.connect(ClientProfile::modern());
        while compat_tests::find(client.text(), told).is_none() {
            client.pump().unwrap();
            let is_due = types && client.text().ends_with(b"frame\r\n");
            client.send(if is_due { "x" } else { "" });
        }
        client.rest();
        drop(client);
        listener.log.expect(&format!("reason={reason} "));
    }
}

#[test]
fn a_ttyaction_that_hangs_is_killed_at_its_deadline_or_on_sigterm() {
    for is_stopped in [true, false] {
        let server = Server::running("echo bye");
        let (started, next) = (server.path("started"), server.path("next"));
        let rules = format!("* * echo >{started}; sleep 600\n* * echo >{next}\n");
        let mut session = server.clone().file("ttyaction", rules).connect(ClientProfile::modern());
        session.expect("bye");
        eventually("the command has started", || std::fs::exists(&started).unwrap());
        if is_stopped {
            session.monitor.process().signal(Signal::SIGTERM);
        }
        session.rest();
        assert_eq!(std::fs::exists(&next).unwrap(), !is_stopped);
    }
}
