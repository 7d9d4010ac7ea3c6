//! Stands in for `linemode` in a build without that feature: the mode is always character mode.

use super::LinemodePolicy;
use crate::defs::codes::{Opt, Side};
use crate::defs::modes::{ModeChange, Modes};
use crate::wire::Wire;
use crate::wire::input::LineEnds;
use crate::wire::options::Change;

/// A mode that is always character mode.
#[derive(Debug, PartialEq, Eq)]
pub struct Linemode;

impl Linemode {
    pub fn new(_: LinemodePolicy, _: Modes) -> Self {
        Self
    }

    pub fn mode(&self) -> Self {
        Self
    }

    pub fn is_active(&self) -> bool {
        false
    }

    pub fn may_enable(&self, _: Opt, _: &Modes) -> bool {
        true
    }

    pub fn quote<'a>(&self, text: &'a [u8], _: &Modes) -> std::borrow::Cow<'a, [u8]> {
        text.into()
    }

    pub fn line_ends(&self, _: &Modes) -> LineEnds {
        LineEnds::Return
    }

    pub fn status(&self) -> Vec<Vec<u8>> {
        Vec::new()
    }

    pub fn offer(&self, _: &mut Wire) {}

    pub fn grants_request(&self, _: bool) -> bool {
        false
    }

    pub fn suboption(&mut self, _: &[u8], _: &Modes, _: &mut Wire) -> Vec<ModeChange> {
        Vec::new()
    }

    pub fn probe_answered(&mut self, _: bool) {}

    pub fn probe(&mut self, _: &mut Wire) {}

    pub fn flow_option_changed(&mut self, _: bool) {}

    pub fn option_changed(&mut self, _: Side, _: Opt, _: Change, _: &Modes, _: &mut Wire) {}

    pub fn announce_keys(&mut self, _: &mut Wire) {}

    pub fn tell_client(&mut self, _: &Modes, _: &mut Wire) {}
}
