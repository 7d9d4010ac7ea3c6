//! The server as an operator meets it: in ps, in the log, under signals and in a container.

use std::os::unix::net::UnixDatagram;

use compat_tests::client::ClientProfile;
use compat_tests::eventually;
use compat_tests::isolation::{self, isolated, with_account};
use compat_tests::server::{Server, binary_under_test, relay_of};
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;
use nix::sys::signal::Signal;

use crate::listener::from_address;
use crate::real_login::log_in;
use crate::{SHOW_INVOCATION, SHOW_LINES, assert_has};

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn each_process_shows_its_role_peer_and_terminal() {
    let listener = Server::running("tty; read _").listen();
    let mut client = listener.connect(ClientProfile::modern());
    let tty = client.expect("\n").replace("/dev/", "");
    let monitor = listener.child.process().children()[0];
    assert!(listener.child.process().title().starts_with("telnetd: listener /"));
    assert_eq!(monitor.title(), format!("telnetd: monitor 127.0.0.1 {} - cleartext", tty.trim()));
    assert_eq!(relay_of(monitor).title(), format!("telnetd: relay 127.0.0.1 {}", tty.trim()));

    // With no flags and few variables, as under our systemd unit.
    let directory = Server::bare();
    let program = directory.script("zone", "echo \"<$TZ>\"; read _");
    let short = format!(r#"exec -a t "$0" -hNL{program}"#);
    let server = Server::of(binary_under_test()).through(&["bash", "--norc", "-c", &short]);
    let server = server.variable("TZ", "JST-9").variable("PADDING", &"x".repeat(100));
    let mut session = server.connect(ClientProfile::modern());
    session.expect("<JST-9>");
    let shown = session.monitor.process().title();
    assert!(
        shown.starts_with("telnetd: monitor 127.0.0.1 pts/") && shown.ends_with(" - cleartext"),
        "{shown}"
    );
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn sighup_leaves_it_listening() {
    for flag in ["-n", "-debug"] {
        // Under nohup the signal would stay ignored.
        let server = Server::running(SHOW_LINES).through(&["env", "--default-signal"]);
        let mut listener = server.flags(&[flag]).listen();
        listener.child.process().signal(Signal::SIGHUP);
        listener.log.expect("SIGHUP: still listening");
        listener.connect(ClientProfile::modern()).expect("ready");
    }
}

#[test]
fn gnus_command_runs_as_it_stands_with_a_notice() {
    let server = Server::bare();
    let command =
        format!("{} 'a b' $HOME c\\ d;e 100%% %L", server.script("menu", SHOW_INVOCATION));
    let listener = server.flags(&["-Nh", "-E", &command]).listen();
    assert_has(&listener.start_up, "-E does no authentication");
    let shown = listener.connect(ClientProfile::modern()).rest();
    assert!(shown.starts_with("[a b][$HOME][c d;e][100%][/dev/pts/"), "{shown}");
}

#[test]
#[ignore = "needs root"]
fn as_process_1_it_ends_its_sessions_in_order() {
    const CONTAINER: [&str; 5] = ["unshare", "--pid", "--fork", "--mount-proc", "--kill-child"];
    with_account(|| {
        let mut listener = Server::bare().through(&CONTAINER).listen();
        let mut client = listener.connect(ClientProfile::modern());
        log_in(&mut client);
        listener.child.process().children()[0].signal(Signal::SIGTERM);
        client.rest();
        drop(client);
        listener.log.expect("ending the open sessions\n");
        listener.log.expect("reason=terminated account=tester\n");
        assert_eq!((listener.child.wait().code(), isolation::logged_in()), (Some(0), vec![]));

        let mut once = Server::bare().flags(&["-debug"]).through(&CONTAINER).listen();
        once.child.process().children()[0].signal(Signal::SIGTERM);
        assert_eq!(once.child.wait().code(), Some(0));
    });
}

#[test]
#[ignore = "needs root"]
fn a_failure_to_start_goes_to_syslog_in_local_time() {
    isolated(|| {
        let mut syslog = isolation::syslog();
        for (flags, logged) in
            [(["-g", "nosuch"], "-g nosuch: no such entry"), (["-Q", "-h"], "-Q: unknown")]
        {
            let server =
                Server::running(":").variable("TZ", "JST-9").flags(&flags).flags(&["127.0.0.1:0"]);
            eventually("the clocks agree", || {
                assert_eq!(server.output().0, 1);
                let line = syslog.expect(logged);
                line.contains(&format!(
                    "<27>{}",
                    sh("TZ=JST-9 LC_ALL=C date '+%b %e %H:%M:'").trim()
                ))
            });
        }
    });
}

#[test]
#[ignore = "needs root"]
fn root_without_capabilities_is_named_to_client_log_and_check() {
    let server = Server::running("echo served").through(&["setpriv", "--bounding-set=-all"]);
    let mut listener = server.listen();
    let told = listener.connect(ClientProfile::modern()).rest();
    assert!(told.starts_with("telnetd: The server cannot give up root"), "{told}");
    listener
        .log
        .expect("refused address=127.0.0.1: cannot give up root: Operation not permitted; grant");
    listener.log.expect("reason=refused account=-\n");
    let (status, report) = server.flags(&["--check"]).output();
    assert_eq!((status, report.contains("problem: cannot give up root")), (1, true));
}

#[test]
#[ignore = "needs root"]
fn check_tries_the_terminal_and_the_account() {
    isolated(|| {
        let server = Server::bare();
        let program = server.script("private", ":");
        sh(&format!("chmod 700 {program}; umount /dev/pts; mount -t tmpfs tmpfs /dev/pts"));
        let (_, report) =
            server.flags(&["--check", "--user", "nobody", "--exec", &program]).output();
        assert_has(&report, "problem: openpty: ");
        assert_has(
            &report,
            &format!("problem: --user nobody: cannot run {program}: Permission denied"),
        );
    });
}

#[test]
#[ignore = "needs root"]
fn a_syslog_that_is_not_read_stalls_no_one_and_is_told_the_count_later() {
    isolated(|| {
        let socket = isolation::syslog_socket();
        let filler = UnixDatagram::unbound().unwrap();
        filler.set_nonblocking(true).unwrap();
        while filler.send_to(b"filler", "/run/syslog").is_ok() {}

        let mut listener = Server::running("echo ready").flags(&["--deny", "127.0.0.2"]).listen();
        assert_has(&from_address("127.0.0.2", &listener).rest(), "not allowed");
        assert_eq!(listener.connect(ClientProfile::modern()).rest(), "ready\r\n");
        eventually("the monitor is gone", || listener.child.process().children().is_empty());
        // The listener's own lines are its notice, its address and the refusal.
        isolation::read_syslog(socket)
            .expect("]: dropped 5 lines that the log did not take in time\n");
        listener.child.process().signal(Signal::SIGTERM);
        assert_eq!(listener.child.wait().code(), Some(0));
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_standard_error_that_is_not_read_stalls_no_one() {
    let mut listener = Server::running("echo ready").listen();
    nix::fcntl::fcntl(&listener.log.file, nix::fcntl::FcntlArg::F_SETPIPE_SZ(4096)).unwrap();
    for _ in 0..30 {
        assert_eq!(listener.connect(ClientProfile::modern()).rest(), "ready\r\n");
    }
    listener.log.expect(" lines that the log did not take in time\n");
}
