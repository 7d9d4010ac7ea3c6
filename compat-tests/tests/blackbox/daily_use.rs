//! A day's work at bash, through Debian's two `telnet` clients on a real terminal.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use compat_tests::isolation::{HOME, PASSWORD, PROMPT, USER, use_bash, with_account};
use compat_tests::process::OwnedChild;
use compat_tests::server::Server;
use compat_tests::terminal::{Output, Terminal};
use compat_tests::tools::{sh, unpacked};
use compat_tests::transcript::Transcript;
use compat_tests::{eventually, noise};

use crate::assert_lacks;
use crate::data::numbers;
use crate::real_login::{inetutils_telnet, log_in_at};

const CHARACTER_MODE: &[&str] = &["-h"];
const BOTH_MODES: &[&str] = if cfg!(feature = "full") { &["-h", "-l"] } else { CHARACTER_MODE };

/// Runs `test` with each flag and each client's command line. It is port 23, because only there
/// do these clients open the negotiation themselves.
pub fn with_each_client(flags: &[&str], test: impl Fn(&str) + Sync) {
    let telnet_ssl = unpacked("telnet-ssl", "usr/bin/telnet-ssl").display().to_string();
    for flag in flags {
        for client in [&inetutils_telnet(), &telnet_ssl] {
            println!("telnetd {flag}, {client}");
            with_account(|| {
                use_bash();
                let _listener = Server::bare().flags(&[flag, "127.0.0.1:23"]).start();
                test(&format!("{client} 127.0.0.1"));
            });
        }
    }
}

fn logged_in_by(client: &str) -> Terminal {
    let mut terminal = Terminal::run(client);
    log_in_at(&mut terminal);
    terminal
}

fn at_bash(flags: &[&str], test: impl Fn(&mut Terminal) + Sync) {
    with_each_client(flags, |client| test(&mut logged_in_by(client)));
}

/// Returns once `command` has the terminal.
fn start(terminal: &mut Terminal, command: &str) {
    terminal.enter(&format!("sh -c 'echo go$((6 * 7)); exec {command}'"));
    terminal.expect("go42");
}

fn file(name: &str) -> Vec<u8> {
    fs::read(format!("{HOME}/{name}")).unwrap_or_default()
}

/// What a program that reads lines needs of its terminal: echo, line ends and ^C.
pub fn assert_cooked(terminal: &mut Terminal) {
    terminal.enter("touch victim; rm -i victim");
    terminal.expect("'victim'?");
    terminal.press("yes-really");
    terminal.expect("yes-really");
    terminal.enter("");
    terminal.expect(PROMPT.trim());
    assert!(!fs::exists(format!("{HOME}/victim")).unwrap());
    start(terminal, "sleep 100");
    terminal.press("\x03");
    terminal.expect(PROMPT.trim());
    terminal.enter("echo \"<$?>\"");
    terminal.expect("<130>");
    terminal.expect(PROMPT.trim());
}

fn assert_works_inside(flags: &[&str], command: &str) {
    at_bash(flags, |terminal| {
        sh(&format!(
            "echo '{USER} ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/{USER}
             sed -i '1i auth sufficient pam_permit.so' /etc/pam.d/su
             install -d -m 777 /run/screen; install -d -o {USER} /run/tmux
             echo \"PS1='inner {PROMPT}'\" | tee {HOME}/.bashrc >{HOME}/.profile"
        ));
        terminal.enter(command);
        terminal.expect(&format!("inner {}", PROMPT.trim()));
        assert_cooked(terminal);
        terminal.enter("exit");
        while terminal.expect(PROMPT).ends_with(&format!("inner {PROMPT}")) {}
        assert_cooked(terminal);
    });
}

#[test]
#[ignore = "needs root and packages"]
fn bash_edits_recalls_and_runs_commands() {
    at_bash(BOTH_MODES, |terminal| {
        terminal.enter("cho $((6 * 8\x7f7))\x01e");
        terminal.expect("42\r\n");
        terminal.expect(PROMPT);
        terminal.enter("\x10!");
        terminal.expect("42!\r\n");
        terminal.expect(PROMPT);
        assert_cooked(terminal);
    });
}

#[test]
#[ignore = "needs root and packages"]
fn screen_works() {
    assert_works_inside(CHARACTER_MODE, "screen -q");
}

#[test]
#[ignore = "needs root and packages"]
fn script_works() {
    assert_works_inside(CHARACTER_MODE, "script -q /dev/null");
}

#[test]
#[ignore = "needs root and packages"]
fn tmux_works() {
    assert_works_inside(BOTH_MODES, "TMUX_TMPDIR=/run/tmux tmux");
}

#[test]
#[ignore = "needs root and packages"]
fn su_works() {
    assert_works_inside(BOTH_MODES, "su tester");
    assert_works_inside(CHARACTER_MODE, "su -P tester");
}

#[test]
#[ignore = "needs root and packages"]
fn sudo_works() {
    assert_works_inside(BOTH_MODES, "sudo -u tester bash");
    at_bash(BOTH_MODES, |terminal| {
        sh(&format!("echo '{USER} ALL=(ALL) ALL' >/etc/sudoers.d/{USER}"));
        terminal.enter("sudo id -un");
        terminal.expect("password for tester: ");
        terminal.enter(PASSWORD);
        assert_lacks(&terminal.expect("root"), PASSWORD);
    });
}

#[test]
#[ignore = "needs root and packages"]
fn vi_writes_what_is_typed() {
    at_bash(BOTH_MODES, |terminal| {
        terminal.enter("vi note");
        terminal.expect("~");
        terminal.press("ione\rtwo\x1b:wq\r");
        terminal.expect(PROMPT);
        assert_eq!(file("note"), b"one\ntwo\n");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn read_hides_a_secret() {
    at_bash(BOTH_MODES, |terminal| {
        terminal.enter("read -s -p \"pin$((6 * 7)):\" pin; echo \"<${#pin}>\"");
        terminal.expect("pin42:");
        terminal.enter("hunter2");
        assert_lacks(&terminal.expect("<7>"), "hunter2");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn a_job_stops_and_resumes() {
    at_bash(BOTH_MODES, |terminal| {
        start(terminal, "tr a-z A-Z");
        terminal.press("\x1a");
        terminal.expect("Stopped");
        terminal.expect(PROMPT);
        terminal.enter("fg");
        terminal.expect("A-Z'");
        terminal.enter("resumed");
        terminal.expect("RESUMED");
        terminal.press("\x04");
        terminal.expect(PROMPT);
    });
}

#[test]
#[ignore = "needs root and packages"]
fn a_long_paste_arrives_whole() {
    at_bash(BOTH_MODES, |terminal| {
        start(terminal, "head -n 20000 >pasted");
        let mut keyboard = terminal.screen.file.try_clone().unwrap();
        let paste = numbers(20_000).replace('\n', "");
        let typist = std::thread::spawn(move || keyboard.write_all(paste.as_bytes()).unwrap());
        terminal.expect(PROMPT);
        typist.join().unwrap();
        assert!(file("pasted") == numbers(20_000).replace('\r', "").as_bytes());
    });
}

#[test]
#[ignore = "needs root and packages"]
fn a_piped_script_feeds_its_commands() {
    with_each_client(BOTH_MODES, |client| {
        let mut command = Command::new("sh");
        command.args(["-c", &format!("exec {client}")]).env_clear().stderr(Stdio::null());
        let mut telnet =
            OwnedChild(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
        let mut screen = Output::new(telnet.0.stdout.take().unwrap());
        let script = "head -2 > f\none\ntwo";
        for (prompt, answer) in [("login: ", USER), ("Password: ", PASSWORD), (PROMPT, script)] {
            screen.expect(prompt);
            telnet.0.stdin.as_ref().unwrap().write_all(format!("{answer}\n").as_bytes()).unwrap();
        }
        eventually("the file is written", || file("f") == b"one\ntwo\n");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn zmodem_carries_a_file_both_ways() {
    with_each_client(BOTH_MODES, |client| {
        let mut terminal = logged_in_by(&client.replace(' ', " -8 -E "));
        let data = noise(300_000);
        fs::write("/run/up", &data).unwrap();
        fs::write(format!("{HOME}/down"), &data).unwrap();
        for (remote, local) in [("rz -q", ["sz", "up"]), ("sz -q down", ["rz", "-y"])] {
            terminal.enter(remote);
            // As a terminal emulator does, start our end on seeing the first header.
            terminal.expect("**\x18B0");
            let mut command = Command::new(local[0]);
            command.args(["-q", local[1]]).current_dir("/run");
            assert!(terminal.run_transfer(command).success());
            // Press nothing yet. The far end flushes its terminal as it exits, and NetKit's client
            // quits if a key comes at the same moment as the Synch.
            terminal.expect(PROMPT);
        }
        assert!(file("up") == data && fs::read("/run/down").unwrap() == data);
    });
}
