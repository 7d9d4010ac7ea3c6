//! Keeps what is typed ahead of login's prompts from being echoed and thrown away.
//!
//! Login flushes the terminal's input before each question, so a script that sends a name and a
//! password at once would lose both. Text that is ahead of the questions is therefore held, and
//! each question gets one line of it. Pacing ends for good at the first sign that login is over,
//! or that the program is no login: see [`Pacer::classify`].

use std::time::{Duration, Instant};

use super::terminal::Terminal;
use crate::codes::{CR, LF, NUL};
use crate::modes::{Flag, Modes};
use crate::state::Telnet;

/// How long input is held for an unknown program that has asked nothing.
const START_LIMIT: Duration = Duration::from_secs(1);
/// How long it is held for login's next question. Logins give up after a minute themselves.
const QUESTION_LIMIT: Duration = Duration::from_secs(60);
/// After this long, an unfinished line with no flush before it is a prompt that is not login's.
/// Sooner, it may be a message whose newline is still to come.
const PROMPT_LIMIT: Duration = Duration::from_millis(250);
/// No event reports a blocked read or a new foreground job, so the terminal is checked at these
/// intervals while text is held.
const MIN_CHECK_INTERVAL: Duration = Duration::from_millis(10);
const MAX_CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// What is known of a program before it starts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reader {
    NotLogin,
    /// It counts as a login if it flushes its input before it prints anything.
    Unknown,
    /// It flushes before each question.
    Login,
    /// It may ask with no flush to be seen, or through getpass(3), with the terminal raw.
    BsdLogin,
}

/// Decides how much of the client's text may go to the terminal.
#[derive(Debug)]
pub struct Pacer {
    reader: Reader,
    state: State,
    /// The byte that ended the last answer, if there has been one.
    last_line_end: Option<u8>,
    /// The terminal will echo the answer.
    echoes: bool,
    /// The terminal is as NetBSD's getpass(3) sets it.
    is_in_getpass: bool,
    /// The first question came through that, as all do under its PAM.
    asks_by_getpass: bool,
}

/// Whether the client's text may pass at present.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    NotStarted,
    /// The program is at work, and input is held.
    Holding(Hold),
    /// A question waits, and gets one line.
    Asking,
    Open,
}

/// What has happened since the program started, or since its last question was answered.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Hold {
    began: Instant,
    has_flushed: bool,
    screen: Screen,
    last_output: Instant,
    /// How many bytes were held at the last check, and whether the terminal then mapped CR to LF.
    held: usize,
    was_cooked: bool,
    /// The program has printed something while no text was held, so the next text is a reply.
    awaits_reply: bool,
    /// When the program was first seen blocked in a read, if every check since has seen that too.
    reader_seen: Option<Instant>,
    next_check: Option<Instant>,
}

/// What the program has shown.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Screen {
    /// Not even the whole echo of the last answer.
    Echoing,
    Blank,
    Lines,
    /// Its last line is unfinished.
    Prompt,
}

/// The result of one check of the terminal.
enum Finding {
    /// The held text was typed ahead of this question.
    Question,
    /// The client is answering a question whose prompt was not recognised.
    Reply,
    NoLogin,
    Nothing,
}

impl Hold {
    fn new(screen: Screen, now: Instant) -> Self {
        Self {
            began: now,
            has_flushed: false,
            screen,
            last_output: now,
            held: 0,
            was_cooked: false,
            awaits_reply: false,
            reader_seen: None,
            next_check: None,
        }
    }

    fn has_printed(&self) -> bool {
        matches!(self.screen, Screen::Lines | Screen::Prompt)
    }
}

impl Pacer {
    pub fn new(reader: Reader) -> Self {
        Self {
            reader,
            state: State::NotStarted,
            last_line_end: None,
            echoes: false,
            is_in_getpass: false,
            asks_by_getpass: false,
        }
    }

    pub fn program_started(&mut self, now: Instant) {
        self.state = match self.reader {
            Reader::NotLogin => State::Open,
            _ => State::Holding(Hold::new(Screen::Blank, now)),
        };
    }

    pub fn is_open(&self) -> bool {
        self.state == State::Open
    }

    /// Whether the program has started, and has shown whether it is a login.
    pub fn knows_program(&self) -> bool {
        match self.state {
            State::NotStarted => false,
            State::Holding(_) => !self.may_not_be_login(),
            State::Asking | State::Open => true,
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.state {
            State::Holding(hold) => hold.next_check,
            _ => None,
        }
    }

    /// The part of `input` that may go to the terminal now.
    pub fn allowed<'a>(&self, input: &'a [u8]) -> &'a [u8] {
        match self.state {
            State::Open => input,
            State::Asking => input.split_inclusive(is_line_end).next().unwrap_or_default(),
            State::NotStarted | State::Holding(_) => &[],
        }
    }

    pub fn passed(&mut self, input: &[u8], now: Instant) {
        if self.state == State::Asking && input.last().is_some_and(is_line_end) {
            self.asks_by_getpass |= self.is_in_getpass && self.last_line_end.is_none();
            self.last_line_end = input.last().copied();
            let echoes = self.echoes || self.asks_by_getpass;
            let screen = if echoes { Screen::Echoing } else { Screen::Blank };
            self.state = State::Holding(Hold { next_check: Some(now), ..Hold::new(screen, now) });
        }
    }

    pub fn input_was_flushed(&mut self) {
        if let State::Holding(hold) = &mut self.state {
            hold.has_flushed = true;
            hold.screen = match hold.screen {
                // It flushes once more between the answer and the newline that it echoes.
                Screen::Echoing if self.asks_by_getpass => Screen::Echoing,
                Screen::Echoing | Screen::Blank => Screen::Blank,
                Screen::Lines | Screen::Prompt => Screen::Lines,
            };
        }
    }

    pub fn output_seen(&mut self, mut output: &[u8], now: Instant) {
        let State::Holding(hold) = &mut self.state else { return };
        if hold.screen == Screen::Echoing {
            let Some(end) = memchr::memchr(LF, output) else { return };
            (hold.screen, output) = (Screen::Blank, output.get(end + 1..).unwrap_or_default());
        }
        hold.last_output = now;
        if output.last().is_some_and(|last| !is_line_end(last)) {
            hold.screen = Screen::Prompt;
        } else if hold.has_printed() || !is_blank(output) {
            hold.screen = Screen::Lines;
        }
    }

    /// Whether [`Self::check`] is worth its system calls.
    pub fn needs_check(&self, typed: &[u8]) -> bool {
        match self.state {
            State::NotStarted | State::Open => false,
            State::Asking => !typed.is_empty(),
            State::Holding(hold) => {
                let has_news = hold.has_printed() && !hold.awaits_reply;
                let may_be_asked = hold.screen == Screen::Prompt
                    && (hold.has_flushed || self.reader == Reader::BsdLogin);
                !typed.is_empty() || hold.next_check.is_some() || has_news || may_be_asked
            }
        }
    }

    /// Decides anew what may pass. `modes` are the terminal's at this moment.
    pub fn check(
        &mut self,
        modes: &Modes,
        terminal: &impl Terminal,
        telnet: &mut Telnet,
        now: Instant,
    ) {
        self.echoes = modes.has(Flag::Echo) && !modes.has(Flag::External);
        // NetBSD's getpass(3) edits the line itself, with no signals.
        let flags =
            [Flag::Canonical, Flag::Signals, Flag::Echo, Flag::CrToNl].map(|flag| modes.has(flag));
        self.is_in_getpass =
            self.reader == Reader::BsdLogin && flags == [false, false, false, true];
        let reads_lines = modes.has(Flag::Canonical) || self.is_in_getpass;
        let is_over = !reads_lines || terminal.has_new_foreground_job();
        let State::Holding(mut hold) = self.state else {
            return self.state = if is_over { State::Open } else { self.state };
        };
        let finding = if is_over {
            Finding::NoLogin
        } else if self.is_interrupted(modes, telnet.typed()) {
            // The terminal would discard the text before the key, but only after echoing it.
            telnet.consume_typed(telnet.typed().len() - 1);
            hold.held = 0;
            Finding::NoLogin
        } else {
            self.classify(&mut hold, terminal, telnet.typed(), now)
        };
        self.state = match finding {
            Finding::Question => self.begin_answer(modes, telnet),
            Finding::Reply => State::Asking,
            Finding::NoLogin => {
                self.map_returns(&hold, telnet);
                State::Open
            }
            Finding::Nothing => {
                let typed = telnet.typed();
                (hold.held, hold.was_cooked) = (typed.len(), modes.has(Flag::CrToNl));
                hold.awaits_reply = hold.has_printed() && is_blank(typed);
                let pause =
                    ((now - hold.last_output) / 4).clamp(MIN_CHECK_INTERVAL, MAX_CHECK_INTERVAL);
                let next = hold.reader_seen.map_or(now + pause, |seen| seen + MIN_CHECK_INTERVAL);
                hold.next_check = (!typed.is_empty()).then(|| next.min(self.limit(&hold)));
                State::Holding(hold)
            }
        };
    }

    /// Decides what the program is doing. The terminal is still canonical, and the program is still
    /// its foreground job.
    fn classify(
        &self,
        hold: &mut Hold,
        terminal: &impl Terminal,
        typed: &[u8],
        now: Instant,
    ) -> Finding {
        if self.is_asked(hold) {
            return Finding::Question;
        }
        if self.may_not_be_login() && hold.has_printed() && !hold.has_flushed {
            return Finding::NoLogin;
        }
        if typed.is_empty() {
            hold.reader_seen = None;
            return Finding::Nothing;
        }
        if hold.awaits_reply && typed.len() > hold.held {
            return if hold.has_flushed { Finding::Reply } else { Finding::NoLogin };
        }
        // One check is not enough: it could see the read of the last answer just before that
        // returns.
        hold.reader_seen = terminal.has_waiting_reader().then(|| hold.reader_seen.unwrap_or(now));
        match hold.reader_seen {
            Some(seen) if now >= seen + MIN_CHECK_INTERVAL && hold.has_flushed => Finding::Question,
            Some(seen) if now >= seen + MIN_CHECK_INTERVAL => Finding::NoLogin,
            _ if now >= self.limit(hold) => Finding::NoLogin,
            _ => Finding::Nothing,
        }
    }

    fn is_asked(&self, hold: &Hold) -> bool {
        hold.screen == Screen::Prompt
            && match self.reader {
                _ if self.asks_by_getpass => self.is_in_getpass,
                Reader::BsdLogin => true,
                _ => hold.has_flushed,
            }
    }

    /// Nothing has shown yet that the program is a login.
    fn may_not_be_login(&self) -> bool {
        self.reader == Reader::Unknown && self.last_line_end.is_none()
    }

    fn is_interrupted(&self, modes: &Modes, typed: &[u8]) -> bool {
        typed.last().is_some_and(|&key| modes.raises_signal(key)) && !self.may_not_be_login()
    }

    /// When to stop holding for a program that waits in a way that cannot be seen.
    fn limit(&self, hold: &Hold) -> Instant {
        match hold.screen {
            _ if self.may_not_be_login() => hold.began + START_LIMIT,
            Screen::Prompt => hold.last_output + PROMPT_LIMIT,
            _ => hold.began + QUESTION_LIMIT,
        }
    }

    /// Drops what the flush would have taken and no one meant as an answer: blank lines that were
    /// sent to wake the line, and the rest of a line end of several bytes.
    fn begin_answer(&self, modes: &Modes, telnet: &mut Telnet) -> State {
        let typed = telnet.typed();
        let blanks = typed.iter().take_while(|&&byte| is_blank(&[byte])).count();
        let stray = match self.last_line_end {
            Some(end) if blanks < typed.len() => {
                let padding = typed.iter().take_while(|&&byte| byte == NUL).count();
                let partner = if end == CR { LF } else { CR };
                let rest = typed.get(padding..).unwrap_or_default();
                padding
                    + usize::from(rest.starts_with(&[partner]))
                    + usize::from(rest.starts_with(&[partner, NUL]))
            }
            _ => blanks,
        };
        telnet.consume_typed(stray);
        // The client has waited for this prompt, and the program may be a shell without job
        // control.
        let is_in_step = self.last_line_end.is_some() && telnet.typed().is_empty();
        if is_in_step && modes.has(Flag::Echo) { State::Open } else { State::Asking }
    }

    /// The terminal would have made the held Returns newlines, and a line editor may since have
    /// stopped that. A program that starts by flushing, or a client in BINARY, wants them as sent.
    fn map_returns(&self, hold: &Hold, telnet: &mut Telnet) {
        let wants_bytes = self.may_not_be_login() && (hold.has_flushed || telnet.is_input_binary());
        if hold.was_cooked && !wants_bytes {
            telnet.make_returns_newlines(hold.held);
        }
    }
}

fn is_line_end(byte: &u8) -> bool {
    matches!(*byte, CR | LF)
}

fn is_blank(text: &[u8]) -> bool {
    text.iter().all(|byte| is_line_end(byte) || *byte == NUL)
}
