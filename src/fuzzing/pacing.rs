//! Pacing on a simulated clock. A client and a program, both made from the input, run once through
//! the pacer and once through a plain terminal, and the two runs are compared.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::Harness;
use super::choices::Choices;
use crate::modes::{Flag, ModeChange};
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

/// One thing that a program does.
#[derive(Debug, Clone, Copy)]
enum Step {
    Flush,
    Set(Flag, bool),
    /// What NetBSD's getpass(3) does to the terminal as it begins or ends.
    Getpass(bool),
    Print(&'static str),
    Sleep(Duration),
    /// Starts a job-control shell.
    StartForegroundJob,
    /// Takes a line, or on a raw terminal whatever is there. It waits in read(2) if `is_seen`, and
    /// else in select(2).
    Read {
        is_seen: bool,
    },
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

/// A scripted program and a scripted client, on either side of the session.
struct Run {
    harness: Harness,
    program: VecDeque<Step>,
    client: VecDeque<Move>,
    /// When the program's sleep and the client's end.
    wakings: [Instant; 2],
    began: Instant,
    /// How much of the screen the client has looked at.
    seen: usize,
    reads: Vec<(Duration, String)>,
}

fn run(reader: Reader, is_binary: bool, program: &[Step], client: &[Move]) -> Outcome {
    let mut harness = Harness::with(Harness::policy(), Settings { reader, ..Harness::settings() });
    harness.feed(if is_binary { b"\xff\xfb\x00" } else { b"" });
    harness.start_login();
    harness.sent.clear();
    let began = harness.now;
    let (program, client) = (program.to_vec().into(), client.to_vec().into());
    let mut run =
        Run { harness, program, client, wakings: [began; 2], began, seen: 0, reads: vec![] };
    loop {
        // The program goes first, and as far as it can: the network takes time too.
        while run.step_program() || run.move_client() {}
        let now = run.harness.now;
        let wakings = run.wakings.into_iter().filter(|&time| time > now);
        let Some(next) = wakings.chain(run.harness.deadline()).min() else { break };
        assert!(next < began + Duration::from_secs(600), "the run does not end");
        run.harness.advance_to(next);
    }
    Outcome { reads: run.reads, shown: String::from_utf8_lossy(&run.harness.sent).into() }
}

impl Run {
    fn step_program(&mut self) -> bool {
        let now = self.harness.now;
        let Some(step) = self.program.front().filter(|_| self.wakings[0] <= now) else {
            return false;
        };
        let terminal = self.harness.terminal();
        match *step {
            Step::Flush => terminal.program_flushes(),
            Step::Set(flag, on) => terminal.program_sets(ModeChange::Flag(flag, on)),
            Step::Getpass(begins) => {
                terminal.program_flushes_unseen();
                for flag in [Flag::Echo, Flag::Signals, Flag::Canonical] {
                    terminal.program_sets(ModeChange::Flag(flag, !begins));
                }
            }
            Step::Print(text) => terminal.program_writes(text.as_bytes()),
            Step::Sleep(time) => self.wakings[0] = now + time,
            Step::StartForegroundJob => terminal.has_new_foreground_job = true,
            Step::Read { is_seen } => {
                let text = terminal.program_reads();
                terminal.has_waiting_reader = is_seen && text.is_none();
                let Some(text) = text else { return false };
                self.reads.push((now - self.began, String::from_utf8_lossy(&text).into()));
            }
        }
        self.program.pop_front();
        self.harness.settle();
        true
    }

    fn move_client(&mut self) -> bool {
        match self.client.front().filter(|_| self.wakings[1] <= self.harness.now) {
            None => return false,
            Some(Move::Send(text)) => self.harness.feed(text.as_bytes()),
            Some(Move::Sleep(time)) => self.wakings[1] = self.harness.now + *time,
            Some(Move::Await(text)) => {
                match memchr::memmem::find(&self.harness.sent[self.seen..], text.as_bytes()) {
                    Some(at) => self.seen += at + text.len(),
                    None => return false,
                }
            }
        }
        self.client.pop_front();
        true
    }
}

/// A program, and the prompts and answers of a visit to it.
#[derive(Default)]
struct Dialogue {
    program: Vec<Step>,
    exchanges: Vec<(&'static str, &'static str)>,
}

impl Choices<'_> {
    fn pause(&mut self) -> Duration {
        Duration::from_millis(self.of(&PAUSES))
    }
}

impl Dialogue {
    fn ask(&mut self, prompt: &'static str, answer: &'static str, is_seen: bool) {
        self.program.extend([Step::Print(prompt), Step::Read { is_seen }]);
        self.exchanges.push((prompt, answer));
    }

    fn login(reader: Reader, choices: &mut Choices<'_>) -> Self {
        use Step::*;
        let mut dialogue = Self::default();
        let is_seen = reader != Reader::BsdLogin;
        let has_pam = reader == Reader::BsdLogin && choices.of(&[true, false]);
        // An unknown program has a second to show that it is a login.
        let longest = if reader == Reader::Unknown { 900 } else { u64::MAX };
        dialogue.program.push(Sleep(choices.pause().clamp(MOMENT, Duration::from_millis(longest))));
        for &password in choices.of(&[&[PASSWORD][..], &[WRONG_PASSWORD, PASSWORD]]) {
            dialogue.program.extend((reader != Reader::BsdLogin).then_some(Flush));
            dialogue.program.extend(has_pam.then_some(Getpass(true)));
            dialogue.ask("login: ", NAME, is_seen);
            if has_pam {
                dialogue.program.extend([
                    Print(NAME),
                    Getpass(false),
                    Sleep(MOMENT),
                    Print("\r\n"),
                ]);
            }
            dialogue.program.push(Sleep(choices.pause().max(MOMENT)));
            let (hide, restore) = match reader {
                Reader::BsdLogin => (vec![Getpass(true)], Some(Getpass(false))),
                _ => (vec![Flush, Set(Flag::Echo, false)], None),
            };
            dialogue.program.extend(hide);
            dialogue.ask("Password: ", password, is_seen);
            dialogue.program.extend(restore);
            dialogue.program.extend([Set(Flag::Echo, true), Print("\r\n"), Sleep(choices.pause())]);
            if password == WRONG_PASSWORD {
                dialogue.program.extend([Print("Login incorrect\r\n"), Sleep(choices.pause())]);
            }
        }
        dialogue
    }

    /// A shell or a menu, with job control or without, cooked or raw, and prompting in any way.
    fn add_shell(&mut self, choices: &mut Choices<'_>) {
        use Step::*;
        self.program.extend(choices.of(&[None, Some("Welcome\r\n")]).map(Print));
        self.program.push(Sleep(choices.pause()));
        self.program.extend(choices.of(&[false, true]).then_some(StartForegroundJob));
        if choices.of(&[false, false, true]) {
            self.program.extend([Set(Flag::Canonical, false), Set(Flag::CrToNl, false)]);
        }
        let (prompt, is_seen) =
            (choices.of(&["$ ", "Choose:\r\n", "\x05"]), choices.of(&[true, false]));
        for command in COMMANDS {
            self.ask(prompt, command, is_seen);
            self.program.push(Sleep(choices.pause()));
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

fn any_reader(choices: &mut Choices<'_>) -> Reader {
    choices.of(&[Reader::Unknown, Reader::Login, Reader::BsdLogin])
}

/// A client that waits for each prompt is never delayed, and its bytes are never changed.
fn waiting_client_is_not_touched(choices: &mut Choices<'_>) {
    let reader = any_reader(choices);
    let is_login = reader != Reader::Unknown || choices.of(&[true, false]);
    let mut dialogue = if is_login { Dialogue::login(reader, choices) } else { Default::default() };
    let questions = dialogue.exchanges.len();
    dialogue.add_shell(choices);
    let is_binary = choices.of(&[false, true]);
    let mut client = Vec::new();
    for (at, (prompt, answer)) in dialogue.exchanges.into_iter().enumerate() {
        // The next flush takes a stray byte. Where there is none, it would be an answer too.
        let is_flushed = at < questions && answer == NAME;
        let ends = if is_binary { &["\r", "\n"][..] } else { &LINE_ENDS[..3] };
        let end = choices.of(if is_flushed { &LINE_ENDS } else { ends });
        client.extend([Move::Await(prompt), Move::Sleep(choices.pause())]);
        match choices.of(&[false, true]) {
            false => client.push(Move::Send(format!("{answer}{end}"))),
            true => client.extend([answer, end].map(|keys| Move::Send(keys.into()))),
        }
    }
    let [paced, plain] =
        [reader, Reader::NotLogin].map(|reader| run(reader, is_binary, &dialogue.program, &client));
    assert_eq!(paced.reads, plain.reads, "{reader:?} {:?} {client:?}", dialogue.program);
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
    let reader = any_reader(choices);
    let [paced, plain] =
        [reader, Reader::NotLogin].map(|reader| run(reader, false, &program, &client));
    assert_eq!(paced.reads, plain.reads, "{reader:?} {program:?} {client:?}");
    assert_eq!(paced.reads.len(), 4);
}

/// A script that sends its lines ahead logs in and runs its commands, and no password is echoed.
fn script_logs_in(choices: &mut Choices<'_>) {
    let reader = any_reader(choices);
    let mut dialogue = Dialogue::login(reader, choices);
    dialogue.add_shell(choices);
    let end = choices.of(&LINE_ENDS);
    let answers: Vec<_> = dialogue.exchanges.iter().map(|&(_, answer)| answer).collect();
    let mut client = vec![match choices.of(&[None, Some("\r\n"), Some("")]) {
        None => Move::Await("login: "),
        Some(wake_up) => Move::Send(wake_up.into()),
    }];
    let lines = answers.iter().map(|answer| format!("{answer}{end}"));
    match choices.of(&[false, true]) {
        false => client.push(Move::Send(lines.collect())),
        true => client.extend(lines.map(Move::Send)),
    }
    let outcome = run(reader, false, &dialogue.program, &client);
    let context = format!("{reader:?} {:?} {client:?} {outcome:?}", dialogue.program);
    assert!(
        ![PASSWORD, WRONG_PASSWORD].iter().any(|word| outcome.shown.contains(word)),
        "{context}"
    );
    assert_eq!(outcome.lines(), answers, "{context}");
}

#[test]
fn a_program_that_reads_without_a_prompt_is_not_kept_waiting() {
    let client = [Move::Send("early\r\n".into())];
    let outcome = run(Reader::Unknown, false, &[Step::Read { is_seen: true }], &client);
    assert_eq!(outcome.reads, [(Duration::from_millis(10), "early\n".into())]);
}

#[test]
fn early_text_is_not_echoed_for_a_program_that_goes_raw_within_a_second() {
    use Step::*;
    let raw = [Flag::Echo, Flag::Canonical].map(|flag| Set(flag, false));
    let program =
        [Sleep(Duration::from_millis(900)), raw[0], raw[1], Print("> "), Read { is_seen: true }];
    let outcome = run(Reader::Unknown, false, &program, &[Move::Send("early\r\n".into())]);
    assert_eq!((outcome.lines(), outcome.shown), (vec!["early".into()], "> ".into()));
}
