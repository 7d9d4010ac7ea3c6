//! What the login program, or the program of `--exec`, is given.

use compat_tests::client::ClientProfile;
use compat_tests::codes::*;
use compat_tests::isolation::{self, HOME, USER, isolated, with_account};
use compat_tests::server::Server;
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;
use nix::unistd::{Uid, User};

use crate::{SHOW_INVOCATION, assert_has, assert_lacks};

pub fn sending(variables: &[(&str, &str)]) -> ClientProfile {
    let list: String =
        variables.iter().map(|(name, value)| format!("\x03{name}\x01{value}")).collect();
    ClientProfile::modern().answering(NEW_ENVIRON, &[list])
}

pub fn own_name() -> String {
    User::from_uid(Uid::effective()).unwrap().unwrap().name
}

#[test]
fn the_environment_is_built_from_an_allow_list() {
    let server = Server::running(SHOW_INVOCATION).flags(&["--accept-env", "SHIFT"]);
    let mut session = server.variable("TZ", "UTC").variable("SECRET", "ours").connect(sending(&[
        ("USER", "bob"),
        ("DISPLAY", "desk:0"),
        ("PRINTER", "lp1"),
        ("LANG", "pl_PL.UTF-8"),
        ("LC_TIME", "C"),
        ("SHIFT", "late night"),
        ("LC_ALL", "../../tmp/x"),
        ("TERM", "forged"),
        ("TZ", "forged"),
        ("REMOTEHOST", "forged"),
        ("LD_PRELOAD", "/tmp/x.so"),
        ("CREDENTIALS_DIRECTORY", "/tmp"),
        ("GCONV_PATH", "/tmp"),
    ]));
    let expected = "[-h][127.0.0.1][-p][bob]\nDISPLAY=desk:0\nLANG=pl_PL.UTF-8\nLC_TIME=C\nPRINTER=lp1\n\
        REMOTEHOST=127.0.0.1\nSHIFT=late night\nTERM=vt100\nTZ=UTC\nend\n";
    assert_eq!(session.rest(), expected.replace('\n', "\r\n"));
}

#[test]
fn a_hostile_name_or_terminal_type_is_dropped_and_logged_as_text() {
    let mut listener = Server::running(SHOW_INVOCATION).listen();
    for (name, logged) in
        [("-x", "-x"), ("-f root", "-f root"), ("-froot", "-froot"), ("%n%s\n\x1b", r"%n%s\n\x1b")]
    {
        let shown = listener.connect(sending(&[("USER", name)]).answering(TTYPE, &["../x"])).rest();
        assert_eq!(shown, "[-h][127.0.0.1][-p]\r\nREMOTEHOST=127.0.0.1\r\nTERM=network\r\nend\r\n");
        listener.log.expect(&format!(": Rejected the user name \"{logged}\"\n"));
        listener.log.expect(": Rejected the terminal type \"../x\"\n");
    }
}

#[test]
fn gettytabs_login_gets_bsds_arguments_and_minus_l_outranks_it() {
    let server = Server::bare().flags(&["-N", "-h"]);
    let (lo, other) = (server.script("lo", SHOW_INVOCATION), server.script("other", "echo other"));
    let server = server.file("gettytab", format!("default:lo={lo}:"));
    server.connect(sending(&[("USER", "bob")])).expect("[-h][127.0.0.1][-p][--][bob]\r\n");
    assert_eq!(server.flags(&["-L", &other]).connect(ClientProfile::modern()).rest(), "other\r\n");
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn the_program_inherits_three_descriptors_and_no_signal_settings() {
    let careless_parent = ["sh", "-c", "trap '' HUP INT USR1; exec 7</dev/null; exec \"$@\"", "sh"];
    let exec = |program: &str, arguments: &[&str]| {
        let server = Server::bare().flags(&["-Nh", "--user", &own_name(), "--exec", program, "--"]);
        server.flags(arguments).through(&careless_parent).connect(ClientProfile::modern()).rest()
    };
    // The fourth is the directory that ls is reading.
    assert_eq!(exec("ls", &["-m", "/proc/self/fd"]), "0, 1, 2, 3\r\n");
    let signals = exec("grep", &["-E", "^Sig(Blk|Ign)", "/proc/self/status"]);
    assert_eq!(signals.matches(" 0000000000000000").count(), 2, "{signals}");
}

#[test]
fn a_login_that_cannot_start_is_named() {
    let mut session =
        Server::bare().flags(&["-N", "-L", "/no/such/login"]).connect(ClientProfile::modern());
    assert_eq!(session.rest(), "telnetd: /no/such/login: No such file or directory.\r\n");
    assert_eq!(session.finish(), Some(1));
}

#[test]
fn exec_passes_its_own_arguments_and_none_of_the_clients() {
    let server = Server::bare();
    let program = server.script("menu", SHOW_INVOCATION);
    let flags =
        ["-Nh", "127.0.0.1:0", "--user", &own_name(), "--exec", &program, "--", "-x", "a b"];
    let listener = server.flags(&flags).start();
    assert_has(&listener.start_up, "--exec does no authentication");
    let shown = listener.connect(sending(&[("USER", "mallory")])).rest();
    assert!(shown.starts_with("[-x][a b]\r\nHOME="), "{shown}");
    assert_lacks(&shown, "mallory");
}

#[test]
#[ignore = "needs root"]
fn exec_as_root_needs_an_account_and_takes_it_on_in_full() {
    with_account(|| {
        let server = Server::bare().flags(&["-Nh", "--exec", "sh"]);
        let (status, text) = server.clone().flags(&["127.0.0.1:0"]).output();
        assert_eq!((status, text.contains("needs --user")), (1, true), "{text}");
        let script = "id -un; id -Gn; pwd; stat -c '%U %a' $(tty)";
        let shown = server
            .flags(&["--user", USER, "--", "-c", script])
            .connect(ClientProfile::modern())
            .rest();
        assert_eq!(shown, format!("{USER}\r\n{USER} dialout\r\n{HOME}\r\n{USER} 620\r\n"));
    });
}

#[test]
#[ignore = "needs root"]
fn exec_describes_an_account_that_has_no_entry() {
    let server = Server::bare().flags(&[
        "-Nh",
        "--exec",
        "sh",
        "--",
        "-c",
        "echo $USER $LOGNAME $HOME $SHELL",
    ]);
    isolated(|| {
        // That account may be unable to reach the build.
        sh(&format!("cp '{}' /run/bin", server.command_line[0]));
        let mut server = server.clone();
        server.command_line[0] = "/run/bin/telnetd".into();
        let server =
            server.through(&["setpriv", "--reuid=61234", "--regid=61234", "--clear-groups"]);
        assert_eq!(server.connect(ClientProfile::modern()).rest(), "61234 61234 / /bin/sh\r\n");
        let described = server.variable("USER", "game").variable("HOME", "/srv");
        assert_eq!(described.connect(ClientProfile::modern()).rest(), "game game /srv /bin/sh\r\n");
    });
}

#[test]
#[ignore = "needs root"]
fn a_lack_of_ptys_gets_a_clear_message() {
    isolated(|| {
        sh("mount -o remount,max=1 /dev/pts");
        let (server, mut syslog) = (Server::running("echo ready; read _"), isolation::syslog());
        let listener = server.listen();
        let mut first = listener.connect(ClientProfile::modern());
        first.expect("ready");
        assert_eq!(
            server.connect(ClientProfile::modern()).rest(),
            "telnetd: All network ports in use.\r\n"
        );
        syslog.expect("refused address=127.0.0.1: openpty: ");
        assert_eq!(
            listener.connect(ClientProfile::modern()).rest(),
            "telnetd: All network ports in use.\r\n"
        );
        first.line("");
        first.rest();
        drop(first);
        compat_tests::eventually("the session is over", || {
            listener.child.process().children().is_empty()
        });
        listener.connect(ClientProfile::modern()).expect("ready");
    });
}
