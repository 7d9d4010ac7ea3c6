//! Files that are easy to get wrong. Each gives what its writer meant, or names the place and the cause.

use compat_tests::client::ClientProfile;
use compat_tests::server::Server;
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;

use crate::assert_has;
use crate::banners::{assert_problem, banner, server};

#[test]
fn what_the_writer_meant_is_shown() {
    let notice = "############\n# Keep out #\n############\n";
    let drawing = "#  #  ##\n####  ##\n";
    for (name, content, shown) in [
        ("issue.net", format!("# comment\n\n{notice}"), format!("\n{notice}")),
        ("issue.net", "### Managed by a tool ###\n# old: db-prod\nhi\n".into(), "hi\n".into()),
        ("issue.net", "######\n# old: db-prod\n######\nhi\n".into(), "hi\n".into()),
        ("issue.net", format!("# above #\n{notice}# old: db-prod\n"), notice.into()),
        ("issue.net", drawing.into(), drawing.into()),
        ("issue.net", "\\S{PRETTY_NAME} \\S{VERSION_ID}.\n".into(), "Some OS 9.\n".into()),
        ("default/telnetd", "Banner=\"Costs $5 or $10\"".into(), "Costs $5 or $10\n".into()),
        ("default/telnetd", "BANNER=\"To $HOSTNAME\"".into(), format!("To {}", sh("uname -n"))),
        (
            "default/telnetd",
            "BANNER=\"\\$A ${B:-b} $(c=c; echo $c)\"' $D'".into(),
            "$A b c $D\n".into(),
        ),
        ("default/telnetd", "export BANNER=\"hi\"".into(), "hi\n".into()),
        ("default/telnetd", "UMASK=022\n\u{feff}BANNER=hi; export BANNER".into(), "hi\n".into()),
    ] {
        let release = "PRETTY_NAME=\"Some OS\"\nVERSION_ID=9\n";
        let server = server().file("os-release", release).file(name, &content);
        assert_eq!(banner(&server), shown.replace('\n', "\r\n"));
        assert_has(&server.flags(&["--check"]).output().1, "no problems");
    }
}

#[test]
fn the_check_lists_the_lines_of_a_banner_that_are_hidden() {
    let server = server().file("issue.net", "hi\n# Keep out #\n").flags(&["--check"]);
    let (status, report) = server.output();
    let place = server.path("issue.net");
    assert_has(&report, &format!("note: {place}: line 2: hidden as a comment: # Keep out #\n"));
    assert_eq!(status, 0);
}

#[test]
fn a_ttyaction_may_name_the_terminals_path() {
    let server = Server::running(":");
    let witness = server.path("ran");
    let server = server.file("ttyaction", format!("/dev/pts/* telnetd touch {witness}"));
    server.connect(ClientProfile::modern()).rest();
    assert!(std::fs::exists(witness).unwrap());
}

#[test]
fn a_mistake_is_named_with_its_line() {
    for (name, content, problem) in [
        ("issue.net", "\nWe are 100%sure\n100%uptime", "line 3: %u is no escape"),
        (
            "default/telnetd",
            "BANNER=\"$(nosuch) hi\"",
            if crate::IS_BSD { "line 1: BANNER: " } else { "line 1: BANNER: sh: " },
        ),
        ("default/telnetd", "SITE=lab\nBANNER=\"${SITE}\"", "line 2: $SITE is empty"),
        ("default/telnetd", "BANNER=a\nBANNER=b", "line 2: only the first"),
        ("default/telnetd", "BANNER=\"Hello, $USER\"", "line 1: $USER is empty"),
        ("default/telnetd", "BANNER=\"Win $$$\"", "line 1: the shell replaces $$"),
        ("default/telnetd", "BANNER=Room #5", "line 1: the shell drops #5 as a comment"),
        ("default/telnetd", "BANNER: hi", "line 1: ignored, because it is not BANNER="),
        (
            "default/telnetd",
            "OPTIONS --deny 10.0.0.0/8",
            "line 1: ignored, because it is not OPTIONS=",
        ),
        ("default/telnetd", "BANER=hi", "line 1: BANER is not read; did you mean BANNER?"),
        (
            "default/telnetd",
            "TELNETD_ARGS=\"-h\"",
            "line 1: TELNETD_ARGS is not read; did you mean OPTIONS?",
        ),
        ("issue.net", "hi\nAt \\4{eth0}", "line 2: \\4 is agetty's"),
        ("issue.net", "\\e[1mhi", "line 1: \\e is agetty's"),
        ("gettytab", "default:IM=hi:", "line 1: IM: ignored; case matters, so write im"),
        ("gettytab", "default:TC=other:", "line 1: TC: ignored; case matters, so write tc"),
        ("gettytab", "default:im=Notice: keep out:", "line 1: keep out: no capability"),
        ("gettytab", "default:im=Open at 9:00:", "line 1: 00: no capability"),
        ("gettytab", "default:im=5%off:", "line 1: im: %o is no escape"),
        ("gettytab", "default:np:\n\tlo=/sbin/strict:", "line 2: capabilities without a name"),
        ("gettytab", "default:ht=yes:", "line 1: ht: a flag"),
        ("gettytab", "default:er#8:", "line 1: er: needs = and a value"),
        ("gettytab", "default:np:\ndefault:im=x:", "line 2: a second entry"),
        ("gettytab", "Default:im=x:", "line 1: Default is not default"),
        ("ttyaction", "* in.telnetd true", "line 1: never matches"),
        ("ttyaction", "* * echo \\\n a b c", "line 1: a backslash"),
    ] {
        assert_problem(&server().file(name, content), &format!("{name}: {problem}"));
    }
}

#[test]
fn a_ttyaction_for_the_old_ptys_can_match_only_on_netbsd() {
    let report = server().file("ttyaction", "ttyp* telnetd true").flags(&["--check"]).output().1;
    assert_eq!(report.contains("ttyaction: line 1: never matches"), !crate::IS_NETBSD, "{report}");
}

#[test]
fn a_path_that_leads_nowhere_is_a_problem() {
    let server = server();
    sh(&format!("ln -s gone {}", server.path("issue.net")));
    assert_problem(&server, "issue.net: a link to gone, which is missing");
    let (status, report) = server.flags(&["--check", "--config-dir", "/nosuch"]).output();
    assert_has(&report, "problem: --config-dir /nosuch: not a directory");
    assert_eq!(status, 1);
}

#[test]
fn a_gettytab_that_others_can_write_names_no_program_and_no_file() {
    let writable = |entry: &str| {
        let server = Server::bare().flags(&["-N"]).file("secret", "hidden words");
        let server = server.clone().file("gettytab", entry.replace("DIR/", &server.path("")));
        sh(&format!("chmod 666 {}", server.path("gettytab")));
        server
    };
    let server = writable("default:lo=/bin/echo:\n");
    let (status, report) = server.clone().flags(&["--check"]).output();
    assert_has(&report, "line 1: lo: others than root and telnetd's user can write the file");
    assert_eq!(status, 1);
    assert_has(&server.connect(ClientProfile::modern()).rest(), "misconfigured");

    let server =
        writable("default:if=DIR/secret:im=shown:lo=/bin/false:\n").flags(&["-L", "/usr/bin/true"]);
    assert_has(&server.clone().flags(&["--check"]).output().1, "line 1: if: others than root");
    assert_eq!(server.connect(ClientProfile::modern()).rest(), "shown");
}

#[test]
fn flags_in_doubt_serve_no_one_with_or_without_a_banner() {
    let flags = "\"--allow 192.0.2.0/24\"";
    for (make, problem) in [
        ("ln -s gone telnetd", "a link to gone, which is missing"),
        ("cd .. && rmdir default && ln -s gone default", "a link to gone, which is missing"),
        ("mkdir telnetd", "Is a directory"),
        (&format!("echo 'OPTIONS+={flags}' >telnetd"), "line 1: OPTIONS: a shell could set it"),
        (&format!("echo 'declare -x OPTIONS={flags}' >telnetd"), "line 1: OPTIONS: a shell could"),
        ("echo '. /etc/site' >telnetd", "line 1: OPTIONS: a shell could set it through ."),
    ] {
        for server in [server(), Server::running(":")] {
            sh(&format!("mkdir -p '{0}' && cd '{0}' && {make}", server.path("default")));
            assert_has(&banner(&server), "misconfigured");
            let (status, report) = server.flags(&["--check"]).output();
            assert_has(&report, &format!("default/telnetd: {problem}"));
            assert_eq!(status, 1);
        }
    }
}

#[test]
fn the_files_flags_hold_when_a_programs_arguments_have_the_same_words() {
    let server =
        Server::bare().file("default/telnetd", "ENABLED=1; OPTIONS='--allow 192.0.2.0/24'");
    let user = sh("id -un");
    let words = ["--user", user.trim(), "--exec", "/bin/echo", "--", "--allow", "192.0.2.0/24"];
    assert_has(&banner(&server.flags(&words)), "not allowed");
}
