//! How the systems differ, as data. Any system can run another's logic, so Linux tests it all.

#[derive(Debug, Clone, Copy)]
pub struct Platform {
    /// The terminal can leave echo and editing to the client.
    pub has_extproc: bool,
    /// Line mode is offered without a flag. That is safe only where programs cannot copy EXTPROC to
    /// terminals of their own, on which no one does the processing.
    pub offers_linemode: bool,
    /// The terminal acts on VDISCARD, and does not hand it to the program.
    pub obeys_discard: bool,
}

pub const LINUX: Platform =
    Platform { has_extproc: true, offers_linemode: false, obeys_discard: false };

pub const NETBSD: Platform =
    Platform { has_extproc: true, offers_linemode: true, obeys_discard: true };

pub const FREEBSD: Platform =
    Platform { has_extproc: false, offers_linemode: false, obeys_discard: true };

pub const HOST: Platform = if cfg!(target_os = "netbsd") {
    NETBSD
} else if cfg!(target_os = "freebsd") {
    FREEBSD
} else {
    LINUX
};
