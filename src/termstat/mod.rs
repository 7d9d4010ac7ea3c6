//! Keeps the client's idea of the terminal and the pty's in step.
//!
//! In character mode that is little: who echoes, and who does flow control. The rest is in
//! `linemode`.

pub mod discipline;
pub mod linemode;
#[cfg(all(test, feature = "linemode"))]
mod tests;

use std::collections::VecDeque;

use self::linemode::Linemode;
use crate::defs::{Flag, Key, ModeChange, Modes, Opt, Side};
use crate::wire::Wire;
use crate::wire::input::{InputQueue, LineEnds};
use crate::wire::options::{Change, OptionTable};

// RFC 1372
const FLOW_OFF: u8 = 0;
const FLOW_ON: u8 = 1;
const RESTART_ANY: u8 = 2;
const RESTART_XON: u8 = 3;

/// What a byte that was typed in line mode asks for. It is done before the next byte is processed.
#[derive(Debug, PartialEq, Eq)]
pub enum Effect {
    Signal(crate::defs::Signal),
    /// ECHONL, which no client does for us.
    EchoNewline,
}

/// What the flags and the platform allow of line mode.
#[derive(Debug, Clone, Copy, Default)]
pub struct LinemodePolicy {
    /// Line mode is offered, and not only granted.
    pub offer: bool,
    /// `-l`
    pub hold: bool,
    /// `-k`
    pub kludge_only_on_request: bool,
    /// The terminal cannot leave the editing to the client. This overrules the rest.
    pub is_impossible: bool,
}

/// The terminal's modes as last seen, and what the client believes about them.
#[derive(Debug)]
pub struct TermStat {
    modes: Modes,
    linemode: Linemode,
    /// The start-up has decided who echoes.
    is_echo_decided: bool,
    /// The start-up's WILL ECHO has had no answer.
    is_echo_offered: bool,
    /// The pty's echo is off only because the client does not want ours.
    echo_is_muted: bool,
    /// The program has flushed its input, as before a password, and has not had its line yet.
    may_be_asking: bool,
    /// What the client believes about flow control: on or off, and how output restarts.
    told_flow: [Option<u8>; 2],
    /// What `modes` has, and the pty is yet to be given.
    changes: VecDeque<ModeChange>,
}

impl TermStat {
    pub fn new(policy: LinemodePolicy, modes: Modes) -> Self {
        Self {
            modes,
            linemode: Linemode::new(policy, modes),
            is_echo_decided: false,
            is_echo_offered: false,
            echo_is_muted: false,
            may_be_asking: false,
            told_flow: [None; 2],
            changes: VecDeque::new(),
        }
    }

    pub fn has_changes(&self) -> bool {
        !self.changes.is_empty()
    }

    pub fn next_change(&mut self) -> Option<ModeChange> {
        self.changes.pop_front()
    }

    pub fn modes(&self) -> &Modes {
        &self.modes
    }

    /// Whether the client echoes and edits, and the pty should have EXTPROC set.
    pub fn is_line_mode(&self) -> bool {
        self.linemode.is_active()
    }

    pub fn offer_linemode(&self, wire: &mut Wire) {
        self.linemode.offer(wire);
    }

    pub fn grants_linemode(&self, has_answered: bool) -> bool {
        self.linemode.grants_request(has_answered)
    }

    /// Offers to echo unless the client is in line mode, and probes for kludge mode. Only the first
    /// call counts.
    pub fn decide_echo(&mut self, wire: &mut Wire) {
        if std::mem::replace(&mut self.is_echo_decided, true) {
            return;
        }
        if !self.is_line_mode() {
            self.is_echo_offered = true;
            wire.request(Side::Server, Opt::ECHO, true);
        }
        self.linemode.probe(wire);
    }

    /// Sends what the client must know of the terminal before login starts.
    pub fn finish_startup(&mut self, wire: &mut Wire) {
        self.decide_echo(wire);
        self.linemode.announce_keys(wire);
    }

    pub fn update(&mut self, modes: Modes, wire: &mut Wire) {
        self.echo_is_muted &= !modes.has(Flag::Echo);
        if std::mem::replace(&mut self.modes, modes) != modes {
            self.tell_client(wire);
        }
    }

    pub fn set_may_be_asking(&mut self, may_be_asking: bool) {
        self.may_be_asking = may_be_asking;
    }

    /// Whether to accept the client's request that we echo or suppress go-aheads.
    pub fn may_enable(&self, option: Opt) -> bool {
        self.linemode.may_enable(option, &self.modes)
    }

    pub fn option_changed(&mut self, side: Side, option: Opt, change: Change, wire: &mut Wire) {
        match (side, option) {
            (Side::Client, Opt::LFLOW) => {
                self.told_flow = [Some(FLOW_ON), None];
                self.linemode.flow_option_changed(change.is_on());
                self.tell_flow(wire);
            }
            (Side::Server, Opt::ECHO) if !self.is_line_mode() => {
                // A client that refuses every option, as telnetlib does, still expects its echo.
                if !(std::mem::take(&mut self.is_echo_offered) && change == Change::Refused) {
                    self.mute_echo(!change.is_on());
                }
            }
            // `mode line` gives up our echo, which a password prompt may still need.
            (Side::Server, Opt::ECHO) if change == Change::Withdrawn => self.tell_client(wire),
            _ => self.switching(wire, |linemode, modes, wire| {
                linemode.option_changed(side, option, change, modes, wire);
            }),
        }
    }

    pub fn probe_answered(&mut self, will: bool, wire: &mut Wire) {
        self.switching(wire, |linemode, _, _| linemode.probe_answered(will));
    }

    pub fn suboption(&mut self, body: &[u8], wire: &mut Wire) {
        for change in self.linemode.suboption(body, &self.modes, wire) {
            self.change(change);
        }
        self.tell_client(wire);
    }

    pub fn type_text(&self, text: &[u8], binary: bool, input: &mut InputQueue) {
        let line_ends =
            if binary { LineEnds::Literal } else { self.linemode.line_ends(&self.modes) };
        input.push_text(&self.linemode.quote(text, &self.modes), line_ends);
    }

    /// The sub-negotiations that STATUS lists.
    pub fn status(&self, options: &OptionTable) -> Vec<(Opt, Vec<u8>)> {
        let flow = self.told_flow.iter().flatten().map(|&code| (Opt::LFLOW, vec![code]));
        let linemode = self.linemode.status().into_iter().map(|body| (Opt::LINEMODE, body));
        flow.chain(linemode).filter(|(option, _)| options.is_on(Side::Client, *option)).collect()
    }

    /// Lets `event` act on linemode, then follows any change of mode through.
    fn switching(&mut self, wire: &mut Wire, event: impl FnOnce(&mut Linemode, &Modes, &mut Wire)) {
        let before = self.linemode.mode();
        event(&mut self.linemode, &self.modes, wire);
        if self.linemode.mode() == before {
            return;
        }
        self.change(ModeChange::Flag(Flag::External, self.is_line_mode()));
        if self.is_line_mode() {
            self.mute_echo(false);
        } else {
            wire.request(Side::Server, Opt::SGA, true);
            wire.request(Side::Server, Opt::ECHO, true);
        }
        self.tell_client(wire);
    }

    /// Gives back only an echo that we have taken. A program that turns echo off while it is muted
    /// leaves no trace in that flag, so its other steps towards a secret count instead.
    fn mute_echo(&mut self, mute: bool) {
        let may_be_secret = self.may_be_asking || !self.modes.has(Flag::Canonical);
        let changes =
            if mute { self.modes.has(Flag::Echo) } else { self.echo_is_muted && !may_be_secret };
        if changes {
            self.echo_is_muted = mute;
            self.change(ModeChange::Flag(Flag::Echo, !mute));
        }
    }

    pub fn change(&mut self, change: ModeChange) {
        self.modes.apply(change);
        self.changes.push_back(change);
    }

    fn tell_client(&mut self, wire: &mut Wire) {
        self.tell_flow(wire);
        self.linemode.tell_client(&self.modes, wire);
    }

    fn tell_flow(&mut self, wire: &mut Wire) {
        if !wire.options.is_on(Side::Client, Opt::LFLOW) {
            return;
        }
        // Without SLC, a client knows no flow control characters but ^S and ^Q.
        let keys = (self.modes.key(Key::Stop), self.modes.key(Key::Start));
        let knows_keys =
            keys == (Some(0x13), Some(0x11)) || wire.options.is_on(Side::Client, Opt::LINEMODE);
        let flow = [
            if self.modes.has(Flag::FlowControl) && knows_keys { FLOW_ON } else { FLOW_OFF },
            if self.modes.has(Flag::AnyKeyRestarts) { RESTART_ANY } else { RESTART_XON },
        ];
        for (code, told) in flow.into_iter().zip(&mut self.told_flow) {
            if told.replace(code) != Some(code) {
                wire.suboption(Opt::LFLOW, &[code]);
            }
        }
    }
}
