//! Input that comes ahead of login's prompts, and input that does not.

use compat_tests::client::ClientProfile;
use compat_tests::codes::Message::Verb;
use compat_tests::codes::{BINARY, WILL};
use compat_tests::isolation::{HOME, PASSWORD, PROMPT, USER, use_bash, with_account};
use compat_tests::server::Server;
use compat_tests::terminal::Terminal;
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;

use crate::real_login::{inetutils_telnet, log_in};
use crate::{assert_has, assert_lacks};

#[test]
#[ignore = "needs root"]
fn nothing_is_held_once_the_shell_has_prompted() {
    with_account(|| {
        // Without a message of the day, the prompt follows login's last flush as login's own do.
        for preparation in [":", &format!("touch {HOME}/.hushlogin")] {
            sh(preparation);
            let mut client = Server::bare().connect(ClientProfile::modern());
            log_in(&mut client);
            // This neither prompts nor reads, so a held line would not be echoed for a minute.
            client.line("set +m; sleep 100");
            client.expect("100\r\n");
            client.line("quick");
            client.expect("quick");
            client.arm_reset();
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_script_that_sends_everything_at_once_logs_in_even_after_waking_the_line() {
    with_account(|| {
        for wake_up in ["", "\r\n", "\r\n\r\0\n"] {
            let mut session = Server::bare().connect(ClientProfile::silent());
            session.send(format!("{wake_up}{USER}\n{PASSWORD}\necho \"<$(id -un)>\"\nexit\n"));
            session.half_close();
            let shown = session.rest();
            assert_has(&shown, &format!("<{USER}>"));
            assert_lacks(&shown, PASSWORD);
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_script_that_wakes_the_line_and_then_waits_logs_in() {
    with_account(|| {
        let mut session = Server::bare().connect(ClientProfile::modern());
        session.line("");
        log_in(&mut session);
    });
}

#[test]
#[ignore = "needs root"]
fn lines_that_were_held_still_end_where_bash_reads_them() {
    with_account(|| {
        use_bash();
        let mut session = Server::bare().connect(ClientProfile::modern());
        session.line(&format!("{USER}\r\n{PASSWORD}\r\nread a; read b; echo \"<$a$b>\"\r\n4\r\n2"));
        session.expect("<42>");
        session.expect(PROMPT);
    });
}

#[test]
fn a_program_that_does_not_flush_gets_blank_lines_too() {
    let mut session = Server::running("printf '> '; read a; read b; echo \"<$a><$b>\"")
        .connect(ClientProfile::modern());
    session.send("\r\nx\r\n");
    session.expect("<><x>");
}

/// The system's login, and ours where it is built.
pub fn logins() -> Vec<Server> {
    #[cfg(feature = "full")]
    crate::pam::install_sample("telnet");
    vec![
        Server::bare(),
        #[cfg(feature = "full")]
        crate::pam::server(),
    ]
}

#[test]
#[ignore = "needs root"]
fn a_stray_line_end_after_the_name_is_not_the_password() {
    with_account(|| {
        for server in logins() {
            for end in ["\r\0\n", "\n\r", "\r\n\r\n"] {
                let mut session = server.connect(ClientProfile::modern());
                session.expect("login: ");
                session.send(format!("{USER}{end}"));
                session.expect("Password: ");
                session.send(format!("{PASSWORD}{end}"));
                assert_lacks(&session.expect(PROMPT), PASSWORD);
            }
        }
    });
}

#[test]
#[ignore = "needs root and packages"]
fn expect_logs_in_with_two_line_ends() {
    with_account(|| {
        let _listener = Server::bare().flags(&["127.0.0.1:2323"]).start();
        let script = format!(
            r#"spawn {} 127.0.0.1 2323; expect "login: "; send "{USER}\r\n"; expect "Password: "
               send "{PASSWORD}\r\n"; expect "{PROMPT}"; send "exit\r"; expect eof"#,
            inetutils_telnet()
        );
        let shown = Terminal::in_own_session(&["expect", "-c", &script]).rest();
        assert_has(&shown, PROMPT);
        assert_lacks(&shown, PASSWORD);
    });
}

#[test]
#[ignore = "needs root"]
fn a_terminals_answerback_reaches_the_profile_that_asked_for_it() {
    with_account(|| {
        use_bash();
        let profile = r#"echo -e "\005"; read -t 0.8 id; echo "<$id>""#;
        std::fs::write(format!("{HOME}/.bash_profile"), profile).unwrap();
        for server in logins() {
            let mut session = server.connect(ClientProfile::modern());
            session.expect("login: ");
            session.line(&format!("{USER}\r\n{PASSWORD}"));
            session.expect("\x05");
            session.line("dock-7");
            assert_has(&session.expect(">\r\n"), "<dock-7>");
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_script_outlasts_a_slow_login_and_a_wrong_password() {
    with_account(|| {
        let servers = logins();
        sh("cd /etc/pam.d; sed -i '1i auth optional pam_exec.so quiet /bin/sleep 1.3' common-auth");
        for server in servers {
            let mut session = server.connect(ClientProfile::silent());
            session
                .send(format!("{USER}\nmarlin\n{USER}\n{PASSWORD}\necho \"<$(id -un)>\"; exit\n"));
            let shown = session.rest();
            assert_has(&shown, &format!("<{USER}>"));
            assert_lacks(&shown, PASSWORD);
            assert_lacks(&shown, "marlin");
        }
    });
}

#[test]
#[ignore = "needs packages"]
fn an_interrupt_is_not_held_while_login_is_slow() {
    // Python's own handler would miss a signal that comes just before the sleep begins.
    let mut session = Server::running(
        "exec python3 -c 'import signal, termios, time
signal.signal(signal.SIGINT, signal.SIG_DFL)
termios.tcflush(0, termios.TCIFLUSH); input(\"login: \"); time.sleep(100)'",
    )
    .connect(ClientProfile::modern());
    session.expect("login: ");
    session.line(&format!("{USER}\r\n{PASSWORD}"));
    session.expect(USER);
    session.send("\x03");
    // The session ends in time only if the signal gets through.
    let shown = session.rest();
    assert_lacks(&shown, "Traceback");
    assert_lacks(&shown, PASSWORD);
}

/// A program that starts as Python's `tty.setraw` does, with a flush.
fn raw_menu(screen: &str) -> Server {
    Server::running(&format!(
        "exec python3 -c 'import os, tty
tty.setraw(0); os.write(1, b\"{screen}\")
while True: os.write(1, b\"<%x>\" % os.read(0, 1)[0])'"
    ))
}

#[test]
#[ignore = "needs packages"]
fn a_raw_program_gets_each_key_unchanged() {
    for screen in ["Menu: ", r"Menu\r\n"] {
        let mut session = raw_menu(screen).connect(ClientProfile::modern());
        session.expect("Menu");
        session.send("\r\0");
        assert_has(&session.expect(">"), "<d>");
        session.send("k");
        session.expect("<6b>");
    }
}

#[test]
fn early_input_under_binary_is_not_rewritten() {
    let script = "stty raw -echo; echo ready; head -c 4 | od -An -tx1";
    let mut session = Server::running(script).connect(ClientProfile::modern());
    session.say(Verb(WILL, BINARY));
    session.send("\r\n\r\0");
    let shown = session.rest();
    assert_eq!(shown.split_whitespace().collect::<Vec<_>>(), ["ready", "0d", "0a", "0d", "00"]);
}
