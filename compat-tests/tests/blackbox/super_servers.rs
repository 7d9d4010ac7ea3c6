//! The files of `dist/`, installed, under the real inetd, xinetd and systemd-socket-activate.

use std::net::TcpStream;
use std::process::Command;

use compat_tests::client::{Client, ClientProfile};
use compat_tests::eventually;
use compat_tests::isolation::with_account;
use compat_tests::process::OwnedChild;
use compat_tests::server::binary_under_test;
use compat_tests::tools::{run, sh, unpacked, workspace};
use compat_tests::transcript::Transcript;

use crate::real_login::log_in;

const EXAMPLES: &str = "/run/usr/share/doc/telnetd/examples";

fn install(settings: &[&str]) {
    let build = binary_under_test().parent().unwrap();
    run(Command::new(workspace().join("dist/install")).env("BUILD", build).args(settings));
}

/// Installs under /run/usr, starts `script`, and logs in twice on port 23.
fn serves(script: &str) {
    with_account(|| {
        install(&["PREFIX=/run/usr"]);
        let _super_server = OwnedChild(Command::new("sh").args(["-ec", script]).spawn().unwrap());
        eventually("port 23 is open", || !sh("ss -Hltn 'sport = :23'").is_empty());
        for _ in 0..2 {
            let mut client =
                Client::new(TcpStream::connect("127.0.0.1:23").unwrap(), ClientProfile::modern());
            log_in(&mut client);
            client.line("echo \"<$((6 * 7))$LISTEN_FDS>\"; exit");
            client.expect("<42>\r\n");
            assert_eq!(client.rest(), "");
        }
    });
}

#[test]
#[ignore = "needs root and packages"]
fn inetd_serves_the_sample_line() {
    serves(&format!(
        "exec {} -i {EXAMPLES}/inetd.conf",
        unpacked("openbsd-inetd", "usr/sbin/inetd").display()
    ));
}

#[test]
#[ignore = "needs root and packages"]
fn xinetd_serves_the_sample_service() {
    serves(&format!(
        "exec {} -dontfork -f {EXAMPLES}/xinetd.conf",
        unpacked("xinetd", "usr/sbin/xinetd").display()
    ));
}

#[test]
#[ignore = "needs root and packages"]
fn systemd_can_pass_a_listening_socket_or_a_connection() {
    for flags in ["", "--accept", "--accept --inetd"] {
        serves(&format!(
            "exec systemd-socket-activate {flags} -l 127.0.0.1:23 /run/usr/libexec/telnetd 2>/dev/null"
        ));
    }
}

#[test]
#[ignore = "needs root and packages"]
fn the_installed_units_verify_and_nothing_goes_to_etc() {
    with_account(|| {
        install(&["PREFIX=/run/usr"]);
        let units = "/run/usr/lib/systemd/system";
        assert_eq!(
            sh(&format!(
                "systemd-analyze verify --man=no {units}/telnetd.socket {units}/telnetd.service 2>&1"
            )),
            ""
        );
        sh("! grep -r /usr/libexec/ /run/usr/share | grep -v /run/usr/libexec/");
        install(&["PREFIX=/usr", "DESTDIR=/run/stage"]);
        assert_eq!(sh("ls /run/stage"), "usr\n");
        sh("cd /run/stage/usr; sbin/telnetd -V; sbin/in.telnetd --version; grep -x ExecStart=/usr/libexec/telnetd lib/systemd/system/*
            cd share/man; ls -L man8/telnetd.8 man8/in.telnetd.8 man5/gettytab.5 man5/issue.net.5 man5/ttyaction.5");
    });
}

#[test]
fn on_the_bsds_the_systems_own_manuals_are_left_alone() {
    for (system, prefix, manuals) in [
        ("NetBSD", "/usr/pkg", "usr/pkg/man"),
        ("NetBSD", "/usr", "usr/local/man"),
        ("FreeBSD", "/usr", "usr/local/share/man"),
    ] {
        let stage = tempfile::tempdir().unwrap();
        let root = stage.path().display();
        install(&[
            &format!("SYSTEM={system}"),
            &format!("PREFIX={prefix}"),
            &format!("DESTDIR={root}"),
        ]);
        let found = sh(&format!("cd '{root}'; find * -name gettytab.5 -o -name systemd"));
        assert_eq!(found, format!("{manuals}/man5/gettytab.5\n"));
        sh(&format!(
            "grep pam_login_access '{root}{prefix}/share/doc/telnetd/examples/pam.d/telnet'"
        ));
    }
}
