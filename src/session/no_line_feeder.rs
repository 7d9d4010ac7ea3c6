//! Stands in for `line_feeder` in a build without `linemode`: it never holds any input.

use std::io;
use std::time::Instant;

use super::terminal::Terminal;
use crate::defs::platform::Platform;
use crate::state::Telnet;
use crate::termstat::Effect;

/// A feeder that never has any input.
pub struct LineFeeder;

impl LineFeeder {
    pub fn new(_: Platform) -> Self {
        Self
    }

    pub fn deadline(&self) -> Option<Instant> {
        None
    }

    pub fn awaits_reader(&self) -> bool {
        false
    }

    pub fn is_empty(&self) -> bool {
        true
    }

    pub fn repair(
        &mut self,
        _: &mut impl Terminal,
        _: &mut Telnet,
        _: Instant,
    ) -> io::Result<bool> {
        Ok(true)
    }

    pub fn take(&mut self, _: &mut &[u8], _: &Telnet) -> Option<Effect> {
        None
    }

    pub fn write(&mut self, _: &mut impl Terminal, _: &mut Telnet) -> io::Result<bool> {
        Ok(false)
    }

    pub fn input_was_flushed(&mut self) {}
}
