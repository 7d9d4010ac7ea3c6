//! A slow or broken network, inside a test's own namespace.
//!
//! Packets for `FAR` go into a tun device. They come back out late, with their two addresses
//! swapped, so a client that connects to `FAR` reaches a server that listens on `NEAR`.

use std::collections::HashSet;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixDatagram;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use crate::process::OwnedChild;
use crate::tools::sh;
use crate::{eventually, uninterrupted};

pub const NEAR: &str = "192.0.2.1";
pub const FAR: &str = "192.0.2.2";

/// The tun device and the threads that delay its packets.
pub struct Link {
    is_cut: Arc<AtomicBool>,
    _device: OwnedChild,
}

impl Link {
    /// Each packet takes `delay`.
    pub fn new(delay: Duration) -> Self {
        Self::filtering(delay, |_| true)
    }

    /// The same, and it loses the first data that each client sends.
    pub fn losing_a_packet(delay: Duration) -> Self {
        let mut new_clients = HashSet::new();
        Self::filtering(delay, move |packet| {
            const SYN: u8 = 2;
            let segment = &packet[usize::from(packet[0] & 15) * 4..];
            let (port, has_data) =
                ([segment[0], segment[1]], segment.len() > usize::from(segment[12] >> 4) * 4);
            if segment[13] == SYN {
                new_clients.insert(port);
            }
            !(has_data && new_clients.remove(&port))
        })
    }

    fn filtering(delay: Duration, mut passes: impl FnMut(&[u8]) -> bool + Send + 'static) -> Self {
        let (socket, far) = UnixDatagram::pair().unwrap();
        let mut socat = Command::new("socat");
        socat.args(["-", &format!("TUN:{NEAR}/24,iff-no-pi,iff-up,tun-name=link0")]);
        socat.stdin(OwnedFd::from(far.try_clone().unwrap())).stdout(OwnedFd::from(far));
        let device = OwnedChild(socat.spawn().unwrap());
        eventually("the link is up", || sh("ip route").contains("link0"));

        let is_cut = Arc::new(AtomicBool::new(false));
        let (sender, in_flight) = mpsc::channel();
        let (exit, drops) = (socket.try_clone().unwrap(), is_cut.clone());
        thread::spawn(move || {
            let mut packet = [0; 2048];
            while let Ok(length) = uninterrupted(|| socket.recv(&mut packet)) {
                // The checksums are sums, so they stay right.
                packet[12..20].rotate_left(4);
                if packet[0] >> 4 == 4
                    && !drops.load(Ordering::Relaxed)
                    && passes(&packet[..length])
                {
                    let _ = sender.send((Instant::now() + delay, packet[..length].to_vec()));
                }
            }
        });
        thread::spawn(move || {
            in_flight.iter().try_for_each(|(due, packet): (Instant, Vec<u8>)| {
                thread::sleep(due.saturating_duration_since(Instant::now()));
                exit.send(&packet).map(drop)
            })
        });
        Self { is_cut, _device: device }
    }

    pub fn set_cut(&self, is_cut: bool) {
        self.is_cut.store(is_cut, Ordering::Relaxed);
    }
}
