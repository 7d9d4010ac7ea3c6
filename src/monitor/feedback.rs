//! What monitors tell the listener, through one pipe that they all share.

use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::net::{IpAddr, Ipv6Addr};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, OFlag, fcntl};

use crate::config::Refusal;
use crate::log::DroppedLines;
use crate::sys_term::poll;
use crate::sys_term::process::Pid;

const NO_FAILURE: u32 = 0;
const DROPPED: u32 = 1;
const SOURCE: u32 = 2;
const UNKNOWN_PROGRAM: u32 = 3;

/// A monitor's message. Each is one write of 24 bytes, so that those of two monitors never mix.
pub enum Report {
    /// Its connection does not count under `--max-failures`. One that ends without saying so does.
    NoFailure(Pid),
    /// It is ending, and could not tell the log of these itself.
    Dropped(DroppedLines),
    /// The address of the client behind a proxy. The monitor waits for an [`Admission`].
    Source(Pid, IpAddr),
    /// It has started this process, whose program may or may not run a login.
    UnknownProgram(Pid, Pid),
}

/// The listener's side of the pipe.
pub struct Reports {
    reader: PipeReader,
    writer: PipeWriter,
}

impl Reports {
    pub fn new() -> io::Result<Self> {
        let (reader, writer) = io::pipe()?;
        for end in [reader.as_fd(), writer.as_fd()] {
            fcntl(end, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        }
        Ok(Self { reader, writer })
    }

    /// For a proxy's connection there is also a pipe for the answer to [`Report::Source`].
    pub fn feedback(&self, is_from_proxy: bool) -> io::Result<(Feedback, Option<Admission>)> {
        let (answer, admission) = is_from_proxy.then(io::pipe).transpose()?.unzip();
        Ok((Feedback { reports: self.writer.try_clone()?, answer }, admission.map(Admission)))
    }

    pub fn take(&mut self) -> Option<Report> {
        let mut words = [[0; 4]; 6];
        self.reader.read_exact(words.as_flattened_mut()).ok()?;
        let address = Ipv6Addr::from(*words.as_flattened().last_chunk::<16>()?).to_canonical();
        Some(match words.map(u32::from_ne_bytes) {
            [NO_FAILURE, pid, ..] => Report::NoFailure(Pid::from_raw(pid as i32)),
            [SOURCE, pid, ..] => Report::Source(Pid::from_raw(pid as i32), address),
            [UNKNOWN_PROGRAM, pid, leader, ..] => {
                Report::UnknownProgram(Pid::from_raw(pid as i32), Pid::from_raw(leader as i32))
            }
            [_, syslog, stderr, ..] => Report::Dropped(DroppedLines { syslog, stderr }),
        })
    }
}

/// The listener's means to answer one monitor's [`Report::Source`].
pub struct Admission(PipeWriter);

impl Admission {
    pub fn answer(mut self, verdict: Result<(), Refusal>) {
        let text =
            verdict.map_or_else(|r| format!("{}\n{}", r.for_client, r.detail), |()| "\n".into());
        // The monitor may have died.
        let _ = self.0.write_all(text.as_bytes());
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
    answer: Option<PipeReader>,
}

impl Feedback {
    pub fn descriptors(&self) -> impl Iterator<Item = RawFd> {
        self.answer.iter().map(AsRawFd::as_raw_fd).chain([self.reports.as_raw_fd()])
    }

    pub fn send(&self, report: Report) {
        let padded = |word: u32| {
            [word, 0, 0, 0].map(u32::to_ne_bytes).as_flattened().try_into().unwrap_or_default()
        };
        let (words, address) = match report {
            Report::NoFailure(pid) => ([NO_FAILURE, pid.as_raw() as u32], [0; 16]),
            Report::Source(pid, IpAddr::V4(v4)) => {
                ([SOURCE, pid.as_raw() as u32], v4.to_ipv6_mapped().octets())
            }
            Report::Source(pid, IpAddr::V6(v6)) => ([SOURCE, pid.as_raw() as u32], v6.octets()),
            Report::UnknownProgram(pid, leader) => {
                ([UNKNOWN_PROGRAM, pid.as_raw() as u32], padded(leader.as_raw() as u32))
            }
            Report::Dropped(DroppedLines { syslog, stderr }) => ([DROPPED, syslog], padded(stderr)),
        };
        // The listener may have stopped.
        let _ = (&self.reports)
            .write_all(&[words.map(u32::to_ne_bytes).as_flattened(), &address].concat());
    }

    /// Has the listener apply its limits to the client behind a proxy.
    pub fn ask_admission(&self, client: IpAddr) -> Result<(), Refusal> {
        self.send(Report::Source(Pid::this(), client));
        let (mut text, deadline) = (Vec::new(), Instant::now() + Duration::from_secs(30));
        self.answer
            .iter()
            .for_each(|pipe| _ = poll::read_to_end(pipe.as_fd(), &mut text, 1024, deadline));
        match String::from_utf8_lossy(&text).split_once('\n') {
            Some(("", _)) => Ok(()),
            Some((for_client, detail)) => Err(Refusal::new(for_client, detail)),
            None => Err(Refusal::new(
                "The server is stopping; try again later",
                "the listener has stopped",
            )),
        }
    }
}
