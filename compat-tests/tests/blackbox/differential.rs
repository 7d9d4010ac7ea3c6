//! The same client and program through our server and through the originals.
//!
//! Each server is held to one result in each case. Ours has a single try. The originals have races
//! of their own, and get several. Where theirs differs, docs/compatibility.md must give the reason.

use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use compat_tests::client::{Client, ClientProfile};
use compat_tests::codes::Message::Verb;
use compat_tests::codes::*;
use compat_tests::isolation::isolated;
use compat_tests::link::{FAR, Link, NEAR};
use compat_tests::server::{Kind, Server, binary_under_test, peers};
use compat_tests::tools::workspace;
use compat_tests::transcript::Transcript;

const TRIES_FOR_AN_ORIGINAL: usize = 5;
const PROMPT: &str = "ready> ";

/// What the program has read, and what else the client has been shown.
#[derive(Debug, Clone, PartialEq, Eq)]
struct Outcome {
    read: String,
    shown: String,
}

/// A program, what a client does with it, and what must come of that.
struct Case {
    name: String,
    script: String,
    is_binary: bool,
    /// Typed on connecting, and at the prompt.
    early: Vec<u8>,
    late: Vec<u8>,
    /// Any one of these is right.
    expected: Vec<Outcome>,
    difference: Option<Difference>,
}

/// The other result that some of the originals give.
struct Difference {
    kinds: &'static [Kind],
    outcome: Outcome,
    /// The row of docs/compatibility.md that covers it.
    row: &'static str,
}

/// The end of every script. It reports the first eight bytes of its input, and its terminal type.
const REPORT: &str =
    r#"printf '[%s]%s.' "$(dd bs=1 count=8 2>/dev/null | od -An -tx1)" $TERM; sleep 20"#;

fn outcome(read: &[u8], shown: &str) -> Outcome {
    let read = read[..8].iter().map(|byte| format!("{byte:02x}")).collect();
    Outcome { read, shown: format!("{shown}vt100.") }
}

/// Two short lines and a long one, crossed with each way to end, send and read them.
fn typing_cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for end in ["\r\n", "\r\0", "\n", "\r\0\n"] {
        for bits in 0..8 {
            let [is_binary, is_raw, is_early] = [1, 2, 4].map(|bit| bits & bit != 0);
            let typed = format!("a{end}b{end}zzzzzzzz\n");
            let decoded = match is_binary {
                true => typed.clone(),
                false => typed.replace("\r\n", "\r").replace("\r\0", "\r"),
            };
            let mapped = decoded.replace('\r', "\n");
            let echo = mapped.replace('\n', "\r\n").replace('\0', "^@");
            let (cooked, raw) =
                (outcome(mapped.as_bytes(), &echo), outcome(decoded.as_bytes(), ""));
            let expected = match (is_raw, is_early) {
                (false, _) => vec![cooked.clone()],
                (true, false) => vec![raw],
                // The text is held for a second. On a busy machine the terminal may be raw before
                // the text comes, or not until that second is over.
                (true, true) if is_binary => vec![raw, cooked.clone()],
                (true, true) => vec![outcome(mapped.as_bytes(), ""), raw, cooked.clone()],
            };
            let pause = if is_early { "sleep 0.4" } else { ":" };
            let modes = if is_raw { "stty raw -echo" } else { ":" };
            let (early, late) =
                if is_early { (typed.into(), vec![]) } else { (vec![], typed.into()) };
            cases.push(Case {
                name: format!("{end:?}, binary {is_binary}, raw {is_raw}, early {is_early}"),
                script: format!("{pause}; {modes}; printf '{PROMPT}'; {REPORT}"),
                is_binary,
                early,
                late,
                expected,
                difference: (is_raw && is_early).then_some(Difference {
                    kinds: &[Kind::NetKit, Kind::Inetutils, Kind::NetBsd],
                    outcome: cooked,
                    row: "Text that is typed before",
                }),
            });
        }
    }
    cases
}

fn other_cases() -> Vec<Case> {
    let case = |name: &str, script: &str, late: &[u8], expected, difference| Case {
        name: name.into(),
        script: format!("{script}; {REPORT}"),
        is_binary: false,
        early: Vec::new(),
        late: late.into(),
        expected: vec![expected],
        difference,
    };
    let sleeping = format!("stty -echo; trap : INT; sh -c 'printf \"{PROMPT}\"; exec sleep 20'");
    vec![
        case(
            "a lone CR",
            &format!(r"stty -echo; printf 'one\r'; sleep 0.02; printf 'two\377{PROMPT}'"),
            b"12345678\n",
            outcome(b"12345678", "one\r\0two\u{fffd}"),
            None,
        ),
        case(
            "^C behind a line",
            &sleeping,
            b"stale\r\n\x03and fresh\r\n",
            outcome(b"and fresh", ""),
            None,
        ),
        case(
            "IAC IP behind a line",
            &sleeping,
            b"stale\r\n\xff\xf4and fresh\r\n",
            outcome(b"and fresh", ""),
            Some(Difference {
                kinds: &[Kind::NetKit],
                outcome: outcome(b"stale\nan", ""),
                row: "IP, BRK, ABORT and SUSP discard waiting input",
            }),
        ),
        case(
            "erase and kill",
            &format!("stty -echo; printf '{PROMPT}'"),
            b"no\xff\xf8123x\xff\xf745678\r\n",
            outcome(b"12345678", ""),
            None,
        ),
    ]
}

/// One server, with the program of one case.
struct Contender {
    kind: Kind,
    server: Server,
}

/// The address to listen on, and the one to connect to.
type Route = [&'static str; 2];

impl Contender {
    fn all(case: &Case) -> Vec<Self> {
        let programs = [(Kind::Ours, binary_under_test().into())].into_iter().chain(peers());
        let contender = |(kind, binary): (Kind, std::path::PathBuf)| {
            let server = match kind {
                Kind::Ours => Server::bare().flags(&["-N"]),
                _ => Server::original(kind, &binary),
            };
            let login = server.script("program", &case.script);
            Self { kind, server: server.with_login(kind, &login) }
        };
        programs.map(contender).collect()
    }

    fn run(&self, case: &Case, [near, far]: Route) -> Outcome {
        let listener = TcpListener::bind((near, 0)).unwrap();
        let socket = TcpStream::connect((far, listener.local_addr().unwrap().port())).unwrap();
        let mut client_profile = ClientProfile::modern();
        client_profile.will.retain(|&option| option != BINARY || case.is_binary);
        client_profile.allows.retain(|&option| option != BINARY);
        let accepted = listener.accept().unwrap().0;
        let mut client = Client::new(socket, client_profile);
        // Only ours has time limits, which a starved client would miss. They are the subject on the
        // slow links, and here they are not, so the answers that matter wait for it in the socket.
        if self.kind == Kind::Ours && near == far {
            client.say(Verb(WILL, TTYPE));
            client.say(sub(TTYPE, b"\0VT100"));
            if case.is_binary {
                client.say(Verb(WILL, BINARY));
            }
        }
        let mut session = self.server.serve(accepted, client);
        session.arm_reset();
        if self.kind != Kind::Ours {
            session.socket.set_read_timeout(Some(Duration::from_secs(5))).unwrap();
        }
        // The client answers first, as one does that is fed from a pipe.
        session.pump().unwrap();
        if case.is_binary {
            session.say(Verb(WILL, BINARY));
        }
        session.send(&case.early);
        let mut shown = session.expect(PROMPT);
        session.send(&case.late);
        shown += &session.expect("[");
        let read = session.expect("]").chars().filter(char::is_ascii_hexdigit).collect();
        shown += &session.expect(".");
        // Where the echo of early text falls, before the prompt or after it, is a race in all.
        let shown = shown.replace(PROMPT, "").replace('[', "");
        // GNU's lets the status byte of packet mode through.
        let shown = match self.kind {
            Kind::Inetutils => shown
                .split("\r\0")
                .map(|run| run.replace('\0', ""))
                .collect::<Vec<_>>()
                .join("\r\0"),
            _ => shown,
        };
        Outcome { read, shown }
    }

    fn check(&self, case: &Case, route: Route) {
        let (Case { name, expected, .. }, kind) = (case, self.kind);
        if kind == Kind::Ours {
            let outcome = self.run(case, route);
            return assert!(expected.contains(&outcome), "{name}: {outcome:?}, not {expected:?}");
        }
        let difference = case.difference.as_ref().filter(|known| known.kinds.contains(&kind));
        if let Some(Difference { row, .. }) = difference {
            let page = std::fs::read_to_string(workspace().join("docs/compatibility.md")).unwrap();
            assert!(page.contains(&format!("\n| {row}")), "{name}: the docs lack \"{row}\"");
        }
        let pinned = difference.map_or(&expected[0], |known| &known.outcome);
        let tries =
            (0..TRIES_FOR_AN_ORIGINAL).map(|_| compat_tests::attempt(|| self.run(case, route)));
        let misses = Vec::from_iter(tries.take_while(|outcome| outcome.as_ref() != Some(pinned)));
        assert!(
            misses.len() < TRIES_FOR_AN_ORIGINAL,
            "{name}: {kind:?} gives {misses:?}, not {pinned:?}"
        );
    }
}

fn compare_all(route: Route) {
    assert!(!peers().is_empty(), "there is no original to compare with");
    let cases: Vec<_> = typing_cases().into_iter().chain(other_cases()).collect();
    let check = |case| Contender::all(case).iter().for_each(|server| server.check(case, route));
    std::thread::scope(|scope| {
        for share in cases.chunks(cases.len().div_ceil(if crate::IS_NETBSD { 3 } else { 12 })) {
            scope.spawn(move || share.iter().for_each(check));
        }
    });
}

#[test]
#[ignore = "needs packages"]
fn on_loopback() {
    compare_all(["127.0.0.1"; 2]);
}

#[test]
#[ignore = "needs root and packages"]
fn on_a_link_with_delay() {
    isolated(|| {
        let _link = Link::new(Duration::from_millis(50));
        compare_all([NEAR, FAR]);
    });
}

#[test]
#[ignore = "needs root and packages"]
fn on_a_link_that_loses_the_first_answer() {
    isolated(|| {
        let _link = Link::losing_a_packet(Duration::from_millis(150));
        compare_all([NEAR, FAR]);
    });
}
