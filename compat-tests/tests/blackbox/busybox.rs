//! What we say to a command line of BusyBox's telnetd, and whether the advice works.

use compat_tests::client::ClientProfile;
use compat_tests::isolation::{PROMPT, with_account};
use compat_tests::server::{Server, binary_under_test};
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;

use crate::real_login::log_in;
use crate::{assert_has, assert_lacks};

const WARNING: &str = "WARNING: it asks for no password";

/// What is said ahead of the command, and the command.
fn advice(line: &str) -> (String, String) {
    let (status, told) =
        Server::of(binary_under_test()).flags(&Vec::from_iter(line.split(' '))).output();
    assert_eq!(status, 1, "{line}");
    let (said, command) = told.lines().next().unwrap().split_once(" this instead: ").expect(&told);
    (said.into(), command.into())
}

fn running(command: &str) -> Server {
    let directory = binary_under_test().parent().unwrap().display();
    let script = format!("PATH='{directory}':$PATH; {command}");
    Server::of("/bin/sh".as_ref()).flags(&["-ec", &script])
}

#[test]
#[ignore = "needs root"]
fn each_line_is_answered_with_one_command_that_serves() {
    with_account(|| {
        sh("echo 'Board %h' >/etc/issue");
        for (line, expected) in [
            ("-l /bin/sh", "telnetd -N -h 23 --user root --exec /bin/sh &"),
            ("-FKl/bin/sh -p24", "telnetd -N -h 24 --user root --exec /bin/sh"),
            (
                "-l sh -b127.0.0.1 -f /dev/null -p 25 -S",
                "telnetd -N -h 127.0.0.1:25 --user root --exec sh &",
            ),
            ("-F", "telnetd -N -h 23"),
            ("-S -F -l /bin/login -b ::1", "telnetd -N -h '[::1]:23'"),
            (
                "-F -l /usr/bin/../../bin/login -p 7 -b [::1]:26",
                "telnetd -N -h '[::1]:26' -L /usr/bin/../../bin/login",
            ),
            ("--check -F -f/etc/issue -p 27", "ln -bs /etc/issue /etc/issue.net && telnetd -N 27"),
        ] {
            let (said, command) = advice(line);
            assert_eq!(command, expected, "{line}");
            assert_eq!(said.contains(WARNING), command.contains("--exec"), "{said}");
            // The test must own the process, so as to end it.
            let owned = command.trim_end_matches('&').replace("telnetd ", "exec telnetd ");
            let mut listener = running(&owned).start();
            if listener.address.ip().is_unspecified() {
                listener.address.set_ip([127, 0, 0, 1].into());
            }
            let mut client = listener.connect(ClientProfile::modern());
            if command.contains("issue") {
                client.expect("Board rig");
            }
            if !said.contains(WARNING) {
                log_in(&mut client);
            }
            client.line("echo $((6 * 7))");
            assert_lacks(&client.expect("42\r\n"), "Linux");
        }
        for line in ["-i -l /bin/login", "-w 30"] {
            let (said, command) = advice(line);
            assert_eq!((&*command, said.contains("nowait")), ("telnetd -N", line == "-w 30"));
            let mut session = running(&format!("exec {command}")).connect(ClientProfile::modern());
            log_in(&mut session);
            session.line("");
            session.expect(PROMPT);
        }
    });
}

#[test]
fn a_word_is_quoted_for_the_shell_and_our_own_lines_get_no_such_advice() {
    assert!(advice("-F -l /opt/it's;x").1.ends_with(r"--exec '/opt/it'\''s;x'"));
    for (flags, told) in [
        (&["-p", "/opt/login"][..], "with -L"),
        (&["-F", "-U"], "foreground"),
        (&["-lQ"], "-Q: unknown"),
        (&["-S", "nosuch"], "-S nosuch"),
    ] {
        let (_, output) = Server::of(binary_under_test()).flags(flags).output();
        assert_has(&output, told);
        assert_lacks(&output, "BusyBox");
    }
}

#[test]
fn check_reports_a_shell_in_the_place_of_login() {
    let (status, report) = Server::bare().flags(&["--check", "-L", "/bin/sh"]).output();
    assert_eq!(status, 1);
    assert_has(&report, "problem: /bin/sh: a shell is no login program");
}
