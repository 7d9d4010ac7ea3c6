//! What the monitor knows about its connection, in every phase.

use std::net::SocketAddr;

use super::kerberos::Gate;
use super::place::Place;
use super::record::Record;
use super::witness::Witness;
use crate::cli::Options;
use crate::config::Config;
use crate::log::Log;
use crate::sys_term::pty::{Line, Slave};
use crate::sys_term::{ttyaction, utmp};

/// One connection's settings, peer, terminal and records.
pub struct Context<'a> {
    pub options: &'a Options,
    pub config: Config,
    pub log: Log,
    pub address: Option<SocketAddr>,
    /// The peer's confirmed name.
    pub name: Option<String>,
    pub banner: Vec<u8>,
    pub line: Line,
    pub slave: Option<Slave>,
    pub record: Record,
    /// It outlives the opening, because it owns the file of forwarded tickets.
    pub gate: Gate,
    pub has_shown_ticket: bool,
    pub place: Option<Place>,
    pub witness: Witness,
}

impl Context<'_> {
    /// Takes the connection off the count of `--max-failures`.
    pub fn release_place(&mut self) {
        self.place.take().into_iter().for_each(Place::give_back);
    }

    /// Writes the records and runs ttyaction, once login has ended.
    pub fn clean_up(&mut self) {
        if self.config.program.is_login()
            && let Some(account) = self.witness.account(self.slave.as_ref())
        {
            self.record.set_account(&account);
            self.release_place();
        }
        utmp::record_logout(&self.line);
        if !ttyaction::run(&self.config.ttyaction, &self.line) {
            self.log.error(format_args!("{}: ttyaction failed", self.line.path()));
        }
    }
}
