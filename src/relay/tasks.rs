//! The tasks that the session cannot do itself: the TLS handshake, and requests to the monitor.

use std::io::ErrorKind;
use std::time::Instant;

use super::tls::{TlsAcceptor, TlsStream};
use super::{End, Flow, Relay, ending, failed};
use crate::auth::Proof;
use crate::channel::message::{Reason, Reply, Request};
use crate::defs::LoginRequest;
use crate::session::{Answer, Ending, Task};
use crate::state::HANDSHAKE_LIMIT;
use crate::sys_term::net;
use crate::utility::text::cause;

impl Relay<'_> {
    pub(super) fn run_task(&mut self, task: Task) -> Flow {
        match task {
            Task::Notify(notice) => self.send_request(&Request::Notice(notice)),
            Task::CountUnacknowledged => {
                self.complete(Answer::Unacknowledged(net::unacknowledged(&self.client.link.socket)))
            }
            Task::Verify(proof) => self.verify(proof),
            Task::StartTls(early) => self.start_tls(&early),
            Task::Login(request) => self.request_login(request),
            Task::End(ending) => Err(self.end(ending)),
        }
    }

    fn complete(&mut self, answer: Answer<'_>) -> Flow {
        self.session.complete(answer, Instant::now()).map_err(failed("terminal"))
    }

    fn end(&mut self, ending: Ending) -> End {
        let (told, reason, cause) = match ending {
            Ending::Closed => return Reason::Closed.into(),
            Ending::Logout => return Reason::Logout.into(),
            Ending::TlsStalled => {
                return End::new(
                    Reason::TlsFailed,
                    "the client agreed to START_TLS and did not follow",
                );
            }
            Ending::Idle => ("Idle for too long", Reason::Idle, ""),
            Ending::InputTimeout => ("Nothing was typed for too long", Reason::InputTimeout, ""),
            Ending::MaxDuration => {
                ("The session has lasted as long as it may", Reason::MaxDuration, "")
            }
            Ending::TlsTooLate => (
                "Your client began TLS too late; connect again",
                Reason::TlsFailed,
                "the client began START_TLS after the wait was over",
            ),
            Ending::PasswordTooLate => {
                ("Login timed out", Reason::Refused, "no SRA password came in time")
            }
            Ending::NoCipher => (
                "Login has questions of its own, and your answers would not be enciphered. \
                 Without SRA, as under telnet -K, they are taken in clear",
                Reason::Refused,
                "login must ask after SRA, and there is no ENCRYPT",
            ),
        };
        self.session.say("\r\n");
        self.send_fatal_message(told);
        End::new(reason, cause)
    }

    /// The monitor ends this process if it does not admit the client.
    pub(super) fn report_source(&mut self) -> Flow {
        // The client is told nothing before it is admitted.
        self.session.withdraw_offers();
        let source = super::proxy::read_header(&self.client.link.socket)?;
        match self.ask_monitor(&Request::Source(source))? {
            Reply::Admitted => self.complete(Answer::Admitted),
            other => Err(ending(other)),
        }
    }

    fn request_login(&mut self, request: LoginRequest) -> Flow {
        match self.ask_monitor(&Request::Login(request))? {
            Reply::Started { program, banner } => {
                self.session.terminal().program = Some(program);
                self.complete(Answer::ProgramStarted { banner: &banner })
            }
            other => Err(self.refusal(other)),
        }
    }

    /// For a reply that is not the one that was asked for.
    fn refusal(&mut self, reply: Reply) -> End {
        let Reply::Refused(message) = reply else { return ending(reply) };
        self.send_fatal_message(&message);
        Reason::Refused.into()
    }

    fn verify(&mut self, proof: Proof) -> Flow {
        match self.ask_monitor(&Request::Verify(proof))? {
            Reply::Verdict(verdict) => self.complete(Answer::Verdict(verdict)),
            other => Err(self.refusal(other)),
        }
    }

    fn ask_monitor(&mut self, request: &Request) -> Flow<Reply> {
        // First, so that nothing is started for a client that has gone.
        self.flush()?;
        self.send_request(request)?;
        self.receive_reply()
    }

    /// Nothing is said to the client before this, so that a bad key can still refuse it cleanly.
    pub(super) fn prepare_tls(&mut self) -> Flow {
        if self.options.tls.is_some() {
            self.tls = match self.receive_reply()? {
                Reply::Credentials(credentials) => {
                    Some(TlsAcceptor::new(credentials, &self.channel).map_err(failed("TLS"))?)
                }
                other => return Err(ending(other)),
            };
        }
        Ok(())
    }

    /// `early` is what has been read of the handshake already.
    fn start_tls(&mut self, early: &[u8]) -> Flow {
        let tls = self.tls.take().ok_or(End::new(Reason::Failed, "TLS cannot start twice"))?;
        self.flush()?;
        if self.client.window.is_blocked() {
            return Err(End::new(Reason::TlsFailed, "the client does not read"));
        }
        let (socket, deadline) = (&self.client.link.socket, Instant::now() + HANDSHAKE_LIMIT);
        let stream = TlsStream::accept(tls, socket, early, deadline);
        let stream = stream.map_err(|error| match error.kind() {
            ErrorKind::NotConnected => Reason::Closed.into(),
            _ => End::new(Reason::TlsFailed, cause(&error)),
        })?;
        self.send_request(&Request::Secured(stream.security()))?;
        self.client.link.secure(stream);
        self.complete(Answer::TlsStarted)
    }
}
