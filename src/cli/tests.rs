use std::collections::BTreeSet;

use super::*;

fn parsed(line: &str) -> Result<Options, String> {
    match parse(line.split_whitespace().map(Into::into).collect())? {
        Command::Serve(options) => Ok(options),
        other => panic!("{other:?}"),
    }
}

#[test]
fn the_parser_the_help_and_the_manual_have_the_same_flags() {
    let in_table: BTreeSet<_> = FLAGS.iter().map(|flag| dashed(flag.name)).collect();
    let help = help();
    let in_help = help.lines().filter(|line| line.starts_with("  -"));
    let in_help: BTreeSet<_> =
        in_help.flat_map(|line| line.split_whitespace().next()).map(String::from).collect();
    assert_eq!(in_help, in_table);

    let manual = include_str!("../../man/telnetd.8");
    let items = manual.lines().flat_map(|line| line.strip_prefix(".It Fl ")?.split(' ').next());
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
fn flags_have_getopts_habits() {
    let options = parsed("-hn -u0 -Dreport -g lab -S 8 -S0x04 -6 -4").unwrap();
    assert!(!options.show_banner && !options.keep_alive && options.trace.covers(Topic::Options));
    assert_eq!((options.max_name_length, options.tos.as_deref()), (0, Some("0x04")));
    assert_eq!(
        (options.gettytab_entry.as_deref(), options.family),
        (Some("lab"), Some(Family::V4))
    );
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
        ("-hz", "-z:"),
        ("--nope", "--nope:"),
        ("-L", "-L:"),
        ("-debugh", "-debugh:"),
        ("-D Report", "-D Report:"),
        ("-u -1", "-u -1:"),
        ("65536", "65536:"),
        ("no-such-service", "no-such-service:"),
        ("::1:23", "::1:23:"),
        ("23 24", "24:"),
        ("--max-sessions 0", "--max-sessions 0:"),
        ("--accept-env LD_PRELOAD", "--accept-env LD_PRELOAD:"),
        ("--user bob", "--user:"),
        ("--exec x -L y", "-L:"),
        ("-a sometimes", "-a"),
        ("--tls required", "--tls:"),
    ] {
        assert!(parsed(line).unwrap_err().starts_with(named), "{line}");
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
    assert!(parsed("-k -X sra -a none -a OFF").unwrap().warnings.is_empty());
}
