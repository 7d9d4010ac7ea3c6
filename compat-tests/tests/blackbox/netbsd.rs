//! NetBSD's own login, inetd, records, client and server. `compat-tests/netbsd` runs these, one at
//! a time, on a machine that they may change.

use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use compat_tests::client::{Client, ClientProfile};
use compat_tests::codes::Message::Verb;
use compat_tests::codes::*;
use compat_tests::eventually;
use compat_tests::isolation::{PASSWORD, PROMPT, USER};
use compat_tests::process::OwnedChild;
use compat_tests::server::{Kind, NETBSD_TELNETD, Server, Session, binary_under_test};
use compat_tests::terminal::Terminal;
use compat_tests::tools::{run, sh, workspace};
use compat_tests::transcript::Transcript;

use crate::{SHOW_LINES, assert_has, assert_lacks, ready};

fn add_account() {
    sh(&format!(
        "id {USER} && exit
         useradd -m -k /var/empty -d /var/tmp/{USER} -s /bin/sh -p \"$(openssl passwd -1 {PASSWORD})\" {USER}
         echo \"PS1='{PROMPT}'\" >/var/tmp/{USER}/.profile"
    ));
}

/// The system's login, and ours.
fn logins() -> [Server; 2] {
    add_account();
    std::fs::copy(workspace().join("dist/pam.d-bsd/telnet"), "/etc/pam.d/telnet").unwrap();
    let ours = binary_under_test().with_file_name("telnet-login").display().to_string();
    [Server::bare().flags(&["-N"]), Server::bare().flags(&["-N", "-L", &ours])]
}

fn log_in(client: &mut Client) {
    client.expect("login: ");
    client.line(USER);
    client.expect("Password");
    client.expect(":");
    client.line(PASSWORD);
    assert_lacks(&client.expect(PROMPT), PASSWORD);
}

fn log_in_at_port(port: u16) {
    let mut socket = None;
    eventually("the port is open", || {
        socket = TcpStream::connect(("127.0.0.1", port)).ok();
        socket.is_some()
    });
    let mut client = Client::new(socket.unwrap(), ClientProfile::modern());
    log_in(&mut client);
    client.line("exit");
    client.rest();
}

#[test]
#[ignore = "needs a NetBSD machine"]
fn netbsds_client_logs_in_and_both_kinds_of_record_follow() {
    for server in logins() {
        let listener = server.listen();
        let mut terminal =
            Terminal::run(&format!("telnet -K 127.0.0.1 {}", listener.address.port()));
        terminal.expect("login: ");
        terminal.enter(USER);
        terminal.expect("Password");
        terminal.await_modes(
            nix::sys::termios::LocalFlags::empty(),
            nix::sys::termios::LocalFlags::ECHO,
        );
        terminal.enter(PASSWORD);
        assert_lacks(&terminal.expect(PROMPT), PASSWORD);
        terminal.enter("echo \"$((6 * 7)):$TERM $(stty size)\"");
        terminal.expect("42:vt100 30 100");
        assert_has(&sh("who"), USER);
        terminal.enter("exit");
        terminal.rest();
        assert_lacks(&sh("who; who /var/run/utmp"), USER);
        assert_lacks(&sh(&format!("last -n 1 {USER}")), "still");
    }
}

#[test]
#[ignore = "needs a NetBSD machine"]
fn scripts_log_in_and_are_counted_as_logins_and_a_guess_is_not() {
    for server in logins() {
        let mut listener = server.flags(&["--max-failures=2"]).listen();
        for first_try in ["", "", &format!("{USER}\nmarlin\n")] {
            let mut client = listener.connect(ClientProfile::modern());
            client.send(format!("{first_try}{USER}\n{PASSWORD}\necho \"<$(id -un)>\"; exit\n"));
            let shown = client.rest();
            assert_has(&shown, &format!("<{USER}>"));
            assert_lacks(&shown, PASSWORD);
            drop(client);
            listener.log.expect(&format!("reason=exit account={USER}\n"));
        }
        let mut guesser = listener.connect(ClientProfile::modern());
        guesser.send(format!("{USER}\nmarlin\n"));
        guesser.expect("Login incorrect");
        guesser.arm_reset();
        drop(guesser);
        listener.log.expect(" account=-\n");
    }
}

#[test]
#[ignore = "needs a NetBSD machine"]
fn the_installed_files_serve_under_inetd_and_from_rc_d() {
    add_account();
    let build = binary_under_test().parent().unwrap();
    run(Command::new(workspace().join("dist/install"))
        .env("BUILD", build)
        .arg("PREFIX=/usr/local"));
    let examples = "/usr/local/share/doc/telnetd/examples";
    sh(&format!("sed -n 's/^#telnet/telnet/p' {examples}/inetd.conf >/tmp/inetd.conf"));
    let inetd = OwnedChild(
        Command::new("/usr/sbin/inetd").args(["-d", "/tmp/inetd.conf"]).spawn().unwrap(),
    );
    log_in_at_port(23);
    drop(inetd);

    sh(&format!(
        "cp {examples}/rc.d/telnetd /etc/rc.d/telnetd
         printf 'telnetd=YES\\ntelnetd_flags=127.0.0.1:2323\\n' >/etc/rc.conf.d/telnetd
         /etc/rc.d/telnetd start"
    ));
    log_in_at_port(2323);
    sh(
        "/etc/rc.d/telnetd status; /etc/rc.d/telnetd stop; ! /etc/rc.d/telnetd status; rm /etc/rc.conf.d/telnetd",
    );
    assert!(TcpStream::connect("127.0.0.1:2323").is_err());
}

/// What `observe` finds through our server and through NetBSD's, each with `flags`.
fn through_both<T>(script: &str, flags: &[&str], observe: impl Fn(Server) -> T) -> [T; 2] {
    [binary_under_test(), Path::new(NETBSD_TELNETD)].map(|binary| {
        let server = Server::of(binary);
        let login = server.script("program", script);
        // Ours takes the original's way to name a login program too.
        observe(server.with_login(Kind::NetBsd, &login).flags(flags))
    })
}

fn settled(server: Server, client_profile: ClientProfile) -> Session {
    let mut session = ready(server, client_profile);
    session.round_trip();
    session.round_trip();
    session
}

#[test]
#[ignore = "needs a NetBSD machine"]
fn the_banner_of_minus_g_and_its_absence_under_minus_h_are_the_originals() {
    sh(
        "grep -q ^lab: /etc/gettytab || echo 'lab:im=Lab on %s\\r\\n:lo=/usr/bin/tty:' >>/etc/gettytab",
    );
    for (flags, expected) in [(&["-g", "lab"][..], "Lab on NetBSD\r\n"), (&["-h", "-g", "lab"], "")]
    {
        let shown = [binary_under_test(), Path::new(NETBSD_TELNETD)].map(|binary| {
            let shown = Server::of(binary).flags(flags).connect(ClientProfile::refusing()).rest();
            shown.split_inclusive('\n').filter(|line| line.contains("Lab")).collect::<String>()
        });
        assert_eq!(shown, [expected; 2], "{flags:?}");
    }
}

#[test]
#[ignore = "needs a NetBSD machine"]
fn line_mode_and_kludge_mode_follow_the_original() {
    // Whether ours and the original echo: at first, after DONT SGA, and after DO SGA.
    for (flags, option, expected) in [
        (&[][..], LINEMODE, [[false; 3]; 2]),
        (&[], TIMING_MARK, [[false, false, true]; 2]),
        (&[], NAWS, [[true; 3]; 2]),
        (&["-k"], TIMING_MARK, [[true, false, true]; 2]),
        (&["-l"], TIMING_MARK, [[false; 3]; 2]),
        (&["-l"], NAWS, [[true; 3]; 2]),
    ] {
        let found = through_both(SHOW_LINES, flags, |server| {
            let mut session = settled(server, ClientProfile::modern().willing(option));
            [None, Some(DONT), Some(DO)].map(|verb| {
                verb.into_iter().for_each(|verb| session.say(Verb(verb, SGA)));
                session.send("x\n");
                session.expect("<x>");
                session.round_trip();
                session.server_will(ECHO)
            })
        });
        assert_eq!(found, expected, "{flags:?}, option {option}");
    }
}

#[test]
#[ignore = "needs a NetBSD machine"]
fn the_probe_for_4_2bsd_and_the_list_of_terminal_types_end_as_in_the_original() {
    let [ours, original] = through_both("echo ready; echo \"=$TERM=\"; read _", &[], |server| {
        let client_profile =
            ClientProfile::modern().willing(ECHO).answering(TTYPE, &["NOSUCH", "VT220"]);
        let mut session = settled(server, client_profile);
        session.expect("=vt220=");
        let is_about_echo = |message: &Message| matches!(message, Verb(_, ECHO));
        session.messages().into_iter().filter(is_about_echo).collect::<Vec<_>>()
    });
    assert_eq!(ours, original);
}

#[test]
#[ignore = "needs a NetBSD machine"]
fn the_other_flags_do_as_the_original_does_or_as_its_manual_says() {
    let script = "echo ready; while [ \"$1\" != -h ]; do shift; done; echo \"=$2=\"; read _";
    let observe = |server: Server| {
        let mut session = server.connect(ClientProfile::modern());
        session.expect("ready") + &session.expect("=") + &session.expect("=")
    };
    let shown = |flags: &[&str]| through_both(script, flags, observe);
    for flags in [&["-n"], &["-U"]] {
        shown(flags).iter().for_each(|text| assert_has(text, "=localhost="));
    }
    shown(&["-D", "options"])
        .iter()
        .for_each(|text| assert_has(text, "td: send do TERMINAL TYPE\r\n"));

    let [ours, original] = shown(&["-u", "4"]);
    assert_has(&ours, "=127.0.0.1=");
    assert_has(&original, "=localhost=");
    let [ours, original] = shown(&["-S", "8"]);
    assert_lacks(&ours, "TOS");
    assert_has(&original, "TOS option unavailable");

    for (flags, expected) in [(&[][..], true), (&["-n"], false)] {
        let found = through_both(SHOW_LINES, flags, |server| {
            let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
            let client = Client::connect(listener.local_addr().unwrap(), ClientProfile::modern());
            let socket = listener.accept().unwrap().0;
            let mut session = server.serve(socket.try_clone().unwrap(), client);
            session.expect("ready");
            socket2::SockRef::from(&socket).keepalive().unwrap()
        });
        assert_eq!(found, [expected; 2]);
    }
}
