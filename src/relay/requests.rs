//! What the opening has the relay do for it: shake hands, and ask the monitor.

use std::io::ErrorKind;
use std::time::Instant;

use super::tls::{Session, Tls};
use super::{End, Flow, Relay, ending, failed, lost};
use crate::auth::Proof;
use crate::channel::message::{Reason, Reply, Request};
use crate::log::cause;
use crate::login_request::LoginRequest;
use crate::state::HANDSHAKE_LIMIT;
use crate::utility::trace::Topic;

impl Relay<'_> {
    pub(super) fn request_login(&mut self, request: LoginRequest) -> Flow {
        match self.ask_monitor(&Request::Login(request))? {
            Reply::Started { program, banner } => {
                self.telnet.wire.note(Topic::Report, format_args!("Entering processing loop"));
                self.telnet.wire.output.text(&banner);
                self.terminal.program_started(self.reader, program);
                self.note_data(Instant::now());
                Ok(())
            }
            Reply::Refused(message) => {
                self.say_last_words(&message);
                Err(Reason::Refused.into())
            }
            other => Err(ending(other)),
        }
    }

    pub(super) fn verify(&mut self, proof: Proof) -> Flow {
        match self.ask_monitor(&Request::Verify(proof))? {
            Reply::Verdict(verdict) => self.telnet.hear_verdict(verdict),
            other => return Err(ending(other)),
        }
        Ok(())
    }

    fn ask_monitor(&mut self, request: &Request) -> Flow<Reply> {
        // First, so that nothing is started for a client that has gone.
        self.client.flush(&mut self.telnet.wire).map_err(lost)?;
        self.tell_monitor(request)?;
        self.hear_monitor()
    }

    /// Nothing is said to the client before this, so that a bad key can still refuse it cleanly.
    pub(super) fn prepare_tls(&mut self) -> Flow {
        if self.options.tls.is_some() {
            self.tls = match self.hear_monitor()? {
                Reply::Credentials(credentials) => {
                    Some(Tls::new(credentials, &self.channel).map_err(failed("TLS"))?)
                }
                other => return Err(ending(other)),
            };
        }
        Ok(())
    }

    /// Shakes hands, then starts over: nothing that was said in clear counts any more.
    pub(super) fn start_tls(&mut self) -> Flow {
        let tls = self.tls.take().ok_or(End::new(Reason::Failed, "TLS cannot start twice"))?;
        self.client.flush(&mut self.telnet.wire).map_err(lost)?;
        if self.client.is_blocked {
            return Err(End::new(Reason::TlsFailed, "the client does not read"));
        }
        let (socket, deadline) = (&self.client.link.socket, Instant::now() + HANDSHAKE_LIMIT);
        let session = Session::accept(tls, socket, self.client.unread(), deadline);
        self.client.keep_last(0);
        let session = session.map_err(|error| match error.kind() {
            ErrorKind::NotConnected => Reason::Closed.into(),
            _ => End::new(Reason::TlsFailed, cause(&error)),
        })?;
        self.tell_monitor(&Request::Secured(session.security()))?;
        self.client.link.secure(session);
        let master = self.terminal.master();
        let modes = master.reset().and_then(|()| master.modes()).map_err(failed("terminal"))?;
        self.telnet.tls_started(modes, Instant::now());
        Ok(())
    }
}
