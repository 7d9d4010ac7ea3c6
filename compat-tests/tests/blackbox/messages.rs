//! Messages for operators: each names the real cause, and says what to do.

use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;

use compat_tests::client::ClientProfile;
use compat_tests::isolation::isolated;
use compat_tests::server::Server;
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;

use crate::{assert_has, assert_lacks};

fn check(flags: &str) -> (i32, String) {
    Server::running(":").flags(&["--check"]).flags(&Vec::from_iter(flags.split(' '))).output()
}

#[test]
fn a_program_that_cannot_start_is_explained_by_the_check_and_to_the_client() {
    for (content, cause) in [
        ("#!/bin/sh\r\necho hi\r\n", "its first line ends in CR LF"),
        ("#! /no/python -u\n", "its interpreter /no/python: No such file or directory"),
    ] {
        let server = Server::bare().file("game", content);
        let path = server.path("game");
        std::fs::set_permissions(&path, PermissionsExt::from_mode(0o755)).unwrap();
        let server = server.flags(&["-N", "-L", &path]);
        assert_has(&server.connect(ClientProfile::modern()).rest(), &format!("{path}: {cause}"));
        let (status, report) = server.flags(&["--check"]).output();
        assert_has(&report, &format!("problem: {path}: {cause}"));
        assert_eq!(status, 1);
    }
}

#[test]
fn networks_may_have_a_netmask_and_come_in_lists() {
    let (status, report) = check("--allow 192.168.1.0/255.255.255.0,10.0.0.7");
    assert_has(&report, "192.168.1.0/24 10.0.0.7/32");
    assert_eq!(status, 0);
}

#[test]
fn an_access_list_that_lets_no_one_reach_the_listener_is_a_problem() {
    for (flags, problem) in [
        ("--allow 2001:db8::/32 2323", "the listener is IPv4; add -6"),
        ("--allow 10.0.0.0/8 [::1]:2323", "the listener is IPv6"),
        ("--allow 10.0.0.0/8 127.0.0.1:2323", "the listener is on loopback"),
        ("--allow 10.1.0.0/16 --deny 10.0.0.0/8", "--deny 10.0.0.0/8 comes first"),
    ] {
        let (status, report) = check(flags);
        let line = report.lines().find(|line| line.starts_with("problem: --allow "));
        assert_has(
            line.unwrap_or(&report),
            &format!("no client from there is served, because {problem}"),
        );
        assert_eq!(status, 1, "{flags}");
    }
    let (status, report) = check("--allow 2001:db8::/32,10.0.0.0/8 2323");
    assert_has(&report, "note: --allow 2001:db8::/32: ");
    assert_eq!(status, 0);
}

#[test]
fn a_usage_error_blames_the_right_word_and_points_to_the_help() {
    for (flags, message) in [
        (
            "--allow 10.0.0.0/8 192.168.0.0/16 2323",
            "192.168.0.0/16: unexpected argument; join networks with commas",
        ),
        ("--allow 10.0.0.0/8 192.168.0.1", "192.168.0.1: "),
        ("127.0.0.1 2323", "127.0.0.1: unexpected argument; write 127.0.0.1:2323"),
        ("--alow 10.0.0.0/8", "--alow: unknown option; did you mean --allow?"),
        ("--idle 5", "--idle: unknown option; did you mean --idle-timeout?"),
        ("-user games", "-user: unknown option; did you mean --user?"),
    ] {
        let (status, text) = check(flags);
        assert_has(&text, &format!("telnetd: {message}"));
        assert_has(&text, "telnetd --help");
        assert_eq!(status, 1);
    }
}

#[test]
fn a_port_in_use_gets_advice_about_the_port() {
    let holder = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = holder.local_addr().unwrap().to_string();
    let text = Server::running(":").flags(&[&address]).output().1;
    assert_has(&text, "another program has this port");
    assert_lacks(&text, "-6");
}

#[test]
#[ignore = "needs root and packages"]
fn the_check_mentions_nologin() {
    isolated(|| {
        sh("echo Closed >/etc/nologin");
        let (status, report) = Server::bare().flags(&["--check"]).output();
        assert_has(&report, "note: /etc/nologin: while this file exists, only root can log in");
        assert_eq!(status, 0);
    });
}

#[test]
#[ignore = "needs root and packages"]
fn numeric_ids_need_no_account_files() {
    isolated(|| {
        sh("rm /etc/passwd /etc/group");
        for (user, ids) in [("4242", "4242 4242 4242"), ("4242:77", "4242 77 77")] {
            let server = Server::bare();
            let program = server.script("ids", "echo \"<$(id -u) $(id -g) $(id -G)>\"");
            let server = server.flags(&["-N", "--user", user, "--exec", &program]);
            assert_has(&server.connect(ClientProfile::modern()).rest(), &format!("<{ids}>"));
            assert_lacks(&server.flags(&["--check"]).output().1, "problem: --user");
        }
    });
}
