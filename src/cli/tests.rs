use std::collections::BTreeSet;

use std::time::Duration;

use getopts::Fail;

use super::parsed::seconds;
use super::*;
use crate::log::Severity;
use crate::sys_term::net::KeepAlive;
use crate::utility::trace::Topic;

fn parse(arguments: &[OsString]) -> Result<Command, String> {
    super::parse(None, arguments).map_err(|problem| problem.to_string())
}

#[test]
fn an_error_names_the_file_only_if_the_file_has_a_part_in_it() {
    let words = |line: &str| Vec::from_iter(line.split(' ').map(OsString::from));
    for (in_file, typed, expected) in [
        ("--allow lab", "--allow ::1", "f: OPTIONS: --allow lab:"),
        ("--allow ::1", "--allow ::2,lab", "--allow lab:"),
        ("-u x", "-h", "f: OPTIONS: -u x:"),
        ("-u 1", "-u x", "-u x:"),
        ("-n", "--keepalive 9", "f: OPTIONS: --keepalive:"),
        ("-h", "-n --keepalive 9", "--keepalive:"),
        ("-h -- nosuch", "-N", "f: OPTIONS: nosuch:"),
        ("-h", "nosuch", "nosuch:"),
        ("-h", "-Q", "-Q:"),
    ] {
        let file = FileFlags { location: Location::file("f"), words: words(in_file) };
        let problem = super::parse(Some(&file), &words(typed)).unwrap_err().to_string();
        assert!(problem.starts_with(expected), "{problem}");
    }
}

fn parsed(line: &str) -> Result<Options, String> {
    match parse(&Vec::from_iter(line.split_whitespace().map(Into::into)))? {
        Command::Serve(options) => Ok(*options),
        other => panic!("{other:?}"),
    }
}

#[test]
fn the_parser_the_help_and_the_manual_have_the_same_flags() {
    let in_table: BTreeSet<_> = flags::all().map(|flag| dashed(flag.name)).collect();
    let help = help();
    let in_help = help.lines().filter(|line| line.starts_with("  -"));
    let in_help: BTreeSet<_> =
        in_help.flat_map(|line| line.split_whitespace().next()).map(String::from).collect();
    assert_eq!(in_help, in_table);

    let manual = include_str!("../../man/telnetd.8");
    let items = manual
        .lines()
        .flat_map(|line| line.strip_prefix(".It Fl ")?.trim_start_matches("\\&").split(' ').next());
    // -debug and -edebug are -d and -e with their arguments.
    let flag = |name: &str| format!("-{}", if name.ends_with("debug") { &name[..1] } else { name });
    assert_eq!(items.map(flag).collect::<BTreeSet<_>>(), in_table);

    for letter in ('a'..='z').chain('A'..='Z').chain('0'..='9') {
        let is_unknown = matches!(
            flags::parser().parse([format!("-{letter}")]),
            Err(Fail::UnrecognizedOption(_))
        );
        assert_eq!(is_unknown, !in_table.contains(&format!("-{letter}")));
    }
}

#[test]
fn the_last_family_counts_within_a_word_too() {
    for (flags, family) in [("-64", Family::V4), ("-46", Family::V6), ("-4 -6h4", Family::V4)] {
        assert_eq!(parsed(flags).unwrap().family, Some(family), "{flags}");
    }
}

#[test]
fn flags_have_getopts_habits() {
    let options = parsed("-hn -u0 -Dreport -g lab -S 8 -S0x04 -6 -4").unwrap();
    assert!(
        !options.show_banner
            && options.keep_alive == KeepAlive::Off
            && options.trace.covers(Topic::Options)
    );
    assert_eq!((options.max_name_length, options.tos.as_deref()), (0, Some("0x04")));
    assert_eq!(
        (options.gettytab_entry.as_deref(), options.family),
        (Some("lab"), Some(Family::V4))
    );
}

#[test]
fn a_time_may_have_a_fraction() {
    for (text, milliseconds) in
        [("2", 2000), ("0.25", 250), (".5", 500), ("1.", 1000), ("0.0019", 1)]
    {
        assert_eq!(seconds(text), Some(Duration::from_millis(milliseconds)));
    }
}

#[test]
fn each_dialect_starts_in_its_own_way() {
    let at = |text| Endpoint::parse(text).unwrap();
    for (line, start, socket_debug) in [
        ("", Start::Inetd, false),
        ("-debug", Start::Once(at("23")), false),
        ("-d ebug 2323", Start::Once(at("2323")), false),
        ("-hdebug 2323 -n", Start::Once(at("2323")), false),
        ("-d", Start::Listen(at("23")), true),
        ("-d 2323", Start::Listen(at("2323")), true),
        ("-d -h [::1]:telnet", Start::Listen(at("[::1]:23")), true),
        ("-- 2323", Start::Listen(at("*:2323")), false),
    ] {
        let options = parsed(line).unwrap();
        assert_eq!((options.start, options.socket_debug), (start, socket_debug), "{line}");
    }
}

#[test]
fn a_usage_error_names_the_offending_argument() {
    for (line, named) in [
        ("-hy", "-y:"),
        ("--nope", "--nope:"),
        ("--negotiation-timeout 60.001", "--negotiation-timeout 60.001:"),
        ("--negotiation-timeout 1,5", "--negotiation-timeout 1,5:"),
        ("--negotiation-timeout .", "--negotiation-timeout .:"),
        ("-L", "-L:"),
        ("-debugh", "-debugh:"),
        ("-D Report", "-D Report:"),
        ("-u -1", "-u -1:"),
        ("65536", "65536:"),
        ("no-such-service", "no-such-service:"),
        ("::1:23", "::1:23:"),
        ("23 24", "24:"),
        ("--max-sessions 0", "--max-sessions 0:"),
        ("--allow ::1 --deny 10.0.0.1/8", "--deny 10.0.0.1/8:"),
        ("--keepalive 0", "--keepalive 0:"),
        ("--keepalive 32768", "--keepalive 32768:"),
        ("--keepalive 9 -n", "--keepalive:"),
        ("--user bob", "--user:"),
        ("--exec x -L y", "-L:"),
        ("-a sometimes", "-a"),
        ("--tls required", "--tls:"),
    ] {
        assert!(parsed(line).unwrap_err().starts_with(named), "{line}");
    }
}

#[test]
fn gnus_command_lines_work() {
    let options = parsed("--no-hostinfo --no-keepalive --reverse-lookup --authmode=off --debug=report=3,ptydata --disable-auth-type KERBEROS_V5").unwrap();
    assert_eq!(options.given, ["U", "h", "a", "X", "n", "D"]);
    assert!(
        options.trace.covers(Topic::PtyData)
            && parsed("-D -h").unwrap().trace.covers(Topic::Options)
    );
    for line in ["-lnokludge", "--linemode=nokludge"] {
        let both =
            parsed(line).map(|options| options.hold_linemode && options.kludge_only_on_request);
        assert_eq!(both.ok(), cfg!(feature = "linemode").then_some(true));
    }
    let command = |words: &[&str]| parse(&Vec::from_iter(words.iter().map(Into::into)));
    assert!(matches!(command(&["-V"]), Ok(Command::Version)));
    assert!(["-?", "-help"].iter().all(|word| matches!(command(&[word]), Ok(Command::Help))));
    for login in [
        "/bin/login",
        "/usr/bin/login  -p -h %h %?u{-f %u}{%U}",
        "/bin/login -p -h %h %?u{-f -- %u}{-- %U}",
    ] {
        assert!(
            matches!(command(&["-E", login]), Ok(Command::Serve(options)) if options.exec.is_none())
        );
    }
    for template in
        ["/opt/bbs %U", "/opt/bbs -h%h", "/opt/bbs -p -h %h %?u{-f %u}{%U}", "/opt/bbs %{USER}"]
    {
        assert!(command(&["--exec-login", template]).unwrap_err().contains("Use -L /opt/bbs,"));
    }
}

#[test]
fn a_flag_that_cannot_be_taken_names_our_equivalent() {
    for (line, advice) in [
        ("-l /bin/sh", "-L /bin/sh"),
        ("-F", "foreground"),
        ("-p 23", "[addr:]port"),
        ("-p /opt/login", "with -L"),
        ("-b 127.0.0.1", "[addr:]port"),
        ("--server-principal=host/x", "KRB5_KTNAME"),
        ("-D foo", "options, report, netdata, ptydata, auth, encr or exercise"),
    ] {
        assert!(parsed(line).unwrap_err().contains(advice), "{line}");
    }
}

#[test]
fn words_after_the_program_of_exec_are_not_taken_in_silence() {
    for line in ["--exec /bin/ls -d", "--exec=ls -hd", "--exec java -debug"] {
        assert!(parsed(line).unwrap_err().starts_with("-d: would open port 23"), "{line}");
    }
    for (line, warnings) in [
        ("--exec /bin/ls -h -n", 2),
        ("--exec sleep 60", 1),
        ("--exec ls -d 2323", 1),
        ("-d --exec ls --idle-timeout 60 --user bob -- -l 60", 0),
        ("--exec ls 127.0.0.1:2323", 0),
    ] {
        assert_eq!(
            parsed(line).unwrap().diagnostics.of(Severity::Warning).count(),
            warnings,
            "{line}"
        );
    }
}

#[test]
fn a_flag_whose_feature_is_missing_names_it_unless_it_asks_for_nothing() {
    for (line, feature, is_built) in [
        ("-l", "linemode", cfg!(feature = "linemode")),
        ("--offer-linemode", "linemode", cfg!(feature = "linemode")),
        ("-a valid", "auth", cfg!(feature = "auth")),
        ("-a debug", "auth", cfg!(feature = "auth")),
        ("-edebug", "encryption", cfg!(feature = "encryption")),
        ("-s", "securid", cfg!(feature = "securid")),
        ("--tls-cert x", "tls", cfg!(feature = "tls")),
    ] {
        let names_feature =
            parsed(line).err().map(|error| error.contains(&format!("\"{feature}\"")));
        assert_eq!(names_feature, (!is_built).then_some(true), "{line}");
    }
    if let Err(error) = parsed("-a valid") {
        assert!(error.ends_with("without -a, but then they cross the network in clear"), "{error}");
    }
    assert_eq!(
        parsed("-k -X sra -a none -a OFF").unwrap().diagnostics.of(Severity::Warning).count(),
        0
    );
}

#[cfg(feature = "tls")]
#[test]
fn the_flags_of_telnetd_ssl_keep_their_meanings_or_are_refused_with_a_reason() {
    use crate::state::TlsMode::*;

    for (line, mode, checks_clients) in [
        ("-z cert=a -z key=b -z cacert=c", Some(Optional), false),
        ("-z secure", Some(Required), false),
        ("-z ssl,secure", Some(Implicit), false),
        ("-z cert=a -z nossl", None, false),
        ("-z certrequired -z cacert=c", Some(Required), true),
        ("--tls-cert a --tls-client-ca c", Some(Required), true),
    ] {
        let tls = parsed(line).unwrap().tls;
        assert_eq!(tls.as_ref().map(|tls| tls.mode), mode, "{line}");
        assert_eq!(tls.is_some_and(|tls| tls.client_authorities.is_some()), checks_clients);
    }
    for (line, reason) in [
        ("-z certsok", "never replaces the password"),
        ("-z verify=3", "certrequired"),
        ("-z certrequired", "cacert="),
        ("-z nossl -z secure", "does not go with"),
        ("--tls optional --tls-cert a --tls-client-ca c", "in clear"),
    ] {
        assert!(parsed(line).unwrap_err().contains(reason), "{line}");
    }
}
