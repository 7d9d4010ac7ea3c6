//! Whether Kerberos can be offered.

use std::env;
use std::fs::File;
use std::path::Path;

use super::file::TextFile;
use crate::auth::{self, Mechanism};
use crate::cli::{AuthMode, Options, PASSWORD_ADVICE};
use crate::log::{Diagnostic, Diagnostics, Location};

/// Fails if the mode demands authentication and nothing can be offered. `sra` is that mechanism's
/// availability.
pub fn is_usable(
    options: &Options,
    sra: &Result<(), String>,
    found: &mut Diagnostics,
) -> Result<bool, Diagnostic> {
    let is_disabled = options.disabled_mechanisms.has(Mechanism::KerberosV5);
    let is_demanded = options.auth_mode.is_demanding();
    let is_unwanted = is_disabled || options.auth_mode == AuthMode::Off;
    if !auth::IS_BUILT || !is_demanded && (is_unwanted || !seems_to_exist()) {
        return Ok(false);
    }
    // Most clients have no ticket, and should not wait for the library to load. But one that
    // could use SRA must not be led to a library that is missing.
    if !is_demanded && sra.is_err() {
        return Ok(true);
    }
    let obstacle = match is_disabled {
        true => ", but -X disables the only type".into(),
        false => match inspect() {
            Ok(()) => return Ok(true),
            Err(error) => format!(": {error}"),
        },
    };
    if let Err(why) = sra {
        return Err(Location::Kerberos.error(format!(
            "-a demands authentication{obstacle}; SRA is not offered, because {why}; {PASSWORD_ADVICE}"
        )));
    }
    if !is_disabled && seems_to_exist() {
        found.add(
            Location::Kerberos.warning(format!("only SRA is offered, not Kerberos{obstacle}")),
        );
    }
    Ok(false)
}

/// Has the library read the keytab, in a child.
#[cfg(feature = "auth")]
pub fn inspect() -> Result<(), Diagnostic> {
    let read = |_: &mut _| {
        let result =
            crate::sys_term::krb5::Krb5Context::load().and_then(|library| library.check_keytab());
        result.map_err(|cause| Location::Kerberos.error(cause))
    };
    super::in_child::check("the keytab", &mut Diagnostics::default(), read)
        .map_err(|error| Location::Kerberos.error(error))
}

#[cfg(not(feature = "auth"))]
pub fn inspect() -> Result<(), Diagnostic> {
    Ok(())
}

fn seems_to_exist() -> bool {
    let name = env::var("KRB5_KTNAME").ok().or_else(configured_name);
    let name = name.as_deref().unwrap_or("/etc/krb5.keytab");
    let path = name.trim_start_matches("WR").trim_start_matches("FILE:");
    File::open(path).and_then(|file| file.metadata()).is_ok_and(|file| file.len() > 0)
}

/// `default_keytab_name` in krb5.conf itself, not in the files that it includes.
fn configured_name() -> Option<String> {
    let paths = env::var("KRB5_CONFIG").unwrap_or("/etc/krb5.conf".into());
    paths.split(':').find_map(|path| {
        let file = TextFile::read(Path::new(path)).ok()??;
        file.settings("default_keytab_name").next().map(|(_, name)| name)
    })
}
