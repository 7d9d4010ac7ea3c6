//! Stands in for `encrypt` in a build without `encryption`: the option is never agreed.

use crate::auth::SessionKey;
use crate::codes::Side;
use crate::wire::Wire;

pub const IS_BUILT: bool = false;

#[derive(Default)]
pub struct Encrypt {}

impl Encrypt {
    pub fn is_starting(&self) -> bool {
        false
    }

    pub fn decipher_first(&mut self, _: &mut &[u8]) -> Option<u8> {
        None
    }

    pub fn set_key(&mut self, _: SessionKey, _: &mut Wire) {}

    pub fn option_changed(&mut self, _: Side, _: bool, _: &mut Wire) {}

    pub fn receive(&mut self, _: &[u8], _: &mut Wire) {}

    pub fn protect_input(&mut self, _: bool, _: &mut Wire) {}
}
