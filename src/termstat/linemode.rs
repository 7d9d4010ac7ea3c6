//! Line mode, in which the client echoes and edits: real (RFC 1184) or kludge.
//!
//! Kludge mode has no messages of its own. WONT SGA stands for "edit lines" and WILL SGA for "send
//! characters", and a client is thought to know that if it answers a timing mark.

use std::borrow::Cow;

use super::LinemodePolicy;
use crate::defs::{CR, Flag, Key, LF, ModeChange, Modes, Opt, Side, Verb};
use crate::slc::Slc;
use crate::wire::Wire;
use crate::wire::input::LineEnds;
use crate::wire::options::Change;

/// Without the feature the mode is a constant, so the compiler leaves the other modes out.
pub const IS_BUILT: bool = cfg!(feature = "linemode");
const HAS_KLUDGE: bool = cfg!(feature = "kludge-linemode");

const MODE: u8 = 1;
const FORWARDMASK: u8 = 2;
const SLC: u8 = 3;

const EDIT: u8 = 0x01;
const TRAPSIG: u8 = 0x02;
const MODE_ACK: u8 = 0x04;
const SOFT_TAB: u8 = 0x08;
const LIT_ECHO: u8 = 0x10;

/// Each bit of MODE, the terminal flag that it mirrors, and the value of that flag when it is set.
const MODE_BITS: [(u8, Flag, bool); 4] = [
    (EDIT, Flag::Canonical, true),
    (TRAPSIG, Flag::Signals, true),
    (SOFT_TAB, Flag::ExpandTabs, true),
    (LIT_ECHO, Flag::EchoControl, false),
];

/// Who edits lines: the terminal, or the client by one of two protocols.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Character,
    Kludge,
    Real,
}

/// Whether the client is known to understand kludge mode.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum KludgeSupport {
    Absent,
    Probing,
    Present,
}

/// The current mode, and what the client has been told about the terminal in it.
#[derive(Debug)]
pub struct Linemode {
    policy: LinemodePolicy,
    mode: Mode,
    kludge: KludgeSupport,
    /// The last MODE that we sent, and the last that the client confirmed.
    told_mask: Option<u8>,
    client_mask: u8,
    slc: Slc,
}

impl Linemode {
    pub fn new(policy: LinemodePolicy, modes: Modes) -> Self {
        let never = LinemodePolicy { is_impossible: true, ..Default::default() };
        Self {
            policy: if policy.is_impossible || !IS_BUILT { never } else { policy },
            mode: Mode::Character,
            kludge: KludgeSupport::Absent,
            told_mask: None,
            client_mask: 0,
            slc: Slc::new(modes),
        }
    }

    pub fn mode(&self) -> Mode {
        if IS_BUILT { self.mode } else { Mode::Character }
    }

    pub fn is_active(&self) -> bool {
        self.mode() != Mode::Character
    }

    pub fn offer(&self, wire: &mut Wire) {
        wire.request(Side::Client, Opt::LINEMODE, self.policy.offer);
    }

    /// BSD's client says WILL LINEMODE by itself on connecting to port 23, before it answers
    /// anything. Only a later one is its user's wish.
    pub fn grants_request(&self, has_answered: bool) -> bool {
        !self.policy.is_impossible && (self.policy.offer || has_answered)
    }

    pub fn probe(&mut self, wire: &mut Wire) {
        if HAS_KLUDGE && self.policy.offer && self.mode() != Mode::Real {
            self.kludge = KludgeSupport::Probing;
            wire.say(Verb::Do, Opt::TIMING_MARK);
        }
    }

    pub fn probe_answered(&mut self, will: bool) {
        if self.kludge != KludgeSupport::Probing {
            return;
        }
        self.kludge = if will { KludgeSupport::Present } else { KludgeSupport::Absent };
        if will && self.mode() == Mode::Character && !self.policy.kludge_only_on_request {
            self.mode = Mode::Kludge;
        }
    }

    pub fn may_enable(&self, option: Opt, modes: &Modes) -> bool {
        match option {
            Opt::ECHO => !self.is_active() || !modes.has(Flag::Echo),
            _ => !(self.mode() == Mode::Kludge && self.policy.hold && modes.has(Flag::Canonical)),
        }
    }

    pub fn flow_option_changed(&mut self, on: bool) {
        self.slc.set_flow_control(on);
    }

    pub fn option_changed(
        &mut self,
        side: Side,
        option: Opt,
        change: Change,
        modes: &Modes,
        wire: &mut Wire,
    ) {
        let may_kludge = self.kludge == KludgeSupport::Present
            || self.policy.kludge_only_on_request
            || !self.policy.offer;
        self.mode = match (side, option, change, self.mode()) {
            (Side::Client, Opt::LINEMODE, _, _) if IS_BUILT && change.is_on() => {
                (self.told_mask, self.client_mask) = (None, 0);
                self.kludge = KludgeSupport::Present;
                self.slc.restart(modes);
                Mode::Real
            }
            (Side::Client, Opt::LINEMODE, _, Mode::Real) => {
                // All that -l can do is ask again: a client that has used LINEMODE no longer takes
                // WONT SGA for line mode.
                wire.request(Side::Client, Opt::LINEMODE, self.policy.hold);
                Mode::Character
            }
            (Side::Server, Opt::SGA, Change::Withdrawn, Mode::Character)
                if HAS_KLUDGE && may_kludge && !self.policy.is_impossible =>
            {
                Mode::Kludge
            }
            (Side::Server, Opt::SGA, Change::Accepted, Mode::Kludge) if !self.policy.hold => {
                Mode::Character
            }
            _ => self.mode,
        };
    }

    /// Returns the changes that the client asks of the terminal.
    pub fn suboption(&mut self, body: &[u8], modes: &Modes, wire: &mut Wire) -> Vec<ModeChange> {
        match *body {
            [MODE, mask, ..] => return self.receive_mode(mask, wire),
            [SLC, ref triplets @ ..] => {
                let (reply, changes) = self.slc.receive(triplets, modes);
                send_slc(&reply, wire);
                return changes;
            }
            // We never ask for a forward mask, and have no use for one of the client's.
            [verb, FORWARDMASK, ..] => match Verb::from_byte(verb) {
                Some(Verb::Do) => wire.suboption(Opt::LINEMODE, &[Verb::Wont as u8, FORWARDMASK]),
                Some(Verb::Will) => wire.suboption(Opt::LINEMODE, &[Verb::Dont as u8, FORWARDMASK]),
                _ => {}
            },
            _ => {}
        }
        Vec::new()
    }

    fn receive_mode(&mut self, mask: u8, wire: &mut Wire) -> Vec<ModeChange> {
        let is_ack = mask & MODE_ACK != 0;
        let mask = mask & (EDIT | TRAPSIG | SOFT_TAB | LIT_ECHO);
        self.client_mask = mask;
        self.announce_keys(wire);
        if is_ack || self.told_mask == Some(mask) {
            return Vec::new();
        }
        self.told_mask = Some(mask);
        wire.suboption(Opt::LINEMODE, &[MODE, mask | MODE_ACK]);
        MODE_BITS.map(|(bit, flag, set)| ModeChange::Flag(flag, (mask & bit != 0) == set)).into()
    }

    pub fn announce_keys(&mut self, wire: &mut Wire) {
        if self.mode() == Mode::Real {
            send_slc(&self.slc.announce(), wire);
        }
    }

    pub fn tell_client(&mut self, modes: &Modes, wire: &mut Wire) {
        if !self.is_active() {
            return;
        }
        // The client stops echoing when we say that we will. We then don't.
        wire.request(Side::Server, Opt::ECHO, !modes.has(Flag::Echo));
        if self.mode() == Mode::Kludge {
            return wire.request(Side::Server, Opt::SGA, !modes.has(Flag::Canonical));
        }
        let bits = MODE_BITS.iter().filter(|(_, flag, set)| modes.has(*flag) == *set);
        let mask = bits.map(|(bit, ..)| bit).sum();
        if self.told_mask.replace(mask) != Some(mask) {
            wire.suboption(Opt::LINEMODE, &[MODE, mask]);
        }
        send_slc(&self.slc.follow_terminal(modes), wire);
    }

    /// A linemode client sends CR LF for a newline, even while it does not edit (RFC 1184, 5.3).
    pub fn line_ends(&self, modes: &Modes) -> LineEnds {
        let cr_ends_lines = modes.has(Flag::CrToNl) && !modes.has(Flag::IgnoreCr);
        match (self.mode(), modes.has(Flag::Canonical)) {
            (Mode::Character, _) | (Mode::Kludge, false) => LineEnds::Return,
            // The two come to the same, and this one need not wait for the byte after the CR.
            (_, true) if cr_ends_lines => LineEnds::Return,
            _ => LineEnds::Newline,
        }
    }

    /// A client that edits lines has already obeyed the special characters, so one that still
    /// arrives was quoted by the user. Quotes it again for the terminal.
    pub fn quote<'a>(&self, text: &'a [u8], modes: &Modes) -> Cow<'a, [u8]> {
        let is_edited = self.mode() == Mode::Real && self.client_mask & EDIT != 0;
        let can_quote = modes.has(Flag::Canonical) && modes.has(Flag::Extended);
        let (true, Some(quote)) = (is_edited && can_quote, modes.key(Key::LiteralNext)) else {
            return text.into();
        };
        let mut keys = vec![Key::Erase, Key::Kill, Key::WordErase, Key::Reprint, Key::LiteralNext];
        if self.client_mask & TRAPSIG != 0 {
            keys.extend([Key::Interrupt, Key::Quit, Key::Suspend]);
        }
        let special: Vec<u8> = keys.into_iter().filter_map(|key| modes.key(key)).collect();
        let mut quoted = Vec::with_capacity(text.len());
        for &byte in text {
            if special.contains(&byte) && !matches!(byte, CR | LF) {
                quoted.push(quote);
            }
            quoted.push(byte);
        }
        quoted.into()
    }

    pub fn status(&self) -> Vec<Vec<u8>> {
        if self.mode() != Mode::Real {
            return Vec::new();
        }
        let table = [&[SLC], self.slc.full_list().as_slice()].concat();
        vec![vec![MODE, self.told_mask.unwrap_or(0)], table]
    }
}

fn send_slc(triplets: &[u8], wire: &mut Wire) {
    if !triplets.is_empty() {
        wire.suboption(Opt::LINEMODE, &[&[SLC], triplets].concat());
    }
}
