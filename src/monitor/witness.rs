//! Learns from the system whether anyone has logged in on a terminal. Neither the relay nor the
//! text on the screen is asked: a client could control both.

use std::time::SystemTime;

use nix::sys::stat::{fstat, stat};
use nix::unistd::{Uid, User};

use crate::sys_term::pty::{Line, Slave};
use crate::sys_term::utmp::Logins;

pub struct Witness {
    line: Line,
    /// An older record is of an earlier session, which was not cleared away.
    since: SystemTime,
}

impl Witness {
    pub fn new(line: &Line) -> Self {
        Self { line: line.clone(), since: SystemTime::now() }
    }

    pub fn line(&self) -> &Line {
        &self.line
    }

    pub fn has_seen_login(&self, logins: &Logins) -> bool {
        self.new_owner(None).is_some() || logins.user_on(&self.line, self.since).is_some()
    }

    /// This may ask the name services. After a hang-up, only the slave still leads to the terminal.
    pub fn account(&self, slave: Option<&Slave>) -> Option<String> {
        Logins::read().user_on(&self.line, self.since).or_else(|| {
            let owner = self.new_owner(slave)?;
            Some(User::from_uid(owner).ok().flatten().map_or(owner.to_string(), |user| user.name))
        })
    }

    /// Not root, to whom some logins give the terminal before they ask.
    fn new_owner(&self, slave: Option<&Slave>) -> Option<Uid> {
        let status =
            slave.map_or_else(|| stat(self.line.path().as_str()), |slave| fstat(&slave.fd));
        let owner = Uid::from_raw(status.ok()?.st_uid);
        (!owner.is_root() && owner != Uid::current() && owner != Uid::effective()).then_some(owner)
    }
}
