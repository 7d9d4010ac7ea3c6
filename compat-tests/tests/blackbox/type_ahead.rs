//! Input that comes ahead of login's prompts, and input that does not.

use std::time::{Duration, Instant};

use compat_tests::client::Persona;
use compat_tests::isolation::{HOME, PASSWORD, PROMPT, USER, use_bash, with_account};
use compat_tests::server::Server;
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;

use crate::real_login::log_in;
use crate::{assert_has, assert_lacks};

#[test]
#[ignore = "needs root"]
fn nothing_is_held_once_the_shell_has_prompted() {
    with_account(|| {
        // Without a message of the day, the prompt follows login's last flush as login's own do.
        for preparation in [":", &format!("touch {HOME}/.hushlogin")] {
            sh(preparation);
            let fastest = [(); 3].map(|()| {
                let mut client = Server::bare().connect(Persona::modern());
                log_in(&mut client);
                client.line("tr a-z A-Z");
                client.expect("A-Z\r\n");
                let began = Instant::now();
                client.line("quick");
                client.expect("QUICK");
                began.elapsed()
            });
            assert!(fastest.iter().any(|&time| time < Duration::from_millis(500)), "{fastest:?}");
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_script_that_sends_everything_at_once_logs_in_even_after_waking_the_line() {
    with_account(|| {
        for wake_up in ["", "\r\n", "\r\n\r\0\n"] {
            let mut session = Server::bare().connect(Persona::silent());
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
        let mut session = Server::bare().connect(Persona::modern());
        session.line("");
        log_in(&mut session);
    });
}

#[test]
#[ignore = "needs root"]
fn lines_that_were_held_still_end_where_bash_reads_them() {
    with_account(|| {
        use_bash();
        let mut session = Server::bare().connect(Persona::modern());
        session.line(&format!("{USER}\r\n{PASSWORD}\r\nread a; read b; echo \"<$a$b>\"\r\n4\r\n2"));
        session.expect("<42>");
        session.expect(PROMPT);
    });
}

#[test]
fn a_program_that_does_not_flush_gets_blank_lines_too() {
    let mut session = Server::running("printf '> '; read a; read b; echo \"<$a><$b>\"")
        .connect(Persona::modern());
    session.send("\r\nx\r\n");
    session.expect("<><x>");
}
