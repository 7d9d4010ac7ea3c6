//! Learns from the system whether anyone has logged in on a terminal. Neither the relay nor the
//! text on the screen is asked: a client could control both.
//!
//! Many hosts clear utmp before login exits, and some have none. So this looks for the marks that
//! a login makes when it happens and that stay: the terminal's owner and group, and the history.

use nix::sys::stat::{FileStat, Mode, fchmod, fstat, stat};
use nix::unistd::{Gid, Uid, User, fchown};

use crate::config::login_evidence::RootGroup;
use crate::sys_term::privileges::OVERFLOW_ID;
use crate::sys_term::pty::{Line, Slave};
use crate::sys_term::utmp::{self, Entry, FailedLogins, History};

/// What a terminal and its records were like before login, to compare them with later.
pub struct LoginDetector {
    line: Line,
    /// The terminal's group, if it has been given one that no login would choose.
    marked_group: Option<Gid>,
    /// What an earlier session has left in utmp, whatever its date.
    stale: Vec<Entry>,
    history: History,
    failures: FailedLogins,
}

impl LoginDetector {
    /// Call it before login starts. Root's login changes no owner, so with `marks_group` the
    /// terminal gets a group for it to change.
    pub fn new(slave: &Slave, marks_group: bool) -> Self {
        let set_group = |group: &Gid| fchown(&slave.fd, None, Some(*group)).is_ok();
        let is_private = marks_group && fchmod(&slave.fd, Mode::S_IRUSR | Mode::S_IWUSR).is_ok();
        let groups = [Gid::from_raw(OVERFLOW_ID), Gid::effective()];
        Self {
            line: slave.line.clone(),
            marked_group: if is_private { groups.into_iter().find(set_group) } else { None },
            stale: utmp::logins_on(&slave.line),
            history: History::from_now(),
            failures: FailedLogins::from_now(),
        }
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    /// For a login that another program has started. If that has changed the terminal's group, as
    /// getty does, the group can no longer show root's login.
    pub fn distrust_changed_group(&mut self, root_group: impl FnOnce() -> RootGroup) {
        let status = stat(self.line.path().as_str());
        if status.is_ok_and(|status| self.new_owner(&status, root_group).is_some()) {
            self.marked_group = None;
        }
    }

    pub fn watches_group(&self) -> bool {
        self.marked_group.is_some()
    }

    pub fn has_recorded_failure(&self) -> bool {
        self.failures.has_one_on(&self.line)
    }

    /// For a session that is still open. It asks no name service, and reads no history.
    /// `logins` are utmp's records for the terminal.
    pub fn has_seen_login<'a>(
        &self,
        logins: impl IntoIterator<Item = &'a Entry>,
        root_group: RootGroup,
    ) -> bool {
        let status = stat(self.line.path().as_str());
        status.is_ok_and(|status| self.new_owner(&status, || root_group).is_some())
            || self.new_record(logins).is_some()
    }

    /// This may ask the name services. After a hang-up, only the slave still leads to the terminal.
    pub fn account(&self, slave: &Slave, root_group: impl FnOnce() -> RootGroup) -> Option<String> {
        let recorded = self.history.first_user_on(&self.line);
        recorded.or_else(|| self.new_record(&utmp::logins_on(&self.line))).or_else(|| {
            let owner = self.new_owner(&fstat(&slave.fd).ok()?, root_group)?;
            Some(User::from_uid(owner).ok().flatten().map_or(owner.to_string(), |user| user.name))
        })
    }

    fn new_record<'a>(&self, logins: impl IntoIterator<Item = &'a Entry>) -> Option<String> {
        logins.into_iter().find(|entry| !self.stale.contains(entry))?.user.clone()
    }

    fn new_owner(&self, status: &FileStat, root_group: impl FnOnce() -> RootGroup) -> Option<Uid> {
        let (owner, group) = (Uid::from_raw(status.st_uid), Gid::from_raw(status.st_gid));
        let is_new = match owner.is_root() {
            true => {
                self.marked_group.is_some_and(|mark| mark != group) && root_group().admits(group)
            }
            false => owner != Uid::current() && owner != Uid::effective(),
        };
        is_new.then_some(owner)
    }
}
