//! What monitors tell the listener, through one pipe that they all share.

use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::net::{IpAddr, Shutdown, TcpStream};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, OFlag, fcntl};

use crate::log::DroppedLines;
use crate::sys_term::net::ClosedPeers;
use crate::sys_term::poll;
use crate::sys_term::process::Pid;

/// A monitor's message. Each is one write of 16 bytes, so that those of two monitors never mix.
pub enum Report {
    /// Its connection does not count under `--max-failures`. One that ends without saying so does.
    NoFailure,
    /// It is ending, and could not tell the log of these itself.
    Dropped(DroppedLines),
    /// Its [`Admission`] holds what the proxy's header says, and it waits for the answer.
    ProxyHeader,
    /// It has started this process, whose program may or may not run a login.
    UnknownProgram(Pid),
    /// That program has run a login, so the connection counts like any other from now on.
    LoginRan,
    /// Its client has finished sending, or its relay has ended the session.
    Closing,
}

impl Report {
    fn encode(self) -> [u32; 3] {
        match self {
            Self::NoFailure => [0, 0, 0],
            Self::ProxyHeader => [1, 0, 0],
            Self::UnknownProgram(leader) => [2, leader.as_raw() as u32, 0],
            Self::LoginRan => [3, 0, 0],
            Self::Closing => [4, 0, 0],
            Self::Dropped(DroppedLines { syslog, stderr }) => [5, syslog, stderr],
        }
    }

    fn decode(words: [u32; 3]) -> Self {
        match words {
            [0, ..] => Self::NoFailure,
            [1, ..] => Self::ProxyHeader,
            [2, leader, _] => Self::UnknownProgram(Pid::from_raw(leader as i32)),
            [3, ..] => Self::LoginRan,
            [4, ..] => Self::Closing,
            [_, syslog, stderr] => Self::Dropped(DroppedLines { syslog, stderr }),
        }
    }
}

/// The listener's side of the pipe.
pub struct Reports {
    reader: PipeReader,
    writer: PipeWriter,
    closed_clients: ClosedPeers,
}

impl Reports {
    pub fn new() -> io::Result<Self> {
        let (reader, writer) = io::pipe()?;
        for end in [reader.as_fd(), writer.as_fd()] {
            fcntl(end, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        }
        Ok(Self { reader, writer, closed_clients: ClosedPeers::new() })
    }

    /// For a proxy's connection there is also a socket pair, for [`Report::ProxyHeader`].
    pub fn feedback(&self, is_from_proxy: bool) -> io::Result<(Feedback, Option<Admission>)> {
        let (own, admission) = is_from_proxy.then(UnixStream::pair).transpose()?.unzip();
        Ok((
            Feedback { reports: self.writer.try_clone()?, admission: own },
            admission.map(Admission),
        ))
    }

    /// Has the kernel itself report the client's close. Word from the relay, through the monitor,
    /// would arrive after a connection that the client makes at once.
    pub fn watch_client(&self, socket: &TcpStream, monitor: Pid) {
        self.closed_clients.watch(socket, monitor.as_raw() as u32);
    }

    /// The next report, and the monitor that it is about.
    pub fn take(&mut self) -> Option<(Pid, Report)> {
        if let Some(monitor) = self.closed_clients.take() {
            return Some((Pid::from_raw(monitor as i32), Report::Closing));
        }
        let mut words = [[0; 4]; 4];
        self.reader.read_exact(words.as_flattened_mut()).ok()?;
        let [monitor, report @ ..] = words.map(u32::from_ne_bytes);
        Some((Pid::from_raw(monitor as i32), Report::decode(report)))
    }
}

/// The listener's means to hear one monitor's [`Report::ProxyHeader`], and to answer it.
pub struct Admission(UnixStream);

impl Admission {
    /// The client's address, or what is wrong with the header. It is all there, so this does not
    /// block.
    pub fn header(&mut self) -> Result<IpAddr, String> {
        let mut text = String::new();
        let _ = self.0.read_to_string(&mut text);
        text.parse().map_err(|_| text)
    }

    pub fn answer(mut self, is_admitted: bool) {
        // The monitor may have died.
        let _ = self.0.write_all(&[is_admitted.into()]);
    }
}

impl AsFd for Reports {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.reader.as_fd()
    }
}

/// A monitor's side of the pipe.
pub struct Feedback {
    reports: PipeWriter,
    admission: Option<UnixStream>,
}

impl Feedback {
    pub fn descriptors(&self) -> impl Iterator<Item = RawFd> {
        self.admission.iter().map(AsRawFd::as_raw_fd).chain([self.reports.as_raw_fd()])
    }

    pub fn send(&self, report: Report) {
        let [kind, first, second] = report.encode();
        let words = [std::process::id(), kind, first, second];
        // The listener may have stopped.
        let _ = (&self.reports).write_all(words.map(u32::to_ne_bytes).as_flattened());
    }

    /// Has the listener judge a proxy's client, by its address or by what is wrong with the header.
    /// The listener itself turns away a client that it does not admit. `None` if it has stopped.
    pub fn ask_admission(&self, header: &Result<IpAddr, String>) -> Option<bool> {
        let mut listener = self.admission.as_ref()?;
        let text = header.as_ref().map_or_else(String::clone, IpAddr::to_string);
        listener
            .write_all(text.as_bytes())
            .and_then(|()| listener.shutdown(Shutdown::Write))
            .ok()?;
        self.send(Report::ProxyHeader);
        let (mut answer, deadline) = (Vec::new(), Instant::now() + Duration::from_secs(30));
        let _ = poll::read_to_end(listener.as_fd(), &mut answer, 1, deadline);
        answer.first().map(|&is_admitted| is_admitted == 1)
    }
}
