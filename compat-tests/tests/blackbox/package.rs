//! The Debian package, installed over Debian's servers in a throw-away root, and purged.

use std::net::TcpStream;
use std::process::Command;

use compat_tests::client::{Client, ClientProfile};
use compat_tests::eventually;
use compat_tests::isolation::with_account;
use compat_tests::process::OwnedChild;
use compat_tests::tools::{cargo, run, sh, target_dir, unpacked};
use compat_tests::transcript::Transcript;

use crate::real_login::log_in;
use crate::{assert_has, assert_lacks};

const THROW_AWAY_ROOT: &str = "
    for tree in usr var; do
        mkdir /run/$tree /run/$tree-work
        mount -t overlay -o lowerdir=/$tree,upperdir=/run/$tree,workdir=/run/$tree-work overlay /$tree
    done
    printf '#!/bin/sh\\nexit 101\\n' >/usr/sbin/policy-rc.d; chmod +x /usr/sbin/policy-rc.d";

fn package() -> String {
    static PACKAGE: std::sync::OnceLock<String> = std::sync::OnceLock::new();
    let build = || {
        let path = target_dir().join("packages/telnetd-rs.deb").display().to_string();
        run(cargo().args(["deb", "--quiet", "--locked", "--output", &path]));
        path
    };
    PACKAGE.get_or_init(build).clone()
}

fn quietly(command: &str) -> String {
    sh(&format!("export DEBIAN_FRONTEND=noninteractive; {command} </dev/null"))
}

fn install(names: &[&str]) {
    let files: Vec<_> =
        names.iter().map(|name| unpacked(name, "package.deb").display().to_string()).collect();
    quietly(&format!("dpkg -i {}", files.join(" ")));
}

fn telnet_lines() -> String {
    sh("grep telnet /etc/inetd.conf | tr -s '\\t ' ' '")
}

fn with_inetd(test: impl FnOnce(&str) + Send) {
    let package = package();
    with_account(|| {
        // The overlays would hide a build directory that is mounted under /usr or /var.
        let built = target_dir().display().to_string();
        sh(&format!(
            "mkdir /run/built; mount --bind '{built}' /run/built
             {THROW_AWAY_ROOT}
             mkdir -p '{built}'; mount --bind /run/built '{built}'"
        ));
        install(&["update-inetd", "openbsd-inetd", "inetutils-syslogd"]);
        sh(&format!(
            "cp {} /usr/bin",
            unpacked("apt-utils", "usr/bin/apt-extracttemplates").display()
        ));
        test(&package);
        quietly("dpkg --purge telnetd-rs");
        assert_eq!(telnet_lines(), "");
        assert_eq!(sh("ls -d /usr/*/*telnetd /etc/pam.d/telnet /var/lib/telnetd* || :"), "");
    });
}

/// Gives the documented command, and returns what comes before the prompt.
fn assert_serves_by_hosts_deny(daemon: &str) -> String {
    quietly("update-inetd --multi --enable telnet");
    let _inetd = OwnedChild(Command::new("/usr/sbin/inetd").arg("-i").spawn().unwrap());
    eventually("port 23 is open", || !sh("ss -Hltn 'sport = :23'").is_empty());
    let connect =
        || Client::new(TcpStream::connect("127.0.0.1:23").unwrap(), ClientProfile::modern());
    let greeting = connect().expect("login: ");
    log_in(&mut connect());
    sh(&format!("echo '{daemon}: ALL' >>/etc/hosts.deny"));
    assert_eq!(connect().rest(), "");
    greeting
}

#[test]
#[ignore = "needs root, packages and cargo-deb"]
fn a_first_install_enables_nothing_and_an_upgrade_changes_nothing() {
    with_inetd(|package| {
        assert_lacks(&quietly(&format!("dpkg -i {package}")), "tabs");
        let line = "telnet stream tcp nowait root /usr/sbin/tcpd /usr/sbin/telnetd\n";
        assert_eq!(telnet_lines(), format!("#<off># {line}"));
        assert_has(&sh("telnetd -L /usr/libexec/telnet-login --check"), "no problems");
        assert_serves_by_hosts_deny("telnetd");
        quietly(&format!("dpkg -i {package}"));
        assert_eq!(telnet_lines(), line);
    });
}

const SWAP: &str = "dpkg -i --auto-deconfigure";

#[test]
#[ignore = "needs root, packages and cargo-deb"]
fn it_takes_over_the_flags_and_rules_of_debians_servers() {
    for (servers, daemon, flag) in [
        (&["inetutils-telnetd", "telnetd"][..], "telnetd", "--no-hostinfo"),
        (&["telnetd-ssl"], "in.telnetd", "-h -z nossl"),
    ] {
        for installer in [SWAP, "apt-get -qy install"] {
            with_inetd(|package| {
                install(servers);
                quietly("update-inetd --enable telnet");
                sh(&format!("sed -i '/^telnet/s/$/ {flag}/' /etc/inetd.conf"));
                assert_has(&quietly(&format!("{installer} {package}")), "echo 'default:ht:' >>");
                let line = format!(
                    "#<off># telnet stream tcp nowait root /usr/sbin/tcpd /usr/sbin/{daemon} {flag}\n"
                );
                assert_eq!(telnet_lines(), line, "{installer}");
                assert_lacks(&assert_serves_by_hosts_deny(daemon), "Linux");
            });
        }
    }
}

#[test]
#[ignore = "needs root, packages and cargo-deb"]
fn a_swap_with_a_user_logged_in_works_even_after_apt_has_failed_at_it() {
    for first_try in [":", "! apt-get -qy install"] {
        with_inetd(|package| {
            install(&["telnetd-ssl"]);
            let as_server = ["--reuid", "telnetd-ssl", "sleep", "1000"];
            let session = OwnedChild(Command::new("setpriv").args(as_server).spawn().unwrap());
            eventually("it runs", || session.process().read("comm") == "sleep\n");
            quietly(&format!("{first_try} {package}"));
            quietly(&format!("{SWAP} {package}"));
            assert_has(
                &telnet_lines(),
                "#<off># telnet stream tcp nowait root /usr/sbin/tcpd /usr/sbin/in.telnetd",
            );
            assert_serves_by_hosts_deny("in.telnetd");
        });
    }
}

#[test]
#[ignore = "needs root, packages and cargo-deb"]
fn the_operators_line_is_kept_beside_other_lines_and_comments_for_the_service() {
    let others = "#<off># telnet stream tcp nowait root /opt/other other\n#telnet is for the lab\n";
    let own =
        "telnet stream tcp nowait root /usr/sbin/in.telnetd in.telnetd --allow 192.0.2.0/24\n";
    with_inetd(|package| {
        sh(&format!("printf %s '{others}{own}' >>/etc/inetd.conf"));
        quietly(&format!("{SWAP} {package}"));
        assert_eq!(telnet_lines(), format!("{others}#<off># {own}"));
        sh("sed -i '/--allow/s/^#<off># //' /etc/inetd.conf");
        quietly("/var/lib/dpkg/info/telnetd-rs.prerm remove");
        quietly("/var/lib/dpkg/info/telnetd-rs.postinst abort-remove");
        assert_eq!(telnet_lines(), format!("{others}{own}"));
        sh("sed -i -e /opt.other/d -e '/^#telnet/d' /etc/inetd.conf");
    });
}

#[test]
#[ignore = "needs root, packages and cargo-deb"]
fn every_line_of_the_old_server_is_kept_disabled_and_no_other_is_added() {
    let lines = |mark: &str, user: &str| {
        format!(
            "{mark}127.0.0.1:telnet stream tcp nowait {user} /usr/sbin/tcpd /usr/sbin/in.telnetd\n\
             {mark}telnets stream tcp nowait root /usr/sbin/tcpd /usr/sbin/in.telnetd -h\n\
             {mark}*:2323 stream tcp nowait telnetd /usr/sbin/in.telnetd in.telnetd -L /opt/bbs\n"
        )
    };
    with_inetd(|package| {
        sh(&format!("printf %s '{}' >>/etc/inetd.conf", lines("", "telnetd.telnetd")));
        let advice = sh(&format!("{SWAP} {package} </dev/null"));
        assert_eq!(telnet_lines(), lines("#<off># ", "root"));
        advice
            .lines()
            .filter(|line| line.starts_with("  update-inetd"))
            .for_each(|line| _ = quietly(line));
        assert_eq!(telnet_lines(), lines("", "root"));
        quietly("/var/lib/dpkg/info/telnetd-rs.prerm remove");
        assert_eq!(telnet_lines(), lines("#<off># ", "root"));
        quietly("/var/lib/dpkg/info/telnetd-rs.postinst abort-remove");
        assert_eq!(telnet_lines(), lines("", "root"));
    });
}

#[test]
#[ignore = "needs packages and cargo-deb"]
fn lintian_misses_only_a_maintainers_address() {
    let errors = sh(&format!("lintian --fail-on none {} | grep ^E: || :", package()));
    assert!(
        errors
            .lines()
            .all(|line| line.contains("malformed-contact") || line.contains("bogus-mail-host")),
        "{errors}"
    );
    assert_has(&errors, "Maintainer");
}

#[test]
#[ignore = "needs root, packages and cargo-deb"]
fn the_swap_keeps_tls_on_with_the_old_certificate_or_says_that_it_cannot() {
    with_inetd(|package| {
        install(&["telnetd-ssl"]);
        let old = sh("cat /etc/telnetd-ssl/telnetd.pem");
        assert_lacks(&sh(&format!("{SWAP} {package} </dev/null")), "WARNING");
        quietly("update-inetd --multi --enable telnet; dpkg --purge telnetd-ssl");
        assert_eq!(sh("cat /etc/telnetd-rs/telnetd.pem"), old);
        sh("sed -i 's/^telnet/127.0.0.1:telnet/' /etc/inetd.conf");
        let _inetd = OwnedChild(Command::new("/usr/sbin/inetd").arg("-i").spawn().unwrap());
        eventually("port 23 is open", || !sh("ss -Hltn 'sport = :23'").is_empty());
        assert!(!crate::tls_debian::password_crosses_in_clear("127.0.0.1:23", ""));
    });
    with_inetd(|package| {
        install(&["telnetd-ssl"]);
        sh("sed -i '/^telnet/s/$/ -z certsok/' /etc/inetd.conf");
        let said = sh(&format!("{SWAP} {package} </dev/null"));
        assert_has(&said, "WARNING: mend this before you enable telnet.\ntelnetd: -z certsok: ");
    });
}
