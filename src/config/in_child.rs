//! Runs checks in a short-lived child, so that what they read or change stays out of this process.
//!
//! Every check of a secret goes through here. A relay inherits its parent's memory, and wiping
//! cannot be trusted to reach each copy that a library has made.

use std::time::Duration;

use crate::log::{Diagnostic, Diagnostics, Location};
use crate::sys_term::process;
use crate::utility::text::cause;

const TIME_LIMIT: Duration = Duration::from_secs(10);

/// Ends the child's answer. Without it, a child that has crashed would seem to have found nothing.
const COMPLETE: &str = ".";

/// Adds what `steps` find to `found`, as text that stands alone. It fails if they do, or if
/// they cannot be run to their end.
pub fn check(
    subject: &str,
    found: &mut Diagnostics,
    steps: impl FnOnce(&mut Diagnostics) -> Result<(), Diagnostic>,
) -> Result<(), Diagnostic> {
    let report = || {
        let mut found = Diagnostics::default();
        let error = steps(&mut found).err();
        let findings = found.into_iter().map(|finding| format!("W{finding}\0"));
        let error = error.map(|error| format!("E{error}\0"));
        findings.chain(error).chain([COMPLETE.into()]).collect::<String>().into_bytes()
    };
    let failed = |why: String| Location::General.error(format!("{subject}: {why}"));
    let (child, answer) = process::within(TIME_LIMIT, &[], report)
        .map_err(|error| failed(format!("cannot check it: {}", cause(&error))))?;
    let exit = child.wait();
    let answer = String::from_utf8_lossy(&answer);
    let mut findings = answer.split('\0');
    if findings.next_back() != Some(COMPLETE) {
        let how = exit.map_or("for no known cause".into(), |exit| exit.to_string());
        return Err(failed(format!("the process that checks it died: {how}")));
    }
    for finding in findings {
        match finding.split_at_checked(1) {
            Some(("W", text)) => found.add(Location::General.warning(text)),
            other => return Err(Location::General.error(other.unwrap_or_default().1)),
        }
    }
    Ok(())
}
