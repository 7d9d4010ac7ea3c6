//! Pacing on a simulated clock. A client, a program and a schedule are all made from the input.
//! Where the pacer should change nothing, the run is compared with one through a plain terminal.

use std::collections::VecDeque;
use std::time::Duration;

use super::Harness;
use super::choices::Choices;
use super::program::{Program, Schedule, Step};
use crate::defs::{FREEBSD, Flag, LINUX, NETBSD};
use crate::session::{Reader, Settings};

const NAME: &str = "ada";
const PASSWORD: &str = "swordfish";
const WRONG_PASSWORD: &str = "marlin";
const COMMANDS: [&str; 3] = ["one", "two", "three"];
/// As they cross the network. The last two are one Return too many, as Expect sends them.
const LINE_ENDS: [&str; 5] = ["\r\n", "\r\0", "\n", "\r\0\n", "\n\r\0"];
/// In milliseconds, on both sides of each limit.
const PAUSES: [u64; 8] = [0, 0, 0, 1, 30, 400, 1300, 9000];

/// Long enough for all that a client sends at once to arrive.
const MOMENT: Duration = Duration::from_millis(1);

/// How long a reply can wait for a program that is not seen to read: the pacer's limit, and one check.
const LONGEST_WAIT: Duration = Duration::from_millis(320);

/// A system, and the way in which its login asks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Login {
    /// It flushes, sets the modes and prompts.
    Linux,
    /// The same, behind a wrapper that hides what it is.
    Wrapped,
    /// It flushes, prompts, and then turns echo off.
    BusyBox,
    /// For a password it prompts, and then flushes and turns echo off.
    FreeBsd,
    /// telnet-login, which asks as Linux's logins do.
    OursOnFreeBsd,
    /// It asks for a password through getpass(3).
    NetBsd,
    /// It asks for everything through getpass(3).
    NetBsdPam,
}

impl Login {
    fn any(choices: &mut Choices<'_>) -> Self {
        use Login::*;
        choices.of(&[Linux, Wrapped, BusyBox, FreeBsd, OursOnFreeBsd, NetBsd, NetBsdPam])
    }

    fn is_on_linux(self) -> bool {
        matches!(self, Self::Linux | Self::Wrapped | Self::BusyBox)
    }

    fn settings(self) -> Settings {
        let (platform, reader) = match self {
            Self::Linux | Self::BusyBox => (LINUX, Reader::Login),
            Self::Wrapped => (LINUX, Reader::Unknown),
            Self::FreeBsd => (FREEBSD, Reader::BsdLogin),
            Self::OursOnFreeBsd => (FREEBSD, Reader::Login),
            Self::NetBsd | Self::NetBsdPam => (NETBSD, Reader::BsdLogin),
        };
        Settings { platform, reader, ..Harness::settings() }
    }
}

/// One thing that a client does.
#[derive(Debug, Clone)]
enum Move {
    Send(String),
    Sleep(Duration),
    Await(&'static str),
}

/// What came of a run.
#[derive(Debug, PartialEq, Eq)]
struct Outcome {
    /// What each read returned, and when.
    reads: Vec<(Duration, String)>,
    shown: String,
}

impl Outcome {
    /// What was read, line by line. Blank lines are left out.
    fn lines(&self) -> Vec<String> {
        let text: String = self.reads.iter().map(|(_, text)| text.as_str()).collect();
        text.split(['\r', '\n']).filter(|line| !line.is_empty()).map(String::from).collect()
    }
}

/// A program and a client, and all else that decides a run.
#[derive(Debug, Clone)]
struct Dialogue {
    login: Login,
    is_paced: bool,
    is_binary: bool,
    is_line_mode: bool,
    /// The client has sent its user's name as a variable, and login gets it as an argument.
    has_name: bool,
    schedule: Schedule,
    program: Vec<Step>,
    /// The program's prompts, and the answers that it should read.
    exchanges: Vec<(&'static str, &'static str)>,
    client: Vec<Move>,
}

impl Choices<'_> {
    fn pause(&mut self) -> Duration {
        Duration::from_millis(self.of(&PAUSES))
    }
}

impl Dialogue {
    fn new(login: Login) -> Self {
        Self {
            login,
            is_paced: true,
            is_binary: false,
            is_line_mode: false,
            has_name: false,
            schedule: Schedule::Calm,
            program: Vec::new(),
            exchanges: Vec::new(),
            client: Vec::new(),
        }
    }

    fn start(&self) -> Harness {
        let mut settings = self.login.settings();
        settings.reader = if self.is_paced { settings.reader } else { Reader::NotLogin };
        let mut policy = Harness::policy();
        policy.linemode.offer = self.is_line_mode;
        let mut harness = Harness::with(policy, settings);
        harness.terminal().has_waiting_reader = self.login.is_on_linux().then_some(false);
        harness.feed(if self.is_binary { b"\xff\xfb\x00" } else { b"" });
        harness.feed(if self.is_line_mode { b"\xff\xfb\x22" } else { b"" });
        harness.feed(if self.has_name { b"\xff\xfa\x27\0\0USER\x01ada\xff\xf0" } else { b"" });
        harness.start_login();
        harness.sent.clear();
        harness.terminal().program = Some(Program::new(&self.program, self.schedule, harness.now));
        harness
    }

    fn run(&self) -> Outcome {
        let mut harness = self.start();
        let mut client = VecDeque::from(self.client.clone());
        // When the client's sleep ends, and how much of the screen it has looked at.
        let (began, mut waking, mut seen) = (harness.now, harness.now, 0);
        loop {
            // The program goes first, and as far as it can: the network takes time too.
            let has_moved = harness.run_program();
            let now = harness.now;
            match client.front().filter(|_| !has_moved && waking <= now) {
                Some(Move::Send(text)) => harness.feed(text.as_bytes()),
                Some(Move::Sleep(time)) => waking = now + *time,
                Some(Move::Await(text))
                    if memchr::memmem::find(&harness.sent[seen..], text.as_bytes())
                        .inspect(|at| seen += at + text.len())
                        .is_some() => {}
                _ if has_moved => continue,
                _ => {
                    let program = harness.terminal().program.as_ref().unwrap();
                    let next = [program.next_turn(), Some(waking).filter(|&time| time > now)];
                    let Some(next) = next.into_iter().chain([harness.deadline()]).flatten().min()
                    else {
                        break;
                    };
                    assert!(next < began + Duration::from_secs(600), "no end to {self:?}");
                    harness.advance_to(next);
                    continue;
                }
            }
            client.pop_front();
        }
        let reads = harness.terminal().program.take().unwrap().reads;
        let reads = reads.into_iter().map(|(time, text)| (time - began, text)).collect();
        Outcome { reads, shown: String::from_utf8_lossy(&harness.sent).into() }
    }

    fn run_plain(&self) -> Outcome {
        Self { is_paced: false, ..self.clone() }.run()
    }

    /// Linux's terminal writes a line and its end apart, and we can read between the two.
    fn print_line(&mut self, text: &'static str) {
        self.program.push(Step::Print(text));
        self.program.extend((!self.login.is_on_linux()).then_some(Step::AtOnce));
        self.program.push(Step::Print("\r\n"));
    }

    fn ask_name(&mut self) {
        use Step::*;
        let (prompt, read) = (Print("login: "), Read { is_seen: true });
        self.program.extend(match self.login {
            Login::FreeBsd | Login::NetBsd => vec![prompt, read],
            Login::NetBsdPam => {
                vec![
                    Getpass(true),
                    prompt,
                    read,
                    Print(NAME),
                    Getpass(false),
                    Sleep(MOMENT),
                    Print("\r\n"),
                ]
            }
            _ => vec![Flush, prompt, read],
        });
        self.exchanges.push(("login: ", NAME));
    }

    fn ask_password(&mut self, password: &'static str) {
        use Step::*;
        let (prompt, read) = (Print("Password: "), Read { is_seen: true });
        let [hide, show] = [false, true].map(|on| Set(Flag::Echo, on));
        self.program.extend(match self.login {
            Login::Linux | Login::Wrapped => vec![Flush, hide, prompt, read, show],
            Login::BusyBox => vec![Flush, prompt, hide, read, show],
            Login::FreeBsd => {
                vec![prompt, Drain, Flush, AtOnce, hide, Read { is_seen: false }, show]
            }
            Login::OursOnFreeBsd => vec![Drain, Flush, AtOnce, hide, prompt, read, show],
            Login::NetBsd | Login::NetBsdPam => vec![Getpass(true), prompt, read, Getpass(false)],
        });
        self.program.push(Print("\r\n"));
        self.exchanges.push(("Password: ", password));
    }

    /// `longest_rest` bounds the pause between a refusal and the next question.
    fn add_login(&mut self, longest_rest: Duration, choices: &mut Choices<'_>) {
        use Step::*;
        // An unknown program has a second to show that it is a login.
        let longest = if self.login == Login::Wrapped { 600 } else { u64::MAX };
        self.program.push(Sleep(choices.pause().clamp(MOMENT, Duration::from_millis(longest))));
        self.has_name = choices.of(&[false, false, true]);
        let passwords = choices.of(&[&[PASSWORD][..], &[WRONG_PASSWORD, PASSWORD]]);
        for (attempt, &password) in passwords.iter().enumerate() {
            if attempt > 0 || !self.has_name {
                self.ask_name();
                self.program.push(Sleep(choices.pause().max(MOMENT)));
            }
            self.ask_password(password);
            self.program.push(Sleep(choices.pause()));
            if password == WRONG_PASSWORD {
                self.print_line("Login incorrect");
                self.program.push(Sleep(choices.pause().min(longest_rest)));
            }
        }
        // shadow's login flushes once more, so that the shell's prompt looks like a question.
        self.program.extend(choices.of(&[None, Some(Flush)]).filter(|_| self.login.is_on_linux()));
    }

    /// A shell or a menu, with job control or without, cooked or raw, and prompting in any way.
    fn add_shell(&mut self, choices: &mut Choices<'_>) {
        use Step::*;
        if choices.of(&[false, true]) {
            self.print_line("Welcome");
        }
        self.program.push(Sleep(choices.pause()));
        self.program.extend(choices.of(&[false, true]).then_some(StartForegroundJob));
        if choices.of(&[false, false, true]) {
            self.program.extend([Set(Flag::Canonical, false), Set(Flag::CrToNl, false)]);
        }
        let (prompt, is_seen) =
            (choices.of(&["$ ", "Choose:\r\n", "\x05"]), choices.of(&[true, false]));
        for command in COMMANDS {
            self.program.extend([Print(prompt), Read { is_seen }, Sleep(choices.pause())]);
            self.exchanges.push((prompt, command));
        }
        // For blank lines, which a raw program may have counted as answers.
        self.program.extend(vec![Read { is_seen }; 2 * COMMANDS.len()]);
    }
}

/// Pacing touches only input that would otherwise be lost.
pub fn pacing(bytes: &[u8]) {
    let mut choices = Choices(bytes);
    let properties = [waiting_client_is_not_touched, raw_terminal_is_not_paced, script_logs_in];
    choices.of(&properties)(&mut choices);
}

/// A client that waits for each prompt has its bytes passed unchanged. They wait only for a program
/// that has been a login and is not seen to read, and only briefly.
fn waiting_client_is_not_touched(choices: &mut Choices<'_>) {
    let mut dialogue = Dialogue::new(Login::any(choices));
    let is_login = dialogue.login != Login::Wrapped || choices.of(&[true, false]);
    if is_login {
        dialogue.add_login(Duration::MAX, choices);
    }
    let questions = dialogue.exchanges.len();
    dialogue.add_shell(choices);
    let is_binary = choices.of(&[false, true]);
    let mut client = Vec::new();
    for (at, &(prompt, answer)) in dialogue.exchanges.iter().enumerate() {
        // The next flush takes a stray byte. Where there is none, it would be an answer too.
        let is_flushed = at < questions && answer == NAME && dialogue.login != Login::BusyBox;
        let ends = if is_binary { &["\r", "\n"][..] } else { &LINE_ENDS[..3] };
        let end = choices.of(if is_flushed { &LINE_ENDS } else { ends });
        client.extend([Move::Await(prompt), Move::Sleep(choices.pause())]);
        match choices.of(&[false, true]) {
            false => client.push(Move::Send(format!("{answer}{end}"))),
            true => client.extend([answer, end].map(|keys| Move::Send(keys.into()))),
        }
    }
    (dialogue.is_binary, dialogue.client) = (is_binary, client);
    let (paced, plain) = (dialogue.run(), dialogue.run_plain());
    let is_seen =
        dialogue.login.is_on_linux() && !dialogue.program.contains(&Step::Read { is_seen: false });
    assert_eq!(paced.reads.len(), plain.reads.len(), "{dialogue:?}");
    for (at, (paced, plain)) in paced.reads.iter().zip(&plain.reads).enumerate() {
        let may_wait = is_login && !is_seen && at >= questions;
        let waits = if may_wait { (at + 1 - questions).min(2) as u32 } else { 0 };
        let is_in_time = (plain.0..=plain.0 + waits * LONGEST_WAIT).contains(&paced.0);
        assert!(paced.1 == plain.1 && is_in_time, "{paced:?} {plain:?} {dialogue:?}");
    }
    assert!(!paced.shown.contains(PASSWORD));
}

/// Whatever has gone before, keys reach a terminal that is not canonical at once and unchanged.
fn raw_terminal_is_not_paced(choices: &mut Choices<'_>) {
    use Step::*;
    let (mut program, mut client) = (Vec::new(), Vec::new());
    let steps = [Flush, Print("Menu: "), Print("Menu\r\n"), Set(Flag::Echo, false)];
    for _ in 0..choices.of(&[0, 1, 2, 3, 5]) {
        program.push(choices.of(&steps));
        client.extend(
            choices.of(&[None, None, Some("x"), Some("\r\n")]).map(|keys| Move::Send(keys.into())),
        );
        program.push(Sleep(choices.pause()));
    }
    program.extend([Set(Flag::Canonical, false), Set(Flag::CrToNl, false)]);
    // What was typed while it was cooked has arrived by then, and is put aside.
    program.extend([
        Sleep(Duration::from_millis(300)),
        Flush,
        Print(choices.of(&["raw: ", "raw\r\n"])),
    ]);
    client.push(Move::Await("raw"));
    for _ in 0..4 {
        program.push(Read { is_seen: choices.of(&[true, false]) });
        let keys = choices.of(&["\r\0", "k", "\r\0k", "\n", "a\r\nb\r\n"]);
        client.extend([Move::Send(keys.into()), Move::Sleep(choices.pause())]);
    }
    let dialogue = Dialogue { program, client, ..Dialogue::new(Login::any(choices)) };
    let paced = dialogue.run();
    assert_eq!(paced.reads, dialogue.run_plain().reads, "{dialogue:?}");
    assert_eq!(paced.reads.len(), 4);
}

/// Under any schedule, a script that sends its lines ahead, at once or in pieces, logs in and runs
/// its commands, and no password is echoed.
fn script_logs_in(choices: &mut Choices<'_>) {
    let mut dialogue = Dialogue::new(Login::any(choices));
    let seed = [(); 4].map(|()| choices.byte());
    // An unknown program's second is one of the clock's, whether or not it has run.
    let has_freezes = dialogue.login != Login::Wrapped;
    dialogue.schedule = Schedule::Hostile { state: u32::from_le_bytes(seed), has_freezes };
    dialogue.is_line_mode = cfg!(feature = "linemode")
        && dialogue.login.is_on_linux()
        && choices.of(&[false, false, true]);
    let is_in_pieces = choices.of(&[false, true, true]);
    // Text that comes during a long rest after a message is taken for a reply to a menu.
    dialogue.add_login(if is_in_pieces { 30 * MOMENT } else { Duration::MAX }, choices);
    dialogue.add_shell(choices);
    let end = choices.of(&LINE_ENDS);
    dialogue.client.push(match choices.of(&[None, Some("\r\n"), Some("")]) {
        None => Move::Await(dialogue.exchanges[0].0),
        Some(wake_up) => Move::Send(wake_up.into()),
    });
    let answers: Vec<_> = dialogue.exchanges.iter().map(|&(_, answer)| answer).collect();
    if is_in_pieces {
        for answer in &answers {
            let (head, tail) = answer.split_at(choices.of(&[0, 0, 1, 3]));
            for piece in [head.into(), format!("{tail}{end}")] {
                let pause = MOMENT * choices.of(&[0, 0, 1, 10, 50]);
                dialogue.client.extend([Move::Send(piece), Move::Sleep(pause)]);
            }
        }
    } else {
        dialogue.client.push(Move::Send(answers.iter().flat_map(|text| [text, end]).collect()));
    }
    let outcome = dialogue.run();
    let is_shown = [PASSWORD, WRONG_PASSWORD].iter().any(|word| outcome.shown.contains(word));
    assert!(!is_shown, "a password is shown: {dialogue:?} {outcome:?}");
    let is_whole = outcome.lines().iter().all(|line| answers.contains(&line.as_str()));
    assert!(is_whole, "part of a line is read: {dialogue:?} {outcome:?}");
    assert_eq!(outcome.lines(), answers, "{dialogue:?} {outcome:?}");
}

/// What an unknown program makes of a line that is sent at once.
#[cfg(test)]
fn send_early(program: &[Step]) -> Outcome {
    let client = vec![Move::Send("early\r\n".into())];
    Dialogue { program: program.into(), client, ..Dialogue::new(Login::Wrapped) }.run()
}

#[test]
fn a_program_that_reads_without_a_prompt_is_not_kept_waiting() {
    let outcome = send_early(&[Step::Read { is_seen: true }]);
    assert_eq!(outcome.reads, [(Duration::ZERO, "early\n".into())]);
}

#[test]
fn early_text_is_not_echoed_for_a_program_that_goes_raw_within_a_second() {
    use Step::*;
    let raw = [Flag::Echo, Flag::Canonical].map(|flag| Set(flag, false));
    let outcome = send_early(&[
        Sleep(Duration::from_millis(900)),
        raw[0],
        raw[1],
        Print("> "),
        Read { is_seen: true },
    ]);
    assert_eq!((outcome.lines(), outcome.shown), (vec!["early".into()], "> ".into()));
}

#[test]
fn a_reply_reaches_a_menu_that_never_stops_printing() {
    let mut dialogue = Dialogue::new(Login::Linux);
    dialogue.ask_name();
    dialogue.program.extend([Step::Print("tick\r\n"), Step::Sleep(100 * MOMENT)].repeat(5));
    dialogue.program.push(Step::Read { is_seen: false });
    let [name, reply] = ["ada\r\n", "quit\r\n"].map(|line| Move::Send(line.into()));
    dialogue.client = vec![Move::Await("login: "), name, Move::Await("tick"), reply];
    assert_eq!(dialogue.run().reads, dialogue.run_plain().reads);
}

#[test]
fn an_interrupt_is_not_held_although_more_keys_come_with_it() {
    for keys in ["\x03", "\x03x", "\x03\n"] {
        let mut dialogue = Dialogue::new(Login::Linux);
        dialogue.ask_name();
        let mut harness = dialogue.start();
        while harness.run_program() {}
        harness.feed(b"ada\r\n");
        harness.feed(format!("{PASSWORD}\r\n{keys}").as_bytes());
        assert_eq!(harness.terminal().written, format!("ada\r{keys}").as_bytes());
    }
}

#[test]
fn a_line_that_waits_for_room_is_no_sign_of_a_login() {
    let settings = Settings { platform: NETBSD, reader: Reader::Unknown, ..Harness::settings() };
    let mut harness = Harness::with(Harness::policy(), settings);
    harness.start_login();
    harness.terminal().program_writes(b"ready");
    harness.settle();
    harness.terminal().is_full = true;
    harness.session.client_ready(
        crate::session::ClientEvent::Sent { bytes: b"line\n", is_all: true },
        harness.now,
    );
    assert_eq!(harness.advance(), None);
}
