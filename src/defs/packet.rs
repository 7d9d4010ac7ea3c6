//! What a read of a pty's master returns in packet mode.

/// The most that one read can return: the status byte, and all that the kernel keeps ready.
pub const PACKET_SIZE: usize = 4096;

/// The result of one read.
pub enum Packet<'a> {
    Output(&'a [u8]),
    Status(Status),
    Nothing,
    /// No process has the slave open, though one may open it again.
    Closed,
}

/// What has happened to the terminal since the last status, in the bits of TIOCPKT.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Status(pub u8);

impl Status {
    pub const FLUSH_READ: u8 = 0x01;
    pub const FLUSH_WRITE: u8 = 0x02;
    /// NOSTOP, DOSTOP and IOCTL.
    pub const MODES_CHANGED: u8 = 0x70;

    pub fn input_was_flushed(self) -> bool {
        self.0 & Self::FLUSH_READ != 0
    }

    pub fn output_was_flushed(self) -> bool {
        self.0 & Self::FLUSH_WRITE != 0
    }

    pub fn modes_have_changed(self) -> bool {
        self.0 & Self::MODES_CHANGED != 0
    }
}
