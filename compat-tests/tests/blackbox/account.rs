//! The log's `login` line and `account=` field, and what fail2ban makes of it.

use compat_tests::client::{Client, ClientProfile};
use compat_tests::eventually;
use compat_tests::isolation::{self, HOME, Kind, PASSWORD, PROMPT, USER, with_account};
use compat_tests::server::{Listener, Server};
use compat_tests::tools::{sh, unpacked, workspace};
use compat_tests::transcript::Transcript;

use crate::listener::from_address;
use crate::real_login::log_in;
use crate::{SHOW_LINES, assert_has, assert_lacks};

/// The system's login, and ours if it is built.
pub fn logins() -> Vec<Server> {
    sh(
        "sed -i /pam_faildelay/d /etc/pam.d/login; sed -i 's/pam_unix.so/& nodelay/' /etc/pam.d/common-auth",
    );
    vec![
        Server::bare().flags(&["-N"]),
        #[cfg(feature = "full")]
        crate::pam::server().flags(&["-N"]),
    ]
}

pub fn guess(client: &mut Client) {
    client.expect("login: ");
    client.line(USER);
    client.expect("Password: ");
    client.line("wrong");
    client.expect("Login incorrect");
}

fn next_account(listener: &mut Listener) -> String {
    listener.log.expect("disconnect ");
    listener.log.expect(" account=");
    listener.log.expect("\n").trim().into()
}

/// Gives root the password and the shell of the test account.
pub fn open_roots_account() {
    sh(&format!(
        "echo root:{PASSWORD} | chpasswd -c SHA512; sed -i 's|^\\(root:.*\\):[^:]*:[^:]*$|\\1:{HOME}:/bin/dash|' /etc/passwd"
    ));
}

#[test]
#[ignore = "needs root"]
fn every_login_is_seen_however_it_ends_with_records_or_without() {
    for has_records in [true, false] {
        with_account(|| {
            open_roots_account();
            sh(if has_records { ":" } else { "rm /run/utmp /var/log/wtmp" });
            for server in logins() {
                let mut listener = server.flags(&["--max-failures=1"]).listen();
                assert_lacks(&listener.start_up, "--max-failures");
                for name in [USER, "root"] {
                    check_each_ending(&mut listener, name);
                }
                let mut guesser = listener.connect(ClientProfile::modern());
                guess(&mut guesser);
                guesser.arm_reset();
                drop(guesser);
                assert_eq!(next_account(&mut listener), "-");
                assert_has(&listener.connect(ClientProfile::modern()).rest(), "have not logged in");
            }
        });
    }
}

/// Each session opens while the one before is still there or just over, under a limit of one.
fn check_each_ending(listener: &mut Listener, name: &str) {
    let open = |listener: &Listener, command: &str| {
        let mut client = listener.connect(ClientProfile::modern());
        client.send(format!("{name}\r\n{PASSWORD}\r\n{command}"));
        client
    };
    let [mut leaving, mut dropped] = [(); 2].map(|()| {
        let mut client = open(listener, "");
        client.expect(PROMPT);
        client
    });
    leaving.line("exit");
    leaving.rest();
    drop(leaving);
    assert_eq!(next_account(listener), name);

    // As screen does, and NetBSD's login.
    sh("[ ! -e /run/utmp ] || : >/run/utmp");
    dropped.round_trip();
    dropped.arm_reset();
    drop(dropped);
    assert_eq!(next_account(listener), name);

    open(listener, "exit\r\n").rest();
    assert_eq!(next_account(listener), name);
}

#[test]
#[ignore = "needs root"]
fn a_login_is_logged_and_shown_at_once_and_then_wakes_the_monitor_no_more() {
    for has_records in [true, false] {
        with_account(|| {
            open_roots_account();
            sh(if has_records { ":" } else { "rm /run/utmp /var/log/wtmp" });
            let wrapper = Server::running("exec /bin/login \"$@\"");
            for server in logins().into_iter().chain([wrapper]) {
                for name in [USER, "root"] {
                    check_login_line(server.listen(), name);
                }
            }
        });
    }
}

fn check_login_line(mut listener: Listener, name: &str) {
    let mut client = listener.connect(ClientProfile::modern());
    listener.log.expect("connect ");
    let subject = listener.log.expect("\n");
    let monitor = listener.child.process().children()[0];
    guess(&mut client);
    assert!(monitor.title().ends_with(" - cleartext"), "{}", monitor.title());
    client.send(format!("{name}\r\n{PASSWORD}\r\n"));
    client.expect(PROMPT);
    assert_eq!(
        listener.log.expect("\n"),
        format!(
            "telnetd[{}]: login {} account={name} auth=password protection=cleartext\n",
            monitor.0,
            subject.trim()
        )
    );
    assert!(monitor.title().ends_with(&format!(" {name} cleartext")), "{}", monitor.title());

    eventually("the monitor sleeps", || monitor.field("status", "State").starts_with('S'));
    let wakeups = || monitor.field("status", "voluntary_ctxt_switches").parse::<u32>().unwrap();
    let before = wakeups();
    for _ in 0..50 {
        client.line("");
        client.expect(PROMPT);
    }
    assert!(wakeups() < before + 5);
    client.line("exit");
    client.rest();
    drop(client);
    assert!(listener.log.expect("\n").contains("]: disconnect "));
}

#[test]
#[ignore = "needs root"]
fn a_login_through_a_program_of_ones_own_is_logged_while_it_lasts() {
    with_account(|| {
        let script = format!("echo ready; read _; chown {USER} \"$(tty)\"; echo welcome; read _");
        let mut listener = Server::running(&script).listen();
        let mut client = listener.connect(ClientProfile::modern());
        client.expect("ready");
        client.line("open sesame");
        listener.log.expect(&format!(" account={USER} auth=password protection=cleartext\n"));
    });
}

#[test]
#[ignore = "needs root"]
fn neither_a_stale_record_of_any_date_nor_the_account_of_exec_is_a_login() {
    with_account(|| {
        let exec = Server::bare().flags(&["-N", "--user", USER, "--exec", "/bin/true"]);
        for (server, seconds) in
            [(Server::running(":"), 1 << 30), (Server::running(":"), i32::MAX), (exec, 1 << 30)]
        {
            isolation::plant_login("pts/0", "root", seconds);
            assert_eq!(isolation::logged_in().len(), 1);
            let mut listener = server.listen();
            listener.connect(ClientProfile::modern()).rest();
            assert_eq!(next_account(&mut listener), "-");
        }
    });
}

#[test]
fn where_a_login_cannot_be_seen_that_is_said_and_no_one_is_locked_out() {
    let board =
        format!("# Users come here, not to /bin/login: exec login is for staff.\n{SHOW_LINES}");
    let server = Server::running(&board).flags(&["--max-failures=1"]);
    let notice = "so the log may say account=?, which counts as no failure";
    assert_has(&server.clone().flags(&["--check"]).output().1, notice);
    let mut listener = server.listen();
    assert_has(&listener.start_up, notice);
    let clients = [(); 3].map(|()| {
        let mut client = listener.connect(ClientProfile::modern());
        client.line("guest");
        client.expect("<guest>");
        client.arm_reset();
        client
    });
    drop(clients);
    assert_eq!(next_account(&mut listener), "?");
}

#[test]
#[ignore = "needs root"]
fn a_script_around_login_is_as_good_as_login() {
    with_account(|| {
        logins();
        open_roots_account();
        sh("rm /run/utmp /var/log/wtmp");
        // The script's text does not name what it runs.
        let login = "$(echo /bin/lo)gin \"$@\"";
        let mut scripts = vec![format!("exec {login}")];
        // As a shell's child, util-linux's login leaves the foreground, and the kernel stops it.
        if !isolation::has_util_linux_login() {
            scripts.push(format!("trap : HUP; {login}; echo bye"));
        }
        for script in scripts {
            let mut listener = Server::running(&script).flags(&["--max-failures=1"]).listen();
            if script.starts_with("exec") {
                check_each_ending(&mut listener, "root");
            }
            let mut guesser = listener.connect(ClientProfile::modern());
            guess(&mut guesser);
            assert_has(&listener.connect(ClientProfile::modern()).rest(), "have not logged in");
            guesser.arm_reset();
            drop(guesser);
            assert_eq!(next_account(&mut listener), "-");
            assert_has(&listener.connect(ClientProfile::modern()).rest(), "have not logged in");
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_login_on_another_terminal_locks_no_one_out() {
    with_account(|| {
        let server = Server::running("exec script -qc 'exec /bin/login' /dev/null");
        let mut listener = server.flags(&["--max-failures=1"]).listen();
        for _ in 0..2 {
            let mut client = listener.connect(ClientProfile::modern());
            log_in(&mut client);
            client.line("exit");
            client.rest();
            assert_eq!(next_account(&mut listener), "?");
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_foreign_login_fails_by_its_record_in_btmp_and_never_passes_for_root() {
    with_account(|| {
        logins();
        sh("touch /var/log/btmp");
        // Like util-linux's login, it gives the terminal to group 0 before it asks.
        let script = "cp /bin/login \"$DIR\"; chgrp 0 \"$(tty)\"; exec \"$DIR/login\" \"$@\"";
        let mut listener = Server::running(script).flags(&["--max-failures=1"]).listen();
        let mut guesser = listener.connect(ClientProfile::modern());
        guess(&mut guesser);
        guesser.expect("login: ");
        guesser.arm_reset();
        drop(guesser);
        // Debian 13's login writes no such record, so there is no evidence.
        if sh("wc -c </var/log/btmp").trim() == "0" && isolation::has_util_linux_login() {
            assert_eq!(next_account(&mut listener), "?");
            listener.connect(ClientProfile::modern()).expect("login: ");
        } else {
            assert_eq!(next_account(&mut listener), "-");
            assert_has(&listener.connect(ClientProfile::modern()).rest(), "have not logged in");
        }
    });
}

#[test]
#[ignore = "needs root"]
fn the_group_that_getty_sets_is_not_taken_for_roots_login() {
    with_account(|| {
        logins();
        sh("rm /run/utmp /var/log/wtmp /var/log/btmp -f");
        let mut listener = Server::running("chgrp tty \"$(tty)\"; exec /bin/login").listen();
        let mut guesser = listener.connect(ClientProfile::modern());
        guess(&mut guesser);
        guesser.arm_reset();
        drop(guesser);
        // util-linux's login takes the group back before it asks.
        let expected = if isolation::has_util_linux_login() { "-" } else { "?" };
        assert_eq!(next_account(&mut listener), expected);
    });
}

#[test]
#[ignore = "needs root"]
fn without_utmp_the_history_still_gets_its_logouts() {
    with_account(|| {
        sh("rm /run/utmp");
        for server in logins() {
            sh(": >/var/log/wtmp");
            let mut session = server.connect(ClientProfile::modern());
            log_in(&mut session);
            let logins = isolation::history().len();
            session.arm_reset();
            session.finish();
            assert_eq!(isolation::history(), [Kind::Login, Kind::Logout][..2 * logins]);
        }
    });
}

#[test]
#[ignore = "needs root and packages"]
fn fail2ban_finds_the_guessers_and_no_one_else() {
    with_account(|| {
        let mut syslog = isolation::syslog();
        let mut listener = logins()[0].clone().flags(&["-6", "23"]).start();
        listener.address = "127.0.0.1:23".parse().unwrap();
        let mut log = String::new();
        let mut visit = |mut client: Client, deed: fn(&mut Client)| {
            deed(&mut client);
            client.arm_reset();
            drop(client);
            log += &(syslog.expect("disconnect ") + &syslog.expect("\n"));
        };
        visit(from_address("127.0.0.2", &listener), guess);
        visit(from_address("127.0.0.3", &listener), log_in);
        visit(Client::connect(listener.address, ClientProfile::silent()), |check| {
            drop(check.pump())
        });
        visit(Client::connect("[::1]:23".parse().unwrap(), ClientProfile::modern()), guess);
        #[cfg(feature = "full")]
        {
            use compat_tests::sra::{self, SraKey};
            crate::sra::install_service();
            let mut client = from_address("127.0.0.4", &listener);
            client.client_profile = sra::profile();
            visit(client, |client| assert!(!SraKey::agree(client).is_accepted(client, USER, "x")));
        }
        // As syslogd writes them: no priority, and the host's name after the time.
        let filed = |line: &str| {
            let (time, rest) = line.split_once('>').unwrap().1.split_at(15);
            format!("{time} rig{rest}\n")
        };
        std::fs::write("/run/log", log.lines().map(filed).collect::<String>()).unwrap();
        let (package, filter) =
            (unpacked("fail2ban", ""), workspace().join("dist/fail2ban/telnetd.conf"));
        let found = sh(&format!(
            "cd '{}'; cp -r etc/fail2ban /run; cp '{}' /run/fail2ban/filter.d
             PYTHONPATH=usr/lib/python3/dist-packages usr/bin/fail2ban-regex -c /run/fail2ban -o ip /run/log telnetd",
            package.display(),
            filter.display()
        ));
        let by_sra = if cfg!(feature = "full") { "127.0.0.4\n" } else { "" };
        assert_eq!(found, format!("127.0.0.2\n::1\n{by_sra}"));
    });
}
