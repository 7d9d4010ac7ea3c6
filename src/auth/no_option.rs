//! Stands in for `option` in a build without `auth`: the option is never offered.

use super::{Mechanisms, Proof, SessionKey, Verdict};
use crate::defs::login_request::UserName;
use crate::wire::Wire;

pub const IS_BUILT: bool = false;

/// An option that is never on.
#[derive(Default)]
pub struct Auth {}

impl Auth {
    pub fn is_open(&self) -> bool {
        false
    }

    pub fn awaits_password(&self) -> bool {
        false
    }

    pub fn needs_cipher(&self) -> bool {
        false
    }

    pub fn has_agreed(&self) -> bool {
        false
    }

    pub fn is_accepted(&self) -> bool {
        false
    }

    pub fn account(&self) -> Option<UserName> {
        None
    }

    pub fn receive(&mut self, _: &[u8], _: bool, _: &mut Wire) -> Option<Proof> {
        None
    }

    pub fn offer(&mut self, _: Mechanisms, _: &mut Wire) {}

    pub fn option_changed(&mut self, _: bool, _: &mut Wire) {}

    pub fn give_up(&mut self, _: &mut Wire) {}

    pub fn take_over(&mut self, _: Mechanisms) {}

    pub fn close(&mut self) {}

    pub fn receive_verdict(&mut self, _: Verdict, _: &mut Wire) -> Option<SessionKey> {
        None
    }
}
