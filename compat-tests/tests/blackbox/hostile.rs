//! Clients that try to exhaust the server, and the sandbox that stands behind it.

use compat_tests::client::ClientProfile;
use compat_tests::codes::*;
use compat_tests::isolation::{isolated, with_account};
use compat_tests::server::{Server, Session};
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;
use compat_tests::{eventually, noise};

use crate::data::fill;
use crate::{SHOW_INVOCATION, SHOW_LINES, assert_has, ready};

fn capped(script: &str) -> Server {
    Server::running(script).through(&["prlimit", "--data=4000000", "--cpu=20"])
}

fn assert_small(session: &Session) {
    let memory = session.relay().kibibytes("status", "RssAnon");
    assert!(memory < 2048, "the relay has grown to {memory} KiB");
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn an_endless_sub_negotiation_is_bounded() {
    for option in [TTYPE, NEW_ENVIRON, LINEMODE, AUTHENTICATION, ENCRYPT] {
        let mut session = ready(capped(SHOW_LINES), ClientProfile::modern());
        session.send([IAC, SB, option, 0]);
        session.send(vec![3; 8 << 20]);
        session.send([IAC, SE]);
        session.line("alive");
        session.expect("<alive>");
        assert_small(&session);
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn a_flood_of_requests_from_a_client_that_never_reads_meets_back_pressure() {
    let status = sub(STATUS, [1]).bytes();
    for (flag, request) in
        [("-Dexercise", &[IAC, AYT][..]), ("-Dexercise", &status), ("-Dreport", &[IAC, DO, 200])]
    {
        let session = ready(capped(SHOW_LINES).flags(&[flag]), ClientProfile::modern());
        socket2::SockRef::from(&session.socket).set_recv_buffer_size(4096).unwrap();
        fill(&session.socket, request);
        assert_small(&session);
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn an_endless_list_of_terminal_types_is_cut_off() {
    let names: Vec<_> = (0..1000).map(|n| format!("unknown-{n}")).collect();
    let mut session =
        capped(SHOW_INVOCATION).connect(ClientProfile::modern().answering(TTYPE, &names));
    session.expect("TERM=unknown-0\r\n");
    assert_eq!(session.messages().iter().filter(|&m| *m == sub(TTYPE, [1])).count(), 16);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn noise_harms_nothing() {
    let mut listener =
        capped("trap '' INT QUIT TSTP; stty raw -echo; echo ready; exec cat >/dev/null").listen();
    let mut client = listener.connect(ClientProfile::silent());
    client.expect("ready");
    // Mostly commands and small numbers, with no LOGOUT among them.
    let shaped = |byte: u8| [IAC, byte | 0xf0, byte % 48, byte][usize::from(byte % 7 % 4)];
    let bytes: Vec<_> =
        noise(300_000).into_iter().map(shaped).filter(|&byte| byte != LOGOUT).collect();
    let mut socket = client.socket.try_clone().unwrap();
    std::thread::spawn(move || {
        std::io::Write::write_all(&mut socket, &bytes).unwrap();
        socket.shutdown(std::net::Shutdown::Write).unwrap();
    });
    client.rest_bytes();
    listener.log.expect("disconnect ");
    let line = listener.log.expect("\n");
    assert!(
        line.ends_with("reason=closed account=?\n") || line.ends_with("reason=exit account=?\n"),
        "{line}"
    );
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn the_relay_is_confined_before_it_speaks_and_login_is_not() {
    let mut session = Server::running("grep -E 'NoNewPrivs|Seccomp_filters' /proc/self/status")
        .connect(ClientProfile::silent());
    session.pump().unwrap();
    let own = compat_tests::process::Process(std::process::id());
    let filters = |process: compat_tests::process::Process| {
        process.field("status", "Seccomp_filters").parse::<u32>().unwrap()
    };
    assert_eq!(session.relay().field("status", "NoNewPrivs"), "1");
    assert_eq!(filters(session.relay()), filters(own) + 1);
    let login = session.rest().split_whitespace().collect::<Vec<_>>().join(" ");
    assert_eq!(
        login,
        format!(
            "NoNewPrivs: {} Seccomp_filters: {}",
            own.field("status", "NoNewPrivs"),
            filters(own)
        )
    );
}

#[test]
#[ignore = "needs root"]
fn the_relay_has_no_privilege_and_no_root_process_has_the_socket() {
    for (preparation, account) in [(":", "nobody"), ("useradd -r -G dialout _telnetd", "_telnetd")]
    {
        isolated(|| {
            sh(&format!("sed -i '/^_\\?telnetd:/d' /etc/passwd; {preparation}"));
            let session = ready(Server::running(SHOW_LINES), ClientProfile::modern());
            let (monitor, relay) = (session.monitor.process(), session.relay());
            for (field, flag) in [("Uid", "-u"), ("Gid", "-g")] {
                assert_eq!(
                    relay.field("status", field),
                    [sh(&format!("id {flag} {account}")).trim(); 4].join("\t")
                );
            }
            assert_eq!(relay.field("status", "Groups"), "");
            assert_eq!(relay.field("status", "CapPrm"), "0000000000000000");
            // The files of a process that is not dumpable belong to root.
            assert_eq!(sh(&format!("stat -c %u /proc/{}/mem", relay.0)), "0\n");
            let holders = sh(&format!("ss -Htnp dst {}", session.socket.local_addr().unwrap()));
            assert_eq!(holders.matches("pid=").count(), 1, "{holders}");
            assert_has(&holders, &format!("pid={},", relay.0));
            let is_expected = |fd: &String| {
                ["/dev/null", "/dev/ptmx", "socket:", "anon_inode:[eventpoll]"]
                    .iter()
                    .any(|kind| fd.starts_with(kind))
            };
            assert!(relay.descriptors().iter().all(is_expected), "{:?}", relay.descriptors());
            assert!(!monitor.descriptors().contains(&"/dev/ptmx".into()));
        });
    }
}

#[test]
#[ignore = "needs root"]
fn the_relay_holds_no_file_that_a_careless_parent_left_open() {
    for limit in [30, 1000] {
        let script = format!(
            "exec 7</etc/passwd 40</etc/passwd 500</etc/passwd; ulimit -n {limit}; exec \"$@\""
        );
        let server = Server::running(SHOW_LINES).through(&["bash", "-c", &script, "bash"]);
        let session = ready(server, ClientProfile::modern());
        let count = |files: Vec<String>| files.iter().filter(|file| *file == "/etc/passwd").count();
        assert_eq!(count(session.monitor.process().descriptors()), 3);
        assert_eq!(count(session.relay().descriptors()), 0, "with a limit of {limit}");
    }
}

#[test]
#[ignore = "needs root and sudo"]
fn sudo_works_in_the_users_shell() {
    with_account(|| {
        sh("echo 'tester ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/tester");
        let mut session = crate::real_login::logged_in(Server::bare());
        session.line("echo \"<$(sudo id -u)>\"");
        session.expect("<0>");
    });
}

#[test]
#[ignore = "needs a C compiler"]
fn a_kernel_without_seccomp_gets_a_warning_and_service_goes_on() {
    let server = Server::running("echo served");
    let wrapper = compat_tests::tools::compile("without_seccomp", &server.path(""), "");
    let mut listener = server.through(&[&wrapper]).listen();
    assert_eq!(listener.connect(ClientProfile::modern()).rest(), "served\r\n");
    listener.log.expect("seccomp is unavailable");
    eventually("the session is over", || listener.child.process().children().is_empty());
}
