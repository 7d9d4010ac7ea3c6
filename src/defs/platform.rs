//! How the systems differ, as data. The code takes a [`Platform`] as an argument, so one system's
//! unit tests can run another's logic. `sys_term::kernel_tests` holds the entries about
//! terminals to their kernel.

/// The habits of one system's terminals, sockets and login.
#[derive(Debug, Clone, Copy)]
pub struct Platform {
    /// The terminal can leave echo and editing to the client.
    pub has_extproc: bool,
    /// Line mode is offered without a flag. That is safe only where programs cannot copy EXTPROC to
    /// terminals of their own, on which no one does the processing.
    pub offers_linemode: bool,
    /// The terminal acts on VDISCARD, and does not hand it to the program.
    pub obeys_discard: bool,
    /// When the leader of a session exits, the terminal's unread output is discarded, at once or
    /// after a second. The program therefore gets a leader of ours, which waits.
    pub exit_discards_output: bool,
    /// The terminal holds two seconds of input at its speed, and a longer line could never end.
    pub sizes_input_by_speed: bool,
    /// Poll reports a status packet as urgent, even while output is not being read.
    pub announces_status: bool,
    /// Setting modes or signalling through the master discards the output that waits there.
    pub requests_discard_output: bool,
    /// Poll reports a peer that has closed or gone, even behind input that is not being read.
    pub reports_closed_peer: bool,
    /// TCP_NOTSENT_LOWAT exists. Without it, the whole send buffer is kept small.
    pub limits_unsent_data: bool,
    /// Under EXTPROC the terminal still gathers lines, in a queue of 1 KiB.
    pub gathers_lines: bool,
    /// Packet mode reports a flush of input alone, which is how a login's questions are recognised.
    pub reports_input_flush: bool,
    /// The system's login flushes its input before its first question, which shows that it is one.
    pub login_flushes_first: bool,
    /// The system's login takes the client's address with `-a`, for utmpx.
    pub login_takes_address: bool,
    /// The system's login drops this host's domain from the client's name before it asks PAM.
    #[cfg_attr(not(feature = "auth"), allow(dead_code))]
    pub login_shortens_host: bool,
    /// The system's login demands a token under `-s`, unless it is built for PAM. util-linux's takes
    /// the next argument, which is the client's, for the shell.
    pub login_knows_tokens: bool,
    /// The system's login names the terminal with `/dev/`, and so do we, to PAM and to ttyaction.
    pub names_terminal_by_path: bool,
    /// The terminal's group may be set before login, to see root's login change it.
    pub shows_login_by_group: bool,
    /// Terminals may have the old names, such as `ttyp0`, beside `pts/0`.
    pub has_old_ptys: bool,
    /// A listener on `[::]` takes IPv4 clients too.
    pub is_dual_stack: bool,
    /// /proc/self/fd opens a pipe or a terminal anew, with flags of its own.
    pub reopens_descriptors: bool,
    /// In the order in which PAM looks.
    pub pam_directories: &'static [&'static str],
}

impl Platform {
    /// For `pts/0`, what PAM and ttyaction are told.
    pub fn terminal_name(self, line: &str) -> String {
        format!("{}{line}", if self.names_terminal_by_path { "/dev/" } else { "" })
    }
}

pub const LINUX: Platform = Platform {
    has_extproc: true,
    offers_linemode: false,
    obeys_discard: false,
    exit_discards_output: false,
    sizes_input_by_speed: false,
    announces_status: true,
    requests_discard_output: false,
    reports_closed_peer: true,
    limits_unsent_data: true,
    gathers_lines: false,
    reports_input_flush: true,
    login_flushes_first: true,
    login_takes_address: false,
    login_shortens_host: false,
    login_knows_tokens: false,
    names_terminal_by_path: true,
    shows_login_by_group: true,
    has_old_ptys: false,
    is_dual_stack: true,
    reopens_descriptors: true,
    pam_directories: &["/etc/pam.d", "/usr/lib/pam.d"],
};

pub const NETBSD: Platform = Platform {
    has_extproc: true,
    offers_linemode: true,
    obeys_discard: true,
    exit_discards_output: false,
    sizes_input_by_speed: false,
    announces_status: false,
    requests_discard_output: true,
    reports_closed_peer: false,
    limits_unsent_data: false,
    gathers_lines: true,
    reports_input_flush: false,
    login_flushes_first: false,
    login_takes_address: true,
    login_shortens_host: true,
    login_knows_tokens: true,
    names_terminal_by_path: false,
    shows_login_by_group: false,
    has_old_ptys: true,
    is_dual_stack: false,
    reopens_descriptors: false,
    pam_directories: &["/etc/pam.d"],
};

pub const FREEBSD: Platform = Platform {
    has_extproc: false,
    offers_linemode: false,
    obeys_discard: false,
    exit_discards_output: true,
    sizes_input_by_speed: true,
    announces_status: false,
    requests_discard_output: false,
    // Later versions do, so `sys_term::host::platform` asks the kernel.
    reports_closed_peer: false,
    limits_unsent_data: false,
    gathers_lines: false,
    reports_input_flush: true,
    login_flushes_first: false,
    login_takes_address: false,
    login_shortens_host: false,
    login_knows_tokens: false,
    names_terminal_by_path: false,
    shows_login_by_group: false,
    has_old_ptys: false,
    is_dual_stack: false,
    reopens_descriptors: false,
    pam_directories: &["/etc/pam.d", "/usr/local/etc/pam.d"],
};
