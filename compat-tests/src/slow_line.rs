//! A client behind a modem or a terminal server: a small TCP window, drained at a serial line's rate.

use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};

use crate::client::{Client, ClientProfile};
use crate::find;
use crate::server::{Server, Session};
use crate::transcript::Transcript;

const RECEIVE_BUFFER: usize = 2048;
const ETHERNET_SEGMENT: u32 = 1460;
const TICK: Duration = Duration::from_millis(20);
/// The line is played for this long beyond what the client held. The rest is counted, not waited for.
const PLAYED: f64 = 3.0;
/// Output has stopped when none has come for this long.
const SILENCE: Duration = Duration::from_secs(2);

/// What came of a ^C in a flood.
#[derive(Debug, Clone, Copy)]
pub struct Interruption {
    /// Seconds from the key to the prompt.
    pub wait: f64,
    /// The most seconds of output that the client's own window held.
    pub held: f64,
    /// The share of the flood's time for which the line had something to carry.
    pub busy: f64,
}

/// A session whose output is read at a fixed rate.
pub struct SlowLine {
    pub session: Session,
    bytes_per_second: f64,
}

impl SlowLine {
    /// A byte takes ten bits on the line.
    pub fn connect(server: &Server, bits_per_second: u32) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.set_recv_buffer_size(RECEIVE_BUFFER).unwrap();
        // With loopback's own segments of 64 KiB, a server's send buffer would grow to megabytes.
        // NetBSD takes this only for a connected socket.
        let _ = socket.set_tcp_mss(ETHERNET_SEGMENT);
        socket.connect(&listener.local_addr().unwrap().into()).unwrap();
        let client = Client::new(TcpStream::from(socket), ClientProfile::modern());
        let session = server.serve(listener.accept().unwrap().0, client);
        session.arm_reset();
        Self { session, bytes_per_second: f64::from(bits_per_second) / 10.0 }
    }

    /// Starts the flood of [`crate::shaped::FLOODING_SHELL`], and plays it for `time`.
    fn flood(&mut self, time: Duration) -> (f64, f64) {
        self.session.expect("ready> ");
        self.session.send("\n");
        self.session.read_size = 1;
        self.session.expect("0");
        let began = Instant::now();
        self.play(|_| began.elapsed() >= time)
    }

    /// Types ^S `delay` into a flood. Returns how many bytes follow it, and how many of those had
    /// not yet reached the client.
    pub fn stop(mut self, delay: Duration) -> (usize, usize) {
        self.flood(delay);
        // The last read may have opened the window, and what refills it comes before the key.
        std::thread::sleep(TICK);
        let arrived = crate::uninterrupted(|| self.session.socket.peek(&mut [0; 64 * 1024]));
        let (before, pressed) = (self.session.data_count, Instant::now());
        self.session.send("\x13");
        self.play(|_| pressed.elapsed().as_secs_f64() > PLAYED);
        self.session.read_size = 64 * 1024;
        self.session.socket.set_read_timeout(Some(SILENCE)).unwrap();
        while self.session.pump().is_ok() {
            assert!(pressed.elapsed() < crate::wait_limit(), "the output does not stop");
        }
        let count = self.session.data_count - before;
        (count, count.saturating_sub(arrived.unwrap()))
    }

    /// Sends `key` `delay` into a flood.
    pub fn interrupt(mut self, key: &[u8], delay: Duration) -> Interruption {
        let (busy, held) = self.flood(delay);
        let pressed = Instant::now();
        self.session.send(key);
        let is_late = || pressed.elapsed().as_secs_f64() > held + PLAYED;
        self.play(|text| find(text, "ready> ").is_some() || is_late());
        let (played, seen) = (pressed.elapsed().as_secs_f64(), self.session.text().len());
        self.session.read_size = 64 * 1024;
        let rest = self.session.expect("ready> ").len().saturating_sub(seen);
        Interruption { wait: played + rest as f64 / self.bytes_per_second, held, busy }
    }

    /// Returns how busy the line was, and the most seconds of output that waited in the client.
    fn play(&mut self, is_over: impl Fn(&[u8]) -> bool) -> (f64, f64) {
        let (mut last_tick, mut time, mut slots, mut carried, mut most) =
            (Instant::now(), Duration::ZERO, 0, 0, 0);
        self.session.socket.set_nonblocking(true).unwrap();
        while !is_over(self.session.text()) {
            std::thread::sleep(TICK);
            // The line's clock stops while this thread is kept from running.
            let now = Instant::now();
            time += (now - std::mem::replace(&mut last_tick, now)).min(2 * TICK);
            let due = (time.as_secs_f64() * self.bytes_per_second) as usize - slots;
            let waiting = self.session.socket.peek(&mut [0; 64 * 1024]).unwrap_or(0);
            (slots, most) = (slots + due, most.max(waiting));
            carried += self.carry(due);
        }
        self.session.socket.set_nonblocking(false).unwrap();
        (carried as f64 / slots as f64, most as f64 / self.bytes_per_second)
    }

    /// Reads one tick's bytes, and returns how many there were. The line takes them one by one, so
    /// the window can be refilled meanwhile.
    fn carry(&mut self, due: usize) -> usize {
        let (before, deadline) = (self.session.data_count, Instant::now() + TICK / 2);
        while self.session.data_count < before + due {
            self.session.read_size = (before + due - self.session.data_count).min(64);
            match self.session.pump() {
                Ok(()) => {}
                Err(_) if Instant::now() < deadline => std::thread::sleep(TICK / 20),
                Err(_) => break,
            }
        }
        self.session.data_count - before
    }
}
