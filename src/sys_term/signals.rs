//! Signals as events: the handler only writes a byte to a socket that the main loop watches.

use std::io::{self, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicI32, Ordering};

use nix::errno::Errno;
pub use nix::sys::signal::Signal;
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, sigaction};

/// What the listener and the monitor act on.
pub const CHILD_OR_STOP: [Signal; 4] =
    [Signal::SIGCHLD, Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP];

static WRITER: AtomicI32 = AtomicI32::new(-1);

extern "C" fn handler(signal: libc::c_int) {
    let errno = Errno::last_raw();
    let byte = signal as u8;
    // SAFETY: write(2) is async-signal-safe, and reads one byte that lives through the call.
    unsafe { libc::write(WRITER.load(Ordering::Relaxed), (&raw const byte).cast(), 1) };
    Errno::set_raw(errno);
}

/// Catches signals until it is dropped. A process has one at a time.
pub struct Signals {
    reader: UnixStream,
    _writer: UnixStream,
    caught: SigSet,
}

impl Signals {
    pub fn catch(signals: &[Signal]) -> io::Result<Self> {
        let (reader, writer) = UnixStream::pair()?;
        reader.set_nonblocking(true)?;
        writer.set_nonblocking(true)?;
        WRITER.store(writer.as_raw_fd(), Ordering::Relaxed);
        let caught: SigSet = signals.iter().copied().collect();
        // nohup(1) and a shell's `&` ignore these two, and mean it.
        let stays_ignored = |signal, before: SigAction| {
            matches!(signal, Signal::SIGHUP | Signal::SIGINT)
                && matches!(before.handler(), SigHandler::SigIgn)
        };
        for signal in &caught {
            if stays_ignored(signal, set_handler(signal, SigHandler::Handler(handler))?) {
                set_handler(signal, SigHandler::SigIgn)?;
            }
        }
        caught.thread_unblock()?;
        Ok(Self { reader, _writer: writer, caught })
    }

    /// Takes the signals that have come, and returns one that is not SIGCHLD, if there is any.
    /// SIGHUP is the last choice.
    pub fn take_stop(&self) -> Option<Signal> {
        let mut numbers = [0; 256];
        let count = (&self.reader).read(&mut numbers).unwrap_or(0);
        let signals = numbers[..count].iter().flat_map(|&n| Signal::try_from(i32::from(n)));
        signals
            .filter(|&signal| signal != Signal::SIGCHLD)
            .min_by_key(|&signal| signal == Signal::SIGHUP)
    }
}

impl AsFd for Signals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.reader.as_fd()
    }
}

impl Drop for Signals {
    fn drop(&mut self) {
        self.caught.iter().for_each(restore_default);
    }
}

fn set_handler(signal: Signal, handler: SigHandler) -> nix::Result<SigAction> {
    let action = SigAction::new(handler, SaFlags::SA_RESTART, SigSet::empty());
    // SAFETY: only the handlers in this file are ever installed, and they are async-signal-safe.
    unsafe { sigaction(signal, &action) }
}

/// Stops catching a signal. One that was ignored stays so, unless it is SIGCHLD.
pub fn restore_default(signal: Signal) {
    let before = set_handler(signal, SigHandler::SigDfl).map(|action| action.handler());
    if matches!(before, Ok(SigHandler::SigIgn)) && signal != Signal::SIGCHLD {
        let _ = set_handler(signal, SigHandler::SigIgn);
    }
}

/// Ends the process after `seconds`, with a message on its terminal, unless this is called again or
/// the alarm is cancelled. It works even inside a C library that hangs.
#[cfg(feature = "pam")]
pub fn time_out_after(seconds: u32) {
    extern "C" fn on_timeout(_: libc::c_int) {
        const MESSAGE: &[u8] = b"\nLogin timed out\n";
        // SAFETY: the calls are async-signal-safe, and the message is static.
        unsafe {
            // The terminal may be stopped or full.
            libc::fcntl(2, libc::F_SETFL, libc::O_NONBLOCK);
            libc::write(2, MESSAGE.as_ptr().cast(), MESSAGE.len());
            libc::_exit(1);
        }
    }
    let _ = set_handler(Signal::SIGALRM, SigHandler::Handler(on_timeout));
    nix::unistd::alarm::set(seconds);
}

/// Leaves no signal ignored or blocked. Safe to call between fork and exec.
pub(super) fn reset_all() -> io::Result<()> {
    cfg_if::cfg_if! {
        if #[cfg(target_os = "linux")] {
            // glibc's sigaction will not touch the two signals that its posix_spawn ignores.
            let default_action = [0_u64; 8];
            for signal in 1..=libc::SIGRTMAX() {
                // SAFETY: on every architecture, zeros are SIG_DFL with no flags and no mask, and
                // the array is larger than the kernel's struct.
                unsafe { libc::syscall(libc::SYS_rt_sigaction, signal, &default_action, 0_usize, 8_usize) };
            }
        } else {
            Signal::iterator().for_each(|signal| _ = set_handler(signal, SigHandler::SigDfl));
        }
    }
    Ok(SigSet::empty().thread_set_mask()?)
}
