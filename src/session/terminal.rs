//! The session's view of its terminal. The relay puts a pty behind it, and the tests a model.

use std::io;

use crate::defs::{ModeChange, Modes, Packet, Signal};

/// The master side of a terminal in packet mode. No method blocks.
pub trait Terminal {
    /// A status overtakes unread output. With a buffer of one byte, only a status is read.
    fn read<'a>(&mut self, buffer: &'a mut [u8]) -> io::Result<Packet<'a>>;

    /// Whether a read would give output or a status.
    fn has_packet(&mut self) -> bool;

    /// Returns how many bytes the terminal had room for.
    fn write(&mut self, input: &[u8]) -> io::Result<usize>;

    fn modes(&mut self) -> io::Result<Modes>;

    fn change_modes(&mut self, change: ModeChange) -> io::Result<()>;

    fn set_speed(&mut self, output: u32, input: u32) -> io::Result<()>;

    fn resize(&mut self, columns: u16, rows: u16) -> io::Result<()>;

    /// Undoes every change of modes, speed and size.
    fn reset(&mut self) -> io::Result<()>;

    /// Signals the foreground job.
    fn signal(&mut self, signal: Signal) -> io::Result<()>;

    /// Whether the foreground job is another than the program that the session started.
    fn has_new_foreground_job(&mut self) -> bool;

    /// Whether a program is blocked in a read, with no input for it. One that waits in poll(2) or
    /// select(2) is not seen. `None` on a system where none is.
    fn has_waiting_reader(&mut self) -> Option<bool>;

    /// Whether the program has read all its input. If not, [`TerminalEvents::input_read`] tells
    /// when to ask again.
    fn is_input_read(&mut self) -> bool;

    /// Discards the input that the program has yet to read.
    fn discard_input(&mut self);

    /// How much of the waiting output a flush would leave in place. Linux leaves up to 4 KiB.
    fn unflushable_output(&mut self) -> usize;

    /// Makes the program's writes block, or lets them go on.
    fn suspend_output(&mut self, is_suspended: bool);
}

/// The events of a terminal that the session waits for, or that have come.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct TerminalEvents {
    pub status: bool,
    pub output: bool,
    /// There is room for input again.
    pub room: bool,
    /// The program has read some input.
    pub input_read: bool,
    /// No process has the terminal open.
    pub closed: bool,
}
