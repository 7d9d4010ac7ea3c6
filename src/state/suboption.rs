//! Sub-negotiations: what the client tells us about its terminal, and STATUS.

use super::environ::{self, EnvironDialect, Variable};
use super::parser::Suboption;
use super::terminal_type::Progress;
use super::{Action, Telnet};
use crate::auth;
use crate::defs::{
    Dropped, DroppedKind, INFO, IS, NUL, Notice, Opt, SB, SE, SEND, Side, TerminalType, UserName,
    Verb,
};
use crate::termstat::linemode;
use crate::utility::trace::Direction;

impl Telnet {
    pub(super) fn suboption(&mut self, Suboption { option, body, truncated }: Suboption) {
        let trace = self.wire.trace;
        trace.suboption(&mut self.wire.output, Direction::Receive, option, &body);
        let is_agreed = |side| self.wire.options.is_on(side, option);
        match (option, body.as_slice()) {
            (Opt::STATUS, [SEND]) if is_agreed(Side::Server) => return self.send_status(),
            (Opt::XDISPLOC, [IS, display @ ..]) => self.set_variable(b"DISPLAY", Some(display)),
            (Opt::NEW_ENVIRON | Opt::OLD_ENVIRON, [kind @ (IS | INFO), list @ ..]) => {
                self.set_variables(option, list, truncated);
                if *kind == INFO {
                    return;
                }
            }
            (Opt::ENCRYPT, _) => {
                self.opening.barrier.renew();
                self.encrypt.receive(&body, &mut self.wire);
            }
            _ if !is_agreed(Side::Client) => return,
            (Opt::TTYPE, [IS, name @ ..]) => match self.receive_terminal_type(name) {
                Progress::AskAgain => {
                    self.opening.has_progressed = true;
                    return self.wire.suboption(Opt::TTYPE, &[SEND]);
                }
                Progress::Done => {}
            },
            (Opt::TSPEED, [IS, speeds @ ..]) => self.actions.extend(parse_speeds(speeds)),
            (Opt::NAWS, &[w1, w0, h1, h0, ..]) => self.actions.push_back(Action::Resize {
                columns: u16::from_be_bytes([w1, w0]),
                rows: u16::from_be_bytes([h1, h0]),
            }),
            (Opt::LINEMODE, _) if linemode::IS_BUILT => {
                self.termstat.suboption(&body, &mut self.wire)
            }
            (Opt::AUTHENTICATION, _) if auth::IS_BUILT => {
                let proof = self.auth.receive(&body, truncated, &mut self.wire);
                self.actions.extend(proof.map(Action::Verify));
            }
            _ => {}
        }
        self.receive_answer(option);
    }

    fn receive_terminal_type(&mut self, name: &[u8]) -> Progress {
        if !self.is_starting() {
            return Progress::Done;
        }
        // Some small clients send a C string with its end, or a buffer that is padded with NULs.
        let name = name.split(|&byte| byte == NUL).next().unwrap_or(name);
        if TerminalType::new(name).is_none() {
            self.report(DroppedKind::TerminalType, name);
        }
        self.opening.answers.terminal_types.receive(name, &*self.policy.knows_terminal)
    }

    fn set_variables(&mut self, option: Opt, list: &[u8], truncated: bool) {
        let dialect = if option == Opt::OLD_ENVIRON {
            self.opening.answers.old_dialect =
                self.opening.answers.old_dialect.or_else(|| EnvironDialect::guess(list));
            self.opening.answers.old_dialect
        } else {
            None
        };
        let mut variables = environ::variables(list, dialect.unwrap_or(EnvironDialect::Standard));
        if truncated {
            // Half a value is a wrong value.
            variables.pop();
        }
        for Variable { name, value } in variables {
            self.set_variable(&name, value.as_deref());
        }
    }

    fn set_variable(&mut self, name: &[u8], value: Option<&[u8]>) {
        if !self.is_starting() {
            return;
        }
        let login = &mut self.opening.answers.login;
        match (name, value) {
            (b"TERM", _) => {}
            (b"USER", None | Some(b"")) => login.user = None,
            (b"USER", Some(user)) => {
                login.user = UserName::new(user);
                if login.user.is_none() {
                    self.report(DroppedKind::UserName, user);
                }
            }
            (_, None | Some(b"")) => login.environment.unset(name),
            (_, Some(value)) => {
                if !login.environment.set(name, value, &self.policy.accepted_names) {
                    self.report(DroppedKind::Variable, name);
                }
            }
        }
    }

    fn report(&mut self, kind: DroppedKind, text: &[u8]) {
        if self.opening.answers.reports < Dropped::MAX_REPORTS {
            self.opening.answers.reports += 1;
            self.actions.push_back(Action::Notify(Notice::Dropped(Dropped::new(kind, text))));
        }
    }

    /// RFC 859. Inside the list, SB and SE stand without IAC, and a data byte SE is doubled.
    fn send_status(&mut self) {
        let mut status = vec![IS];
        for (option, side) in self.wire.options.wanted() {
            status.extend([Verb::to_send(side, true) as u8, option.0]);
        }
        for (option, body) in self.termstat.status(&self.wire.options) {
            status.extend([SB, option.0]);
            for byte in body {
                status.extend(std::iter::repeat_n(byte, if byte == SE { 2 } else { 1 }));
            }
            status.push(SE);
        }
        self.wire.suboption(Opt::STATUS, &status);
    }
}

/// RFC 1079's "transmit,receive". Speed 0 would hang the terminal up.
fn parse_speeds(text: &[u8]) -> Option<Action> {
    let (output, input) = str::from_utf8(text).ok()?.split_once(',')?;
    let speed = |text: &str| text.trim().parse().ok().filter(|&speed| speed > 0);
    Some(Action::SetSpeed { output: speed(output)?, input: speed(input)? })
}
