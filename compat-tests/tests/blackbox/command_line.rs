//! Flags, `--check`, and the ways to start.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;

use compat_tests::client::{Client, ClientProfile};
use compat_tests::process::OwnedChild;
use compat_tests::server::Server;
use compat_tests::transcript::Transcript;
use socket2::Socket;

use crate::{SHOW_LINES, assert_has};

#[track_caller]
fn assert_fails(server: Server, message: &str) {
    let (status, text) = server.output();
    assert_has(&text, message);
    assert_eq!(status, 1);
}

#[test]
fn help_and_version_succeed() {
    let (status, help) = Server::bare().flags(&["--help"]).output();
    assert_eq!((status, help.starts_with("Usage: telnetd")), (0, true));
    let (status, version) = Server::bare().flags(&["--version"]).output();
    assert_eq!((status, version.contains("kludge-linemode")), (0, cfg!(feature = "full")));
}

#[test]
fn a_usage_error_names_the_argument_and_shows_the_synopsis() {
    assert_fails(Server::bare().flags(&["-hQ"]), "telnetd: -Q: unknown option\nUsage: telnetd");
    assert_fails(Server::bare().flags(&["-S256"]), "iptos\nUsage: telnetd");
    assert_fails(Server::bare().flags(&["-S", "host/rig"]), "name a keytab in KRB5_KTNAME");
}

#[test]
fn under_inetd_a_usage_error_is_one_line() {
    let told = Server::bare().flags(&["-Q"]).connect(ClientProfile::silent()).rest();
    assert_eq!(told, "telnetd: -Q: unknown option.\r\n");
}

#[test]
fn without_a_socket_or_a_port_it_says_how_to_run() {
    assert_fails(Server::bare(), "give it a port to listen on: telnetd 127.0.0.1:2323");
}

#[test]
fn without_the_privilege_for_login_it_says_so_at_once() {
    let login = if crate::IS_BSD { "/usr/bin/login" } else { "/bin/login" };
    let mut server = Server::bare().flags(&["-L", login, "127.0.0.1:0"]);
    if nix::unistd::geteuid().is_root() {
        server = crate::real_login::as_account(server, "nobody");
    }
    assert_fails(server, &format!("{login} needs root"));
}

#[test]
fn a_port_in_use_is_reported() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    assert_fails(
        Server::running(":").flags(&[&address]),
        &format!("cannot listen on {address}: Address"),
    );
}

#[test]
fn debug_serves_one_connection_and_exits() {
    let mut listener = Server::running("echo once").flags(&["-debug", "127.0.0.1:0"]).start();
    assert_eq!(listener.connect(ClientProfile::modern()).rest(), "once\r\n");
    assert_eq!(listener.child.wait().code(), Some(0));
}

#[test]
#[ignore = "needs root"]
fn a_bare_port_listens_on_every_address_of_the_chosen_family() {
    compat_tests::isolation::isolated(|| {
        std::fs::write("/proc/sys/net/ipv6/bindv6only", "1").unwrap();
        let cases: [(&[&str], _, _); 4] = [
            (&["-debug"], "0.0.0.0:23", "127.0.0.1:23"),
            (&["-4", "-6", "-debug", "2323"], "[::]:2323", "[::1]:2323"),
            (&["-d"], "0.0.0.0:23", "127.0.0.1:23"),
            (&["-6", "ssh"], "[::]:22", "127.0.0.1:22"),
        ];
        for (flags, listening, target) in cases {
            let listener = Server::running("echo $2").flags(flags).start();
            assert_eq!(listener.address.to_string(), listening);
            let target: std::net::SocketAddr = target.parse().unwrap();
            assert_eq!(
                Client::connect(target, ClientProfile::modern()).rest(),
                format!("{}\r\n", target.ip())
            );
        }
    });
}

#[test]
fn a_local_socket_is_served_too() {
    let (mut near, far) = UnixStream::pair().unwrap();
    let server = Server::running("echo from $2");
    let _monitor = OwnedChild(server.command().stdin(OwnedFd::from(far)).spawn().unwrap());
    near.write_all(b"\n").and_then(|()| near.shutdown(Shutdown::Write)).unwrap();
    let mut output = Vec::new();
    near.read_to_end(&mut output).unwrap();
    assert_has(&String::from_utf8_lossy(&output), "from unknown\r\n");
}

/// The server's own end of a connection, once the server has set it up.
fn tuned_socket(address: &str, flags: &[&str]) -> (Socket, compat_tests::server::Session) {
    let iptos = "# name protocol value\nbulk udp 0x02\nbulk tcp 0x28 slow # alias\n";
    let server = Server::running(SHOW_LINES).file("iptos", iptos).flags(flags);
    let listener = TcpListener::bind(address).unwrap();
    let client = Client::new(
        TcpStream::connect(listener.local_addr().unwrap()).unwrap(),
        ClientProfile::modern(),
    );
    let socket = listener.accept().unwrap().0;
    let mut session = server.serve(socket.try_clone().unwrap(), client);
    session.expect("ready");
    // NetBSD has no options to tell of once the connection has been reset.
    (socket.into(), session)
}

#[test]
fn keep_alive_and_the_type_of_service_reach_the_socket() {
    let (socket, _session) = tuned_socket("127.0.0.1:0", &[]);
    assert!(socket.keepalive().unwrap() && socket.tcp_nodelay().unwrap());
    assert_eq!(socket.tos_v4().unwrap(), 0x10);
    assert!(!tuned_socket("127.0.0.1:0", &["-n"]).0.keepalive().unwrap());
    for (tos, value) in [("32", 32), ("040", 32), ("0x20", 32), ("throughput", 8), ("SLOW", 0x28)] {
        assert_eq!(tuned_socket("127.0.0.1:0", &["-S", tos]).0.tos_v4().unwrap(), value, "{tos}");
    }
}

#[test]
#[ignore = "needs root, for a network that is sure to have IPv6"]
fn the_type_of_service_reaches_an_ipv6_socket() {
    let (socket, _session) =
        compat_tests::isolation::isolated(|| tuned_socket("[::1]:0", &["-Sbulk"]));
    assert_eq!(socket.tclass_v6().unwrap(), 0x28);
}

#[test]
fn check_shows_each_setting_with_its_source() {
    let server = Server::bare().flags(&["--check", "-u0", "-Sreliability"]);
    let (login, gettytab) = (server.script("login", ":"), server.path("gettytab"));
    let server = server.file("gettytab", format!("default:\\\n:lo={login}:\\\n:im=Hello\\n:"));
    let (status, report) = server.output();
    for row in [
        "tos:            0x04  [-S]\n",
        "peer host:      the address  [-u]\n",
        "keep-alive:     on  [default]\n",
        &format!("login command:  {login} -h HOST -p -- USER  [{gettytab}: line 2: lo]\n"),
        &format!("banner:         7 bytes  [{gettytab}: line 3: im]\n  | Hello\nno problems\n"),
    ] {
        assert_has(&report, row);
    }
    assert_eq!(status, 0);
}

#[test]
fn check_shows_the_rest_after_a_problem_that_refuses_service() {
    let server = Server::running(":").without("-h").file("issue.net", "Hello");
    assert_fails(server.flags(&["--check", "-g", "gone"]), "  | Hello\nproblem: -g gone");
}

#[test]
fn check_fails_on_any_problem() {
    let checked = || Server::running(":").flags(&["--check"]);
    assert_fails(
        checked().flags(&["-L", "/no/login"]),
        "problem: /no/login: No such file or directory (-L)",
    );
    assert_fails(checked().flags(&["-g", "gone"]), "problem: -g gone: no such entry");
    assert_fails(checked().flags(&["-X", "typo"]), "problem: -X TYPO: unknown type");
    assert_fails(
        checked().file("ttyaction", "\n* telnetd\n"),
        "ttyaction: line 2: not \"tty action command\"",
    );
    assert_fails(checked().file("ttyaction", "* * a\0"), "ttyaction: line 1: not");
    assert_fails(checked().file("iptos", "x tcp\n").flags(&["-Slowdelay"]), "iptos: line 1: not");
}

#[test]
fn the_options_line_applies_in_every_way_of_starting_and_check_names_it() {
    for line in [
        "OPTIONS=\"--allow 10.0.0.0/8\"",
        "export OPTIONS='-i --allow 10.0.0.0/8' # the lab's",
        "OPTIONS=--allow 10.0.0.0/8\r\n",
        "OPTIONS=\"-N \\\n  --allow\n  '10.0.0.0/8'\"\nBANNER=hi",
    ] {
        let server = Server::running("echo served").file("default/telnetd", line);
        let source = format!("10.0.0.0/8  [--allow; {}: line 1]", server.path("default/telnetd"));
        assert_has(&server.clone().flags(&["--check"]).output().1, &source);
        assert_has(&server.connect(ClientProfile::modern()).rest(), "not allowed");
        assert_has(&server.listen().connect(ClientProfile::modern()).rest(), "not allowed");
    }
    let server = Server::running("stty size").file("default/telnetd", "OPTIONS='-L /bin/false'");
    assert_eq!(server.connect(ClientProfile::modern()).rest(), "24 80\r\n");
}

#[test]
fn a_doubtful_options_line_serves_no_one() {
    for (line, mode, problem) in [
        ("OPTIONS=-N", 0o666, "others than root"),
        ("OPTIONS=\"--allow $LAB\"", 0o644, "no shell"),
        ("OPTIONS=\"--allow", 0o644, "a quote is not closed"),
        ("OPTIONS=--allow", 0o644, "--allow: needs an argument"),
        ("OPTIONS='--allow lab'", 0o644, "--allow lab: "),
        ("OPTIONS=2323", 0o644, "2323: belongs on the command line"),
        ("OPTIONS=-N\nOPTIONS=-h", 0o644, "is set twice"),
    ] {
        let server = Server::running("echo served").file("default/telnetd", line);
        compat_tests::tools::sh(&format!("chmod {mode:o} {}", server.path("default/telnetd")));
        let (status, report) = server.clone().flags(&["--check"]).output();
        assert_has(&report, &format!(": OPTIONS: {problem}"));
        assert_eq!(status, 1);
        assert_has(&server.connect(ClientProfile::silent()).expect("\n"), "misconfigured");
    }
}

#[test]
fn a_forbidden_name_for_accept_env_is_ignored_and_reported() {
    let server = Server::running("echo \"<$TMPDIR>\"").flags(&["--accept-env", "TMPDIR"]);
    let warning = "--accept-env TMPDIR: ignored: ";
    assert_has(&server.clone().flags(&["--check"]).output().1, &format!("problem: {warning}"));
    let listener = server.listen();
    assert_has(&listener.start_up, warning);
    assert_eq!(
        listener.connect(crate::login_program::sending(&[("TMPDIR", "x")])).rest(),
        "<>\r\n"
    );
}
