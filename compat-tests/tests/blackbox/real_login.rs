//! Real clients, and the system's login with its PAM stack.

use std::process::Command;
use std::time::Duration;

use compat_tests::client::ClientProfile;
use compat_tests::eventually;
use compat_tests::isolation::{self, HOME, PASSWORD, PROMPT, USER, with_account};
use compat_tests::link::{FAR, Link, NEAR};
use compat_tests::process::Process;
use compat_tests::server::{Server, Session, binary_under_test, relay_of};
use compat_tests::terminal::Terminal;
use compat_tests::tools::{run, sh, unpacked};
use compat_tests::transcript::Transcript;
use nix::sys::signal::Signal;

use crate::login_program::sending;
use crate::{assert_has, assert_lacks};

/// Runs the server under another account, from a copy that the account can reach.
pub fn as_account(mut server: Server, account: &str) -> Server {
    let copy = server.path("telnetd");
    run(Command::new("install").arg(binary_under_test()).arg(&copy));
    for word in server.command_line.iter_mut().filter(|word| binary_under_test() == word.as_str()) {
        word.clone_from(&copy);
    }
    if crate::IS_BSD {
        return server.through(&["chroot", "-u", account, "/"]);
    }
    let group = sh(&format!("id -g {account}"));
    server.through(&["setpriv", "--reuid", account, "--regid", group.trim(), "--init-groups"])
}

pub fn log_in(client: &mut compat_tests::client::Client) {
    client.expect("login: ");
    client.line(USER);
    client.expect("Password: ");
    client.line(PASSWORD);
    assert_lacks(&client.expect(PROMPT), PASSWORD);
}

pub fn logged_in(server: Server) -> Session {
    let mut session = server.connect(ClientProfile::modern());
    log_in(&mut session);
    session
}

/// Logs in through a real client, as a person would.
pub fn log_in_at(terminal: &mut Terminal) {
    // Some clients send the name by themselves.
    if terminal.expect_either("login: ", "Password: ") {
        terminal.enter(USER);
        terminal.expect("Password: ");
    }
    terminal
        .await_modes(nix::sys::termios::LocalFlags::empty(), nix::sys::termios::LocalFlags::ECHO);
    terminal.enter(PASSWORD);
    assert_lacks(&terminal.expect(PROMPT), PASSWORD);
}

/// Logs in, runs a command and leaves. Returns the shell's TERM and window size.
pub fn visit(command: &str) -> String {
    let mut terminal = Terminal::run(command);
    log_in_at(&mut terminal);
    assert_eq!(isolation::logged_in(), [(USER.into(), "localhost".into())]);
    terminal.enter("echo \"$((6 * 7)):$TERM $(stty size)\"");
    terminal.expect("42:");
    let facts = terminal.expect(PROMPT);
    terminal.enter("exit");
    terminal.rest();
    assert_eq!(isolation::logged_in(), []);
    facts.lines().next().unwrap().trim().into()
}

fn visit_plain_server(command: &str) -> String {
    with_account(|| {
        let _listener = Server::of(binary_under_test()).flags(&["127.0.0.1:2323"]).start();
        visit(command)
    })
}

pub fn inetutils_telnet() -> String {
    unpacked("inetutils-telnet", "usr/bin/inetutils-telnet").display().to_string()
}

#[test]
#[ignore = "needs root and packages"]
fn inetutils_telnet_logs_in() {
    assert_eq!(
        visit_plain_server(&format!("{} 127.0.0.1 2323", inetutils_telnet())),
        "vt100 30 100"
    );
}

#[test]
#[ignore = "needs root and packages"]
fn telnet_ssl_logs_in() {
    let client = unpacked("telnet-ssl", "usr/bin/telnet-ssl");
    assert_eq!(visit_plain_server(&format!("{} 127.0.0.1 2323", client.display())), "vt100 30 100");
}

#[test]
#[ignore = "needs root and packages"]
fn busybox_logs_in() {
    let client = unpacked("busybox-static", "bin/busybox");
    assert_eq!(
        visit_plain_server(&format!("{} telnet 127.0.0.1 2323", client.display())),
        "vt100 30 100"
    );
}

#[test]
#[ignore = "needs root and packages"]
fn plink_logs_in() {
    assert_eq!(visit_plain_server("plink -telnet -l tester -P 2323 127.0.0.1"), "xterm 30 100");
}

#[test]
#[ignore = "needs root and packages"]
fn kermit_logs_in() {
    let script = "clear user, set login userid, set exit warning off, set host 127.0.0.1 2323 /telnet, connect, exit";
    let command = format!("kermit -Y -C '{script}'");
    assert_eq!(visit_plain_server(&command), "vt100 30 100");
}

#[test]
#[ignore = "needs root and packages"]
fn libtelnets_client_logs_in_and_shows_what_bash_runs() {
    with_account(|| {
        isolation::use_bash();
        let _listener = Server::bare().flags(&["127.0.0.1:2323"]).start();
        let mut terminal = Terminal::run("env TERM=xterm telnet-client 127.0.0.1 2323");
        log_in_at(&mut terminal);
        // The pause is too short for a NUL that waits for more output to go out alone.
        terminal
            .enter("for n in 1 2 3; do printf '\\r'; sleep 0.02; echo $((6 * 7)); sleep 0.1; done");
        terminal.expect("42\r");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn a_real_client_that_loses_its_first_packet_keeps_its_terminal_type() {
    with_account(|| {
        let _link = Link::losing_a_packet(Duration::from_millis(150));
        let _listener = Server::bare().flags(&["-N", &format!("{NEAR}:2323")]).start();
        let mut terminal = Terminal::run(&format!("{} {FAR} 2323", inetutils_telnet()));
        log_in_at(&mut terminal);
        terminal.enter("echo \"$((6 * 7)):$TERM\"");
        terminal.expect("42:vt100");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn socat_logs_in() {
    assert_eq!(visit_plain_server("socat -,rawer tcp:127.0.0.1:2323"), "network 0 0");
}

#[test]
#[ignore = "needs root and packages"]
fn pythons_telnetlib_logs_in() {
    let script = format!(
        "import telnetlib\n\
         t = telnetlib.Telnet('127.0.0.1', 2323, 30)\n\
         for prompt, answer in ('login: ', '{USER}'), ('Password: ', '{PASSWORD}'), ('{PROMPT}', 'id -un; exit'):\n \
             t.read_until(prompt.encode(), 30); t.write(answer.encode() + b'\\n')\n\
         print(t.read_all().decode())"
    );
    with_account(|| {
        let _listener = Server::bare().flags(&["127.0.0.1:2323"]).start();
        assert_has(
            &run(Command::new("/usr/bin/python3").args(["-c", &script])),
            &format!("{USER}\r\n"),
        );
    });
}

#[test]
#[ignore = "needs root"]
fn a_wrong_password_gets_no_shell_and_the_clients_name_is_used() {
    with_account(|| {
        let mut session = Server::bare().connect(sending(&[("USER", USER)]));
        assert_lacks(&session.expect("Password: "), "login: ");
        session.line("wrong");
        assert_lacks(&session.expect("Login incorrect"), PROMPT);
    });
}

#[test]
#[ignore = "needs root"]
fn who_shows_the_user_during_the_session_and_not_after_however_it_ends() {
    with_account(|| {
        let listener = Server::bare().listen();
        for ending in ["exit", "close", "reset", "relay", "login", "monitor", "monitor, gently"] {
            let mut client = listener.connect(ClientProfile::modern());
            log_in(&mut client);
            assert_has(&sh("who"), "(localhost)");
            let monitor = *listener.child.process().children().last().unwrap();
            match ending {
                "exit" => client.line("exit"),
                "reset" => client.arm_reset(),
                "relay" => relay_of(monitor).signal(Signal::SIGKILL),
                "login" => monitor.children().last().unwrap().signal(Signal::SIGKILL),
                "monitor" => monitor.signal(Signal::SIGKILL),
                "monitor, gently" => monitor.signal(Signal::SIGTERM),
                _ => {}
            }
            if !matches!(ending, "close" | "reset") {
                client.rest();
            }
            drop(client);
            eventually(&format!("utmp is clean after: {ending}"), || {
                isolation::logged_in().is_empty()
            });

            assert_eq!(sh("who"), "");
            eventually("wtmp ends in a logout", || {
                sh("utmpdump /var/log/wtmp | tail -n 1").starts_with("[8]")
            });
        }
        assert_eq!(sh("who /var/log/wtmp").lines().count(), 7);
    });
}

#[test]
#[ignore = "needs root"]
fn under_inetd_who_drops_the_user_even_if_the_monitor_is_killed() {
    with_account(|| {
        let mut session = logged_in(Server::bare());
        assert_has(&sh("who"), USER);
        session.monitor.process().signal(Signal::SIGKILL);
        session.rest();
        eventually("who sees that the shell has gone", || sh("who").is_empty());
    });
}

#[test]
#[ignore = "needs root"]
fn a_login_that_calls_vhangup_keeps_its_session() {
    with_account(|| {
        // agetty hangs its terminal up and reopens it, as util-linux's login does.
        let script = "exec /sbin/agetty --hangup --noclear --noissue $(tty | cut -d/ -f3-) vt100";
        let mut session = logged_in(Server::running(script));
        session.line("echo $((6 * 7))");
        session.expect("42\r\n");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn debians_unprivileged_set_up_logs_in_through_telnetlogin() {
    let telnetlogin = unpacked("telnetd-ssl", "usr/lib/telnetlogin");
    with_account(|| {
        sh(&format!(
            "id telnetd || useradd -r -U -G utmp telnetd
             mkdir /run/lib /run/lib-work
             install -m 4754 -g telnetd {} /run/lib/telnetlogin
             mount -t overlay -o lowerdir=/usr/lib,upperdir=/run/lib,workdir=/run/lib-work overlay /usr/lib",
            telnetlogin.display()
        ));
        let mut session = as_account(Server::bare(), "telnetd").connect(sending(&[("USER", USER)]));
        session.expect("Password: ");
        session.line(PASSWORD);
        session.expect(PROMPT);
        assert_eq!(isolation::logged_in().len(), 1);
        session.line("exit");
        session.rest();
        assert_eq!(isolation::logged_in(), []);
    });
}

#[test]
#[ignore = "needs root"]
fn login_closes_its_session_after_a_slow_shell_and_a_deaf_one_is_ended() {
    let run = |server: fn() -> Server, trap: &str, trap_finishes: bool| {
        with_account(|| {
            isolation::use_bash();
            let server = server();
            let note = server.script("note", "touch /run/closed");
            sh(&format!(
                "rm -f /etc/pam.d/remote; cd /etc/pam.d; cp login remote; cp login telnet
                 echo 'session required pam_exec.so type=close_session {note}' >>common-session"
            ));
            let mut session = logged_in(server);
            session.line(&format!("{trap}; echo $((6 * 7)):$$:; while :; do sleep 0.1; done"));
            session.expect("42:");
            let shell = Process(session.expect(":").trim_end_matches(':').parse().unwrap());
            session.arm_reset();
            assert_eq!(session.finish(), Some(0));
            assert!(std::fs::exists("/run/closed").unwrap() && !shell.is_running());
            assert_eq!(std::fs::exists(format!("{HOME}/tidy")).unwrap(), trap_finishes);
        });
    };
    // Shadow's login dies of the hang-up, whatever the server does.
    let logins = [
        isolation::has_util_linux_login().then_some(Server::bare as fn() -> Server),
        #[cfg(feature = "full")]
        Some(crate::pam::server),
    ];
    std::thread::scope(|scope| {
        for server in logins.into_iter().flatten() {
            scope.spawn(move || run(server, "trap 'sleep 8; touch tidy' EXIT", true));
            scope.spawn(move || run(server, "trap '' HUP", false));
        }
    });
}
