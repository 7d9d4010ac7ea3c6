//! The four sources of a banner, and the files behind them.

use std::os::unix::fs::PermissionsExt;

use compat_tests::client::ClientProfile;
use compat_tests::server::Server;
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;

use crate::login_program::sending;
use crate::{assert_has, assert_lacks};

pub fn server() -> Server {
    Server::running(":").without("-h")
}

pub fn banner(server: &Server) -> String {
    server.connect(ClientProfile::modern()).rest()
}

#[track_caller]
pub fn assert_problem(server: &Server, problem: &str) {
    let (status, report) = server.clone().flags(&["--check"]).output();
    assert_has(&report, &format!("problem: {}", server.path(problem)));
    assert_eq!(status, 1);
}

#[test]
fn the_first_source_that_applies_is_shown() {
    let built_in = banner(&server());
    assert!(built_in.starts_with(&format!("\r\n{} (", sh("uname -sr").trim())), "{built_in:?}");
    assert_has(&built_in, ") (pts/");
    let server = server().file("issue.net", "issue\n");
    assert_eq!(banner(&server), "issue\r\n");
    let server =
        server.file("default/telnetd", "# SunOS\nBANNER=\"sun\"\n").file("gettytab", "default:np:");
    assert_eq!(banner(&server), "sun\r\n");
    let server = server.file("gettytab", "default:im=bsd:");
    assert_eq!(banner(&server), "bsd");
    assert_eq!(banner(&server.flags(&["-h"])), "");
}

#[test]
fn gettytab_shows_its_file_then_its_string_with_the_edited_name() {
    let server = server().file("notice", "on %h\n");
    let table = format!(
        "default:im=wrong:\nlab:\\\n\t:if={}:hn=gateway:he=@@@@###-:tc=base:\nbase:im=%s\\c %t\\r\\n:",
        server.path("notice")
    );
    let shown = banner(&server.file("gettytab", table).flags(&["-g", "lab"]));
    assert!(
        shown.starts_with(&format!(
            "on gate-\r\n{}: pts/",
            compat_tests::tools::sh("uname -s").trim()
        )),
        "{shown:?}"
    );
}

#[test]
fn the_issue_file_that_freebsds_gettytab_names_may_be_absent() {
    let server = server();
    let table = format!("default:im=bsd:if={}:", server.path("issue"));
    let server = server.file("gettytab", table);
    assert_has(&server.clone().flags(&["--check"]).output().1, "no problems");
    assert_eq!(banner(&server), "bsd");
    assert_eq!(banner(&server.file("issue", "notice\n")), "notice\r\nbsd");
}

#[test]
fn art_passes_unchanged() {
    let art = b"\x1b[1;34m\xdb\xb2\xff /\\_/\\ 100% \\o/\n";
    let shown = server().file("issue.net", art).connect(ClientProfile::modern()).rest_bytes();
    assert_eq!(shown, [art.trim_ascii_end(), b"\r\n"].concat());
}

#[test]
fn red_hats_issue_net_is_expanded() {
    let server = server()
        .file("issue.net", "\\S\nKernel \\r on an \\m\n")
        .file("os-release", "PRETTY_NAME=\"Some Linux 9\"\n");
    assert_eq!(
        banner(&server),
        format!(
            "Some Linux 9\r\nKernel {} on an {}\r\n",
            sh("uname -r").trim(),
            sh("uname -m").trim()
        )
    );
}

#[test]
fn sunos_banners_are_evaluated_by_a_shell_that_sees_nothing_of_the_client() {
    let evaluated = |value: &str| {
        let server = server().file("default/telnetd", format!("BANNER={value}\n"));
        server.connect(sending(&[("USER", "bob"), ("LANG", "C")])).rest()
    };
    let expected = format!("\r\n\r\n{}\r\n\r\n", sh("uname -sr").trim());
    assert_eq!(evaluated(r#""\\r\\n\\r\\n`uname -s` `uname -r`\\r\\n\\r\\n""#), expected);
    assert_eq!(evaluated(r#""""#), "");
    assert_eq!(evaluated(r#""[$USER$LANG$TERM$REMOTEHOST$(cat)] *" # comment"#), "[] *\r\n");
}

#[test]
fn a_broken_source_is_reported_and_the_next_is_used() {
    let cases = [
        ("default/telnetd", "BANNER=\"open\n", "default/telnetd: line 1: BANNER: the shell cannot"),
        ("default/telnetd", "\nBANNER=`sleep 100`\n", "default/telnetd: line 2: BANNER: timed out"),
        (
            "default/telnetd",
            "BANNER=x && (exit 10)\n",
            "default/telnetd: line 1: BANNER: the shell",
        ),
        ("default/telnetd", "BANNER = x\n", "default/telnetd: line 1: no space"),
        (
            "gettytab",
            "default:im=x:tc=a:\na:tc=default:\n",
            "gettytab: line 2: tc=default makes a cycle",
        ),
        (
            "gettytab",
            "default:\\\n:if=/no/such/file:\n",
            "gettytab: line 2: if: /no/such/file: No such",
        ),
    ];
    for (name, content, problem) in cases {
        let server = server().file("issue.net", "next").file(name, content);
        assert_eq!(banner(&server), "next\r\n");
        assert_problem(&server, problem);
    }
}

#[test]
fn commands_are_not_taken_from_a_file_that_others_can_write() {
    for (name, prefix, suffix) in [("default/telnetd", "BANNER=`", "`"), ("ttyaction", "* * ", "")]
    {
        let server = server();
        let witness = server.path("ran");
        let server = server.file(name, format!("{prefix}touch {witness}{suffix}"));
        std::fs::set_permissions(server.path(name), PermissionsExt::from_mode(0o664)).unwrap();
        banner(&server);
        assert_problem(&server, &format!("{name}: ignored"));
        assert!(!std::path::Path::new(&witness).exists());
    }
}

#[test]
fn a_gettytab_problem_that_could_change_who_gets_in_refuses_the_connection() {
    let broken_login = Server::bare().file("gettytab", "default:tc=gone:lo=/sbin/strict-login:");
    for server in [broken_login, server().flags(&["-g", "missing"])] {
        let mut session = server.connect(ClientProfile::modern());
        let told = session.rest();
        assert_has(&told, "telnetd: The server is misconfigured");
        assert_lacks(&told, "gettytab");
        assert_eq!(session.finish(), Some(1));
    }
}

#[test]
fn files_read_the_same_however_they_were_saved() {
    let files = [
        ("gettytab", "default:\\\n\t:im=café\\n:\n"),
        ("issue.net", "# comment\ncafé\n"),
        ("default/telnetd", "BANNER=\"café\"\n"),
    ];
    for (name, clean) in files {
        let notepad = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
        let utf16: Vec<_> = notepad.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for saved in [notepad.as_bytes(), &utf16, clean.trim_end().as_bytes()] {
            assert_eq!(banner(&server().file(name, saved)), "café\r\n", "{name}: {saved:?}");
        }
        let latin1: Vec<_> = clean.chars().map(|character| character as u8).collect();
        assert_eq!(
            server().file(name, latin1).connect(ClientProfile::modern()).rest_bytes(),
            b"caf\xe9\r\n"
        );
    }
}
