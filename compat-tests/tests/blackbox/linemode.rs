//! Linemode and kludge linemode: a scripted client first, then a real one.
//!
//! FreeBSD's terminals have no line mode. There the same clients must be served in character mode.

use compat_tests::client::ClientProfile;
use compat_tests::codes::Message::{Command, Verb};
use compat_tests::codes::*;
use compat_tests::eventually;
use compat_tests::isolation::{HOME, PASSWORD, PROMPT, USER, use_bash, with_account};
use compat_tests::server::{Server, Session};
use compat_tests::terminal::Terminal;
use compat_tests::tools::{sh, unpacked};
use compat_tests::transcript::Transcript;
use nix::sys::termios::{LocalFlags, SpecialCharacterIndices};

use crate::data::numbers;
use crate::real_login::{inetutils_telnet, log_in_at};
use crate::{IS_FREEBSD, SHOW_LINES, assert_lacks, ready};

fn editing_client() -> ClientProfile {
    ClientProfile::modern().willing(LINEMODE)
}

fn offering(server: Server) -> Server {
    server.flags(&["--offer-linemode"])
}

fn editing(script: &str) -> Session {
    let mut session = ready(offering(Server::running(script)), editing_client());
    session.round_trip();
    session.forget_messages();
    session
}

/// The server's echo, which in line mode is none.
fn echo(text: &str) -> String {
    if IS_FREEBSD { text.into() } else { String::new() }
}

/// One read of the terminal, shown in brackets.
const READ_ONCE: &str = "echo \"[$(dd bs=4096 count=1 2>/dev/null)]\"";

#[test]
fn without_a_flag_line_mode_comes_only_when_it_is_asked_for() {
    let mut session = ready(Server::running(SHOW_LINES), editing_client().willing(TIMING_MARK));
    session.line("a");
    if crate::IS_NETBSD {
        // There it is offered, as the system's own server does.
        return assert_eq!(session.expect(">\r\n"), "<a>\r\n");
    }
    assert_eq!(session.expect(">\r\n"), "a\r\n<a>\r\n");
    session.say(Verb(WILL, LINEMODE));
    session.expect_message(if IS_FREEBSD { Verb(DONT, LINEMODE) } else { Verb(WONT, ECHO) });
    session.line("b");
    assert_eq!(session.expect(">\r\n"), echo("b\r\n") + "<b>\r\n");
}

#[test]
fn the_server_does_not_echo_and_a_line_then_eof_ends_cat() {
    let mut session = editing("echo ready; cat; echo over");
    session.send([b"line\r\n", &[IAC, EOF][..]].concat());
    assert_eq!(session.rest(), echo("line\r\n^D\x08\x08") + "line\r\nover\r\n");
}

#[test]
fn each_reader_gets_one_whole_line() {
    let mut session = editing(&format!("echo ready; for n in 1 2 3; do {READ_ONCE}; done"));
    session.send("one\r\ntwo\r\0th");
    session.expect("[one]\r\n[two]\r\n");
    session.round_trip();
    session.send("ree\r\n");
    assert_eq!(session.rest(), echo("ree\r\n") + "[three]\r\n");
}

#[test]
fn a_long_paste_loses_nothing() {
    let mut session = editing("echo ready; cat >$DIR/pasted");
    session.send([numbers(30_000).as_bytes(), &[IAC, EOF]].concat());
    session.rest();
    assert!(
        std::fs::read_to_string(session.server.path("pasted")).unwrap()
            == numbers(30_000).replace('\r', "")
    );
}

#[test]
fn a_line_ends_even_where_cr_does_not() {
    let mut session = editing(&format!("stty -icrnl; echo ready; {READ_ONCE}"));
    session.send("line\r\n");
    if IS_FREEBSD {
        // In character mode it is the CR that the terminal gets.
        session.send("\x04");
        return assert!(session.rest().ends_with("[line\r\0]\r\n"));
    }
    assert_eq!(session.rest(), "[line]\r\n");
}

#[test]
fn without_editing_return_and_line_feed_stay_apart() {
    let mut session = editing("stty -icanon -icrnl; echo ready; head -c 4 | od -An -c");
    // telnetlib3 sends a bare CR.
    session.send("\r\n\r\0\n\r");
    session.expect(if IS_FREEBSD { r"\r  \r  \n  \r" } else { r"\n  \r  \n  \r" });
}

#[test]
fn an_interrupt_discards_unread_lines_but_not_later_ones() {
    let mut session =
        editing(&format!("trap : INT; sh -c 'echo ready; exec sleep 100'; {READ_ONCE}"));
    session.send([b"stale\r\nstale\r\n", &[IAC, IP][..], b"fresh\r\n"].concat());
    assert_eq!(session.rest(), echo("fresh\r\n") + "[fresh]\r\n");
}

#[test]
fn will_echo_comes_ahead_of_the_password_prompt() {
    for reset in [":", "stty sane"] {
        let mut session = editing(&format!(
            "echo ready; while read _; do {reset}; stty -echo; printf 'pw: '; read _; stty echo; echo; done"
        ));
        for _ in 0..20 {
            session.line("");
            session.expect("pw: ");
            let offer = session.history.iter().rfind(|(_, message)| *message == Verb(WILL, ECHO));
            let expected = if IS_FREEBSD { 0 } else { session.data_count - "pw: ".len() };
            assert_eq!(offer.unwrap().0, expected);
            session.line("secret");
            assert_eq!(session.expect("\n"), "\r\n");
            if !IS_FREEBSD {
                session.expect_message(Verb(WONT, ECHO));
            }
        }
    }
}

#[test]
fn stty_sane_succeeds_and_line_mode_goes_on() {
    let mut session = editing(&format!(
        "echo ready; read _; stty sane; echo status $?; {READ_ONCE}; stty erase '#'; read _"
    ));
    session.line("");
    assert_eq!(session.expect("0\r\n"), echo("\r\n") + "status 0\r\n");
    session.line("once");
    assert_eq!(session.expect("]\r\n"), echo("once\r\n") + "[once]\r\n");
    if !IS_FREEBSD {
        session.expect_message(sub(LINEMODE, [3, 10, 2, b'#']));
    }
}

#[test]
fn the_clients_special_characters_reach_the_terminal_and_a_huge_list_is_harmless() {
    let mut session = editing("echo ready; read _; stty -a");
    session.say(sub(LINEMODE, [&[3][..], &[10, 2, 8, 200, 2, 1].repeat(50_000)].concat()));
    if !IS_FREEBSD {
        assert_eq!(session.expect_sub(LINEMODE, &[3]), [10, 0x82, 8, 200, 0, 0]);
    }
    session.line("");
    session.expect(if IS_FREEBSD { "erase = ^?" } else { "erase = ^H" });
}

#[test]
fn a_kludge_client_follows_the_terminal_and_its_keys_work() {
    let script = format!(
        "echo ready; cat; trap 'echo interrupted' INT; stty -icanon -echo; sh -c 'echo raw; exec sleep 100'; stty sane; {SHOW_LINES}"
    );
    let mut session =
        ready(offering(Server::running(&script)), ClientProfile::modern().willing(TIMING_MARK));
    session.round_trip();
    session.round_trip();
    assert_eq!([SGA, ECHO].map(|option| session.server_will(option)), [IS_FREEBSD; 2]);
    session.send("line\r\n\x04");
    assert_eq!(session.expect("raw"), echo("line\r\n^D\x08\x08") + "line\r\nraw");
    assert!(session.server_will(SGA) && session.server_will(ECHO));
    session.send("\x03");
    session.expect("ready");
    assert_eq!([SGA, ECHO].map(|option| session.server_will(option)), [IS_FREEBSD; 2]);
}

#[test]
fn minus_k_and_minus_l_decide_about_kludge_mode() {
    // Whether the server echoes: at first, after `mode line`, and after `mode character`.
    for (flags, answers_probe, expected) in [
        ("-n", true, [!crate::IS_NETBSD, false, true]),
        ("--offer-linemode", true, [false, false, true]),
        ("--offer-linemode", false, [true, true, true]),
        ("--offer-linemode -k", true, [true, false, true]),
        ("-l", true, [false, false, false]),
        ("-l", false, [true, true, true]),
        ("-kl", true, [true, false, false]),
    ] {
        let client_profile = if answers_probe {
            ClientProfile::modern().willing(TIMING_MARK)
        } else {
            ClientProfile::modern()
        };
        let server = Server::running(SHOW_LINES).flags(&Vec::from_iter(flags.split(' ')));
        let mut session = ready(server, client_profile);
        let echoes = [Command(NOP), Verb(DONT, SGA), Verb(DO, SGA)].map(|request| {
            session.round_trip();
            session.say(request);
            session.round_trip();
            session.line("x");
            let echoes = session.expect("<x>\r\n").starts_with('x');
            assert_eq!(echoes, session.server_will(ECHO));
            echoes
        });
        assert_eq!(echoes, if IS_FREEBSD { [true; 3] } else { expected }, "{flags}");
    }
}

#[test]
#[ignore = "needs root"]
fn a_name_and_a_password_typed_ahead_log_in() {
    with_account(|| {
        for waits_for_prompt in [false, true] {
            let mut session = offering(Server::bare()).connect(editing_client());
            if waits_for_prompt {
                session.expect("login: ");
            }
            session.line(&format!("{USER}\r\n{PASSWORD}\r\necho \"<$(id -un)>\""));
            assert_lacks(&session.expect(&format!("<{USER}>")), PASSWORD);
        }
    });
}

const LOCAL: LocalFlags = LocalFlags::ICANON.union(LocalFlags::ECHO);

/// inetutils-telnet at the prompt of dash, editing locally.
fn with_real_client(test: impl FnOnce(&mut Terminal) + Send) {
    with_account(|| {
        let _listener = offering(Server::bare()).flags(&["127.0.0.1:2323"]).start();
        let mut terminal = Terminal::run(&format!("{} 127.0.0.1 2323", inetutils_telnet()));
        log_in_at(&mut terminal);
        await_line_mode(&terminal);
        test(&mut terminal);
    });
}

fn await_line_mode(terminal: &Terminal) {
    terminal.await_modes(LOCAL, LocalFlags::empty());
}

fn await_character_mode(terminal: &Terminal) {
    terminal.await_modes(LocalFlags::empty(), LOCAL);
}

fn assert_shell_works(terminal: &mut Terminal) {
    terminal.enter("echo $((6 * 7))");
    assert_eq!(terminal.expect("42\r\n").matches("6 * 7").count(), 1);
    terminal.expect(PROMPT);
}

#[test]
#[ignore = "needs root and packages"]
fn an_edited_line_crosses_the_network_as_one_packet() {
    with_real_client(|terminal| {
        let packets = || {
            sh("ss -Hti 'sport = :2323' | grep -o 'data_segs_in:[0-9]*' | cut -d: -f2")
                .trim()
                .parse::<u32>()
                .unwrap()
        };
        assert_shell_works(terminal);
        let before = packets();
        for key in ["e", "c", "x", "\x7f", "h", "o", " ", "$", "0"] {
            terminal.press(key);
            terminal.pump().unwrap();
        }
        terminal.enter("");
        terminal.expect("-dash");
        assert_eq!(packets(), before + 1);
    });
}

#[test]
#[ignore = "needs root and packages"]
fn control_keys_work_at_a_real_client() {
    with_real_client(|terminal| {
        for (key, status) in [("\x04", "0"), ("\x03", "130"), ("\x1a", "148")] {
            terminal.enter("cat");
            terminal.enter("twice");
            terminal.expect("twice\r\ntwice\r\n");
            terminal.press(key);
            terminal.expect(PROMPT);
            terminal.enter("echo \"<$?>\"");
            terminal.expect(&format!("<{status}>"));
            terminal.expect(PROMPT);
        }
    });
}

#[test]
#[ignore = "needs root and packages"]
fn full_screen_programs_switch_a_real_client_to_character_mode_and_back() {
    with_real_client(|terminal| {
        for (program, shown, keys) in [
            ("PS1=B\\ASH bash --norc", "BASH", "exit\r"),
            ("vi note", "~", "ihello\x1b:wq\r"),
            ("less /etc/services", "/etc/services\x1b", "q"),
        ] {
            terminal.enter(program);
            terminal.expect(shown);
            await_character_mode(terminal);
            terminal.press(keys);
            terminal.expect(PROMPT);
            await_line_mode(terminal);
        }
        assert_eq!(std::fs::read_to_string(format!("{HOME}/note")).unwrap(), "hello\n");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn stty_reaches_a_real_client_and_sane_leaves_it_usable() {
    with_real_client(|terminal| {
        for (arguments, erase) in [("erase '#'", b'#'), ("sane", 0x7f)] {
            terminal.enter(&format!("stty {arguments}"));
            assert_lacks(&terminal.expect(PROMPT), "unable");
            eventually("the client has the character", || {
                terminal.modes().control_chars[SpecialCharacterIndices::VERASE as usize] == erase
            });
        }
        await_line_mode(terminal);
        assert_shell_works(terminal);
    });
}

#[test]
#[ignore = "needs root and packages"]
fn a_real_client_can_switch_modes() {
    with_real_client(|terminal| {
        for (mode, arrival) in
            [("character", await_character_mode as fn(&Terminal)), ("line", await_line_mode)]
        {
            terminal.press("\x1d");
            terminal.expect("telnet> ");
            terminal.enter(&format!("mode {mode}"));
            // The client's own prompt is in line mode too, so see that it has left that.
            terminal.enter("");
            terminal.expect(PROMPT);
            arrival(terminal);
            assert_shell_works(terminal);
        }
    });
}

#[test]
#[ignore = "needs root and packages"]
fn mode_character_takes_at_a_bash_prompt_and_then_script_works() {
    with_account(|| {
        use_bash();
        sh(&format!("cp {HOME}/.profile {HOME}/.bashrc"));
        let _listener = offering(Server::bare()).flags(&["127.0.0.1:2323"]).start();
        let mut terminal = Terminal::run(&format!("{} 127.0.0.1 2323", inetutils_telnet()));
        log_in_at(&mut terminal);
        terminal.press("\x1d");
        terminal.expect("telnet> ");
        terminal.enter("mode character");
        await_character_mode(&terminal);
        eventually("the monitor has locked the flag", || {
            sh("python3 -c 'import fcntl, os, termios as t; print(any(fcntl.ioctl(os.open(
                \"/dev/\" + os.popen(\"who\").read().split()[1], os.O_NOCTTY), t.TIOCGLCKTRMIOS, bytes(64))))'")
                == "True\n"
        });
        terminal.enter("script -q /dev/null");
        terminal.expect(PROMPT);
        crate::daily_use::assert_cooked(&mut terminal);
        terminal.enter("exit");
        terminal.expect(PROMPT);
        terminal.press("\x1d");
        terminal.expect("telnet> ");
        terminal.enter("mode line");
        eventually("line mode is back", || {
            terminal.enter("sleep 0.1; stty -a");
            terminal.expect("speed");
            !terminal.expect(PROMPT).contains("-extproc")
        });
    });
}

#[test]
#[ignore = "needs root and packages"]
fn minus_l_leaves_clients_without_line_mode_in_character_mode() {
    let busybox = unpacked("busybox-static", "bin/busybox").display().to_string();
    for client in
        [&format!("{busybox} telnet 127.0.0.1 2323"), "plink -telnet -l tester -P 2323 127.0.0.1"]
    {
        with_account(|| {
            let _listener = Server::bare().flags(&["-l", "127.0.0.1:2323"]).start();
            let mut terminal = Terminal::run(client);
            log_in_at(&mut terminal);
            await_character_mode(&terminal);
            assert_shell_works(&mut terminal);
            terminal.enter("vi note");
            terminal.expect("~");
            terminal.press("ihello\x1b:wq\r");
            terminal.expect(PROMPT);
            assert_eq!(std::fs::read_to_string(format!("{HOME}/note")).unwrap(), "hello\n");
            terminal.enter("sh -c 'echo $((6 * 7)); exec sleep 100'");
            terminal.expect("42");
            terminal.press("\x03");
            terminal.expect(PROMPT);
        });
    }
}

#[test]
#[ignore = "needs root and packages"]
fn mode_character_under_minus_l_returns_to_line_mode_with_a_sound_echo() {
    crate::daily_use::with_each_client(&["-l"], |client| {
        sh(&format!("usermod -s /bin/dash {USER}"));
        let mut terminal = Terminal::run(client);
        log_in_at(&mut terminal);
        terminal.press("\x1d");
        terminal.expect("> ");
        terminal.enter("mode character");
        terminal.enter("");
        terminal.expect(PROMPT);
        await_line_mode(&terminal);
        assert_shell_works(&mut terminal);
    });
}
