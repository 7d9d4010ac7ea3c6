//! The stand-alone server: accepts connections, and forks a monitor for each.

mod failures;
mod refusals;

use std::cell::LazyCell;
use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream};
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use self::failures::Failures;
use self::refusals::Refusals;
use crate::cli::Options;
use crate::config::Refusal;
use crate::config::login_evidence::RootGroup;
use crate::config::program::LoginFlavor;
use crate::log::{DroppedLines, Log};
use crate::monitor::detector::LoginDetector;
use crate::monitor::feedback::{Admission, Report, Reports};
use crate::monitor::{self, Connection, bad_header, no_pty, out_of_resources};
use crate::sys_term::child::{self, Child, Exit};
use crate::sys_term::poll::{self, Events, Watch};
use crate::sys_term::process::{self, Pid};
use crate::sys_term::pty::{Line, Pty};
use crate::sys_term::signals::{Signal, Signals};
use crate::sys_term::utmp::{self, History};
use crate::utility::text::cause;

/// How long to leave the sockets alone when accept(2) lacks descriptors or memory.
const PAUSE: Duration = Duration::from_millis(100);

/// How often to try a log that has dropped lines, so as to say how many.
const REPORT_RETRY: Duration = Duration::from_secs(1);

/// How many connections of proxies may await their verdict. Further clients wait in the kernel's queue.
const MAX_UNADMITTED: usize = 32;

/// How many of a source's closing sessions do not count under `--max-per-source`. It is bounded
/// because a client that has only closed its sending side can keep its session going.
const MAX_UNCOUNTED: usize = 16;

/// `--max-failures`, with what the listener needs in order to see a login.
#[derive(Clone, Copy)]
pub struct FailureLimit {
    pub count: usize,
    pub marks_group: bool,
    pub root_group: RootGroup,
}

/// Whether a session counts against the limits.
enum AdmissionState {
    /// Its monitor has yet to report the proxy's header.
    Pending(Admission, Connection),
    /// Its monitor is about to exit.
    Refused,
    /// A local socket has no source.
    Admitted { source: Option<IpAddr> },
}

/// What the listener knows about one open session.
struct SessionRecord {
    monitor: Child,
    standing: AdmissionState,
    /// The client has finished sending, or the relay has ended the session.
    is_closing: bool,
    line: Line,
    history: History,
    /// Under `--max-failures`.
    detector: Option<LoginDetector>,
    /// The session's leader, if it is a program that may or may not run a login.
    unknown_program: Option<Pid>,
}

impl SessionRecord {
    /// Whether it counts under `--max-failures` at this moment.
    fn awaits_login(&self, records: &[utmp::Entry], root_group: RootGroup) -> bool {
        let logins = records.iter().filter(|entry| entry.is_login_on(&self.line));
        self.detector.as_ref().is_none_or(|detector| !detector.has_seen_login(logins, root_group))
            && self
                .unknown_program
                .is_none_or(|pid| LoginFlavor::observe(pid) != LoginFlavor::Unknown)
    }
}

/// The stand-alone server's state between connections.
struct Listener<'a> {
    options: &'a Options,
    log: Log,
    sessions: HashMap<Pid, SessionRecord>,
    refusals: Refusals,
    reports: Reports,
    /// Under `--max-failures`.
    failures: Option<Failures>,
    limit: Option<FailureLimit>,
    paused_until: Option<Instant>,
    lacks_resources: bool,
}

/// The signal to stop for, if one has come. SIGHUP is only logged, because the files are read for
/// each connection anyway.
fn stop_signal(signals: &Signals, log: Log) -> Option<Signal> {
    let signal = signals.take_stop()?;
    if signal == Signal::SIGHUP {
        log.info("SIGHUP: still listening; the files are read anew for each connection");
    }
    (signal != Signal::SIGHUP).then_some(signal)
}

/// For `-debug`. `None` if a signal says to stop first.
pub fn accept_one(
    socket: &TcpListener,
    signals: &Signals,
    log: Log,
) -> io::Result<Option<(TcpStream, SocketAddr)>> {
    loop {
        let mut watches = [socket.as_fd(), signals.as_fd()].map(|fd| Watch::new(fd, Events::READ));
        poll::wait(&mut watches, None)?;
        if let Some(signal) = stop_signal(signals, log) {
            log.info(format_args!("{signal}: no longer listening"));
            return Ok(None);
        }
        let [client, _] = watches;
        if client.ready() != Events::NONE {
            return socket.accept().map(Some);
        }
    }
}

/// Returns when a signal says to stop. Open sessions go on, if they can.
pub fn run(
    sockets: Vec<TcpListener>,
    signals: &Signals,
    reports: Reports,
    options: &Options,
    failure_limit: Option<FailureLimit>,
    log: Log,
) -> io::Result<()> {
    sockets.iter().try_for_each(|socket| socket.set_nonblocking(true))?;
    let mut listener = Listener {
        options,
        log,
        sessions: HashMap::new(),
        refusals: Refusals::new(log),
        reports,
        failures: failure_limit.map(|limit| Failures::new(limit.count)),
        limit: failure_limit,
        paused_until: None,
        lacks_resources: false,
    };
    loop {
        let now = Instant::now();
        listener.refusals.expire(now);
        listener.paused_until = listener.paused_until.filter(|&until| until > now);
        let has_room = listener.sessions.len() - listener.count_admitted() < MAX_UNADMITTED;
        let events = Events::READ.when(listener.paused_until.is_none() && has_room);
        let mut watches: Vec<_> = sockets.iter().map(|s| Watch::new(s.as_fd(), events)).collect();
        watches.push(Watch::new(signals.as_fd(), Events::READ));
        watches.push(Watch::new(listener.reports.as_fd(), Events::READ));
        let next_report = (!log.report_dropped()).then(|| now + REPORT_RETRY);
        let deadlines = [listener.paused_until, listener.refusals.deadline(), next_report];
        poll::wait(&mut watches, deadlines.into_iter().flatten().min())?;
        let ready: Vec<_> = watches.iter().map(|watch| watch.ready().has(Events::READ)).collect();

        if let Some(signal) = stop_signal(signals, log) {
            drop(sockets);
            return listener.stop(signal, signals);
        }
        listener.reap();
        for (socket, _) in sockets.iter().zip(ready).filter(|(_, is_ready)| *is_ready) {
            listener.accept(socket);
        }
    }
}

impl Listener<'_> {
    fn stop(mut self, signal: Signal, signals: &Signals) -> io::Result<()> {
        self.refusals.end_period();
        if !process::is_init() {
            self.log.info(format_args!("{signal}: no longer listening; open sessions go on"));
            return Ok(());
        }
        self.log.info(format_args!(
            "{signal}: no longer listening; as process 1, ending the open sessions"
        ));
        self.sessions.values().for_each(|session| session.monitor.signal(Signal::SIGTERM));
        self.reap();
        while !self.sessions.is_empty() {
            poll::wait(&mut [Watch::new(signals.as_fd(), Events::READ)], None)?;
            signals.take_stop();
            self.reap();
        }
        Ok(())
    }

    fn reap(&mut self) {
        let ended = child::reap();
        // In this order: all that a monitor wrote before it ended is in the pipe by now.
        while let Some((monitor, report)) = self.reports.take() {
            match (report, self.sessions.get_mut(&monitor), &mut self.failures) {
                (Report::NoFailure, _, Some(failures)) => failures.release(monitor),
                (Report::UnknownProgram(leader), Some(session), _) => {
                    session.unknown_program = Some(leader)
                }
                (Report::LoginRan, Some(session), _) => session.unknown_program = None,
                (Report::Closing, Some(session), _) => session.is_closing = true,
                (Report::Dropped(lines), ..) => lines.adopt(),
                (Report::ProxyHeader, ..) => self.admit_behind_proxy(monitor),
                _ => {}
            }
        }
        for pid in ended {
            if let Some(failures) = &mut self.failures {
                failures.end(pid, Instant::now());
            }
            // The relay ends the session of a monitor that is killed, but cannot write utmp.
            if let Some(SessionRecord { monitor, line, history, .. }) = self.sessions.remove(&pid)
                && let Some(signal @ Exit::Signal(_)) = monitor.exit()
            {
                utmp::record_logout(&line, &history);
                self.log.error(format_args!("the monitor of {} died of {signal}", line.as_str()));
            }
        }
    }

    fn accept(&mut self, socket: &TcpListener) {
        match socket.accept() {
            Ok((socket, address)) => {
                self.lacks_resources = false;
                if let Ok(connection) = Connection::new(socket, Some(address)) {
                    self.admit(connection);
                }
            }
            Err(e) if matches!(e.kind(), ErrorKind::WouldBlock | ErrorKind::ConnectionAborted) => {}
            Err(error) => {
                if !std::mem::replace(&mut self.lacks_resources, true) {
                    self.log.error(format_args!("accept: {}", cause(&error)));
                }
                self.refusals.free_descriptors();
                self.paused_until = Some(Instant::now() + PAUSE);
            }
        }
    }

    fn admit(&mut self, connection: Connection) {
        if let Err(refusal) = self.start_session(&connection) {
            self.refusals.add(connection, refusal, Instant::now());
        }
    }

    fn admit_behind_proxy(&mut self, monitor: Pid) {
        let Some(session) = self.sessions.get_mut(&monitor) else { return };
        let standing = std::mem::replace(&mut session.standing, AdmissionState::Refused);
        let AdmissionState::Pending(mut admission, mut connection) = standing else { return };
        let verdict = admission.header().map_err(bad_header).and_then(|client| {
            connection.pass_through_proxy(Some((client, 0).into()));
            self.check(&connection)
        });
        admission.answer(verdict.is_ok());
        match verdict {
            Ok(()) => self.count(monitor, &connection),
            Err(refusal) => self.refusals.add(connection, refusal, Instant::now()),
        }
    }

    /// From now on the session counts against the limits.
    fn count(&mut self, monitor: Pid, connection: &Connection) {
        let source = connection.address.map(|address| address.ip());
        self.sessions
            .entry(monitor)
            .and_modify(|s| s.standing = AdmissionState::Admitted { source });
        if let Some((failures, source)) = self.failures.as_mut().zip(source) {
            failures.begin(monitor, source);
        }
    }

    fn count_admitted(&self) -> usize {
        self.sessions
            .values()
            .filter(|s| matches!(s.standing, AdmissionState::Admitted { .. }))
            .count()
    }

    /// How many sessions count under `--max-per-source`.
    fn count_from(&self, address: IpAddr) -> usize {
        let (mut all, mut closing) = (0, 0);
        for session in self.sessions.values() {
            if matches!(session.standing, AdmissionState::Admitted { source } if source == Some(address))
            {
                (all, closing) = (all + 1, closing + usize::from(session.is_closing));
            }
        }
        all - MAX_UNCOUNTED.min(closing)
    }

    fn check(&mut self, connection: &Connection) -> Result<(), Refusal> {
        connection.check_access(&self.options.access)?;
        self.check_total()?;
        connection.address.map_or(Ok(()), |address| self.check_source(address.ip()))
    }

    fn check_total(&self) -> Result<(), Refusal> {
        match self.count_admitted() < self.options.max_sessions {
            true => Ok(()),
            false => {
                Err(Refusal::new("Too many sessions; try again later", "--max-sessions reached"))
            }
        }
    }

    fn check_source(&mut self, source: IpAddr) -> Result<(), Refusal> {
        let root_group = self.limit.map_or(RootGroup::None, |limit| limit.root_group);
        let records = LazyCell::new(|| Vec::from_iter(utmp::sessions()));
        let awaits_login = |monitor| {
            self.sessions.get(&monitor).is_none_or(|s| s.awaits_login(&records, root_group))
        };
        let (message, flag) = if self.count_from(source) >= self.options.max_per_source {
            ("Too many sessions from your address".into(), "--max-per-source")
        } else if let Some(failures) = &mut self.failures
            && !failures.has_room(source, Instant::now(), awaits_login)
        {
            let advice = failures.advice(source, Instant::now());
            let message =
                format!("Too many connections from your address have not logged in. {advice}");
            (message, "--max-failures")
        } else {
            return Ok(());
        };
        Err(Refusal::new(message, format!("{flag} reached")))
    }

    fn start_session(&mut self, connection: &Connection) -> Result<(), Refusal> {
        let is_from_proxy = self.options.is_proxy(connection.address);
        if is_from_proxy { self.check_total() } else { self.check(connection) }?;
        let pty = Pty::open().map_err(no_pty)?;
        let duplicate = || connection.try_clone().map_err(out_of_resources("dup"));
        let (feedback, admission) =
            self.reports.feedback(is_from_proxy).map_err(out_of_resources("dup"))?;
        let standing = match admission {
            Some(admission) => AdmissionState::Pending(admission, duplicate()?),
            None => AdmissionState::Admitted { source: None },
        };
        let for_monitor = duplicate()?;
        let (line, history) = (pty.slave.line.clone(), History::from_now());
        let detector = self.limit.map(|limit| LoginDetector::new(&pty.slave, limit.marks_group));
        let mut keep = vec![for_monitor.socket.as_raw_fd()];
        keep.extend(pty.descriptors().into_iter().chain(feedback.descriptors()));
        let (options, log) = (self.options, self.log);
        let serve = move || {
            // Forget the dropped lines that were inherited: the listener reports those.
            DroppedLines::take();
            let is_normal = monitor::serve(for_monitor, Ok(pty), Some(&feedback), options, log);
            if !log.report_dropped() {
                feedback.send(Report::Dropped(DroppedLines::take()));
            }
            u8::from(!is_normal)
        };
        let monitor = process::fork(&keep, serve).map_err(out_of_resources("fork"))?;
        let pid = monitor.pid();
        self.reports.watch_client(&connection.socket, pid);
        let (is_closing, unknown_program) = (false, None);
        let session = SessionRecord {
            monitor,
            standing,
            is_closing,
            line,
            history,
            detector,
            unknown_program,
        };
        self.sessions.insert(pid, session);
        if !is_from_proxy {
            self.count(pid, connection);
        }
        Ok(())
    }
}
