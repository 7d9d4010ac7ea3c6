//! SRA, the BSDs' own mechanism. It has no RFC. The two ends agree on a key, and the client sends a
//! name and a password that are sealed under it.
//!
//! | Client | Server |
//! |---|---|
//! | KEY, with its public value | KEY, with ours |
//! | USER | CONTINUE |
//! | PASS | ACCEPT; or CONTINUE, and the client starts again at USER |

mod cipher;

use super::exchange::{Exchange, Message, Step, reply};
use super::{Mechanism, SessionKey, Verdict};
use crate::defs::UserName;
use crate::utility::trace::Topic;
use crate::wire::Wire;

const KEY: u8 = 0;
const USER: u8 = 1;
/// It may carry a sealed prompt. Without one, clients use their own.
const CONTINUE: u8 = 2;
const PASS: u8 = 3;
const ACCEPT: u8 = 4;
const REJECT: u8 = 5;

/// What the exchange waits for.
#[derive(Default)]
enum Stage {
    #[default]
    Key,
    Name,
    /// For this account. There is none if the name is invalid, which the client must not notice.
    Password(Option<UserName>),
    Verdict,
}

/// The relay's half of SRA.
#[derive(Default)]
pub struct SraExchange {
    stage: Stage,
    key: SessionKey,
}

impl Exchange for SraExchange {
    fn receive(&mut self, message: Message<'_>, wire: &mut Wire) -> Step {
        let step = match (&self.stage, message.code) {
            (Stage::Key, KEY) => self.receive_key(message.data, wire),
            (Stage::Name, USER) => cipher::unseal(&self.key, message.data).map(|name| {
                self.stage = Stage::Password(UserName::new(&name));
                say(CONTINUE, &[], wire);
                Step::Nothing
            }),
            (Stage::Password(account), PASS) => {
                let account = account.clone();
                self.stage = Stage::Verdict;
                cipher::unseal(&self.key, message.data).map(|data| Step::Verify { data, account })
            }
            _ => return Step::OutOfTurn,
        };
        step.unwrap_or_else(|| decline("a field is malformed or out of range", wire))
    }

    fn receive_verdict(&mut self, verdict: Verdict, wire: &mut Wire) -> Step {
        match verdict {
            Verdict::Accepted(_) => {
                say(ACCEPT, &[], wire);
                wire.note(Topic::Auth, format_args!("AUTH: accepted by SRA"));
                Step::Accepted(std::mem::take(&mut self.key))
            }
            Verdict::Continue => {
                self.stage = Stage::Name;
                say(CONTINUE, &[], wire);
                Step::Nothing
            }
            Verdict::Rejected(reason) => decline(&reason, wire),
        }
    }
}

impl SraExchange {
    fn receive_key(&mut self, digits: &[u8], wire: &mut Wire) -> Option<Step> {
        let mut secret = cipher::Secret::default();
        getrandom::getrandom(secret.as_mut_slice()).ok()?;
        let agreement = cipher::agree(&secret, digits)?;
        say(KEY, agreement.public_value.as_bytes(), wire);
        (self.stage, self.key) = (Stage::Name, agreement.key);
        Some(Step::AsksForPassword)
    }
}

/// The client then tells its user that it will log in in clear, and tries no other mechanism.
pub fn decline(reason: &str, wire: &mut Wire) -> Step {
    say(REJECT, &[], wire);
    wire.note(Topic::Auth, format_args!("AUTH: rejected: {reason}"));
    Step::Failed
}

fn say(code: u8, data: &[u8], wire: &mut Wire) {
    reply([Mechanism::Sra.number(), 0], code, data, wire);
}
