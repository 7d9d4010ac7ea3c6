//! The monitor's side of the opening: what the relay may ask before login, and who is let in.

use std::time::{Duration, Instant};

use super::auth::Judgement;
use super::connection::numeric;
use super::context::{Context, InvalidRequest, LoginStatus};
use super::login;
use crate::auth::Proof;
use crate::channel::message::{Reply, Request};
use crate::config::tls::TlsKey;
use crate::config::{Refusal, executable};
use crate::defs::{Dropped, DroppedKind, LoginRequest, Notice, Protection};
use crate::state::{OPENING_LIMIT, TlsMode};
use crate::sys_term::child::Child;
use crate::sys_term::sandbox;
use crate::utility::text::cause;

/// An honest relay asks for login before this. The margin is for our own judging of passwords.
const REQUEST_LIMIT: Duration = OPENING_LIMIT.saturating_add(Duration::from_secs(120));

/// How far TLS has come.
enum Handshake {
    /// With the key, if TLS is configured.
    NotBegun(Option<TlsKey>),
    Signed,
    Done,
}

/// What the relay has asked so far, so that it cannot ask more often than it should.
pub struct OpeningRequests {
    pub deadline: Instant,
    handshake: Handshake,
    is_filtered: bool,
    has_reported_cipher: bool,
    reports: usize,
    given_up: Vec<Protection>,
}

impl OpeningRequests {
    pub fn new(key: Option<TlsKey>) -> Self {
        Self {
            deadline: Instant::now() + REQUEST_LIMIT,
            handshake: Handshake::NotBegun(key),
            is_filtered: true,
            has_reported_cipher: false,
            reports: 0,
            given_up: Vec::new(),
        }
    }

    /// Returns the reply, for a request that has one.
    pub fn handle_request(
        &mut self,
        request: Request,
        context: &mut Context<'_>,
    ) -> Result<Option<Reply>, InvalidRequest> {
        match request {
            Request::Unfiltered if self.is_filtered => {
                self.is_filtered = false;
                context.log.warning(sandbox::UNAVAILABLE);
            }
            Request::Sign { scheme, message } => {
                let Handshake::NotBegun(Some(key)) =
                    std::mem::replace(&mut self.handshake, Handshake::Signed)
                else {
                    return Err(InvalidRequest);
                };
                let signature = key.sign(scheme, &message).ok_or(InvalidRequest)?;
                return Ok(Some(Reply::Signature(signature)));
            }
            Request::Secured(security) if matches!(self.handshake, Handshake::Signed) => {
                let checks_clients =
                    context.options.tls.iter().any(|tls| tls.client_authorities.is_some());
                if checks_clients == security.subject.is_empty() {
                    return Err(InvalidRequest);
                }
                self.handshake = Handshake::Done;
                context.connection_log.set_security(&security);
                context.connection_log.open();
                if checks_clients {
                    let (address, subject) = (numeric(context.address), security.subject);
                    context
                        .log
                        .info(format_args!("tls client address={address} subject={subject}"));
                }
            }
            Request::Notice(Notice::Dropped(dropped)) if self.reports < Dropped::MAX_REPORTS => {
                self.reports += 1;
                context.log.info(rejection(&dropped));
            }
            Request::Notice(Notice::GaveUp(protection)) if !self.given_up.contains(&protection) => {
                self.given_up.push(protection);
                context.connection_log.open();
                let (name, address) = (protection.name(), numeric(context.address));
                context.log.warning(format_args!(
                    "gave up on {name} address={address}: no answer in time"
                ));
            }
            Request::Notice(Notice::Enciphered(part)) if !self.has_reported_cipher => {
                self.has_reported_cipher = true;
                context.connection_log.set_enciphered(part);
            }
            _ => return Err(InvalidRequest),
        }
        Ok(None)
    }

    /// No proof is judged for a client that would be refused whatever it proves.
    pub fn judge(&self, proof: Proof, context: &mut Context<'_>) -> Judgement {
        context.has_shown_proof = true;
        match self.check_connection(context) {
            Ok(()) => context.authoriser.judge(proof),
            Err(refusal) => Judgement::Refused(refusal),
        }
    }

    /// Applies `-U` and `--tls`.
    fn check_connection(&self, context: &Context<'_>) -> Result<(), Refusal> {
        let options = context.options;
        if options.require_name && !context.has_name {
            let message = "Couldn't resolve your address into a host name. Please contact your net administrator";
            return Err(Refusal::new(message, "-U: the address has no confirmed name"));
        }
        if options.tls.as_ref().is_some_and(|tls| tls.mode != TlsMode::Optional)
            && !matches!(self.handshake, Handshake::Done)
        {
            let message = "This server requires TLS; use a client that supports START_TLS";
            return Err(Refusal::new(message, "the client did not start TLS"));
        }
        Ok(())
    }

    /// Starts login, if the flags and `-a` allow it.
    pub fn start_login(
        &self,
        request: &LoginRequest,
        context: &mut Context<'_>,
    ) -> Result<Child, Refusal> {
        self.check_connection(context)?;
        let Context { options, config, address, host, slave, authoriser, .. } = context;
        let authorised = authoriser.close(config.program.is_login())?;
        let origin = login::Origin { host, address: *address };
        let started =
            login::start(options.platform, &config.program, origin, request, authorised, slave)
                .map_err(|error| {
                    let path = &config.program.path;
                    let why = executable::defect(path).unwrap_or_else(|| cause(&error));
                    let message = format!("{}: {why}", path.display());
                    Refusal::new(message.clone(), message)
                });
        let login::Started { program, leader, announcement } = started?;
        context.leader = leader;
        (context.announcement, context.login) = (announcement, LoginStatus::NoneSeen);
        Ok(program)
    }
}

fn rejection(Dropped { kind, text }: &Dropped) -> String {
    let what = match kind {
        DroppedKind::UserName => "the user name",
        DroppedKind::TerminalType => "the terminal type",
        DroppedKind::Variable => "the attempt to modify the environment variable",
    };
    format!("Rejected {what} \"{}\"", text.escape_ascii())
}
