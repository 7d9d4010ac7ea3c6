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
use crate::log::{Log, cause};
use crate::monitor::detector::LoginDetector;
use crate::monitor::place::Returns;
use crate::monitor::{self, Connection, no_pty, out_of_resources};
use crate::sys_term::child::{self, Child, Exit};
use crate::sys_term::poll::{self, Events, Watch};
use crate::sys_term::process::{self, Pid};
use crate::sys_term::pty::{Line, Pty};
use crate::sys_term::signals::{Signal, Signals};
use crate::sys_term::utmp::{self, History};

/// How long to leave the sockets alone when accept(2) lacks descriptors or memory.
const PAUSE: Duration = Duration::from_millis(100);

/// `--max-failures`, with what the listener needs in order to see a login.
#[derive(Clone, Copy)]
pub struct FailureLimit {
    pub count: usize,
    pub root_group: RootGroup,
}

struct Session {
    monitor: Child,
    source: Option<IpAddr>,
    line: Line,
    history: History,
    /// Under `--max-failures`.
    detector: Option<LoginDetector>,
}

struct Listener<'a> {
    options: &'a Options,
    log: Log,
    sessions: HashMap<Pid, Session>,
    refusals: Refusals,
    /// Under `--max-failures`.
    places: Option<(Failures, Returns)>,
    root_group: RootGroup,
    paused_until: Option<Instant>,
    is_starved: bool,
}

/// The signal to stop for, if one has come. SIGHUP only asks for what is done anyway.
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
        places: failure_limit
            .map(|limit| Returns::new().map(|returns| (Failures::new(limit.count), returns)))
            .transpose()?,
        root_group: failure_limit.map_or(RootGroup::None, |limit| limit.root_group),
        paused_until: None,
        is_starved: false,
    };
    loop {
        let now = Instant::now();
        listener.refusals.expire(now);
        listener.paused_until = listener.paused_until.filter(|&until| until > now);
        let events = Events::READ.when(listener.paused_until.is_none());
        let mut watches: Vec<_> = sockets.iter().map(|s| Watch::new(s.as_fd(), events)).collect();
        watches.push(Watch::new(signals.as_fd(), Events::READ));
        let returns = listener.places.as_ref().map(|(_, returns)| returns.as_fd());
        watches.push(Watch::new(returns, Events::READ));
        let deadline = listener.paused_until.into_iter().chain(listener.refusals.deadline()).min();
        poll::wait(&mut watches, deadline)?;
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
        if let Some((failures, returns)) = &mut self.places {
            std::iter::from_fn(|| returns.take()).for_each(|monitor| failures.give_back(monitor));
            ended.iter().for_each(|&monitor| failures.end(monitor, Instant::now()));
        }
        for pid in ended {
            // The relay ends the session of a monitor that is killed, but cannot write utmp.
            if let Some(Session { monitor, line, history, .. }) = self.sessions.remove(&pid)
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
                self.is_starved = false;
                if let Ok(connection) = Connection::new(socket, Some(address)) {
                    self.admit(connection);
                }
            }
            Err(e) if matches!(e.kind(), ErrorKind::WouldBlock | ErrorKind::ConnectionAborted) => {}
            Err(error) => {
                if !std::mem::replace(&mut self.is_starved, true) {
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

    fn check_limits(&mut self, source: Option<IpAddr>) -> Result<(), Refusal> {
        let logins = LazyCell::new(utmp::Logins::read);
        let has_logged_in = |monitor| {
            let detector = self.sessions.get(&monitor).and_then(|s| s.detector.as_ref());
            detector.is_some_and(|detector| detector.has_seen_login(&logins, self.root_group))
        };
        let from_source = self.sessions.values().filter(|session| session.source == source);
        let (message, flag) = if self.sessions.len() >= self.options.max_sessions {
            ("Too many sessions; try again later", "--max-sessions")
        } else if from_source.count() >= self.options.max_per_source {
            ("Too many sessions from your address", "--max-per-source")
        } else if let (Some((failures, _)), Some(address)) = (&mut self.places, source)
            && !failures.has_room(address, Instant::now(), has_logged_in)
        {
            ("Too many connections from your address have not logged in", "--max-failures")
        } else {
            return Ok(());
        };
        Err(Refusal::new(message, format!("{flag} reached")))
    }

    fn start_session(&mut self, connection: &Connection) -> Result<(), Refusal> {
        connection.check_access(&self.options.access)?;
        let source = connection.address.map(|address| address.ip());
        self.check_limits(source)?;
        let pty = Pty::open().map_err(no_pty)?;
        let connection = connection.try_clone().map_err(out_of_resources("dup"))?;
        let place = self.places.as_ref().map(|(_, returns)| returns.lend());
        let place = place.transpose().map_err(out_of_resources("dup"))?;
        let (line, history) = (pty.slave.line.clone(), History::from_now());
        let marks_group = self.root_group != RootGroup::None;
        let detector = place.is_some().then(|| LoginDetector::new(&pty.slave, marks_group));
        let mut keep = vec![connection.socket.as_raw_fd()];
        keep.extend(pty.descriptors().into_iter().chain(place.as_ref().map(AsRawFd::as_raw_fd)));
        let (options, log) = (self.options, self.log);
        let serve = move || u8::from(!monitor::serve(connection, Ok(pty), place, options, log));
        let monitor = process::fork(&keep, serve).map_err(out_of_resources("fork"))?;
        let pid = monitor.pid();
        self.sessions.insert(pid, Session { monitor, source, line, history, detector });
        if let (Some((failures, _)), Some(address)) = (&mut self.places, source) {
            failures.begin(pid, address);
        }
        Ok(())
    }
}
