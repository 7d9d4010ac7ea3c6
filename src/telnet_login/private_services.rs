//! Keeps `-s` from falling back to the PAM service `other`, which may ask for no token.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use crate::config::pam_service::find;
use crate::sys_term::HOST;

/// A private directory of the system's services, in which `other` authenticates no one.
pub struct WithoutFallback(PathBuf);

impl WithoutFallback {
    pub fn new() -> io::Result<Self> {
        let private = Self(nix::unistd::mkdtemp("/run/telnet-login.XXXXXX")?);
        let mut other = String::from("auth requisite pam_deny.so\n");
        if let Some(real) = find("other") {
            for kind in ["account", "password", "session"] {
                other += &format!("{kind} include {}\n", real.display());
            }
        }
        fs::write(private.0.join("other"), other)?;
        for entry in HOST.pam_directories.iter().flat_map(fs::read_dir).flatten().flatten() {
            match std::os::unix::fs::symlink(entry.path(), private.0.join(entry.file_name())) {
                Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
                _ => {}
            }
        }
        Ok(private)
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for WithoutFallback {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}
