//! The relay: the only process that reads the network. It has no privilege and few system calls.
//!
//! One poll loop serves the client's socket, the pty master and the channel to the monitor. The
//! loop tells the [`Session`] what has happened and runs the tasks that it returns. It decides
//! nothing itself.

mod client_side;
mod link;
mod proxy;
mod pty;
mod tasks;
#[cfg(test)]
mod tests;
#[cfg_attr(not(feature = "tls"), path = "no_tls.rs")]
mod tls;
mod window;

use std::io;
use std::net::TcpStream;
use std::os::fd::AsFd;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use self::client_side::ClientSide;
use self::link::Link;
use self::pty::PtyTerminal;
use self::tls::TlsAcceptor;
use crate::auth::AuthPolicy;
use crate::channel::Channel;
use crate::channel::message::{Reason, Reply, Request, Summary};
use crate::cli::Options;
use crate::config::terminfo::TerminalTypes;
use crate::defs::{Notice, TerminalType};
use crate::session::{ClientEvent, Reader, Session, Settings};
use crate::state::Policy;
use crate::sys_term::poll::{self, Events, Watch};
use crate::sys_term::privileges::Identity;
use crate::sys_term::process;
use crate::sys_term::pty::Master;
use crate::sys_term::sandbox::{self, Needed};
use crate::termstat::LinemodePolicy;
use crate::utility::text::{self, cause};

/// How long a client may take nothing of login's last output.
const FINAL_FLUSH_TIMEOUT: Duration = Duration::from_secs(300);
/// The same when the session ends for any other reason.
const SHORT_FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

/// All that the monitor hands to the relay when it forks it.
pub struct Setup<'a> {
    pub socket: TcpStream,
    pub has_urgent_data: bool,
    pub is_from_proxy: bool,
    pub master: Master,
    pub channel: Arc<Channel>,
    pub identity: Option<Identity>,
    pub options: &'a Options,
    pub default_terminal: TerminalType,
    pub reader: Reader,
    pub auth: AuthPolicy,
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

/// The result of a step. An error is the reason to end the session.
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

/// The session, and the descriptors that it runs on.
struct Relay<'a> {
    options: &'a Options,
    session: Session<PtyTerminal>,
    client: ClientSide,
    channel: Arc<Channel>,
    /// The TLS settings, which are taken when the handshake starts.
    tls: Option<TlsAcceptor>,
    /// The monitor waits for `Request::Activity`.
    owes_activity: bool,
    /// Something other than the monitor has woken this process since it last sent that.
    has_been_active: bool,
}

/// The relay process, from its start to its exit status.
pub fn run(setup: Setup<'_>) -> u8 {
    let (identity, is_from_proxy) = (setup.identity.clone(), setup.is_from_proxy);
    let channel = setup.channel.clone();
    // Standard error leads nowhere, so the monitor must log the cause.
    let report = move |cause: String| {
        let summary = Summary { reason: Reason::Failed, cause, received: 0, sent: 0 };
        let _ = channel.send(&Request::Ended(summary).encode());
    };
    let report_panic = report.clone();
    std::panic::set_hook(Box::new(move |panic| report_panic(panic.to_string())));
    let mut relay = match Relay::new(setup) {
        Ok(relay) => relay,
        Err(error) => {
            report(format!("set-up: {}", cause(&error)));
            return 1;
        }
    };
    let Err(end) = relay
        .begin(identity.as_ref(), is_from_proxy)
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
        let (options, types) = (setup.options, TerminalTypes::open());
        let policy = Policy {
            trace: options.trace,
            accepted_names: options.accepted_names.clone(),
            default_terminal: setup.default_terminal,
            knows_terminal: Rc::new(move |terminal| types.has(terminal)),
            linemode: LinemodePolicy {
                offer: options.offers_linemode(),
                hold: options.hold_linemode,
                kludge_only_on_request: options.kludge_only_on_request,
                is_impossible: !options.platform.has_extproc,
            },
            tls: options.tls.as_ref().map(|tls| tls.mode),
            auth: setup.auth,
            round_trip: setup.round_trip,
            negotiation_timeout: options.negotiation_timeout,
        };
        let settings = Settings {
            platform: options.platform,
            reader: setup.reader,
            idle_timeout: options.idle_timeout,
            input_timeout: options.input_timeout,
            max_duration: options.max_duration,
        };
        // HAProxy and nginx drop the urgent byte, which would leave the client half of a Data Mark.
        let link = Link::new(setup.socket, setup.has_urgent_data && !setup.is_from_proxy);
        Ok(Self {
            options,
            session: Session::new(
                policy,
                settings,
                PtyTerminal::new(setup.master)?,
                Instant::now(),
            )?,
            client: ClientSide::new(link, options.keep_alive),
            channel: setup.channel,
            tls: None,
            owes_activity: false,
            has_been_active: false,
        })
    }

    /// Confines this process, and then reads any header from a proxy.
    fn begin(&mut self, identity: Option<&Identity>, is_from_proxy: bool) -> Flow {
        process::detach_standard_streams(|_| true).map_err(failed("set-up"))?;
        let left_file_system = sandbox::leave_file_system();
        if let Err(problem) = give_up_root(identity) {
            // Root reads nothing, not even to discard it.
            self.client.is_at_end = true;
            self.session.withdraw_offers();
            self.send_fatal_message(
                "The server cannot give up root, and so will not read the network",
            );
            let _ =
                self.client.flush(self.session.outbox()).and_then(|()| self.client.link.finish());
            let _ = poll::until(
                self.client.link.as_fd(),
                Events::BROKEN,
                Instant::now() + SHORT_FLUSH_TIMEOUT,
            );
            return Err(End::new(Reason::Refused, problem));
        }
        let (socket, master) =
            (self.client.link.as_fd(), PtyTerminal::as_fd(self.session.terminal()));
        let is_unfiltered =
            sandbox::confine(Needed { socket, master }).and(left_file_system).is_err();
        if cfg!(feature = "proxy") && is_from_proxy {
            self.report_source()?;
        }
        if is_unfiltered {
            self.send_request(&Request::Unfiltered)?;
        }
        Ok(())
    }

    fn serve(&mut self) -> Flow<std::convert::Infallible> {
        loop {
            self.advance()?;
            self.flush()?;
            if self.owes_activity && self.has_been_active {
                (self.owes_activity, self.has_been_active) = (false, false);
                self.send_request(&Request::Activity)?;
            }
            let [socket, channel, master, slave] = self.wait()?;
            self.has_been_active |=
                channel == Events::NONE || socket | master | slave != Events::NONE;
            let now = Instant::now();
            let events = PtyTerminal::events([master, slave]);
            self.session
                .terminal_ready(events, self.client.output_state(), now)
                .map_err(failed("terminal"))?;
            if channel != Events::NONE {
                match self.receive_reply()? {
                    Reply::AwaitActivity => self.owes_activity = true,
                    other => return Err(ending(other)),
                }
            }
            self.handle_socket_events(socket, now)?;
        }
    }

    fn advance(&mut self) -> Flow {
        // The clock is read each time, because a task may have waited for the monitor.
        while let Some(task) = self
            .session
            .advance(self.client.output_state(), Instant::now())
            .map_err(failed("terminal"))?
        {
            self.run_task(task)?;
        }
        Ok(())
    }

    /// Sends what waits, unless it is too soon to try again.
    fn flush(&mut self) -> Flow {
        if self.client.window.is_blocked() {
            return Ok(());
        }
        self.client.flush(self.session.outbox()).map_err(lost)
    }

    fn wait(&mut self) -> Flow<[Events; 4]> {
        let (client, interest) = (&self.client, self.session.interest(self.client.output_state()));
        let has_input = interest.input && client.may_have_input();
        let deadlines = [interest.deadline, client.deadline(), has_input.then(Instant::now)];
        let socket_events = Events::READ.when(interest.input)
            | Events::WRITE.when(client.window.waits_for_socket())
            | Events::URGENT.when(interest.urgent_data && client.link.has_urgent_data())
            | Events::PEER_DONE.when(interest.end_of_input);
        let socket = Watch::new(client.link.as_fd(), socket_events);
        let [master, slave] = self.session.terminal().watches(interest.terminal);
        let mut watches = [socket, Watch::new(self.channel.as_fd(), Events::READ), master, slave];
        poll::wait(&mut watches, deadlines.into_iter().flatten().min()).map_err(failed("poll"))?;
        Ok(watches.map(|watch| watch.ready()))
    }

    fn handle_socket_events(&mut self, ready: Events, now: Instant) -> Flow {
        self.client.window.unblock(ready.has(Events::WRITE), now);
        if ready.has(Events::URGENT) {
            self.session.client_ready(ClientEvent::Synch, now);
        }
        let is_readable = ready.has(Events::READ) || self.client.may_have_input();
        if is_readable && self.session.wants_input() {
            let (bytes, is_all) = self.client.read().map_err(lost)?;
            self.session.client_ready(ClientEvent::Sent { bytes, is_all }, now);
        } else if ready.has(Events::BROKEN) {
            return Err(if self.client.is_at_end { Reason::Closed } else { Reason::Lost }.into());
        }
        if self.client.is_at_end {
            self.session.client_ready(ClientEvent::EndReached, now);
        } else if ready.has(Events::PEER_DONE) {
            self.session.client_ready(ClientEvent::EndAnnounced, now);
        }
        if self.client.is_unreachable(now) { Err(Reason::Lost.into()) } else { Ok(()) }
    }

    fn send_fatal_message(&mut self, message: &str) {
        self.session.say(&text::fatal_line(message));
    }

    fn send_request(&self, request: &Request) -> Flow {
        self.channel.send(&request.encode()).map_err(failed("channel"))
    }

    fn receive_reply(&self) -> Flow<Reply> {
        let reply = self.channel.await_reply().map_err(|error| match error.kind() {
            io::ErrorKind::TimedOut => failed("no answer from the monitor")(error),
            _ => failed("channel")(error),
        })?;
        reply.ok_or(End::new(Reason::Failed, "an invalid reply from the monitor"))
    }

    /// Ends the session: delivers the remaining output, sends the summary, and waits for the client
    /// to close.
    fn close(mut self, End { reason, cause }: End) {
        if self.session.take_typed_nothing() {
            let _ = self.send_request(&Request::Notice(Notice::TypedNothing));
        }
        let Self { mut session, mut client, channel, .. } = self;
        if reason == Reason::Exit {
            let _ = session.program_exited(Instant::now());
        }
        let mut telnet = session.close();
        let timeout = if matches!(reason, Reason::Exit | Reason::Closed) {
            FINAL_FLUSH_TIMEOUT
        } else {
            SHORT_FLUSH_TIMEOUT
        };
        let is_sent = client.send_rest(&mut telnet, timeout).is_ok();
        let Link { received, sent, .. } = client.link;
        let _ = channel.send(&Request::Ended(Summary { reason, cause, received, sent }).encode());
        if is_sent {
            client.linger(timeout);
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
