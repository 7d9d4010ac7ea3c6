//! Accounts, and giving up root for one of them.

use std::ffi::CString;
use std::io;
use std::num::NonZeroU32;
use std::os::fd::AsFd;
use std::path::Path;

use nix::sys::stat;
use nix::unistd::{self, Gid, Uid, User};

/// What `nobody` is on nearly every system.
pub const OVERFLOW_ID: u32 = 65534;

pub fn is_root() -> bool {
    Uid::effective().is_root()
}

/// The nologin(5) file, if there is one.
pub fn nologin_file() -> Option<&'static Path> {
    ["/var/run/nologin", "/etc/nologin"].map(Path::new).into_iter().find(|path| path.exists())
}

/// An entry of the password database.
#[derive(Debug, Clone)]
pub struct Account(pub User);

impl Account {
    pub fn named(name: &str) -> io::Result<Self> {
        let missing = || io::Error::new(io::ErrorKind::NotFound, "no such account");
        match User::from_name(name) {
            // There is no /etc/passwd.
            Ok(None) | Err(nix::Error::ENOENT) => Err(missing()),
            found => found?.map(Self).ok_or_else(missing),
        }
    }

    /// Also takes `UID` and `UID:GID`, which need no account files. A name comes first.
    pub fn named_or_numbered(text: &str) -> io::Result<Self> {
        Self::named(text).or_else(|error| Self::numbered(text).ok_or(error))
    }

    fn numbered(text: &str) -> Option<Self> {
        // The highest id means "no change" to the system calls.
        let id = |digits: &str| digits.parse::<u32>().ok().filter(|&id| id != u32::MAX);
        let (uid, gid) = match text.split_once(':') {
            Some((uid, gid)) => (id(uid)?, Some(id(gid)?)),
            None => (id(text)?, None),
        };
        let mut user =
            User::from_uid(uid.into()).ok().flatten().unwrap_or_else(|| unlisted(uid.into()));
        user.gid = gid.map_or(user.gid, Gid::from_raw);
        Some(Self(user))
    }

    /// Without an entry, as under systemd's `DynamicUser=`, our own variables describe it.
    pub fn current() -> Self {
        let uid = Uid::effective();
        Self(User::from_uid(uid).ok().flatten().unwrap_or_else(|| {
            let (user, variable) = (unlisted(uid), |name| std::env::var(name).ok());
            User {
                name: variable("USER").unwrap_or(user.name),
                dir: variable("HOME").map_or(user.dir, Into::into),
                ..user
            }
        }))
    }

    pub fn is_current(&self) -> bool {
        self.0.uid == Uid::effective()
    }

    pub fn groups(&self) -> io::Result<Vec<Gid>> {
        Ok(unistd::getgrouplist(&CString::new(self.0.name.as_str())?, self.0.gid)?)
    }

    pub fn identity(&self) -> io::Result<Identity> {
        Ok(Identity { uid: self.0.uid, gid: self.0.gid, groups: self.groups()? })
    }

    /// The variables that describe the account to its programs.
    pub fn environment(&self) -> [(&'static str, &std::ffi::OsStr); 4] {
        let (name, home) = (self.0.name.as_ref(), self.0.dir.as_os_str());
        [("HOME", home), ("LOGNAME", name), ("SHELL", self.shell().as_os_str()), ("USER", name)]
    }

    pub fn shell(&self) -> &Path {
        if self.0.shell.as_os_str().is_empty() { "/bin/sh".as_ref() } else { &self.0.shell }
    }

    /// Makes the account the owner of a terminal. By default group `tty` may write to it.
    pub fn take_terminal(
        &self,
        terminal: impl AsFd,
        group: Option<&str>,
        mode: Option<u32>,
    ) -> io::Result<()> {
        let name = group.unwrap_or("tty");
        // A minimal root has no /etc/group. Without the group the terminal is the more private.
        let named = unistd::Group::from_name(name).ok().flatten().map(|group| group.gid);
        let group = named.or(name.parse().ok().map(Gid::from_raw));
        unistd::fchown(&terminal, Some(self.0.uid), group.or(Some(self.0.gid)))?;
        let mode = mode.unwrap_or(if group.is_some() { 0o620 } else { 0o600 });
        Ok(stat::fchmod(&terminal, stat::Mode::from_bits_truncate(mode as _))?)
    }

    /// The text of nologin(5), if that keeps this account out.
    pub fn nologin_message(&self) -> Option<String> {
        let path = if self.0.uid.is_root() { return None } else { nologin_file()? };
        Some(String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).into_owned())
    }
}

/// Stands in for the entry of an id that has none.
fn unlisted(uid: Uid) -> User {
    User {
        name: uid.to_string(),
        passwd: CString::default(),
        uid,
        gid: uid.as_raw().into(),
        gecos: CString::default(),
        dir: "/".into(),
        shell: Default::default(),
        #[cfg(not(target_os = "linux"))]
        class: CString::default(),
        #[cfg(not(target_os = "linux"))]
        change: 0,
        #[cfg(not(target_os = "linux"))]
        expire: 0,
    }
}

/// The user and groups that a process is to run as.
#[derive(Debug, Clone)]
pub struct Identity {
    pub uid: Uid,
    pub gid: Gid,
    pub groups: Vec<Gid>,
}

impl Identity {
    /// Who reads the network: `telnetd`, `_telnetd` or `nobody`, with no further groups. Without
    /// root there is no choice, and no identity.
    ///
    /// Only /etc/passwd is asked. Usually two of the three are missing, and the name services
    /// would search the network for them on every connection.
    pub fn unprivileged() -> Option<Self> {
        if !is_root() {
            return None;
        }
        let passwd = std::fs::read("/etc/passwd").unwrap_or_default();
        let passwd = String::from_utf8_lossy(&passwd);
        let ids_of = |name| {
            let entry =
                passwd.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
            let mut ids = entry.split(':').skip(1).map(|id| id.parse::<NonZeroU32>().ok());
            Some((ids.next()??.get(), ids.next()??.get()))
        };
        let found = ["telnetd", "_telnetd", "nobody"].into_iter().find_map(ids_of);
        let (uid, gid) = found.unwrap_or((OVERFLOW_ID, OVERFLOW_ID));
        Some(Self { uid: uid.into(), gid: gid.into(), groups: Vec::new() })
    }

    /// Changes to this identity for good, and proves it. Safe to call between fork and exec.
    pub fn assume(&self) -> io::Result<()> {
        unistd::setgroups(&self.groups)?;
        unistd::setgid(self.gid)?;
        unistd::setuid(self.uid)?;
        let took_effect = (Uid::current(), Uid::effective()) == (self.uid, self.uid)
            && (Gid::current(), Gid::effective()) == (self.gid, self.gid);
        let is_final = self.uid.is_root() || unistd::setuid(Uid::from_raw(0)).is_err();
        if took_effect && is_final { Ok(()) } else { Err(nix::Error::EPERM.into()) }
    }
}
