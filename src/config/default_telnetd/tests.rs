use std::process::{Command, Stdio};

use super::*;

/// The flags that a file gives us, joined by spaces.
fn read(text: &str) -> Result<String, String> {
    let file = TextFile { path: "file".into(), text: text.into(), is_protected: true };
    let settings = DefaultTelnetd::parse(&file, &mut Diagnostics::default());
    let flags = settings.map_err(|error| error.to_string())?.flags;
    let words = flags.iter().flat_map(|flags| &flags.words);
    Ok(Vec::from_iter(words.map(|word| word.to_str().unwrap())).join(" "))
}

/// Statements that leave `OPTIONS` alone.
const HARMLESS: &[&str] = &[
    "",
    "# OPTIONS=-n; it's off",
    "ENABLED=1",
    "export TZ=\"$TZ\" A=b",
    "BANNER=\"`uname -s`; see OPTIONS # now\"",
    "BANNER='two\nlines'",
    "BANNER=Welcome to OPTIONS",
    "BANNER=\"$(echo ')')\"",
    "export OPTIONS",
    "umask 022",
    "MY_OPTIONS=x",
];

/// Statements that set it, or do in some shell. `@` stands for the flags.
const SETTING: &[&str] = &[
    "OPTIONS=\"@\"",
    "OPTIONS='@' # why",
    "  export OPTIONS=\"@\"",
    "readonly OPTIONS=\"\\\n@\"",
    "OPTIONS=-N\" @\"",
    "OPTIONS+=\" @\"",
    "OPTIONS=\"$OPTIONS @\"",
    "OPTIONS=(@)",
    "OPTIONS[0]='@'",
    "A=1 OPTIONS='@'",
    "BANNER=hi OPTIONS='@'",
    "export A=1 OPTIONS='@'",
    "export \"OPTIONS=@\"",
    "export OPT'IONS'='@'",
    "export -- OPTIONS='@'",
    "OPT\\\nIONS='@'",
    "declare -x OPTIONS='@'",
    "typeset OPTIONS='@'",
    "command export OPTIONS='@'",
    "true && OPTIONS='@'",
    "if true; then OPTIONS='@'; fi",
    "case a in a) OPTIONS='@' ;; esac",
    "{ OPTIONS='@'; }",
    "f() { OPTIONS='@'; }; f",
    ">/dev/null OPTIONS='@'",
    "2>/dev/null OPTIONS='@'",
    "> /dev/null OPTIONS='@'",
    ": \"${OPTIONS:=@}\"",
    "A=${OPTIONS=\"@\"}",
    "for OPTIONS in '@'; do :; done",
    "printf -v OPTIONS %s '@'",
    "read OPTIONS <<END\n@\nEND\n:",
    "eval 'OPTIONS=\"@\"'",
    "N=OPTIONS; export $N='@'",
    "C=export; $C OPTIONS='@'",
    ". ./other",
    "[ -r other ] && source ./other",
    "set -a; . ./other",
];

#[test]
fn what_a_shell_would_set_takes_effect_or_is_an_error() {
    const FLAGS: &str = "--allow 192.0.2.0/24";
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(directory.path().join("other"), format!("OPTIONS='{FLAGS}'")).unwrap();
    let shells = ["/bin/sh", "/bin/bash"].into_iter().filter(|shell| Path::new(shell).exists());
    let (mut random, mut obeyed) = (fastrand::Rng::with_seed(1), 0);
    for setting in SETTING.iter().cycle().take(4 * SETTING.len()) {
        let mut parts = Vec::from_iter((0..3).map(|_| *random.choice(HARMLESS).unwrap()));
        parts.insert(random.usize(..=3), setting);
        let mut text = String::new();
        for part in parts {
            let can_share_line = !part.is_empty() && !part.contains('#') && random.bool();
            text += &(part.replace('@', FLAGS) + if can_share_line { "; " } else { "\n" });
        }
        match read(&text) {
            Err(error) => assert!(error.starts_with("file: line "), "{error}"),
            Ok(flags) => {
                for shell in shells.clone() {
                    let mut command = Command::new(shell);
                    command.args(["-c", &format!("{text}\nprintf '%s ' $OPTIONS")]).env_clear();
                    let output = command.current_dir(&directory).stdin(Stdio::null()).output();
                    let theirs = String::from_utf8(output.unwrap().stdout).unwrap();
                    assert_eq!(flags, theirs.trim(), "{shell}: {text}");
                }
                obeyed += 1;
            }
        }
    }
    assert_eq!(obeyed, 4 * 5, "the first five forms take effect");
}

#[test]
fn a_file_that_only_sunos_would_read_sets_no_flags() {
    let sunos = ["BANNER=Joe's", "BANNER=Hi $HOSTNAME (lab) & co", "Edit with care.", "BANNER: hi"];
    for line in HARMLESS.iter().chain(&sunos) {
        assert_eq!(read(line), Ok(String::new()), "{line}");
        assert_eq!(read(&format!("{line}\nOPTIONS=-N\n")), Ok("-N".into()), "{line}");
    }
}

#[test]
fn flags_that_another_lines_quote_would_swallow_are_an_error() {
    let error = read("\nBANNER=Joe's\nOPTIONS=-N\n# Joe's").unwrap_err();
    assert!(error.starts_with("file: line 2: OPTIONS: is inside a quote"), "{error}");
}

#[test]
fn forms_that_no_shell_would_take_are_read_as_they_are_meant() {
    for text in [
        "OPTIONS=--allow 10.0.0.0/8",
        "options = --allow 10.0.0.0/8",
        "OPTIONS=\nOPTIONS=\"--allow\n  # the lab\n  '10.0.0.0/8'\"; export OPTIONS",
    ] {
        assert_eq!(read(text), Ok("--allow 10.0.0.0/8".into()), "{text}");
    }
}
