//! Tells the monitor who has logged in. `crate::channel::announcement` is the receiving side.

use std::io::{PipeWriter, Write};

use crate::channel::announcement::VARIABLE;
use crate::sys_term::process;

/// The writing end of the pipe, if a monitor has started this program.
pub struct Announcer(Option<PipeWriter>);

impl Announcer {
    /// Call it before any PAM module can start a program, which would inherit the pipe.
    pub fn inherit() -> Self {
        let number = std::env::var(VARIABLE).ok().and_then(|text| text.parse().ok());
        Self(number.and_then(process::inherit).map(PipeWriter::from))
    }

    pub fn announce(self, account: &str) {
        // The monitor may have been killed.
        let _ = self.0.map(|mut pipe| pipe.write_all(account.as_bytes()));
    }
}
