//! What is special about a static build with `auth` and `pam`. It needs root and `TELNETD`.

use compat_tests::client::{Client, ClientProfile};
use compat_tests::eventually;
use compat_tests::guide::commands;
use compat_tests::isolation::{PASSWORD, PROMPT, USER, isolated, with_account};
use compat_tests::server::{Server, binary_under_test};
use compat_tests::tools::{sh, unpacked};
use compat_tests::transcript::Transcript;

#[test]
fn it_serves_a_program_in_a_root_that_has_only_dev() {
    isolated(|| {
        sh(&format!(
            "mkdir -p /run/empty/dev; mount --rbind /dev /run/empty/dev; cp '{}' '{}' /run/empty",
            binary_under_test().display(),
            unpacked("busybox-static", "bin/busybox").display()
        ));
        let program = ["-N", "-h", "--exec", "/busybox", "--", "ls", "-1", "--color=never", "/"];
        let server = Server::of("/telnetd".as_ref()).flags(&["127.0.0.1:0"]).flags(&program);
        let mut listener = server.through(&["chroot", "--userspec=7:7", "/run/empty"]).start();
        assert_eq!(
            listener.connect(ClientProfile::modern()).rest(),
            "busybox\r\ndev\r\ntelnetd\r\n"
        );
        listener.log.expect("reason=exit");

        let as_root = Server::of("/telnetd".as_ref()).flags(&["--user", "root"]).flags(&program);
        let shown =
            as_root.through(&["chroot", "/run/empty"]).connect(ClientProfile::modern()).rest();
        assert_eq!(shown, "busybox\r\ndev\r\ntelnetd\r\n");
    });
}

#[test]
fn the_guides_minimal_root_serves_a_program() {
    isolated(|| {
        let busybox = unpacked("busybox-static", "bin/busybox");
        sh("mount -t tmpfs tmpfs /srv");
        // The package is only unpacked here.
        let [set_up] = commands("Serve from a minimal root or a container");
        let script = set_up.replace("/bin/busybox", busybox.to_str().unwrap());
        let build = binary_under_test().parent().unwrap().display();
        let server =
            Server::of("/bin/sh".as_ref()).flags(&["-ec", &format!("cd '{build}'\n{script}")]);
        let mut listener = server.start();
        listener.address.set_ip([127, 0, 0, 1].into());
        listener.connect(ClientProfile::modern()).expect("Su Mo Tu");
        drop(listener);

        let flags = ["/srv/board", "/telnetd", "--user", "4242", "--exec", "/busybox", "--", "id"];
        let as_root = Server::of("/usr/sbin/chroot".as_ref()).flags(&flags);
        as_root.connect(ClientProfile::modern()).expect("uid=4242 gid=4242");

        sh("rm /srv/board/dev/null");
        let check = Server::of("/usr/sbin/chroot".as_ref()).flags(&flags[..2]).flags(&["--check"]);
        let report = check.flags(&flags[2..]).output().1;
        assert!(report.contains("/dev/null: No such file or directory"), "{report}");
    });
}

#[test]
fn the_guides_init_script_restarts_and_stops_it_while_a_session_goes_on() {
    with_account(|| {
        // The script meets only BusyBox's tools.
        let busybox = unpacked("busybox-static", "bin/busybox");
        sh(&format!(
            "'{}' --install -s /run/bin; mkdir -p /etc/init.d; mount -t tmpfs tmpfs /usr/sbin; cp '{}' /usr/sbin",
            busybox.display(),
            binary_under_test().display()
        ));
        let on_board = |commands: &str| sh(&format!("PATH=/run/bin\n{commands}"));
        let log_in = || {
            eventually("it listens", || !sh("ss -Hltn 'sport = :23'").is_empty());
            let mut client =
                Client::connect("127.0.0.1:23".parse().unwrap(), ClientProfile::modern());
            client.send(format!("{USER}\r\n{PASSWORD}\r\n"));
            client.expect(PROMPT);
            client
        };
        let [set_up] = commands("Replace BusyBox's server");
        on_board(set_up);
        let (mut session, listener) = (log_in(), sh("cat /run/telnetd.pid"));
        on_board("/etc/init.d/S50telnetd restart");
        log_in();
        assert_ne!(sh("cat /run/telnetd.pid"), listener);
        on_board("/etc/init.d/S50telnetd stop");
        assert_eq!(sh("ss -Hltn 'sport = :23'"), "");
        session.line("echo $((6 * 7))");
        session.expect("42\r\n");
    });
}

#[test]
fn it_says_that_kerberos_and_pam_cannot_be_loaded() {
    isolated(|| {
        let (status, report) = Server::bare().flags(&["--check", "-a", "valid"]).output();
        assert!(status == 1 && report.contains("cannot load libkrb5"), "{report}");
        assert!(report.contains("this build is static"), "{report}");

        let login = binary_under_test().with_file_name("telnet-login");
        let server = Server::bare().flags(&["-N", "-L", login.to_str().unwrap()]);
        let mut session = server.connect(ClientProfile::modern());
        session.expect("login: ");
        session.line("anyone");
        session.expect("cannot load libpam.so.0: this build is static");
    });
}
