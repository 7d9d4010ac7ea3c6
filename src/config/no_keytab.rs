//! Stands in for `keytab` in a build without `auth`, whose flags cannot ask for Kerberos.

use crate::cli::Options;

pub fn is_usable(_: &Options) -> Result<bool, String> {
    Ok(false)
}

pub fn inspect() -> Result<(), String> {
    Ok(())
}
