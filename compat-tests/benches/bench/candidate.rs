//! What is measured: a server with the workload behind it, or the workload alone on a pty.

use std::io::Write;
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use compat_tests::client::ClientProfile;
use compat_tests::codes::{NEW_ENVIRON, escape};
use compat_tests::process::Process;
use compat_tests::server::{Kind, Server, Session};
use compat_tests::terminal::Terminal;
use compat_tests::transcript::Transcript;

use crate::workload::{GO, PROMPT};

/// One column of the benchmark: a server, or no server at all.
pub struct Candidate {
    pub name: &'static str,
    /// Its kind and its binary.
    pub program: Option<(Kind, PathBuf)>,
    pub server: Option<Server>,
    pub workload: String,
}

/// An open session with the workload, through a server or straight on a pty.
pub enum Link {
    Network(Box<Session>),
    Pty(Terminal),
}

pub fn client_profile() -> ClientProfile {
    ClientProfile::modern().answering(NEW_ENVIRON, &[""])
}

impl Candidate {
    pub fn new(name: &'static str, program: Option<(Kind, PathBuf)>, workload: &str) -> Self {
        let mut candidate = Self { name, program, server: None, workload: workload.into() };
        candidate.server = candidate.serving(workload);
        candidate
    }

    pub fn serving(&self, login: &str) -> Option<Server> {
        self.program.as_ref().map(|(kind, binary)| Server::of(binary).with_login(*kind, login))
    }

    pub fn kind(&self) -> Option<Kind> {
        self.program.as_ref().map(|(kind, _)| *kind)
    }

    /// BusyBox negotiates next to nothing, so it is no peer where that is what takes the time.
    pub fn is_peer(&self, needs_negotiation: bool) -> bool {
        match self.kind() {
            Some(Kind::NetKit | Kind::Inetutils | Kind::NetBsd) => true,
            Some(Kind::BusyBox) => !needs_negotiation,
            Some(Kind::Ours) | None => false,
        }
    }

    /// Returns at the first prompt.
    pub fn open(&self, lateness: Duration) -> Link {
        let mut link = match &self.server {
            None => Link::Pty(Terminal::spawn(Command::new(&self.workload))),
            Some(server) => {
                let mut session = server.connect(client_profile());
                if !lateness.is_zero() {
                    session.react_late(lateness);
                }
                Link::Network(Box::new(session))
            }
        };
        link.reader().expect(PROMPT);
        link
    }

    /// Returns once the last of the negotiation is over. That takes the peers longer, so all wait
    /// until the same age: a session measured in its first moments echoes a fifth slower.
    pub fn open_settled(&self) -> Link {
        let (began, mut link) = (Instant::now(), self.open(Duration::ZERO));
        for _ in 0..3 {
            link.enter("");
            link.reader().expect(PROMPT);
        }
        std::thread::sleep(Duration::from_millis(200).saturating_sub(began.elapsed()));
        link
    }

    /// Starts a transfer. All but text is sent in BINARY.
    pub fn begin(&self, command: &str) -> Link {
        let mut link = self.open_settled();
        link.enter(command);
        link.reader().expect(GO);
        if let Link::Network(session) = &mut link
            && command != "text"
            && self.kind() != Some(Kind::BusyBox)
        {
            session.go_binary();
        }
        link
    }
}

impl Link {
    pub fn reader(&mut self) -> &mut dyn Transcript {
        match self {
            Self::Network(session) => &mut session.client,
            Self::Pty(terminal) => terminal,
        }
    }

    pub fn send(&mut self, keys: &str) {
        match self {
            Self::Network(session) => session.send(keys),
            Self::Pty(terminal) => terminal.press(keys),
        }
    }

    /// LF ends a line whether or not the server has asked for BINARY.
    pub fn enter(&mut self, line: &str) {
        self.send(&format!("{line}\n"));
    }

    /// A second handle for writing, and `data` as it must be written there.
    pub fn uploader(&self, data: Vec<u8>) -> (Box<dyn Write + Send>, Vec<u8>) {
        match self {
            Self::Network(session) => {
                (Box::new(session.socket.try_clone().unwrap()), escape(&data))
            }
            Self::Pty(terminal) => (Box::new(terminal.screen.file.try_clone().unwrap()), data),
        }
    }

    /// The server's own processes.
    pub fn processes(&self) -> Vec<Process> {
        match self {
            Self::Network(session) => session.monitor.process().with_forks(),
            Self::Pty(_) => Vec::new(),
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        // Otherwise a relay would go on until the workload fell quiet.
        if let Self::Network(session) = self {
            session.arm_reset();
        }
    }
}
