//! Runs the commands of `docs/guide.md`, and sees that each does its job.

use std::net::{SocketAddr, TcpStream};

use compat_tests::client::{Client, ClientProfile};
use compat_tests::eventually;
use compat_tests::guide::commands;
use compat_tests::isolation::{PASSWORD, PROMPT, USER};
use compat_tests::terminal::Terminal;
use compat_tests::tools::{certificate, sh};
use compat_tests::transcript::Transcript;
use socket2::{Domain, Socket, Type};

use crate::{assert_alive, install, reset};

const SERVER: &str = "192.168.1.5:23";
const DESK: &str = "192.168.1.77";

/// Gives this machine the guide's addresses, and follows the guide's first section.
fn start() {
    reset();
    install();
    sh("for host in 2 5 77; do ip address replace 192.168.1.$host/32 dev lo; done
        grep -q server.example /etc/hosts || echo 192.168.1.5 server.example >>/etc/hosts");
    let [start] = commands("Start on boot, for one subnet");
    sh(start);
}

fn connect(source: &str, server: &str) -> Client {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    let address = |text: &str| text.parse::<SocketAddr>().unwrap().into();
    socket.bind(&address(&format!("{source}:0"))).unwrap();
    socket.connect(&address(server)).unwrap();
    Client::new(socket.into(), ClientProfile::modern())
}

fn log_in(server: &str) -> Client {
    let mut client = connect(DESK, server);
    client.send(format!("{USER}\r\n{PASSWORD}\r\n"));
    client.expect(PROMPT);
    client
}

fn await_log(text: &str) {
    let [diagnose] = commands("Find out why someone cannot log in");
    eventually(&format!("the log has {text}"), || sh(diagnose).contains(text));
}

#[test]
fn one_subnet_is_served_and_the_log_explains_each_refusal() {
    start();
    assert_eq!(sh("systemctl is-enabled telnetd.socket"), "enabled\n");
    assert_alive(&mut log_in(SERVER));
    connect("127.0.0.1", SERVER).expect("not allowed");
    await_log("refused address=127.0.0.1: in no network of --allow");

    let mut guessers = [(); 5].map(|()| connect("192.168.1.2", SERVER));
    guessers.iter_mut().for_each(|guesser| _ = guesser.expect("login: "));
    guessers[0].send(format!("{USER}\r\nwrong\r\n"));
    await_log("FAILED LOGIN");
    connect("192.168.1.2", SERVER).expect("have not logged in");
    await_log("--max-failures reached");
}

#[test]
fn each_tls_client_logs_in_and_rejects_another_certificate() {
    start();
    let [set_up, clients @ ..] = commands::<4>("Add TLS");
    sh(set_up);
    let elsewhere = tempfile::tempdir().unwrap();
    certificate(elsewhere.path(), "server", "rsa:2048");
    for client in clients {
        let run_in = |directory: &str| {
            Terminal::in_own_session(&["sh", "-c", &format!("cd {directory}; exec {client}")])
        };
        let mut terminal = run_in("/etc/telnetd-rs");
        // Some clients send the local user's name by themselves.
        if !terminal.expect_either("login: ", "Password: ") {
            terminal.enter("");
            terminal.expect("login: ");
        }
        terminal.enter(USER);
        terminal.expect("Password: ");
        terminal.enter(PASSWORD);
        terminal.expect(PROMPT);

        let mut misled = run_in(elsewhere.path().to_str().unwrap());
        // Kermit asks whether to go on.
        misled.enter("no");
        let shown = misled.rest();
        let blames_certificate = shown.to_lowercase().contains("certificate");
        assert!(blames_certificate && !shown.contains("login: "), "{client}: {shown}");
    }
    connect(DESK, SERVER).expect("requires TLS");
    await_log("the client did not start TLS");
}

#[test]
fn a_game_is_served_without_root() {
    start();
    let [set_up] = commands("Serve a game or a board without root");
    sh(set_up);
    eventually("it listens", || !sh("ss -Hltn 'sport = :2323'").is_empty());
    let mut player =
        Client::new(TcpStream::connect("127.0.0.1:2323").unwrap(), ClientProfile::modern());
    player.expect("Instructions?");
    assert_ne!(sh("ps -o uid= -p $(systemctl show --value -p MainPID game.service)").trim(), "0");
    sh("systemctl disable --now game.service");
}

#[test]
fn behind_haproxy_the_clients_own_address_counts() {
    start();
    sh(&commands::<2>("Serve behind a proxy").concat());
    assert_alive(&mut log_in("192.168.1.2:2300"));
    await_log("proxy=192.168.1.2");
    connect("127.0.0.1", "192.168.1.2:2300").expect("not allowed");
    sh("systemctl stop haproxy");
}

#[test]
fn the_banner_changes_and_erase_takes_a_whole_character() {
    start();
    let [banner] = commands("Change the banner");
    assert!(sh(banner).contains("| This is rig."));
    connect(DESK, SERVER).expect("This is rig. Authorised users only.\r\n");

    let after_erase = || {
        let mut client = log_in(SERVER);
        client.line("printf 'aé\x7f' | wc -c | sed 's/.*/<&>/'");
        client.expect_either("<1>", "<2>")
    };
    assert!(!after_erase());
    let [utf_8] = commands("Make erase work for UTF-8");
    sh(utf_8);
    assert!(after_erase());
}

#[test]
fn a_session_is_listed_and_ended_and_tmux_keeps_its_shell() {
    start();
    let [tmux] = commands("Keep a session across a dropped link");
    let [list, end] = commands("See who is connected, and end a session");
    let mut first = log_in(SERVER);
    first.line(tmux.trim());
    first.expect("[main]");
    first.line("answer=$((6 * 7)); echo \"<$answer>\"");
    first.expect("<42>");
    let listed = sh(list);
    assert!(listed.contains(USER) && listed.contains(DESK), "{listed}");
    sh(end);
    first.rest();
    await_log("reason=terminated");

    let mut second = log_in(SERVER);
    second.line(tmux.trim());
    second.expect("[main]");
    second.line("echo \"<$((answer + 1))>\"");
    second.expect("<43>");
    second.line("exit");
    second.expect("[exited]");
}
