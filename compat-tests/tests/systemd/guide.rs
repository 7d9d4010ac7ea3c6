//! Runs the commands of the operator's guide, and sees that each does its job.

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

fn run_in(client: &str, directory: &str) -> Terminal {
    Terminal::in_own_session(&["sh", "-c", &format!("cd {directory}; exec {client}")])
}

fn log_in_by_tls(client: &str, directory: &str) -> Terminal {
    let mut terminal = run_in(client, directory);
    // Some clients send the local user's name by themselves.
    if !terminal.expect_either("login: ", "Password: ") {
        terminal.enter("");
        terminal.expect("login: ");
    }
    terminal.enter(USER);
    terminal.expect("Password: ");
    terminal.enter(PASSWORD);
    terminal.expect(PROMPT);
    terminal
}

fn await_no_sessions() {
    eventually("no session is left", || sh("pgrep -f '^telnetd: monitor' || :").is_empty());
    sh("journalctl --sync");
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
        log_in_by_tls(client, "/etc/telnetd-rs");
        let mut misled = run_in(client, elsewhere.path().to_str().unwrap());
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
fn a_renewal_refuses_no_one_and_the_audit_finds_each_password_in_clear() {
    start();
    await_no_sessions();
    sh("journalctl --rotate --vacuum-time=1us");
    let [set_up, telnet_ssl, ..] = commands::<4>("Add TLS");
    sh(set_up);
    sh(
        r#"sed -i 's/^OPTIONS="/&--tls optional /' /etc/default/telnetd; systemctl restart telnetd.service"#,
    );
    let [make, move_into_place] = commands("Renew the certificate");
    sh(make);
    sh("mkdir -p /run/desk; cd /etc/telnetd-rs; cat server.crt new.crt >/run/desk/server.crt");
    let before = log_in_by_tls(telnet_ssl, "/run/desk");
    sh(move_into_place);
    let after =
        [log_in_by_tls(telnet_ssl, "/run/desk"), log_in_by_tls(telnet_ssl, "/etc/telnetd-rs")];
    for mut terminal in after.into_iter().chain([before]) {
        terminal.enter("exit");
        terminal.rest();
    }
    await_no_sessions();

    let [who, in_clear] = commands("Answer an auditor");
    let lines =
        |command: &str, part: &str| sh(&format!("{} || :", command.trim())).matches(part).count();
    eventually("three have logged in", || {
        lines(who, "account=tester auth=password protection=tls\n") == 3
    });
    assert_eq!(lines(in_clear, "\n"), 0);

    let mut guesser = connect("192.168.1.2", SERVER);
    guesser.send(format!("{USER}\r\nwrong\r\n"));
    guesser.expect("Login incorrect");
    drop(guesser);
    let _user = log_in(SERVER);
    eventually("both are found", || lines(in_clear, "\n") == 2);
    assert_eq!(lines(in_clear, "disconnect address=192.168.1.2 "), 1);
    assert_eq!(lines(in_clear, "login address=192.168.1.77 "), 1);
}

fn call_game(profile: ClientProfile) -> Client {
    eventually("it listens", || !sh("ss -Hltn 'sport = :2323'").is_empty());
    Client::new(TcpStream::connect("127.0.0.1:2323").unwrap(), profile)
}

#[test]
fn a_game_is_served_without_root_on_numbered_nodes() {
    start();
    let [set_up] = commands("Serve a game without root");
    sh(set_up);
    let mut player = call_game(ClientProfile::modern());
    let greeting = player.expect("Instructions?");
    assert!(greeting.contains("caves") && !greeting.contains("Linux"), "{greeting}");
    let game = sh("pgrep -nx wump");
    assert_ne!(sh(&format!("ps -o uid= -p {game}")).trim(), "0");
    let environment = sh(&format!("xargs -0 </proc/{}/environ", game.trim()));
    assert!(
        environment.contains("HOME=/var/lib/game ") && environment.contains("USER=game"),
        "{environment}"
    );
    let connects = || sh("journalctl -u game.service").matches("connect address=").count();
    eventually("it is logged", || connects() > 0);
    assert!(sh("telnetd --check --config-dir /etc/game || :").contains("900 s"));

    let [nodes] = commands("Give each caller a node");
    assert_eq!(connects(), 1);
    sh(nodes);
    player.line("n");
    player.expect("Move or shoot?");
    let mut unknown = call_game(ClientProfile::silent());
    unknown.expect("node 1, with a terminal of type ansi and size 24 80.");
    let _others = [2, 3, 4].map(|node| {
        let mut caller = call_game(ClientProfile::modern());
        caller.expect(&format!("node {node}, with a terminal of type vt100"));
        caller
    });
    sh("systemctl restart game.service");
    assert!(call_game(ClientProfile::modern()).rest().contains("All nodes are busy"));
    unknown.send("\x03");
    unknown.rest();
    call_game(ClientProfile::modern()).expect("node 1,");
    sh("systemctl disable --now game.service");
}

#[test]
fn an_account_lands_in_its_application_and_its_old_session_ends() {
    start();
    sh(&format!("id ann || useradd -m ann; echo ann:{PASSWORD} | chpasswd"));
    let [set_up] = commands("Land an account straight in an application");
    sh(set_up);
    let [mut old, mut new] = [(); 2].map(|()| {
        let mut device = connect(DESK, SERVER);
        device.send(format!("ann\r\n{PASSWORD}\r\n"));
        device.expect("Instructions?");
        device
    });
    old.rest();
    new.line("n");
    new.expect("Move or shoot?");
}

#[test]
fn maintenance_warns_closes_the_port_and_then_ends_the_sessions() {
    start();
    let [warn, end, reopen] = commands("Take the service down for maintenance");
    let mut user = log_in(SERVER);
    sh(warn);
    user.expect("goes down for maintenance");
    assert!(TcpStream::connect(SERVER).is_err());
    assert_alive(&mut user);
    sh(end);
    user.rest();
    sh(reopen);
    log_in(SERVER);
}

#[test]
fn tabs_are_kept_on_request() {
    start();
    let is_kept = || {
        let mut client = log_in(SERVER);
        client.line(r"printf '<\t>\n'");
        client.expect_either("<\t>", "<  ")
    };
    assert!(!is_kept());
    let [keep] = commands("Keep tabs");
    sh(keep);
    assert!(is_kept());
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
    let ([list], [end]) = (commands("See who is connected"), commands("End a session"));
    let (mut live, mut first) = (log_in(SERVER), log_in(SERVER));
    let mut stranger = connect("192.168.1.2", SERVER);
    stranger.expect("login: ");
    first.line("tty");
    first.expect("/dev/");
    let tty = first.expect("\n").trim().to_owned();
    first.line(tmux.trim());
    first.expect("[main]");
    first.line("answer=$((6 * 7)); echo \"<$answer>\"");
    first.expect("<42>");
    sh(&format!("touch -a -d '-1000 seconds' /dev/{tty}"));
    let listed = sh(list);
    let row = listed
        .lines()
        .find(|row| row.starts_with(&format!("{tty} {DESK} {USER} cleartext age=00:")));
    assert!(row.is_some_and(|row| row.contains(" idle=10")), "{listed}");
    assert!(listed.contains(" 192.168.1.2 - cleartext age="), "{listed}");
    sh(&end.replace("pts/3", &tty));
    first.rest();
    assert_alive(&mut live);
    await_log("reason=terminated");

    let mut second = log_in(SERVER);
    second.line(tmux.trim());
    second.expect("[main]");
    second.line("echo \"<$((answer + 1))>\"");
    second.expect("<43>");
    second.line("exit");
    second.expect("[exited]");
}
