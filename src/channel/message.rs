//! What the relay and the monitor say to each other, and its encoding.
//!
//! A message is a tag and a list of fields, each with its length in front. Decoding a request
//! validates every field again, because the relay may have been taken over by the client.

use std::net::SocketAddr;

use zeroize::Zeroizing;

use crate::auth::{self, Acceptance, Mechanism, Proof, Verdict};
use crate::defs::{
    AcceptedNames, Dropped, DroppedKind, Enciphered, Environment, LoginRequest, Notice, Protection,
    TerminalType, UserName, word,
};
use crate::sys_term::process::Pid;

/// From the relay to the monitor.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Request {
    /// What a proxy's header has said of the client. Nothing may come before it.
    Source(Option<SocketAddr>),
    /// The sandbox could not be set up.
    Unfiltered,
    /// The part of the TLS handshake that takes the private key.
    Sign {
        scheme: u16,
        message: Vec<u8>,
    },
    Secured(Security),
    Notice(Notice),
    Verify(Proof),
    Login(LoginRequest),
    /// The answer to `AwaitActivity`.
    Activity,
    Ended(Summary),
}

/// From the monitor to the relay.
#[derive(PartialEq, Eq)]
pub enum Reply {
    /// The answer to `Source`.
    Admitted,
    /// Sent first and unasked, where TLS is configured.
    Credentials(Credentials),
    Signature(Vec<u8>),
    Verdict(Verdict),
    Started {
        program: Pid,
        banner: Vec<u8>,
    },
    Refused(String),
    /// Asks for one `Activity`, once anything has happened on the connection since the last.
    AwaitActivity,
    LoginExited,
    Terminate,
}

/// What is public about the server's TLS key, in the numbers of TLS.
#[derive(PartialEq, Eq)]
pub struct Credentials {
    pub algorithm: u8,
    pub schemes: Vec<u16>,
    pub chain: Vec<Vec<u8>>,
    /// The authorities that may issue a client's certificate. If there are none, clients need no
    /// certificate.
    pub authorities: Vec<Vec<u8>>,
}

/// What a TLS handshake agreed on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Security {
    pub version: String,
    pub cipher: String,
    /// Of the client's certificate. It is empty if there is none.
    pub subject: String,
}

/// The relay's last message: why the connection ended, and how many bytes passed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Summary {
    pub reason: Reason,
    /// What went wrong, if anything did.
    pub cause: String,
    pub received: u64,
    pub sent: u64,
}

/// Why a connection ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    Exit,
    Closed,
    Lost,
    Logout,
    Idle,
    InputTimeout,
    MaxDuration,
    Refused,
    TlsFailed,
    Terminated,
    Failed,
}

impl Reason {
    /// Each with its value of `reason=` in the log, in the order above.
    const ALL: [(Self, &str); 11] = [
        (Self::Exit, "exit"),
        (Self::Closed, "closed"),
        (Self::Lost, "lost"),
        (Self::Logout, "logout"),
        (Self::Idle, "idle"),
        (Self::InputTimeout, "input-timeout"),
        (Self::MaxDuration, "max-duration"),
        (Self::Refused, "refused"),
        (Self::TlsFailed, "tls-failed"),
        (Self::Terminated, "terminated"),
        (Self::Failed, "failed"),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL.get(self as usize).map_or("", |(_, name)| name)
    }

    pub fn is_normal(self) -> bool {
        !matches!(self, Self::Refused | Self::TlsFailed | Self::Failed)
    }
}

const HAS_PROXY: bool = cfg!(feature = "proxy");
const HAS_TLS: bool = cfg!(feature = "tls");
const MAX_TEXT: usize = 200;

/// May hold a session key or a password, so it is wiped.
pub type Encoded = Zeroizing<Vec<u8>>;

fn encode(tag: u8, fields: &[&[u8]]) -> Encoded {
    let size = 1 + fields.iter().map(|field| 4 + field.len()).sum::<usize>();
    let mut bytes = Zeroizing::new(Vec::with_capacity(size));
    bytes.push(tag);
    for field in fields {
        bytes.extend((field.len() as u32).to_be_bytes());
        bytes.extend_from_slice(field);
    }
    bytes
}

fn decode(bytes: &[u8]) -> Option<(u8, Vec<&[u8]>)> {
    let (&tag, mut rest) = bytes.split_first()?;
    let mut fields = Vec::new();
    while !rest.is_empty() {
        let (length, tail) = rest.split_first_chunk()?;
        let (field, tail) = tail.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        fields.push(field);
        rest = tail;
    }
    Some((tag, fields))
}

fn name_field(name: &Option<UserName>) -> &[u8] {
    name.as_ref().map_or(&[], |name| name.as_str().as_bytes())
}

/// The outer `None` is an invalid name, the inner one no name.
fn optional_name(field: &[u8]) -> Option<Option<UserName>> {
    if field.is_empty() { Some(None) } else { UserName::new(field).map(Some) }
}

impl Request {
    pub fn encode(&self) -> Encoded {
        match self {
            Self::Source(None) => encode(b'P', &[]),
            Self::Source(Some(address)) => encode(b'P', &[address.to_string().as_bytes()]),
            Self::Unfiltered => encode(b'U', &[]),
            Self::Sign { scheme, message } => encode(b'G', &[&scheme.to_be_bytes(), message]),
            Self::Secured(Security { version, cipher, subject }) => {
                encode(b'S', &[version.as_bytes(), cipher.as_bytes(), subject.as_bytes()])
            }
            Self::Verify(Proof { mechanism, account, data }) => {
                encode(b'T', &[&[mechanism.number()], name_field(account), data])
            }
            Self::Login(LoginRequest { terminal, user, environment }) => {
                let mut fields = vec![terminal.as_str().as_bytes(), name_field(user)];
                fields.extend(environment.iter().flat_map(|(k, v)| [k.as_bytes(), v.as_bytes()]));
                encode(b'L', &fields)
            }
            Self::Notice(notice) => match notice {
                Notice::Dropped(Dropped { kind, text }) => encode(b'D', &[&[*kind as u8], text]),
                Notice::GaveUp(protection) => encode(b'W', &[&[*protection as u8]]),
                Notice::Enciphered(part) => encode(b'C', &[&[*part as u8]]),
                Notice::LineMode(is_on) => encode(b'M', &[&[u8::from(*is_on)]]),
                Notice::TypedNothing => encode(b'N', &[]),
                Notice::MayBeLogin => encode(b'Q', &[]),
            },
            Self::Activity => encode(b'A', &[]),
            Self::Ended(Summary { reason, cause, received, sent }) => encode(
                b'E',
                &[&[*reason as u8], cause.as_bytes(), &received.to_be_bytes(), &sent.to_be_bytes()],
            ),
        }
    }

    pub fn decode(bytes: &[u8], accepted: &AcceptedNames) -> Option<Self> {
        let token = |field| word(field, "._", 64).map(String::from);
        let text = |field| Some(str::from_utf8(field).ok()?.chars().take(MAX_TEXT).collect());
        let count = |field: &[u8]| field.try_into().ok().map(u64::from_be_bytes);
        let (tag, fields) = decode(bytes)?;
        Some(match (tag, fields.as_slice()) {
            (b'P', []) if HAS_PROXY => Self::Source(None),
            (b'P', &[address]) if HAS_PROXY => {
                Self::Source(Some(str::from_utf8(address).ok()?.parse().ok()?))
            }
            (b'U', []) => Self::Unfiltered,
            (b'G', &[&[high, low], message]) if HAS_TLS => {
                Self::Sign { scheme: u16::from_be_bytes([high, low]), message: message.into() }
            }
            (b'S', &[version, cipher, subject]) => Self::Secured(Security {
                version: token(version)?,
                cipher: token(cipher)?,
                subject: text(subject)?,
            }),
            (b'T', &[&[number], account, data]) if auth::IS_BUILT => Self::Verify(Proof {
                mechanism: Mechanism::numbered(number)?,
                account: optional_name(account)?,
                data: data.to_vec().into(),
            }),
            (b'L', &[terminal, user, ref variables @ ..]) => Self::Login(LoginRequest {
                terminal: TerminalType::new(terminal)?,
                user: optional_name(user)?,
                environment: environment(variables, accepted)?,
            }),
            (b'A', []) => Self::Activity,
            (b'E', &[&[code], cause, received, sent]) => Self::Ended(Summary {
                reason: numbered(&Reason::ALL, code)?.0,
                cause: text(cause)?,
                received: count(received)?,
                sent: count(sent)?,
            }),
            (tag, fields) => Self::Notice(notice(tag, fields)?),
        })
    }
}

fn numbered<T: Copy>(all: &[T], code: u8) -> Option<T> {
    all.get(usize::from(code)).copied()
}

fn notice(tag: u8, fields: &[&[u8]]) -> Option<Notice> {
    Some(match (tag, fields) {
        (b'D', &[&[code], text]) => {
            Notice::Dropped(Dropped::new(numbered(&DroppedKind::ALL, code)?, text))
        }
        (b'W', &[&[code]]) => Notice::GaveUp(numbered(&Protection::ALL, code)?),
        (b'C', &[&[code]]) if auth::IS_BUILT => {
            Notice::Enciphered(numbered(&Enciphered::ALL, code)?)
        }
        (b'M', &[&[is_on @ (0 | 1)]]) => Notice::LineMode(is_on == 1),
        (b'N', []) => Notice::TypedNothing,
        (b'Q', []) => Notice::MayBeLogin,
        _ => return None,
    })
}

fn environment(fields: &[&[u8]], accepted: &AcceptedNames) -> Option<Environment> {
    let (pairs, []) = fields.as_chunks() else {
        return None;
    };
    let mut environment = Environment::default();
    let all_valid = pairs.iter().all(|[name, value]| environment.set(name, value, accepted));
    all_valid.then_some(environment)
}

impl Reply {
    pub fn encode(&self) -> Encoded {
        match self {
            Self::Credentials(Credentials { algorithm, schemes, chain, authorities }) => {
                let schemes: Vec<_> =
                    schemes.iter().flat_map(|scheme| scheme.to_be_bytes()).collect();
                let mut fields = vec![std::slice::from_ref(algorithm), &schemes];
                // An empty field divides the two lists.
                fields.extend(chain.iter().map(Vec::as_slice).chain([&[][..]]));
                fields.extend(authorities.iter().map(Vec::as_slice));
                encode(b'c', &fields)
            }
            Self::Signature(signature) => encode(b'g', &[signature]),
            Self::Verdict(verdict) => match verdict {
                Verdict::Accepted(Acceptance { identity, response, key, needs_cipher }) => {
                    encode(b'a', &[identity.as_bytes(), response, key, &[u8::from(*needs_cipher)]])
                }
                Verdict::Continue => encode(b'f', &[]),
                Verdict::Rejected(reason) => encode(b'j', &[reason.as_bytes()]),
            },
            Self::Started { program, banner } => {
                encode(b's', &[&program.as_raw().to_be_bytes(), banner])
            }
            Self::Refused(message) => encode(b'r', &[message.as_bytes()]),
            Self::Admitted => encode(b'p', &[]),
            Self::AwaitActivity => encode(b'w', &[]),
            Self::LoginExited => encode(b'x', &[]),
            Self::Terminate => encode(b't', &[]),
        }
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let text = |field| String::from_utf8_lossy(field).into_owned();
        let (tag, fields) = decode(bytes)?;
        Some(match (tag, fields.as_slice()) {
            (b'c', &[&[algorithm], schemes, ref certificates @ ..]) if HAS_TLS => {
                let mut lists = certificates.split(|field| field.is_empty());
                let mut list = || Some(lists.next()?.iter().map(|field| field.to_vec()).collect());
                let (chain, authorities, (pairs, _)) = (list()?, list()?, schemes.as_chunks());
                let schemes = pairs.iter().copied().map(u16::from_be_bytes).collect();
                Self::Credentials(Credentials { algorithm, schemes, chain, authorities })
            }
            (b'g', &[signature]) if HAS_TLS => Self::Signature(signature.into()),
            (b'a', &[identity, response, key, &[needs_cipher]]) if auth::IS_BUILT => {
                Self::Verdict(Verdict::Accepted(Acceptance {
                    identity: text(identity),
                    response: response.into(),
                    key: key.to_vec().into(),
                    needs_cipher: needs_cipher == 1,
                }))
            }
            (b'f', []) if auth::IS_BUILT => Self::Verdict(Verdict::Continue),
            (b'j', &[reason]) if auth::IS_BUILT => Self::Verdict(Verdict::Rejected(text(reason))),
            (b's', &[program, banner]) => Self::Started {
                program: Pid::from_raw(i32::from_be_bytes(program.try_into().ok()?)),
                banner: banner.into(),
            },
            (b'r', &[message]) => Self::Refused(text(message)),
            (b'p', []) => Self::Admitted,
            (b'w', []) => Self::AwaitActivity,
            (b'x', []) => Self::LoginExited,
            (b't', []) => Self::Terminate,
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(tag: u8, fields: &[&[u8]]) -> Option<Request> {
        Request::decode(&encode(tag, fields), &AcceptedNames::default())
    }

    #[test]
    fn a_request_survives_the_trip_and_no_part_of_it_does() {
        let login = request(b'L', &[b"vt100", b"bob", b"LANG", b"C"]).unwrap();
        assert_eq!(login.encode(), encode(b'L', &[b"vt100", b"bob", b"LANG", b"C"]));
        for (reason, _) in Reason::ALL {
            let ended =
                Request::Ended(Summary { reason, cause: "é".into(), received: 1 << 40, sent: 2 });
            let bytes = ended.encode();
            let decode = |length| Request::decode(&bytes[..length], &AcceptedNames::default());
            assert_eq!(decode(bytes.len()), Some(ended));
            assert!((0..bytes.len()).all(|length| decode(length).is_none()));
        }
    }

    #[test]
    fn every_field_is_validated_again() {
        let cases: [(u8, &[&[u8]]); 8] = [
            (b'L', &[b"vt100", b"-froot"]),
            (b'L', &[b"../x", b""]),
            (b'L', &[b"vt100", b"", b"LD_PRELOAD", b"x"]),
            (b'L', &[b"vt100", b"", b"LANG", b"/tmp/x"]),
            (b'L', &[b"vt100", b"", b"LANG"]),
            (b'S', &[b"TLS\nforged", b"x", b""]),
            (b'D', &[b"\x09", b"x"]),
            (b'?', &[]),
        ];
        for (tag, fields) in cases {
            assert_eq!(request(tag, fields), None, "{fields:?}");
        }
    }
}
