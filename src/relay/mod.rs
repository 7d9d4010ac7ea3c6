//! The relay: the only process that reads the network. It has no privilege and few system calls.
//!
//! One poll loop serves the client's socket, the pty master and the channel to the monitor.
//! `client_side` and `terminal_side` move the bytes, `state` decides what they mean, and
//! `requests` does its errands before login. Each direction stops reading while its queue is full.

mod client_side;
#[cfg_attr(not(feature = "linemode"), path = "no_line_feeder.rs")]
mod line_feeder;
mod link;
mod pty_input;
mod requests;
mod terminal_side;
#[cfg(test)]
mod tests;
#[cfg_attr(not(feature = "tls"), path = "no_tls.rs")]
mod tls;
mod type_ahead;

use std::io;
use std::net::TcpStream;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use self::client_side::ClientSide;
use self::link::Link;
use self::terminal_side::TerminalSide;
use self::tls::Tls;
pub use self::type_ahead::Reader;
use crate::channel::Channel;
use crate::channel::message::{Reason, Reply, Request, Summary};
use crate::cli::Options;
use crate::log::{self, cause};
use crate::login_request::TerminalType;
use crate::modes::{Flag, ModeChange};
use crate::platform::Platform;
use crate::state::{Abandoned, Action, Kerberos, MAX_INPUT, Policy, Telnet};
use crate::sys_term::poll::{self, Events, Watch};
use crate::sys_term::privileges::Identity;
use crate::sys_term::pty::Master;
use crate::sys_term::{host, process, sandbox};
use crate::termstat::LinemodePolicy;
use crate::utility::trace::Topic;

/// After a half-close, the session ends when nothing has moved for this long.
const QUIET_LIMIT: Duration = Duration::from_secs(2);
/// How long a client may take nothing of login's last output.
const PATIENCE: Duration = Duration::from_secs(300);
/// The same when the session ends for any other reason.
const SHORT_PATIENCE: Duration = Duration::from_secs(2);
/// A client that has been silent for this long is not caught in a loop of negotiation.
const PAUSE: Duration = Duration::from_secs(5);

pub struct Setup<'a> {
    pub platform: Platform,
    pub socket: TcpStream,
    pub has_urgent_data: bool,
    pub master: Master,
    pub channel: Channel,
    pub identity: Option<Identity>,
    pub options: &'a Options,
    pub default_terminal: TerminalType,
    pub reader: Reader,
    pub kerberos: Kerberos,
    pub round_trip: Duration,
}

/// Why the session does not go on.
struct End {
    reason: Reason,
    /// For the log, if the reason is a failure.
    cause: String,
}

impl End {
    fn new(reason: Reason, cause: impl Into<String>) -> Self {
        Self { reason, cause: cause.into() }
    }
}

impl From<Reason> for End {
    fn from(reason: Reason) -> Self {
        Self::new(reason, "")
    }
}

type Flow<T = ()> = Result<T, End>;

fn lost(error: io::Error) -> End {
    match error.kind() {
        // The connection is whole, but what came over it is not TLS.
        io::ErrorKind::InvalidData => End::new(Reason::TlsFailed, cause(&error)),
        _ => Reason::Lost.into(),
    }
}

fn failed(what: &'static str) -> impl Fn(io::Error) -> End {
    move |error| End::new(Reason::Failed, format!("{what}: {}", cause(&error)))
}

struct Relay<'a> {
    platform: Platform,
    options: &'a Options,
    telnet: Telnet,
    client: ClientSide,
    terminal: TerminalSide,
    channel: Arc<Channel>,
    reader: Reader,
    /// Here until the handshake.
    tls: Option<Tls>,
    /// Nothing has been typed, and the monitor has yet to be told so.
    is_untouched: bool,
    last_read: Instant,
    /// When data last passed, in either direction.
    last_data: Instant,
    /// Set once the client has finished sending, though we may not have read all that it sent.
    quiet_deadline: Option<Instant>,
}

/// The relay process, from its start to its exit status.
pub fn run(setup: Setup<'_>) -> u8 {
    let identity = setup.identity.clone();
    let Ok(mut relay) = Relay::new(setup) else { return 1 };
    let Err(end) = relay
        .confine(identity.as_ref())
        .and_then(|()| relay.prepare_tls())
        .and_then(|()| relay.serve());
    relay.close(end);
    0
}

pub fn give_up_root(identity: Option<&Identity>) -> Result<(), String> {
    sandbox::drop_privilege(identity).map_err(|error| {
        let advice = "grant CAP_SETUID and CAP_SETGID, or start telnetd as another user";
        format!("cannot give up root: {}; {advice}", cause(&error))
    })
}

impl<'a> Relay<'a> {
    fn new(setup: Setup<'a>) -> io::Result<Self> {
        let options = setup.options;
        let policy = Policy {
            trace: options.trace,
            accepted_names: options.accepted_names.clone(),
            default_terminal: setup.default_terminal,
            knows_terminal: host::knows_terminal,
            linemode: LinemodePolicy {
                offer: options.offer_linemode,
                hold: options.hold_linemode,
                kludge_only_on_request: options.kludge_only_on_request,
                is_impossible: !setup.platform.has_extproc,
            },
            tls: options.tls.as_ref().map(|tls| tls.mode),
            kerberos: setup.kerberos,
            round_trip: setup.round_trip,
        };
        let now = Instant::now();
        Ok(Self {
            platform: setup.platform,
            options,
            telnet: Telnet::new(policy, setup.master.modes()?, now),
            client: ClientSide::new(
                Link::new(setup.socket, setup.has_urgent_data),
                options.keep_alive,
            ),
            terminal: TerminalSide::new(setup.master, setup.platform)?,
            channel: Arc::new(setup.channel),
            reader: setup.reader,
            tls: None,
            is_untouched: true,
            last_read: now,
            last_data: now,
            quiet_deadline: None,
        })
    }

    fn confine(&mut self, identity: Option<&Identity>) -> Flow {
        process::detach_standard_streams(|_| true).map_err(failed("/dev/null"))?;
        if let Err(problem) = give_up_root(identity) {
            // Root reads nothing, not even to discard it.
            self.client.is_at_end = true;
            self.telnet.wire = Default::default();
            self.say_last_words("The server cannot give up root, and so will not read the network");
            let _ = self.client.send_rest(&mut self.telnet.wire, SHORT_PATIENCE);
            let _ = poll::until(
                self.client.link.as_fd(),
                Events::BROKEN,
                Instant::now() + SHORT_PATIENCE,
            );
            return Err(End::new(Reason::Refused, problem));
        }
        if sandbox::HAS_FILTER && sandbox::restrict_system_calls().is_err() {
            self.tell_monitor(&Request::Unfiltered)?;
        }
        Ok(())
    }

    fn serve(&mut self) -> Flow<std::convert::Infallible> {
        let mut now = Instant::now();
        loop {
            self.digest(now)?;
            self.check_silence(now)?;
            self.client.flush(&mut self.telnet.wire).map_err(lost)?;
            let [socket, channel, master] = self.wait()?;
            now = Instant::now();
            let had_output = self.terminal.attend(master, self.client.batch, &mut self.telnet, now);
            if had_output.map_err(failed("terminal"))? {
                self.note_data(now);
            }
            if channel != Events::NONE {
                return Err(ending(self.hear_monitor()?));
            }
            self.attend_socket(socket, now)?;
        }
    }

    fn wait(&mut self) -> Flow<[Events; 3]> {
        let (client, telnet) = (&self.client, &self.telnet);
        let is_clogged = telnet.input.waiting().len() >= MAX_INPUT;
        let socket_events = Events::READ.when(client.wants_input())
            | Events::WRITE.when(client.is_blocked)
            | Events::URGENT.when(is_clogged && client.link.has_urgent_data())
            | Events::PEER_DONE.when(self.quiet_deadline.is_none());
        let has_room = telnet.wire.output.len() < client.batch;
        let [master, wakeup] = self.terminal.watches(has_room, telnet);
        let socket = Watch::new(client.link.as_fd(), socket_events);
        let mut watches = [socket, Watch::new(self.channel.as_fd(), Events::READ), master, wakeup];

        let has_work = (!client.unread().is_empty() && telnet.has_room())
            || (client.wants_input() && client.link.has_buffered_input());
        let deadlines = [
            has_work.then_some(self.last_read),
            telnet.deadline(),
            client.deadline(),
            self.terminal.deadline(has_room),
            self.options.idle_timeout.map(|timeout| self.last_data + timeout),
            self.quiet_deadline,
        ];
        poll::wait(&mut watches, deadlines.into_iter().flatten().min()).map_err(failed("poll"))?;
        let [socket, channel, master, _] = watches.map(|watch| watch.ready());
        Ok([socket, channel, master])
    }

    fn attend_socket(&mut self, ready: Events, now: Instant) -> Flow {
        self.client.is_blocked &= !ready.has(Events::WRITE);
        if ready.has(Events::URGENT) {
            // A Synch from a client whose input is stuck: the command behind it must get through.
            self.telnet.input.clear();
        }
        let is_readable = ready.has(Events::READ) || self.client.link.has_buffered_input();
        if is_readable && self.client.wants_input() {
            if now > self.last_read + PAUSE {
                self.telnet.wire.options.renew_allowances();
            }
            self.last_read = now;
            self.client.fill(&mut self.telnet.wire).map_err(lost)?;
            if self.telnet.is_starting() {
                let count = self.client.unread().len();
                self.telnet.wire.note(Topic::Report, format_args!("ttloop read {count} chars"));
            }
        } else if ready.has(Events::BROKEN) {
            return Err(if self.client.is_at_end { Reason::Closed } else { Reason::Lost }.into());
        }
        if self.client.is_at_end || ready.has(Events::PEER_DONE) {
            self.quiet_deadline.get_or_insert(now + QUIET_LIMIT);
        }
        Ok(())
    }

    /// Runs the client's unread bytes through the protocol and on to the terminal.
    fn digest(&mut self, now: Instant) -> Flow {
        let waiting_before = self.telnet.input.waiting().len();
        loop {
            let mut unread = self.client.unread();
            self.telnet.receive(&mut unread);
            self.client.keep_last(unread.len());
            if self.telnet.take_typing() {
                self.is_untouched = false;
                self.note_data(now);
            }
            if self.perform_actions(now)? {
                continue;
            }
            if self.client.is_at_end {
                self.telnet.input_has_ended();
                self.report_if_untouched();
            }
            if self.telnet.is_starting() {
                // Not `now`: an action may have waited for the monitor.
                self.telnet.advance(Instant::now());
            }
            if !self.perform_actions(now)? {
                break;
            }
        }
        if self.client.is_drained() {
            self.telnet.input_has_paused();
        }
        self.terminal.deliver(&mut self.telnet, now).map_err(failed("terminal"))?;
        if self.telnet.input.waiting().len() < waiting_before {
            self.note_data(now);
        }
        Ok(())
    }

    /// Returns whether there were any.
    fn perform_actions(&mut self, now: Instant) -> Flow<bool> {
        let (mut were_any, mut has_switched) = (false, false);
        while let Some(action) = self.telnet.next_action() {
            were_any = true;
            let (terminal, telnet) = (&mut self.terminal, &mut self.telnet);
            let result = match action {
                Action::Signal(signal) => {
                    terminal.deliver(telnet, now).and_then(|()| terminal.signal(signal, telnet))
                }
                Action::Press(key) => {
                    self.is_untouched = false;
                    terminal.refresh_modes(telnet).map(|()| telnet.press(key))
                }
                Action::AbortOutput => terminal.abort_output(telnet),
                Action::ChangeModes(change @ ModeChange::Flag(Flag::External, is_on)) => {
                    has_switched = true;
                    let result = terminal.master().change_modes(change);
                    self.tell_monitor(&Request::LineMode(is_on))?;
                    result
                }
                Action::ChangeModes(change) => {
                    terminal.drained_master(telnet).and_then(|master| master.change_modes(change))
                }
                Action::Resize { columns, rows } => terminal.master().resize(columns, rows),
                Action::SetSpeed { output, input } => terminal
                    .drained_master(telnet)
                    .and_then(|master| master.set_speed(output, input)),
                Action::Report(dropped) => Ok(self.tell_monitor(&Request::Dropped(dropped))?),
                Action::Logout => return Err(Reason::Logout.into()),
                Action::Verify(proof) => Ok(self.verify(proof)?),
                Action::StartTls => Ok(self.start_tls()?),
                Action::Login(request) => Ok(self.request_login(request)?),
                Action::Abandon(Abandoned::Unused) => return Err(Reason::Closed.into()),
                Action::Abandon(Abandoned::TlsStalled) => {
                    let cause = "the client agreed to START_TLS and did not follow";
                    return Err(End::new(Reason::TlsFailed, cause));
                }
            };
            result.map_err(failed("terminal"))?;
        }
        if has_switched {
            // The monitor's lock may have kept the change from taking.
            self.terminal.refresh_modes(&mut self.telnet).map_err(failed("terminal"))?;
        }
        Ok(were_any)
    }

    fn report_if_untouched(&mut self) {
        if std::mem::take(&mut self.is_untouched) {
            let _ = self.tell_monitor(&Request::TypedNothing);
        }
    }

    fn note_data(&mut self, now: Instant) {
        self.last_data = now;
        self.quiet_deadline = self.quiet_deadline.map(|_| now + QUIET_LIMIT);
    }

    fn check_silence(&mut self, now: Instant) -> Flow {
        if self.options.idle_timeout.is_some_and(|timeout| now >= self.last_data + timeout) {
            self.telnet.wire.output.text(b"\r\n");
            self.say_last_words("Idle for too long");
            return Err(Reason::Idle.into());
        }
        if self.client.is_unreachable(now) {
            return Err(Reason::Lost.into());
        }
        if !self.platform.reports_closed_peer && !self.client.is_at_end {
            // For all that we can see while we do not read, the client may have finished.
            let deadline = self.quiet_deadline.unwrap_or(now + QUIET_LIMIT);
            self.quiet_deadline = (!self.client.wants_input()).then_some(deadline);
        }
        if self.quiet_deadline.is_some_and(|deadline| now >= deadline) {
            self.quiet_deadline = Some(now + QUIET_LIMIT);
            let is_sending = self.client.is_blocked || self.telnet.wire.output.len() > 0;
            if is_sending || self.telnet.is_starting() {
                return Ok(());
            }
            if self.client.is_at_end && self.terminal.has_delivered_all(&self.telnet) {
                return Err(Reason::Closed.into());
            }
            // The program is not reading. If the client has gone altogether, this draws a reset.
            self.telnet.send_nop();
        }
        Ok(())
    }

    fn say_last_words(&mut self, message: &str) {
        self.telnet.wire.output.text(log::fatal_line(message).as_bytes());
    }

    fn tell_monitor(&self, request: &Request) -> Flow {
        self.channel.send(&request.encode()).map_err(failed("channel"))
    }

    fn hear_monitor(&self) -> Flow<Reply> {
        let reply = self.channel.await_reply().map_err(|error| match error.kind() {
            io::ErrorKind::TimedOut => failed("no answer from the monitor")(error),
            _ => failed("channel")(error),
        })?;
        reply.ok_or(End::new(Reason::Failed, "an invalid reply from the monitor"))
    }

    /// The one way out.
    fn close(mut self, End { reason, cause }: End) {
        self.report_if_untouched();
        let Self { mut telnet, mut client, mut terminal, channel, .. } = self;
        if reason == Reason::Exit {
            let _ = terminal.drain(&mut telnet);
        }
        telnet.wire.output.finish_cr();
        drop(terminal);
        let patience =
            if matches!(reason, Reason::Exit | Reason::Closed) { PATIENCE } else { SHORT_PATIENCE };
        let is_sent = client.send_rest(&mut telnet.wire, patience).is_ok();
        let Link { received, sent, .. } = client.link;
        let _ = channel.send(&Request::Ended(Summary { reason, cause, received, sent }).encode());
        if is_sent {
            client.linger(patience);
        }
    }
}

/// What a message means that the monitor sends unasked.
fn ending(reply: Reply) -> End {
    match reply {
        Reply::LoginExited => Reason::Exit.into(),
        Reply::Terminate => Reason::Terminated.into(),
        _ => End::new(Reason::Failed, "a reply from the monitor out of turn"),
    }
}
