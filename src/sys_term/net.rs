//! Sockets: listening, inheriting, and the options that telnet wants.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use nix::sys::socket::{
    self, AddressFamily, Backlog, MsgFlags, SockFlag, SockType, SockaddrStorage, sockopt,
};
use nix::sys::stat::fstat;

use super::{HOST, checked};
use crate::defs::Platform;

/// The send buffer where there is no TCP_NOTSENT_LOWAT. An interrupt cannot take back what it holds.
const SMALL_SEND_BUFFER: libc::c_int = 32 * 1024;

/// TCP_NOTSENT_LOWAT for a socket that is not known to be TCP. MPTCP lets no write exceed it.
#[cfg(target_os = "linux")]
const UNSENT_LIMIT: libc::c_int = 16 * 1024;

fn set_option(socket: impl AsFd, level: i32, name: i32, value: libc::c_int) -> io::Result<()> {
    let (fd, size) = (socket.as_fd().as_raw_fd(), size_of_val(&value) as libc::socklen_t);
    // SAFETY: the pointer and the size describe one int.
    checked(unsafe { libc::setsockopt(fd, level, name, (&raw const value).cast(), size) }).map(drop)
}

pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let family = if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
    let listener = socket::socket(family, SockType::Stream, SockFlag::SOCK_CLOEXEC, None)?;
    socket::setsockopt(&listener, sockopt::ReuseAddr, &true)?;
    // Do not leave it to net.ipv6.bindv6only. The BSDs keep the families apart.
    if HOST.is_dual_stack && address.is_ipv6() {
        socket::setsockopt(&listener, sockopt::Ipv6V6Only, &false)?;
    }
    socket::bind(listener.as_raw_fd(), &SockaddrStorage::from(address))?;
    socket::listen(&listener, Backlog::MAXCONN)?;
    Ok(listener.into())
}

pub fn set_debug(socket: impl AsFd) -> io::Result<()> {
    set_option(socket, libc::SOL_SOCKET, libc::SO_DEBUG, 1)
}

pub fn is_listening(socket: impl AsFd) -> bool {
    socket::getsockopt(&socket, sockopt::AcceptConn).unwrap_or(false)
}

/// Whether this is a client's socket, even if the client has already reset the connection.
pub fn is_connection(socket: impl AsFd) -> bool {
    socket::getsockopt(&socket, sockopt::SockType) == Ok(SockType::Stream) && !is_listening(&socket)
}

pub fn is_same_file(one: BorrowedFd<'_>, other: BorrowedFd<'_>) -> bool {
    let identity = |fd| fstat(fd).map(|stat| FileIdentity::of(fd, stat.st_dev, stat.st_ino));
    identity(one).is_ok_and(|one| identity(other) == Ok(one))
}

/// What tells one open file from another.
#[derive(Debug, PartialEq)]
enum FileIdentity {
    Inode(libc::dev_t, libc::ino_t),
    /// NetBSD gives pipes and sockets no inode. Of the two, only a socket has an address.
    Address(Option<Box<SockaddrStorage>>),
}

impl FileIdentity {
    fn of(fd: BorrowedFd<'_>, device: libc::dev_t, inode: libc::ino_t) -> Self {
        match inode {
            0 => Self::Address(socket::getsockname(fd.as_raw_fd()).ok().map(Box::new)),
            _ => Self::Inode(device, inode),
        }
    }
}

/// The sockets that systemd has passed, as sd_listen_fds(3) describes. A second call finds none.
pub fn activated_sockets() -> Vec<OwnedFd> {
    let number = |name| std::env::var(name).ok()?.parse::<u32>().ok();
    if number("LISTEN_PID") != Some(std::process::id()) {
        return Vec::new();
    }
    (3..)
        .take(number("LISTEN_FDS").unwrap_or(0) as usize)
        // SAFETY: by these variables the parent hands the descriptors over to this very process.
        .map_while(|fd| unsafe { super::process::inherit(fd) })
        .collect()
}

/// How TCP probes a silent client, from `-n` and `--keepalive`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KeepAlive {
    Off,
    /// With the system's times.
    System,
    /// Probe after this much silence, and for about as long.
    After(Duration),
}

/// Sets up a client's TCP socket, and returns the options that failed, by name.
pub fn tune(
    socket: &TcpStream,
    platform: Platform,
    keep_alive: KeepAlive,
    tos: u8,
) -> Vec<(&'static str, io::Error)> {
    let is_ipv6 = socket.local_addr().is_ok_and(|address| address.is_ipv6());
    // Linux sends to a mapped IPv4 peer with IP_TOS. The BSDs refuse that on an IPv6 socket.
    let has_tos = !is_ipv6 || cfg!(target_os = "linux");
    let idle = match keep_alive {
        KeepAlive::After(silence) => silence.as_secs() as libc::c_int,
        KeepAlive::Off | KeepAlive::System => 0,
    };
    let interval = (idle / 8).max(1);
    let (general, tcp, probes) =
        (libc::SOL_SOCKET, libc::IPPROTO_TCP, keep_alive != KeepAlive::Off);
    // At 1, poll reports room only when all that was written has been sent.
    #[cfg(target_os = "linux")]
    let unsent = if is_plain_tcp(socket) { 1 } else { UNSENT_LIMIT };
    let options = [
        ("SO_OOBINLINE", true, general, libc::SO_OOBINLINE, 1),
        ("SO_KEEPALIVE", true, general, libc::SO_KEEPALIVE, probes.into()),
        ("TCP_KEEPIDLE", idle > 0, tcp, libc::TCP_KEEPIDLE, idle),
        ("TCP_KEEPINTVL", idle > 0, tcp, libc::TCP_KEEPINTVL, interval),
        ("TCP_KEEPCNT", idle > 0, tcp, libc::TCP_KEEPCNT, idle / interval + 1),
        ("TCP_NODELAY", true, tcp, libc::TCP_NODELAY, 1),
        #[cfg(target_os = "linux")]
        ("TCP_NOTSENT_LOWAT", platform.limits_unsent_data, tcp, libc::TCP_NOTSENT_LOWAT, unsent),
        ("SO_SNDBUF", !platform.limits_unsent_data, general, libc::SO_SNDBUF, SMALL_SEND_BUFFER),
        ("IP_TOS", has_tos, libc::IPPROTO_IP, libc::IP_TOS, tos.into()),
        ("IPV6_TCLASS", is_ipv6, libc::IPPROTO_IPV6, libc::IPV6_TCLASS, tos.into()),
    ];
    #[cfg(target_os = "linux")]
    if (1..120).contains(&idle) {
        // TCP_RTO_MAX_MS, from Linux 6.15 on. Probes of a full window would back off to 2 minutes.
        let _ = set_option(socket, libc::IPPROTO_TCP, 44, idle * 1000);
    }
    let failure = |(label, applies, level, name, value): (_, bool, _, _, _)| {
        Some((label, applies.then(|| set_option(socket, level, name, value))?.err()?))
    };
    options.into_iter().filter_map(failure).collect()
}

/// Returns an option's value, which is zeros where the kernel has left it out, and whether it is whole.
///
/// # Safety
/// Any bytes are valid in a `T`.
unsafe fn option<T>(socket: &TcpStream, level: i32, name: i32) -> (T, bool) {
    // SAFETY: the pointer comes with its size, and the caller answers for the bytes.
    unsafe {
        let (mut value, mut size) = (std::mem::zeroed::<T>(), size_of::<T>() as libc::socklen_t);
        let result =
            libc::getsockopt(socket.as_raw_fd(), level, name, (&raw mut value).cast(), &mut size);
        (value, result == 0 && size as usize == size_of::<T>())
    }
}

fn tcp_info(socket: &TcpStream) -> libc::tcp_info {
    // SAFETY: the struct holds only numbers.
    unsafe { option(socket, libc::IPPROTO_TCP, libc::TCP_INFO) }.0
}

/// Whether this is Linux's own TCP. MPTCP gives the `tcp_info` of just one of its paths, and a system
/// that only imitates Linux may give zeros. The relay's filter does not allow this question.
#[cfg(target_os = "linux")]
pub fn is_plain_tcp(socket: &TcpStream) -> bool {
    // SAFETY: it is a number.
    let (protocol, _) =
        unsafe { option::<libc::c_int>(socket, libc::SOL_SOCKET, libc::SO_PROTOCOL) };
    protocol == libc::IPPROTO_TCP && tcp_info(socket).tcpi_snd_mss > 0
}

#[cfg(not(target_os = "linux"))]
pub fn is_plain_tcp(_: &TcpStream) -> bool {
    false
}

/// The round-trip time that TCP has measured, or zero.
pub fn round_trip(socket: &TcpStream) -> Duration {
    Duration::from_micros(tcp_info(socket).tcpi_rtt.into())
}

/// For how long the peer has been silent, if TCP is trying in vain to reach it. The kernel sends no
/// keep-alives while output waits, and its TCP_USER_TIMEOUT would also drop a peer that answers
/// but does not read.
#[cfg(target_os = "linux")]
pub fn unreachable_for(socket: &TcpStream) -> Option<Duration> {
    let info = tcp_info(socket);
    let silence = info.tcpi_last_ack_recv.min(info.tcpi_last_data_recv);
    (info.tcpi_retransmits > 0 || info.tcpi_probes > 1)
        .then(|| Duration::from_millis(silence.into()))
}

/// The BSDs do not say.
#[cfg(not(target_os = "linux"))]
pub fn unreachable_for(_: &TcpStream) -> Option<Duration> {
    None
}

/// What TCP knows about the output of a connection. Sizes are in bytes.
#[derive(Debug, Clone, Copy, Default)]
pub struct SendState {
    /// The window that the peer has advertised.
    pub receive_window: usize,
    pub congestion_window: usize,
    pub segment_size: usize,
    pub unacknowledged: usize,
    /// All that has reached the peer, even if it lies beyond a lost segment.
    pub delivered: u64,
    /// For how long in all there has been output that was not acknowledged.
    pub busy_time: Duration,
    pub round_trip: Duration,
    /// The round-trip time when no queue delays it.
    pub least_round_trip: Duration,
}

/// Linux's struct tcp_info, as far as Linux 5.4 has it. The C libraries' versions end sooner.
#[repr(C)]
struct LinuxTcpInfo {
    _state_to_ato: [u32; 4],
    snd_mss: u32,
    _rcv_mss_to_unacked: [u32; 2],
    sacked: u32,
    _lost_to_rcv_ssthresh: [u32; 9],
    rtt: u32,
    _rttvar_to_snd_ssthresh: [u32; 2],
    snd_cwnd: u32,
    _advmss_to_max_pacing_rate: [u32; 9],
    bytes_acked: u64,
    _bytes_received_to_notsent_bytes: [u32; 5],
    min_rtt: u32,
    _data_segs_in_to_delivery_rate: [u32; 4],
    busy_time: u64,
    _rwnd_limited_to_rcv_ooopack: [u32; 13],
    snd_wnd: u32,
}

/// For a socket that [`is_plain_tcp`]. `None` before Linux 5.4, which does not tell the peer's window.
pub fn send_state(socket: &TcpStream) -> Option<SendState> {
    // SAFETY: the struct holds only numbers.
    let (info, is_whole) =
        unsafe { option::<LinuxTcpInfo>(socket, libc::IPPROTO_TCP, libc::TCP_INFO) };
    is_whole.then(|| SendState {
        receive_window: info.snd_wnd as usize,
        congestion_window: info.snd_cwnd.saturating_mul(info.snd_mss) as usize,
        segment_size: info.snd_mss as usize,
        unacknowledged: unacknowledged(socket),
        delivered: info.bytes_acked + u64::from(info.sacked) * u64::from(info.snd_mss),
        busy_time: Duration::from_micros(info.busy_time),
        round_trip: Duration::from_micros(info.rtt.into()),
        // It is all ones until the first measurement.
        least_round_trip: Duration::from_micros(info.min_rtt.min(info.rtt).into()),
    })
}

pub fn send_urgent(socket: &TcpStream, bytes: &[u8]) -> io::Result<usize> {
    Ok(socket::send(socket.as_raw_fd(), bytes, MsgFlags::MSG_OOB)?)
}

/// How many bytes the peer has yet to acknowledge.
pub fn unacknowledged(socket: &TcpStream) -> usize {
    cfg_if::cfg_if! {
        if #[cfg(target_os = "linux")] {
            let request = libc::TIOCOUTQ;
        } else {
            let request = libc::FIONWRITE;
        }
    }
    let mut count: libc::c_int = 0;
    // SAFETY: the request writes one int.
    unsafe { libc::ioctl(socket.as_raw_fd(), request as _, &mut count) };
    count.try_into().unwrap_or(0)
}

cfg_if::cfg_if! {
    if #[cfg(target_os = "linux")] {
        use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};

        /// Tells which peers have finished sending, for sockets that only other processes hold.
        /// epoll watches a socket until its last descriptor is closed, and does not keep it open.
        /// If the kernel refuses epoll, nothing is reported.
        pub struct ClosedPeers(Option<Epoll>);

        impl ClosedPeers {
            pub fn new() -> Self {
                Self(Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).ok())
            }

            pub fn watch(&self, socket: &TcpStream, key: u32) {
                let events = EpollFlags::EPOLLRDHUP | EpollFlags::EPOLLONESHOT;
                if let Some(epoll) = &self.0 {
                    let _ = epoll.add(socket, EpollEvent::new(events, key.into()));
                }
            }

            pub fn take(&self) -> Option<u32> {
                let mut events = [EpollEvent::empty()];
                (self.0.as_ref()?.wait(&mut events, 0_u8) == Ok(1)).then(|| events[0].data() as u32)
            }
        }
    } else {
        /// The BSDs' version, which reports nothing: kqueue forgets a descriptor that is closed.
        pub struct ClosedPeers;

        impl ClosedPeers {
            pub fn new() -> Self {
                Self
            }

            pub fn watch(&self, _: &TcpStream, _: u32) {}

            pub fn take(&self) -> Option<u32> {
                None
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn without_a_limit_on_unsent_data_the_buffer_is_small() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let socket = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        assert!(tune(&socket, crate::defs::NETBSD, KeepAlive::System, 0).is_empty());
        // Linux reports twice what was set.
        assert!(socket::getsockopt(&socket, sockopt::SndBuf).unwrap() <= 64 * 1024);
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn the_send_state_counts_what_the_peer_has_acknowledged() {
        use std::io::{Read, Write};

        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let mut server = listener.accept().unwrap().0;
        server.write_all(&[0; 1234]).unwrap();
        client.read_exact(&mut [0; 1234]).unwrap();
        // The reply carries the acknowledgement.
        client.write_all(b"x").unwrap();
        server.read_exact(&mut [0]).unwrap();
        assert!(is_plain_tcp(&server));
        let tcp = send_state(&server).unwrap();
        assert_eq!((tcp.delivered, tcp.unacknowledged), (1234, 0));
        assert_eq!(tcp.round_trip, round_trip(&server));
        assert!(!tcp.least_round_trip.is_zero());
        assert_eq!(tcp.segment_size, tcp_info(&server).tcpi_snd_mss as usize);
    }

    #[test]
    fn without_inodes_a_pipe_is_not_taken_for_the_client() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let other_socket = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let (client, pipe) = (listener.accept().unwrap().0, io::pipe().unwrap().1);
        let identity = |fd: &dyn AsFd| FileIdentity::of(fd.as_fd(), 0, 0);
        assert_eq!(identity(&client), identity(&client.try_clone().unwrap()));
        assert_ne!(identity(&client), identity(&pipe));
        assert_ne!(identity(&client), identity(&other_socket));
    }
}
