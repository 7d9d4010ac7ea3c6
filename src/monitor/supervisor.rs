//! Sees one session through: answers the relay, starts and reaps login, and cleans up.
//!
//! The relay is not trusted. A request that is malformed, out of turn or repeated ends the session.

use std::io::ErrorKind;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use super::auth::Judgement;
use super::connection::{log_refusal, numeric};
use super::context::{Context, InvalidRequest};
use super::feedback::Report;
use super::opening::OpeningRequests;
use super::ttyaction;
use crate::channel::message::{Reason, Reply, Request, Summary};
use crate::channel::{Channel, MAX_REQUEST};
use crate::config::Refusal;
use crate::config::program::LoginFlavor;
use crate::config::tls::TlsKey;
use crate::defs::{LoginRequest, Notice};
use crate::sys_term::child::{self, Child};
use crate::sys_term::orphans::Orphans;
use crate::sys_term::poll::{self, Events, Watch};
use crate::sys_term::shell;
use crate::sys_term::signals::{Signal, Signals};

/// How long a process is given to exit once the session is over.
const GRACE: Duration = Duration::from_secs(5);
/// The same for a login's shell.
const SHELL_GRACE: Duration = Duration::from_secs(10);
/// The same for a login that has PAM close the session after its shell.
const CLOSING_GRACE: Duration = Duration::from_secs(120);

/// How long the relay may take to deliver the last output. What it can hold takes an hour at 300 bit/s.
const DELIVERY_LIMIT: Duration = Duration::from_secs(2 * 3600);
/// How often line mode may begin or end in one period. Each time costs root some work.
const MAX_SWITCHES: u32 = 1000;
const SWITCH_PERIOD: Duration = Duration::from_secs(60);
/// How often to look for a login through an unknown program, which may never lead to one.
const MAX_DOUBTFUL_LOOKS: u32 = 200;

/// Where the session stands. Each phase but `Running` has a deadline.
enum Phase {
    /// The relay has yet to ask for login.
    Opening(OpeningRequests),
    Running(Child),
    /// The relay has been told to stop, and has not yet hung login up.
    Stopping(Child, Instant),
    /// The relay has closed the terminal, and login or its shell has yet to exit.
    HungUp(Child, Instant),
    /// Login is left to close its PAM session.
    LoggingOut(Child, Instant),
    /// Login is over, or was never started. Only the relay is waited for.
    Closing(Instant),
}

/// What is known of why the session ends.
#[derive(Default)]
struct EndCause {
    /// The monitor's own reason, which outranks the relay's.
    own_reason: Option<Reason>,
    summary: Option<Summary>,
}

/// The changes of line mode in the present period.
struct Switches {
    since: Instant,
    count: u32,
}

impl Switches {
    /// Counts one more, and returns whether that is too many.
    fn exceed_limit(&mut self, now: Instant) -> bool {
        if now >= self.since + SWITCH_PERIOD {
            *self = Self { since: now, count: 0 };
        }
        self.count += 1;
        self.count > MAX_SWITCHES
    }
}

/// The monitor's event loop for one session, and the two children that it owns.
pub struct Supervisor<'a> {
    context: Context<'a>,
    relay: Child,
    /// `None` once the relay has sent its summary or closed its end.
    channel: Option<Channel>,
    phase: Phase,
    ending: EndCause,
    switches: Switches,
    /// How often a login has been looked for. `Some` while the relay owes word of its next activity.
    looks: Option<u32>,
    /// For the system's login.
    orphans: Option<Orphans>,
}

impl<'a> Supervisor<'a> {
    pub fn new(context: Context<'a>, key: Option<TlsKey>, channel: Channel, relay: Child) -> Self {
        let phase = Phase::Opening(OpeningRequests::new(key));
        let switches = Switches { since: Instant::now(), count: 0 };
        let (channel, ending) = (Some(channel), EndCause::default());
        Self { context, relay, channel, phase, ending, switches, looks: None, orphans: None }
    }

    /// Returns whether the session ended normally.
    pub fn run(mut self, signals: &Signals) -> bool {
        // With TLS the first line waits for the handshake, so as to name the cipher.
        if self.context.options.tls.is_none() {
            self.context.connection_log.open();
        }
        while !self.is_over() {
            let channel = self.channel.as_ref().map(Channel::as_fd);
            let announcement = self.context.announcement.as_ref().map(AsFd::as_fd);
            let wait = if self.is_opening() { self.context.authoriser.wait() } else { None };
            let judge = wait.as_ref().and_then(|wait| wait.readable);
            let deadline = self.deadline().into_iter().chain(wait.map(|wait| wait.deadline)).min();
            let orphans = self.orphans.as_ref().map(Orphans::wakeup);
            let mut watches = [channel, announcement, judge, orphans, Some(signals.as_fd())]
                .map(|fd| Watch::new(fd, Events::READ));
            let has_failed = poll::wait(&mut watches, deadline).is_err();
            let [request, announcement, ..] = watches.map(|watch| watch.ready());
            if let Some(orphans) = &mut self.orphans {
                orphans.update();
            }
            if self.is_opening() {
                let judgement = self.context.authoriser.resume();
                let result = self.answer_proof(judgement);
                self.reply(result);
            }
            if announcement != Events::NONE {
                self.context.read_announcement();
            }
            if request != Events::NONE {
                self.receive_request();
            }
            if signals.take_stop().is_some() || has_failed {
                self.terminate();
            }
            child::reap();
            if self.login().is_some_and(|login| login.exit().is_some()) {
                self.finish_login(signals);
            }
            if self.deadline().is_some_and(|deadline| deadline <= Instant::now()) {
                self.on_timeout(signals);
            }
        }
        let EndCause { own_reason, summary } = &self.ending;
        let reason = own_reason.or(summary.as_ref().map(|s| s.reason)).unwrap_or(Reason::Failed);
        self.log_cause();
        let account = self.context.report_outcome(self.ending.summary.is_some());
        self.context.connection_log.close(reason, self.ending.summary, &account);
        if let Some(orphans) = self.orphans
            && reason != Reason::Exit
        {
            orphans.kill_at(Instant::now() + SHELL_GRACE);
        }
        reason.is_normal()
    }

    fn is_over(&self) -> bool {
        self.relay.exit().is_some() && self.channel.is_none() && self.login().is_none()
    }

    fn is_opening(&self) -> bool {
        matches!(self.phase, Phase::Opening(_))
    }

    fn login(&self) -> Option<&Child> {
        match &self.phase {
            Phase::Running(login)
            | Phase::Stopping(login, _)
            | Phase::HungUp(login, _)
            | Phase::LoggingOut(login, _) => Some(login),
            Phase::Opening(_) | Phase::Closing(..) => None,
        }
    }

    fn deadline(&self) -> Option<Instant> {
        match self.phase {
            Phase::Running(..) => None,
            Phase::Opening(OpeningRequests { deadline, .. })
            | Phase::Stopping(_, deadline)
            | Phase::HungUp(_, deadline)
            | Phase::LoggingOut(_, deadline)
            | Phase::Closing(deadline) => Some(deadline),
        }
    }

    /// Moves to the phase that `next` makes of the present one.
    fn change_phase(&mut self, next: impl FnOnce(Phase) -> Phase) {
        let placeholder = Phase::Closing(Instant::now());
        self.phase = next(std::mem::replace(&mut self.phase, placeholder));
    }

    fn log_cause(&mut self) {
        self.context.connection_log.open();
        let (log, address) = (self.context.log, self.context.address);
        let has_own_reason = self.ending.own_reason.is_some();
        match &self.ending.summary {
            Some(Summary { reason: Reason::TlsFailed, cause, .. }) => {
                log.warning(format_args!("tls failed address={}: {cause}", numeric(address)));
            }
            Some(Summary { reason: Reason::Refused, cause, .. }) if !has_own_reason => {
                log_refusal(address, cause, log);
            }
            Some(Summary { reason: Reason::Failed, cause, .. }) => {
                log.error(format_args!("the relay failed: {cause}"));
            }
            None if !has_own_reason => {
                if let Some(exit) = self.relay.exit() {
                    log.error(format_args!("the relay died: {exit}"));
                }
            }
            _ => {}
        }
    }

    fn receive_request(&mut self) {
        let Some(channel) = &self.channel else { return };
        let bytes = match channel.receive(MAX_REQUEST) {
            Ok(bytes) => bytes,
            // How it died is known once it is reaped.
            Err(e) if matches!(e.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset) => {
                return self.close_channel();
            }
            Err(_) => return self.kill_relay("sent an oversized or unfinished request"),
        };
        let request = Request::decode(&bytes, &self.context.options.accepted_names);
        let result = request.ok_or(InvalidRequest).and_then(|request| self.handle_request(request));
        self.reply(result);
    }

    fn reply(&mut self, result: Result<Option<Reply>, InvalidRequest>) {
        match result {
            Ok(None) => {}
            Ok(Some(reply)) => {
                self.send(&reply);
                if matches!(reply, Reply::Started { .. }) {
                    self.login_started();
                }
            }
            Err(InvalidRequest) => self.kill_relay("sent an invalid request"),
        }
    }

    /// What can wait until the client is on its way to the prompt.
    fn login_started(&mut self) {
        // Under inetd each connection is a start-up.
        let Context { config, log, .. } = &self.context;
        if !log.writes_to_stderr()
            && let Some(notice) = config.program.missing_service()
        {
            log.warning(notice);
        }
        if self.context.needs_detector() {
            self.await_activity(0);
        }
    }

    fn handle_request(&mut self, request: Request) -> Result<Option<Reply>, InvalidRequest> {
        let enciphered = self.context.connection_log.enciphered();
        match (request, &mut self.phase) {
            (Request::Ended(summary), _) => {
                self.ending.summary = Some(summary);
                self.close_channel();
            }
            (Request::Activity, _) => self.look_for_login()?,
            (Request::Notice(Notice::LineMode(is_on)), _) => self.follow_line_mode(is_on),
            (Request::Notice(Notice::MayBeLogin), _) => self.observe(),
            (Request::Notice(Notice::TypedNothing), _) => self.context.note_typed_nothing()?,
            // It rises only in the opening.
            (Request::Notice(Notice::Enciphered(part)), _) if part < enciphered => {
                self.context.connection_log.set_enciphered(part);
            }
            (Request::Login(request), Phase::Opening(_)) => return Ok(self.answer_login(&request)),
            (Request::Verify(proof), Phase::Opening(opening)) => {
                let judgement = opening.judge(proof, &mut self.context);
                return self.answer_proof(judgement);
            }
            (request, Phase::Opening(opening)) => {
                return opening.handle_request(request, &mut self.context);
            }
            // The relay sent this before it received our order to stop.
            (_, Phase::Closing(..)) if self.ending.own_reason == Some(Reason::Terminated) => {}
            _ => return Err(InvalidRequest),
        }
        Ok(None)
    }

    fn follow_line_mode(&mut self, is_on: bool) {
        if self.switches.exceed_limit(Instant::now()) {
            let limit = format!("{MAX_SWITCHES} changes of line mode a minute");
            return self.kill_relay(&format!("has reached the limit of {limit}"));
        }
        // This fails without CAP_SYS_ADMIN. The relay then corrects EXTPROC by itself.
        let _ = self.context.slave.line.follow_line_mode(is_on);
    }

    fn observe(&mut self) {
        if let Some(leader) = self.login().filter(|login| login.exit().is_none()).map(Child::pid) {
            self.context.observe(leader);
        }
    }

    /// No system call reports a login, but one is always followed by a prompt or by typing. So the
    /// monitor looks whenever the relay has been active, and an idle session wakes neither.
    fn await_activity(&mut self, looks: u32) {
        self.looks = Some(looks);
        self.send(&Reply::AwaitActivity);
    }

    fn look_for_login(&mut self) -> Result<(), InvalidRequest> {
        let looks = self.looks.take().ok_or(InvalidRequest)?.saturating_add(1);
        let is_worth_more =
            self.context.flavor != LoginFlavor::Unknown || looks < MAX_DOUBTFUL_LOOKS;
        if self.login().is_some() && !self.context.look_for_login() && is_worth_more {
            self.await_activity(looks);
        }
        Ok(())
    }

    fn answer_login(&mut self, request: &LoginRequest) -> Option<Reply> {
        let Phase::Opening(opening) = &self.phase else { return None };
        self.context.connection_log.open();
        Some(match opening.start_login(request, &mut self.context) {
            Ok(login) => {
                let program = login.pid();
                self.context.note_start(program);
                if self.context.flavor == LoginFlavor::System {
                    self.orphans = Orphans::watch(program);
                }
                self.phase = Phase::Running(login);
                Reply::Started { program, banner: std::mem::take(&mut self.context.banner) }
            }
            Err(refusal) => self.refuse(refusal),
        })
    }

    fn answer_proof(&mut self, judgement: Judgement) -> Result<Option<Reply>, InvalidRequest> {
        match judgement {
            Judgement::Given(verdict) => Ok(Some(Reply::Verdict(verdict))),
            Judgement::Pending => Ok(None),
            Judgement::Refused(refusal) => Ok(Some(self.refuse(refusal))),
            Judgement::OutOfTurn => Err(InvalidRequest),
        }
    }

    fn refuse(&mut self, refusal: Refusal) -> Reply {
        self.context.connection_log.open();
        log_refusal(self.context.address, &refusal.detail, self.context.log);
        self.end_with(Reason::Refused);
        Reply::Refused(refusal.for_client)
    }

    /// A relay that cannot be told is dead or soon will be, which the main loop notices.
    fn send(&mut self, reply: &Reply) {
        let failure = self.channel.as_ref().and_then(|channel| channel.send(&reply.encode()).err());
        if failure.is_some_and(|error| error.kind() == ErrorKind::TimedOut) {
            self.kill_relay("does not listen");
        }
    }

    /// Ends the session for a reason of the monitor's, and gives the relay a short time to go.
    fn end_with(&mut self, reason: Reason) {
        self.ending.own_reason.get_or_insert(reason);
        let deadline = Instant::now() + GRACE;
        self.change_phase(|phase| match phase {
            Phase::Running(login) => Phase::Stopping(login, deadline),
            Phase::Opening(_) | Phase::Closing(..) => Phase::Closing(deadline),
            unchanged => unchanged,
        });
    }

    fn terminate(&mut self) {
        if self.ending.own_reason.is_none() {
            self.end_with(Reason::Terminated);
            self.send(&Reply::Terminate);
        }
    }

    fn kill_relay(&mut self, offence: &str) {
        if self.ending.own_reason.is_none() {
            self.context.log.error(format_args!("the relay {offence}"));
        }
        self.end_with(Reason::Failed);
        self.relay.signal(Signal::SIGKILL);
        self.close_channel();
    }

    /// The relay has closed the pty master by now, or is dying, and that hangs login up.
    fn close_channel(&mut self) {
        self.channel = None;
        self.context.report(Report::Closing);
        let (now, closing) = (Instant::now(), self.closing());
        self.observe();
        if let (Some(login), Some(_)) = (self.login(), &self.context.leader) {
            // The kernel tells only the session's leader.
            login.signal(Signal::SIGHUP);
        }
        let flavor = self.context.flavor;
        self.change_phase(|phase| match phase {
            Phase::Running(login) | Phase::Stopping(login, _) => match flavor {
                // telnet-login ends its shell itself.
                LoginFlavor::Ours => Phase::LoggingOut(login, now + CLOSING_GRACE),
                LoginFlavor::Unknown => Phase::HungUp(login, now + GRACE),
                _ => Phase::HungUp(login, now + SHELL_GRACE),
            },
            Phase::HungUp(..) | Phase::LoggingOut(..) => phase,
            Phase::Opening(_) | Phase::Closing(..) => closing,
        });
    }

    /// The last phase. A relay that ends in order may be waiting for a slow client.
    fn closing(&self) -> Phase {
        let has_died = self.channel.is_none() && self.ending.summary.is_none();
        let is_orderly = self.ending.own_reason.is_none() && !has_died;
        let deadline = match self.phase {
            Phase::Closing(deadline) if is_orderly => deadline,
            _ if is_orderly && self.login().is_some() => Instant::now() + DELIVERY_LIMIT,
            _ => Instant::now() + GRACE,
        };
        Phase::Closing(deadline)
    }

    fn on_timeout(&mut self, signals: &Signals) {
        match &self.phase {
            Phase::Opening(_) => self.kill_relay("did not ask for login in time"),
            // The relay has sent its summary, and the kernel goes on delivering what it has
            // written.
            Phase::Closing(..) if self.ending.summary.is_some() => {
                self.relay.signal(Signal::SIGKILL);
                self.phase = Phase::Closing(Instant::now() + GRACE);
            }
            Phase::Running(..) | Phase::Stopping(..) | Phase::Closing(..) => {
                self.kill_relay("hangs");
            }
            Phase::HungUp(login, _) if self.end_shell(login) == shell::Login::MayFinish => {
                let deadline = Instant::now() + CLOSING_GRACE;
                self.change_phase(|phase| match phase {
                    Phase::HungUp(login, _) => Phase::LoggingOut(login, deadline),
                    unchanged => unchanged,
                });
            }
            Phase::HungUp(login, _) | Phase::LoggingOut(login, _) => {
                // Not waited for: without root, a setuid login is beyond our reach.
                login.signal_group(Signal::SIGKILL);
                self.finish_login(signals);
            }
        }
    }

    fn end_shell(&self, login: &Child) -> shell::Login {
        match self.context.flavor {
            LoginFlavor::Unknown => shell::Login::MayBeShell,
            _ => shell::end(login, self.context.slave.fd.as_fd()),
        }
    }

    fn finish_login(&mut self, signals: &Signals) {
        let outcome = self.context.clean_up(signals);
        self.phase = self.closing();
        if outcome == ttyaction::Outcome::Stopped {
            self.terminate();
        }
        self.send(&Reply::LoginExited);
    }
}
