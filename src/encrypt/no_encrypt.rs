//! Stands in for `encrypt` in a build without `encryption`: the option is never agreed.

use crate::auth::SessionKey;
use crate::defs::codes::Side;
use crate::defs::login_request::Enciphered;
use crate::wire::Wire;

pub const IS_BUILT: bool = false;

/// An option that is never on.
#[derive(Default)]
pub struct Encrypt {}

impl Encrypt {
    pub fn is_setting_up(&self, _: &Wire) -> bool {
        false
    }

    pub fn is_wanted(&self) -> bool {
        false
    }

    pub fn enciphered(&self) -> Enciphered {
        Enciphered::Nothing
    }

    pub fn decipher_first(&mut self, _: &mut &[u8]) -> Option<u8> {
        None
    }

    pub fn set_key(&mut self, _: SessionKey, _: &mut Wire) {}

    pub fn turn_off(&mut self, _: Side, _: &mut Wire) {}

    pub fn receive(&mut self, _: &[u8], _: &mut Wire) {}

    pub fn advance(&mut self, _: &mut Wire) {}

    pub fn abandon(&mut self, _: &mut Wire) {}

    pub fn abandon_unready(&mut self, _: &mut Wire) {}

    pub fn protect_input(&mut self, _: &mut Wire) {}
}
