//! The monitor's half of SRA: has a child judge each password, and limits and logs the guesses.

use std::io::{self, PipeReader, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use super::judge::{Applicant, Judge, Judgement, Standing, Wait};
use super::password::{Attempt, PasswordOutcome};
use crate::auth::{Acceptance, MAX_PASSWORDS, Mechanism, Proof, Verdict};
use crate::config::{Refusal, pam_service, sra};
use crate::defs::{Platform, UserName};
use crate::log::Log;
use crate::monitor::connection::numeric;
use crate::sys_term::child::Child;
use crate::sys_term::poll::{self, Events};
use crate::sys_term::privileges::Account;
use crate::sys_term::signals::Signal;
use crate::sys_term::{process, secrets};
use crate::utility::text::cause;

/// The most that one try takes, with PAM's work and the delay after a failure.
const TRY_LIMIT: Duration = Duration::from_secs(30);
/// A failure takes this long from when the password came, or longer if PAM wants that. The time
/// thus does not show whether the name exists, or whether the password was right.
const FAILURE_DELAY: Duration = Duration::from_secs(3);
/// In the log, for a name that no account has. It may be a password that was typed too early.
const UNKNOWN: &str = "UNKNOWN";

/// Where the present try stands.
enum State {
    Idle,
    Checking(Check),
    Failing { until: Instant },
    Closed,
}

/// The child that asks PAM, and the pipe on which it answers. It does not outlive this.
struct Check {
    child: Child,
    answer: PipeReader,
    began: Instant,
}

impl Drop for Check {
    fn drop(&mut self) {
        self.child.signal(Signal::SIGKILL);
    }
}

/// The child's answer.
struct TryResult {
    outcome: PasswordOutcome,
    /// The name that was tried, for the log.
    name: String,
    delay: Duration,
}

impl TryResult {
    fn refusal(cause: String) -> Self {
        Self {
            outcome: PasswordOutcome::Refused(cause),
            name: UNKNOWN.into(),
            delay: Duration::ZERO,
        }
    }

    fn encode(&self) -> String {
        let (kind, text) = match &self.outcome {
            PasswordOutcome::Admitted(account) => ("admitted", account.as_str()),
            PasswordOutcome::LoginMustAsk => ("ask", ""),
            PasswordOutcome::Refused(cause) => ("refused", cause.as_str()),
        };
        format!("{kind} {} {} {text}\n", self.name, self.delay.as_millis())
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let line = String::from_utf8_lossy(bytes.strip_suffix(b"\n")?);
        let [kind, name, delay, text] = *line.splitn(4, ' ').collect::<Vec<_>>() else {
            return None;
        };
        let outcome = match kind {
            "admitted" => PasswordOutcome::Admitted(UserName::new(text.as_bytes())?),
            "ask" => PasswordOutcome::LoginMustAsk,
            _ => PasswordOutcome::Refused(text.into()),
        };
        Some(Self { outcome, name: name.into(), delay: Duration::from_millis(delay.parse().ok()?) })
    }
}

/// The monitor's half of SRA.
pub struct PasswordJudge {
    applicant: Applicant,
    platform: Platform,
    state: State,
    tries: u32,
    log: Log,
}

impl Judge for PasswordJudge {
    fn judge(&mut self, proof: Proof, standing: &mut Standing) -> Judgement {
        // PAM would take a NUL for the end of the password.
        if !matches!(self.state, State::Idle) || proof.data.contains(&0) {
            return Judgement::OutOfTurn;
        }
        secrets::note_reading();
        self.tries += 1;
        let began = Instant::now();
        match self.start_check(proof) {
            Ok((child, answer)) => {
                self.state = State::Checking(Check { child, answer, began });
                Judgement::Pending
            }
            Err(error) => {
                let finding = TryResult::refusal(format!("cannot ask PAM: {}", cause(&error)));
                self.conclude(finding, began, standing)
            }
        }
    }

    fn wait(&self) -> Option<Wait<'_>> {
        match &self.state {
            State::Checking(Check { answer, began, .. }) => {
                Some(Wait { readable: Some(answer.as_fd()), deadline: *began + TRY_LIMIT })
            }
            State::Failing { until } => Some(Wait { readable: None, deadline: *until }),
            State::Idle | State::Closed => None,
        }
    }

    fn resume(&mut self, standing: &mut Standing) -> Judgement {
        match &mut self.state {
            State::Checking(check) => {
                let began = check.began;
                let Some(finding) = check.finding() else { return Judgement::Pending };
                self.conclude(finding, began, standing)
            }
            State::Failing { until } if *until <= Instant::now() => {
                if self.tries >= sra::login_tries().unwrap_or(MAX_PASSWORDS).min(MAX_PASSWORDS) {
                    self.state = State::Closed;
                    return Judgement::Refused(incorrect());
                }
                self.state = State::Idle;
                Judgement::Given(Verdict::Continue)
            }
            State::Failing { .. } | State::Idle | State::Closed => Judgement::Pending,
        }
    }

    /// Login's prompt would give a guesser further tries.
    fn objection(&self) -> Option<Refusal> {
        (self.tries > 0).then(incorrect)
    }
}

fn incorrect() -> Refusal {
    Refusal::new("Login incorrect", "no SRA password was accepted")
}

impl Check {
    /// `None` while the child is at work.
    fn finding(&mut self) -> Option<TryResult> {
        if poll::now(self.answer.as_fd(), Events::READ) == Events::NONE {
            let is_late = Instant::now() >= self.began + TRY_LIMIT;
            return is_late.then(|| TryResult::refusal("PAM gave no answer in time".into()));
        }
        // The child writes once. A module's helper could keep the end of the file from coming.
        let mut bytes = [0; 512];
        let length = self.answer.read(&mut bytes).unwrap_or(0);
        let finding = bytes.get(..length).and_then(TryResult::decode);
        Some(finding.unwrap_or_else(|| TryResult::refusal("the process that asks PAM died".into())))
    }
}

impl PasswordJudge {
    pub fn new(applicant: Applicant, platform: Platform, log: Log) -> Self {
        Self { applicant, platform, state: State::Idle, tries: 0, log }
    }

    /// The password is wiped from this process when this returns.
    fn start_check(&self, proof: Proof) -> io::Result<(Child, PipeReader)> {
        let (answer, mut writer) = io::pipe()?;
        let (applicant, platform) = (&self.applicant, self.platform);
        let child = process::fork(&[writer.as_raw_fd()], move || {
            // End this child even if the monitor is killed while waiting for it.
            nix::unistd::alarm::set(2 * TRY_LIMIT.as_secs() as u32);
            let name = proof.account.as_ref().map_or(pam_service::INVALID_NAME, UserName::as_str);
            let mut attempt =
                Attempt { name, password: &proof.data, applicant, platform, delay: Duration::ZERO };
            let outcome = attempt.judge();
            let name = if Account::named(name).is_ok() { name } else { UNKNOWN }.into();
            let finding = TryResult { outcome, name, delay: attempt.delay };
            writer.write_all(finding.encode().as_bytes()).map_or(1, |()| 0)
        })?;
        Ok((child, answer))
    }

    fn conclude(
        &mut self,
        finding: TryResult,
        began: Instant,
        standing: &mut Standing,
    ) -> Judgement {
        let address = numeric(self.applicant.address);
        let (name, authorised) = match finding.outcome {
            PasswordOutcome::Admitted(account) => (account.as_str().into(), Some(account)),
            PasswordOutcome::LoginMustAsk => (finding.name, None),
            PasswordOutcome::Refused(cause) => {
                let name = finding.name;
                self.log.warning(format_args!(
                    "sra: rejected address={address} account={name}: {cause}"
                ));
                let until = began + finding.delay.clamp(FAILURE_DELAY, TRY_LIMIT);
                self.state = State::Failing { until };
                return Judgement::Pending;
            }
        };
        let needs_cipher = authorised.is_none();
        let is_authorised = if needs_cipher { "no" } else { "yes" };
        self.log.info(format_args!(
            "sra: accepted address={address} account={name} authorised={is_authorised}"
        ));
        *standing = Standing::proven(Mechanism::Sra, authorised);
        self.state = State::Closed;
        Judgement::Given(Verdict::Accepted(Acceptance { needs_cipher, ..Acceptance::default() }))
    }
}
