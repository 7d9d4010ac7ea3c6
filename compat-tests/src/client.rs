//! A scripted telnet client.

use std::collections::{HashSet, VecDeque};
use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use socket2::SockRef;

use crate::codes::Message::{Command, Sub, Verb};
use crate::codes::*;
use crate::transcript::{Stop, Transcript};
use crate::wait_limit;

/// How the client answers by itself.
#[derive(Debug, Clone, Default)]
pub struct ClientProfile {
    /// Answers nothing, like `nc`.
    pub is_silent: bool,
    /// Options that it leaves for the test to answer.
    pub ignores: Vec<u8>,
    /// The options that it will perform, and that it lets the server perform.
    pub will: Vec<u8>,
    pub allows: Vec<u8>,
    /// Its answers to SEND, without the IS. Those of one option come in turn; the last repeats.
    pub answers: Vec<(u8, Vec<u8>)>,
    pub window: Option<(u16, u16)>,
}

impl ClientProfile {
    pub fn silent() -> Self {
        Self { is_silent: true, ..Self::default() }
    }

    pub fn refusing() -> Self {
        Self::default()
    }

    /// A character-mode client of today.
    pub fn modern() -> Self {
        Self {
            will: vec![BINARY, NAWS, LFLOW],
            allows: vec![BINARY, ECHO, SGA, STATUS],
            window: Some((80, 24)),
            ..Self::default()
        }
        .answering(TTYPE, &["VT100"])
        .answering(TSPEED, &["38400,38400"])
    }

    pub fn answering(mut self, option: u8, answers: &[impl AsRef<[u8]>]) -> Self {
        self.answers.retain(|(known, _)| *known != option);
        self.answers.extend(answers.iter().map(|answer| (option, answer.as_ref().into())));
        self.willing(option)
    }

    pub fn willing(mut self, option: u8) -> Self {
        self.will.push(option);
        self
    }

    pub fn ignoring(mut self, option: u8) -> Self {
        self.ignores.push(option);
        self
    }
}

/// What the client reads and writes: a socket, or a layer over one.
pub trait Stream: Read + Write + Send {}
impl<T: Read + Write + Send> Stream for T {}

/// Each write reaches the socket late, as over a long link.
struct Late(TcpStream, mpsc::Sender<(Instant, Vec<u8>)>);

impl Read for Late {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(buffer)
    }
}

impl Write for Late {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.1
            .send((Instant::now(), bytes.into()))
            .map(|()| bytes.len())
            .map_err(std::io::Error::other)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// A connection that answers the negotiation by itself, and records what the server sends.
pub struct Client {
    pub socket: TcpStream,
    /// The socket, or a layer over it.
    pub stream: Box<dyn Stream>,
    pub client_profile: ClientProfile,
    /// How many flights of negotiation it has answered.
    pub flights: usize,
    /// The most that one read takes.
    pub read_size: usize,
    /// Every message so far, with the number of data bytes that came before it.
    pub history: Vec<(usize, Message)>,
    pub data_count: usize,
    unclaimed: VecDeque<Message>,
    /// The options that are on, each as the verb that we said for it.
    enabled: HashSet<(u8, u8)>,
    asked: HashSet<(u8, u8)>,
    undecoded: Vec<u8>,
    buffer: Vec<u8>,
    text: Vec<u8>,
}

impl Client {
    pub fn connect(address: SocketAddr, client_profile: ClientProfile) -> Self {
        Self::new(TcpStream::connect(address).unwrap(), client_profile)
    }

    pub fn new(socket: TcpStream, client_profile: ClientProfile) -> Self {
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(wait_limit())).unwrap();
        socket.set_write_timeout(Some(wait_limit())).unwrap();
        // MPTCP has no urgent data, and refuses this.
        let _ = SockRef::from(&socket).set_out_of_band_inline(true);
        Self {
            stream: Box::new(socket.try_clone().unwrap()),
            socket,
            client_profile,
            flights: 0,
            read_size: 64 * 1024,
            history: Vec::new(),
            data_count: 0,
            unclaimed: VecDeque::new(),
            enabled: HashSet::new(),
            asked: HashSet::new(),
            undecoded: Vec::new(),
            buffer: Vec::new(),
            text: Vec::new(),
        }
    }

    pub fn react_late(&mut self, delay: Duration) {
        let (sender, writes) = mpsc::channel();
        self.stream = Box::new(Late(self.socket.try_clone().unwrap(), sender));
        let mut socket = self.socket.try_clone().unwrap();
        std::thread::spawn(move || {
            writes.iter().try_for_each(|(written, bytes): (Instant, Vec<u8>)| {
                std::thread::sleep(delay.saturating_sub(written.elapsed()));
                socket.write_all(&bytes)
            })
        });
    }

    /// Sends bytes as they are.
    #[track_caller]
    pub fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.stream.write_all(bytes.as_ref()).and_then(|()| self.stream.flush()).unwrap();
    }

    pub fn line(&mut self, text: &str) {
        self.send(format!("{text}\r\n"));
    }

    /// Sends a message. The answer to a request will not be answered in turn.
    pub fn say(&mut self, message: Message) {
        if let Verb(verb, option) = message {
            let key = (if matches!(verb, WILL | WONT) { WILL } else { DO }, option);
            if self.enabled.contains(&key) != matches!(verb, WILL | DO) {
                self.asked.insert(key);
            }
        }
        self.send(message.bytes());
    }

    /// Turns BINARY on in both directions.
    pub fn go_binary(&mut self) {
        for (request, answer) in [(WILL, DO), (DO, WILL)] {
            if !self.enabled.contains(&(request, BINARY)) {
                self.say(Verb(request, BINARY));
                self.expect_message(Verb(answer, BINARY));
            }
        }
    }

    /// Returns once the server has dealt with all that was sent so far.
    pub fn round_trip(&mut self) {
        const UNASSIGNED: u8 = 199;
        self.say(Verb(DO, UNASSIGNED));
        self.expect_message(Verb(WONT, UNASSIGNED));
    }

    pub fn half_close(&self) {
        self.socket.shutdown(Shutdown::Write).unwrap();
    }

    /// Makes the close, when it comes, a reset.
    pub fn arm_reset(&self) {
        SockRef::from(&self.socket).set_linger(Some(Duration::ZERO)).unwrap();
    }

    pub fn server_will(&self, option: u8) -> bool {
        self.enabled.contains(&(DO, option))
    }

    pub fn messages(&self) -> Vec<Message> {
        self.history.iter().map(|(_, message)| message.clone()).collect()
    }

    /// Takes the first message that `pick` makes something of.
    #[track_caller]
    pub fn expect_such<T>(&mut self, what: &str, pick: impl Fn(&Message) -> Option<T>) -> T {
        loop {
            if let Some((at, found)) =
                self.unclaimed.iter().enumerate().find_map(|(at, m)| Some((at, pick(m)?)))
            {
                self.unclaimed.remove(at);
                return found;
            }
            if let Err(stop) = self.pump() {
                let text = self.text.escape_ascii();
                panic!("{stop:?} before {what}; had {:?} and \"{text}\"", self.unclaimed);
            }
        }
    }

    #[track_caller]
    pub fn expect_message(&mut self, wanted: Message) {
        self.expect_such(&format!("{wanted:?}"), |message| (*message == wanted).then_some(()));
    }

    /// Returns what follows `prefix` in the body.
    #[track_caller]
    pub fn expect_sub(&mut self, option: u8, prefix: &[u8]) -> Vec<u8> {
        self.expect_such(&format!("SB {option} {prefix:?}"), |message| match message {
            Sub(found, body) if *found == option => body.strip_prefix(prefix).map(Vec::from),
            _ => None,
        })
    }

    /// From now on, only newer messages can be expected.
    pub fn forget_messages(&mut self) {
        self.unclaimed.clear();
    }

    fn decode(&mut self) -> Vec<u8> {
        let (bytes, mut replies) = (std::mem::take(&mut self.undecoded), Vec::new());
        let mut rest = bytes.as_slice();
        loop {
            let length = memchr::memchr(IAC, rest).unwrap_or(rest.len());
            self.add_text(&rest[..length]);
            rest = &rest[length..];
            let Some((message, length)) = Message::parse(rest) else { break };
            rest = &rest[length..];
            if message == Command(IAC) {
                self.add_text(&[IAC]);
                continue;
            }
            replies.extend(self.react(&message).iter().flat_map(Message::bytes));
            self.history.push((self.data_count, message.clone()));
            self.unclaimed.push_back(message);
        }
        self.undecoded = rest.into();
        replies
    }

    fn add_text(&mut self, text: &[u8]) {
        self.text.extend_from_slice(text);
        self.data_count += text.len();
    }

    fn react(&mut self, message: &Message) -> Vec<Message> {
        let client_profile = &mut self.client_profile;
        match *message {
            Verb(_, option) | Sub(option, _)
                if client_profile.is_silent || client_profile.ignores.contains(&option) =>
            {
                Vec::new()
            }
            Verb(verb, option) => self.negotiate(verb, option),
            Sub(LINEMODE, ref body) if matches!(body[..], [1, mask] if mask & 4 == 0) => {
                vec![sub(LINEMODE, [1, body[1] | 4])]
            }
            Sub(option, ref body) if body.first() == Some(&1) => {
                let mut own = (0..client_profile.answers.len())
                    .filter(|&at| client_profile.answers[at].0 == option);
                let answer = match (own.next(), own.next()) {
                    (None, _) => return Vec::new(),
                    (Some(last), None) => client_profile.answers[last].1.clone(),
                    (Some(first), Some(_)) => client_profile.answers.remove(first).1,
                };
                vec![sub(option, [&[0], &answer[..]].concat())]
            }
            _ => Vec::new(),
        }
    }

    fn negotiate(&mut self, verb: u8, option: u8) -> Vec<Message> {
        let (yes, no, agreeable) = match verb {
            DO | DONT => (WILL, WONT, &self.client_profile.will),
            _ => (DO, DONT, &self.client_profile.allows),
        };
        let (key, wants_on) = ((yes, option), matches!(verb, WILL | DO));
        let is_answer = self.asked.remove(&key);
        if wants_on == self.enabled.contains(&key) {
            return Vec::new();
        }
        let is_on = wants_on && (is_answer || agreeable.contains(&option));
        if is_on && option != TIMING_MARK {
            self.enabled.insert(key);
        } else {
            self.enabled.remove(&key);
        }
        let mut replies =
            Vec::from_iter((!is_answer).then_some(Verb(if is_on { yes } else { no }, option)));
        if let Some((columns, rows)) =
            self.client_profile.window.filter(|_| is_on && key == (WILL, NAWS))
        {
            replies.push(sub(NAWS, [columns.to_be_bytes(), rows.to_be_bytes()].concat()));
        }
        replies
    }
}

impl Transcript for Client {
    fn text(&mut self) -> &mut Vec<u8> {
        &mut self.text
    }

    fn pump(&mut self) -> Result<(), Stop> {
        self.buffer.resize(self.read_size, 0);
        match crate::uninterrupted(|| self.stream.read(&mut self.buffer)) {
            Ok(0) => return Err(Stop::Closed),
            Ok(count) => self.undecoded.extend_from_slice(&self.buffer[..count]),
            Err(error) => return Err(Stop::Failed(error.kind())),
        }
        let replies = self.decode();
        if !replies.is_empty() {
            self.flights += 1;
            // After a half-close, there is no way to answer.
            let _ = self.stream.write_all(&replies).and_then(|()| self.stream.flush());
        }
        Ok(())
    }
}
