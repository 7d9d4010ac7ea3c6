//! Keeps what is typed ahead of login's prompts from being echoed and thrown away.
//!
//! Login flushes the terminal's input before each question, so a script that sends a name and a
//! password at once would lose both. Text that is ahead of the questions is therefore held, and
//! each question gets one line of it. Pacing ends for good at the first sign that login is over,
//! or that the program is no login: see [`Pacer::classify`].
//!
//! The program runs, and time passes, between any two of our system calls. So a line is given only
//! on an [`Observation`] after which the terminal had nothing left to read, and short waits are
//! counted in checks, of which a jump of the clock is only one.

use std::time::{Duration, Instant};

use crate::defs::{CR, Flag, LF, Modes, NUL, Platform};
use crate::state::Telnet;

/// How long a program that neither prints nor flushes may take to show that it is a login.
const START_LIMIT: Duration = Duration::from_secs(1);
/// How long input is held for login's next question. Logins give up after a minute themselves.
const QUESTION_LIMIT: Duration = Duration::from_secs(60);
/// After this much quiet, a program that has prompted is taken to be waiting. Sooner, it may be
/// about to finish a message, or to flush.
const PROMPT_LIMIT: Duration = Duration::from_millis(250);
/// No event reports a blocked read or a new foreground job, so the terminal is checked at these
/// intervals.
const MIN_CHECK_INTERVAL: Duration = Duration::from_millis(1);
const MAX_CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// What is known of a program before it starts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reader {
    NotLogin,
    /// It counts as a login if it flushes its input before it prints anything.
    Unknown,
    /// It flushes before each question.
    Login,
    /// It may ask with no flush, flush after its prompt, or have the terminal raw in getpass(3).
    BsdLogin,
}

/// What the terminal showed, in the order of the fields.
#[derive(Debug)]
pub struct Observation {
    pub has_new_foreground_job: bool,
    pub modes: Modes,
    /// `None` where that cannot be seen.
    pub has_waiting_reader: Option<bool>,
    /// No output or status was left to read, so the pacer has heard of all that the program did
    /// before the rest was observed.
    pub is_drained: bool,
}

/// Decides how much of the client's text may go to the terminal.
#[derive(Debug)]
pub struct Pacer {
    reader: Reader,
    sees_flushes: bool,
    state: State,
    /// The byte that ended the last answer, if there has been one.
    last_line_end: Option<u8>,
    /// The terminal's modes at the last check.
    modes: Modes,
    /// The first question came through NetBSD's getpass(3), as all do under its PAM.
    asks_by_getpass: bool,
    /// The last answer was a name, or login was started with one, so a secret comes next.
    has_name: bool,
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
    /// How many bytes were held at the last check, and whether the terminal then mapped CR to LF.
    held: usize,
    was_cooked: bool,
    /// How many of them came before the client could see the program's last output or flush. `None`
    /// until the check that follows either.
    ahead: Option<usize>,
    /// The program printed something while no text was held, and text has come since.
    has_reply: bool,
    /// The sum of the pauses between checks since the program last flushed, or printed something
    /// that has no reply.
    quiet: Duration,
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
    Question,
    NoLogin,
    Nothing,
}

impl Hold {
    fn new(screen: Screen, now: Instant) -> Self {
        Self {
            began: now,
            has_flushed: false,
            screen,
            held: 0,
            was_cooked: false,
            ahead: None,
            has_reply: false,
            quiet: Duration::ZERO,
            next_check: None,
        }
    }

    fn pause(&self) -> Duration {
        (self.quiet / 4).clamp(MIN_CHECK_INTERVAL, MAX_CHECK_INTERVAL)
    }

    fn restart_quiet(&mut self) {
        (self.ahead, self.has_reply) = (None, false);
        (self.quiet, self.next_check) = (Duration::ZERO, None);
    }

    fn has_printed(&self) -> bool {
        matches!(self.screen, Screen::Lines | Screen::Prompt)
    }
}

impl Pacer {
    pub fn new(reader: Reader, platform: Platform) -> Self {
        Self {
            reader,
            sees_flushes: platform.reports_input_flush,
            state: State::NotStarted,
            last_line_end: None,
            modes: Modes::default(),
            asks_by_getpass: false,
            has_name: false,
        }
    }

    /// Whether login gets the user's name as an argument.
    pub fn set_has_name(&mut self, has_name: bool) {
        self.has_name = has_name;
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
        if self.state != State::Asking {
            return;
        }
        self.has_name |= self.modes.has(Flag::Echo) && !is_blank(input);
        if input.last().is_some_and(is_line_end) {
            self.asks_by_getpass |= self.is_in_getpass() && self.last_line_end.is_none();
            self.last_line_end = input.last().copied();
            let echoes = self.modes.has(Flag::Echo) && !self.modes.has(Flag::External);
            let echoes = echoes || (self.asks_by_getpass && self.is_in_getpass());
            let screen = if echoes { Screen::Echoing } else { Screen::Blank };
            self.state = State::Holding(Hold { next_check: Some(now), ..Hold::new(screen, now) });
        }
    }

    /// A status overtakes output, so nothing is made of the order of the two.
    pub fn input_was_flushed(&mut self) {
        if let State::Holding(hold) = &mut self.state {
            hold.has_flushed = true;
            hold.restart_quiet();
        }
    }

    pub fn output_seen(&mut self, mut output: &[u8]) {
        let State::Holding(hold) = &mut self.state else { return };
        if hold.screen == Screen::Echoing {
            let Some(end) = memchr::memchr(LF, output) else { return };
            (hold.screen, output) = (Screen::Blank, output.get(end + 1..).unwrap_or_default());
        }
        if !hold.has_reply {
            hold.restart_quiet();
        }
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
                !typed.is_empty() || hold.next_check.is_some() || hold.ahead.is_none()
            }
        }
    }

    /// Decides anew what may pass. `now` is from before the observation.
    pub fn check(&mut self, seen: &Observation, telnet: &mut Telnet, now: Instant) {
        self.modes = seen.modes;
        let reads_lines = self.modes.has(Flag::Canonical) || self.is_in_getpass();
        let is_over = !reads_lines || seen.has_new_foreground_job;
        let State::Holding(mut hold) = self.state else {
            return self.state = if is_over { State::Open } else { self.state };
        };
        if hold.next_check.take_if(|time| *time <= now).is_some() {
            hold.quiet += hold.pause();
        }
        let typed = telnet.typed();
        let ahead = *hold.ahead.get_or_insert(typed.len());
        let (early, late) = typed.split_at(ahead.min(typed.len()));
        hold.has_reply = hold.has_printed() && is_blank(early) && !late.is_empty();
        let finding = if is_over {
            Finding::NoLogin
        } else if let Some(at) = self.find_interrupt(typed) {
            // The terminal would discard the text before the key, but only after echoing it.
            telnet.input().advance(at);
            hold.held = 0;
            Finding::NoLogin
        } else {
            self.classify(&hold, seen, !typed.is_empty(), now)
        };
        self.state = match finding {
            Finding::Question => {
                let early = telnet.typed().get(..ahead).unwrap_or_default();
                let stray = self.stray_bytes(early);
                telnet.input().advance(stray);
                self.has_name = false;
                State::Asking
            }
            Finding::NoLogin => {
                self.map_returns(&hold, telnet);
                State::Open
            }
            Finding::Nothing => {
                (hold.held, hold.was_cooked) = (telnet.typed().len(), self.modes.has(Flag::CrToNl));
                // The quiet is counted ahead of a reply, so that a person's need not wait for it.
                let goes_on = hold.held > 0 || (hold.has_printed() && hold.quiet < PROMPT_LIMIT);
                let next = hold.next_check.unwrap_or(now + hold.pause());
                let limit = Some(hold.began + START_LIMIT).filter(|&limit| limit > now);
                hold.next_check = goes_on.then(|| limit.map_or(next, |limit| limit.min(next)));
                State::Holding(hold)
            }
        };
    }

    /// Decides what the program is doing. The terminal is still canonical, and the program is still
    /// its foreground job.
    fn classify(&self, hold: &Hold, seen: &Observation, has_text: bool, now: Instant) -> Finding {
        let has_prompted = hold.screen == Screen::Prompt;
        if self.may_not_be_login() && hold.has_printed() && !hold.has_flushed {
            return Finding::NoLogin;
        }
        // The BSDs' logins ask for a name without a flush, but never twice in a row.
        let asks_for_name = self.reader == Reader::BsdLogin
            && has_prompted
            && !(self.has_name && self.last_line_end.is_some());
        let is_ready = match seen.has_waiting_reader {
            // Until the program does something else, this may be the read of the last answer,
            // which has yet to return.
            Some(is_reading) => {
                let is_new_read = hold.has_flushed
                    || hold.has_printed()
                    || self.last_line_end.is_none()
                    || hold.quiet >= START_LIMIT;
                is_reading && is_new_read
            }
            None if has_prompted && self.has_set_terminal(hold) && seen.is_drained => {
                return Finding::Question;
            }
            // FreeBSD's login prompts for a secret first, and then flushes and turns echo off.
            None => asks_for_name && hold.has_reply && !self.has_name,
        };
        let is_quiet = has_text && hold.quiet >= PROMPT_LIMIT;
        let is_waiting = (seen.is_drained && (is_ready || (is_quiet && has_prompted)))
            || (is_quiet && hold.has_reply);
        let is_late = self.may_not_be_login() && seen.is_drained && !has_prompted;
        let limit = if is_late { START_LIMIT } else { QUESTION_LIMIT };
        match is_waiting {
            true if hold.has_flushed || asks_for_name => Finding::Question,
            true => Finding::NoLogin,
            false if has_text && now >= hold.began + limit => Finding::NoLogin,
            false => Finding::Nothing,
        }
    }

    /// Whether the program has done what a login does to the terminal for a question. The BSDs
    /// flush and change the modes in one step.
    fn has_set_terminal(&self, hold: &Hold) -> bool {
        if self.sees_flushes { hold.has_flushed } else { !self.modes.has(Flag::Echo) }
    }

    /// NetBSD's getpass(3) edits the line itself, with no signals.
    fn is_in_getpass(&self) -> bool {
        let flags = [Flag::Canonical, Flag::Signals, Flag::Echo, Flag::CrToNl];
        self.reader == Reader::BsdLogin
            && flags.map(|flag| self.modes.has(flag)) == [false, false, false, true]
    }

    /// Nothing has shown yet that the program is a login.
    fn may_not_be_login(&self) -> bool {
        self.reader == Reader::Unknown && self.last_line_end.is_none()
    }

    /// A key with whole lines behind it is part of a script, and passing it would show them.
    fn find_interrupt(&self, typed: &[u8]) -> Option<usize> {
        let at = typed.iter().rposition(|&key| self.modes.raises_signal(key))?;
        let rest = typed.get(at + 1..).unwrap_or_default();
        let has_lines = rest.iter().any(is_line_end) && !is_blank(rest);
        (!has_lines && !self.may_not_be_login()).then_some(at)
    }

    /// How much of the text that came `early` for a question no one meant as its answer: blank lines
    /// that were sent to wake the line, and the rest of a line end of several bytes.
    fn stray_bytes(&self, early: &[u8]) -> usize {
        let blanks = early.iter().take_while(|&&byte| is_blank(&[byte])).count();
        match self.last_line_end {
            Some(end) if blanks < early.len() => {
                let padding = early.iter().take_while(|&&byte| byte == NUL).count();
                let partner = if end == CR { LF } else { CR };
                let rest = early.get(padding..).unwrap_or_default();
                padding
                    + usize::from(rest.starts_with(&[partner]))
                    + usize::from(rest.starts_with(&[partner, NUL]))
            }
            _ => blanks,
        }
    }

    /// The terminal would have made the held Returns newlines, and a line editor may since have
    /// stopped that. A program that starts by flushing, or a client in BINARY, wants them as sent.
    fn map_returns(&self, hold: &Hold, telnet: &mut Telnet) {
        let wants_bytes = self.may_not_be_login() && (hold.has_flushed || telnet.is_input_binary());
        if hold.was_cooked && !wants_bytes {
            telnet.input().make_returns_newlines(hold.held);
        }
    }
}

fn is_line_end(byte: &u8) -> bool {
    matches!(*byte, CR | LF)
}

fn is_blank(text: &[u8]) -> bool {
    text.iter().all(|byte| is_line_end(byte) || *byte == NUL)
}
