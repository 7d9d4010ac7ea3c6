//! What the monitor knows about its connection, in every phase.

use std::net::SocketAddr;

use super::auth::{Applicant, Authoriser};
use super::connection::numeric;
use super::connection_log::{ConnectionLog, Peer};
use super::detector::LoginDetector;
use super::feedback::{Feedback, Report};
use super::ttyaction::{self, Outcome};
use crate::channel::announcement::Announcement;
use crate::cli::Options;
use crate::config::Config;
use crate::config::login_evidence::{self, RootGroup};
use crate::config::program::LoginFlavor;
use crate::log::Log;
use crate::sys_term::leader::Leader;
use crate::sys_term::process::Pid;
use crate::sys_term::pty::Slave;
use crate::sys_term::signals::Signals;
use crate::sys_term::utmp;

/// A request that is malformed, out of turn or repeated. It ends the session.
pub struct InvalidRequest;

/// Who has logged in, as far as is known.
pub enum LoginStatus {
    NotStarted,
    NoneSeen,
    Seen(String),
}

/// One connection's settings, peer, terminal and records.
pub struct Context<'a> {
    pub options: &'a Options,
    pub config: Box<Config>,
    pub log: Log,
    pub address: Option<SocketAddr>,
    /// The peer has a confirmed name.
    pub has_name: bool,
    /// That name or the address, as login is given it.
    pub host: String,
    pub banner: Vec<u8>,
    /// Where the program cannot lead its own session.
    pub leader: Option<Leader>,
    pub slave: Slave,
    pub connection_log: ConnectionLog,
    /// It outlives the opening, because it owns the file of forwarded tickets.
    pub authoriser: Authoriser,
    pub has_shown_proof: bool,
    /// The pipe to the listener, if there is one.
    pub feedback: Option<&'a Feedback>,
    has_typed_nothing: bool,
    /// The configured program's, until this session shows more.
    pub flavor: LoginFlavor,
    pub detector: LoginDetector,
    /// Where telnet-login will say who has logged in.
    pub announcement: Option<Announcement>,
    pub login: LoginStatus,
}

impl<'a> Context<'a> {
    pub fn new(
        options: &'a Options,
        config: Box<Config>,
        slave: Slave,
        peer: Peer,
        feedback: Option<&'a Feedback>,
        log: Log,
    ) -> Self {
        let connection_log = ConnectionLog::new(&peer, &slave.line, log);
        let (address, has_name, flavor) =
            (peer.address, peer.name.is_some(), config.program.flavor());
        let name = peer.name.filter(|name| name.len() <= options.max_name_length);
        let host = name.unwrap_or_else(|| numeric(address));
        let applicant = Applicant { address, host, line: slave.line.clone(), flavor };
        Self {
            options,
            log,
            address,
            banner: Vec::new(),
            connection_log,
            has_name,
            authoriser: Authoriser::new(options, config.auth.offered, &applicant, log),
            host: applicant.host,
            has_shown_proof: false,
            feedback,
            flavor,
            detector: LoginDetector::new(&slave, login_evidence::marks_group(&config.program)),
            announcement: None,
            leader: None,
            login: LoginStatus::NotStarted,
            has_typed_nothing: false,
            slave,
            config,
        }
    }

    pub fn note_typed_nothing(&mut self) -> Result<(), InvalidRequest> {
        if self.has_typed_nothing {
            return Err(InvalidRequest);
        }
        if !self.has_shown_proof {
            self.has_typed_nothing = true;
            self.release_failure_slot();
        }
        Ok(())
    }

    pub fn report(&self, report: Report) {
        if let Some(feedback) = self.feedback {
            feedback.send(report);
        }
    }

    /// Takes the connection off the count of `--max-failures`.
    fn release_failure_slot(&self) {
        self.report(Report::NoFailure);
    }

    /// Call it when the program has been started, before the client can know of that.
    pub fn note_start(&self, leader: Pid) {
        if self.flavor == LoginFlavor::Unknown {
            self.report(Report::UnknownProgram(leader));
        }
    }

    /// Sees whether a program that we do not know is running a login that we do.
    pub fn observe(&mut self, leader: Pid) {
        if self.flavor == LoginFlavor::Unknown && self.config.program.is_login() {
            self.flavor = LoginFlavor::observe(leader);
            if self.flavor == LoginFlavor::Wrapper {
                self.report(Report::LoginRan);
                self.detector.distrust_changed_group(|| RootGroup::of(LoginFlavor::Wrapper));
            }
        }
    }

    fn root_group(&self) -> RootGroup {
        if self.detector.watches_group() { RootGroup::of(self.flavor) } else { RootGroup::None }
    }

    /// Whether, with no login seen, there is evidence that there was none.
    fn has_failed(&self) -> bool {
        !self.config.program.is_login()
            || login_evidence::shows_every_login(self.flavor, || self.root_group())
            || self.detector.has_recorded_failure()
    }

    /// Call it when the announcement is readable, or login has ended.
    pub fn read_announcement(&mut self) {
        let account = self.announcement.take().and_then(Announcement::receive);
        self.note_login(account);
    }

    fn note_login(&mut self, account: Option<String>) {
        let Some(name) = account else { return };
        if matches!(self.login, LoginStatus::NoneSeen) {
            self.release_failure_slot();
            self.connection_log.login(&name, &self.authoriser.method());
        }
        self.login = LoginStatus::Seen(name);
    }

    /// Whether a login would show only in its traces, because the program does not announce it.
    pub fn needs_detector(&self) -> bool {
        self.config.program.is_login() && self.flavor != LoginFlavor::Ours
    }

    /// Looks for the traces of a login in an open session, and returns whether there are any.
    pub fn look_for_login(&mut self) -> bool {
        // Group 0 is left to the last look, because it takes a run of login to tell what it means.
        let root_group = if self.flavor == LoginFlavor::Unknown {
            RootGroup::None
        } else {
            RootGroup::AllButZero
        };
        let has_traces =
            self.detector.has_seen_login(&utmp::logins_on(&self.slave.line), root_group);
        if has_traces {
            self.detect_login();
        }
        has_traces
    }

    fn detect_login(&mut self) {
        self.note_login(self.detector.account(&self.slave, || self.root_group()));
    }

    /// Tells the listener whether the ended session counts as a failure. Returns the value of
    /// `account=` in the log: the name, `-` for none, or `?` if a login may have gone unseen.
    pub fn report_outcome(&self, has_summary: bool) -> String {
        match &self.login {
            LoginStatus::Seen(name) => name.clone(),
            LoginStatus::NoneSeen
                if has_summary && !self.has_typed_nothing && !self.has_failed() =>
            {
                self.release_failure_slot();
                "?".into()
            }
            LoginStatus::NoneSeen | LoginStatus::NotStarted => {
                // The evidence may be a record in btmp, of which the listener knows nothing yet.
                self.report(Report::LoginRan);
                "-".into()
            }
        }
    }

    /// Writes the records and runs ttyaction, once login has ended.
    pub fn clean_up(&mut self, signals: &Signals) -> Outcome {
        self.read_announcement();
        // The records may by now have a truer name than that of the terminal's owner.
        let is_unseen = matches!(self.login, LoginStatus::NoneSeen);
        if self.needs_detector() || is_unseen && self.config.program.is_login() {
            self.detect_login();
        }
        utmp::record_logout(&self.slave.line, self.detector.history());
        let outcome = ttyaction::run(
            &self.config.ttyaction,
            &self.slave.line,
            self.options.platform,
            signals,
        );
        if outcome != Outcome::Succeeded {
            self.log.error(format_args!("{}: ttyaction failed", self.slave.line.path()));
        }
        outcome
    }
}
