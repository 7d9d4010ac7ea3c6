//! Properties that must hold for any bytes at all. `fuzz/` searches for bytes that break them, and
//! the unit tests try seeded ones. None of this is in an ordinary build.

mod choices;
mod client;
mod harness;
mod opening;
mod pacing;
mod program;
#[cfg(feature = "auth")]
mod sra;
pub(crate) mod terminal;

pub(crate) use self::harness::Harness;
pub use self::opening::opening;
pub use self::pacing::pacing;
#[cfg(feature = "auth")]
pub use self::sra::sra;
use crate::auth::Mechanism;
use crate::channel::message::Request;
use crate::defs::{AcceptedNames, Flag, LoginRequest, ModeChange, Notice};
use crate::session::Task;
use crate::state::TlsMode;
use crate::state::parser::{Parser, Token};
use crate::utility::banner::{self, Dialect, Facts, MAX_BANNER};
use crate::utility::trace::Topic;

/// Runs a whole session in pieces of `size`. Login starts a third of the way through.
fn session(settings: u8, stream: &[u8], size: usize) -> (Harness, LoginRequest) {
    let is_set = |bit: u8| settings & (1 << bit) != 0;
    let mut policy = Harness::policy();
    if is_set(0) {
        [Topic::Options, Topic::Auth, Topic::Encrypt]
            .into_iter()
            .for_each(|t| policy.trace.enable(t));
    }
    (policy.linemode.hold, policy.linemode.kludge_only_on_request) = (is_set(1), is_set(2));
    policy.linemode.offer = is_set(1) || !is_set(7);
    policy.auth = Harness::offering(if is_set(3) { &[Mechanism::KerberosV5] } else { &[] });
    policy.tls = is_set(4).then_some(TlsMode::Optional);
    let mut harness = Harness::new(policy);
    let mut thirds = stream.chunks(stream.len() / 3 + 1);
    let mut feed_third = |harness: &mut Harness| {
        harness.is_mid_flight = true;
        thirds.next().unwrap_or_default().chunks(size).for_each(|piece| harness.feed(piece));
        harness.is_mid_flight = false;
        harness.feed(&[]);
    };
    feed_third(&mut harness);
    // The relay would have closed, and never asked for login.
    if harness.tasks.iter().any(|task| matches!(task, Task::End(_))) {
        return (harness, LoginRequest::default());
    }
    let request = harness.start_login();
    feed_third(&mut harness);
    for (bit, flag) in [(5, Flag::Echo), (6, Flag::Canonical), (7, Flag::CrToNl)] {
        harness.program_sets(ModeChange::Flag(flag, !is_set(bit)));
    }
    feed_third(&mut harness);
    (harness, request)
}

fn negotiation_in(mut sent: &[u8]) -> Vec<Token<'_>> {
    let mut parser = Parser::default();
    let tokens = std::iter::from_fn(|| parser.next(&mut sent));
    tokens.filter(|token| matches!(token, Token::Negotiation(..) | Token::Suboption(_))).collect()
}

/// However the stream is split, the outcome is the same. What is sent is well-formed, and what
/// login would be asked for passes the monitor's validation.
pub fn receive(bytes: &[u8]) {
    let [settings, size, stream @ ..] = bytes else { return };
    let (mut whole, request) = session(*settings, stream, usize::MAX);
    let (mut split, split_request) = session(*settings, stream, usize::from(*size % 16) + 1);
    assert_eq!(request, split_request);
    let request = Request::Login(request);
    assert_eq!(Request::decode(&request.encode(), &AcceptedNames::default()), Some(request));
    // The session stops reading at the first of these, and the rest of that piece goes with it.
    if whole.tasks.iter().any(|task| matches!(task, Task::End(_) | Task::StartTls(_))) {
        return;
    }
    assert_eq!(whole.tasks, split.tasks);
    // In line mode, text is processed by the modes of the moment when it is delivered.
    let has_had_line_mode = whole.tasks.contains(&Task::Notify(Notice::LineMode(true)));
    let (one, other) = (whole.terminal(), split.terminal());
    assert!(
        has_had_line_mode || (&one.written, &one.controls) == (&other.written, &other.controls)
    );
    // The initial vector of ENCRYPT is random.
    if whole.sent.windows(4).any(|start| start == b"\xff\xfa\x26\x00") {
        return;
    }
    assert!(has_had_line_mode || whole.sent == split.sent);
    assert_eq!(negotiation_in(&whole.sent), negotiation_in(&split.sent));
    let closed = [&whole.sent[..], b"\xff\xf1"].concat();
    let (mut parser, mut rest) = (Parser::default(), &closed[..]);
    assert_eq!(std::iter::from_fn(|| parser.next(&mut rest)).last(), Some(Token::Command(0xf1)));
}

/// A request that the monitor accepts means the same when encoded again, and holds nothing that
/// login could take for an option, a path or a second word.
pub fn request(bytes: &[u8]) {
    let decode = |bytes: &[u8]| Request::decode(bytes, &AcceptedNames::default());
    let Some(request) = decode(bytes) else { return };
    assert_eq!(decode(&request.encode()).as_ref(), Some(&request));
    if let Request::Login(LoginRequest { terminal, user, environment }) = &request {
        for word in user.iter().map(|user| user.as_str()).chain([terminal.as_str()]) {
            assert!(!word.starts_with(['-', '.']) && !word.contains(['/', '=', '%']));
            assert!(!word.is_empty() && word.bytes().all(|byte| byte.is_ascii_graphic()));
        }
        for (name, value) in environment.iter() {
            assert!(["DISPLAY", "PRINTER", "LANG"].contains(&name) || name.starts_with("LC_"));
            assert!(
                value.bytes().all(|byte| byte.is_ascii_graphic()) && !value.starts_with(['/', '.'])
            );
        }
    }
}

/// The parser asks for no byte beyond a header, and for no more than a bounded number. A header that
/// is made from the input gives back its address.
#[cfg(feature = "proxy")]
pub fn proxy(bytes: &[u8]) {
    use crate::defs::proxy_header::{HeaderProgress, parse};

    let read = |stream: &[u8]| {
        let mut taken = 0;
        loop {
            match parse(stream.get(..taken)?).ok()? {
                HeaderProgress::Needs(more) => taken += more,
                HeaderProgress::Done(source) => return Some((source, taken)),
            }
            assert!((1..=16 + 4096).contains(&taken));
        }
    };
    if let Some(result @ (_, taken)) = read(bytes) {
        assert_eq!(read(&bytes[..taken]), Some(result));
    }
    let Some((&[a, b, c, d, high, low], client)) = bytes.split_first_chunk() else { return };
    let source = std::net::SocketAddr::from(([a, b, c, d], u16::from_be_bytes([high, low])));
    let text = format!("PROXY TCP4 {} 10.0.0.1 {} 23\r\n", source.ip(), source.port());
    let binary = [
        &b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0f"[..],
        &[a, b, c, d, 10, 0, 0, 1, high, low, 0, 23, 4, 0, 0],
    ];
    for header in [text.into_bytes(), binary.concat()] {
        assert_eq!(read(&[&header, client].concat()), Some((Some(source), header.len())));
    }
}

/// A banner is bounded, its lines end in one CR LF, and text without escapes passes unchanged.
pub fn banner(template: &[u8]) {
    let facts = Facts {
        host: b"%h\\n\xff".into(),
        line: "pts/1".into(),
        version: "v".repeat(999),
        ..Default::default()
    };
    for dialect in [Dialect::Gettytab, Dialect::IssueNet] {
        let text = banner::Template::parse(template, dialect).expand(&facts);
        assert!(text.len() <= MAX_BANNER);
        for line in text.split_inclusive(|&byte| byte == b'\n').filter(|line| line.ends_with(b"\n"))
        {
            assert!(line.ends_with(b"\r\n") && !line.ends_with(b"\r\r\n"));
        }
        if template.len() < MAX_BANNER / 2 && !template.iter().any(|byte| b"%\\#\r".contains(byte))
        {
            assert!(text.iter().filter(|&&byte| byte != b'\r').eq(template));
        }
    }
    let (name, edit) = template.split_at(template.len() / 2);
    assert!(banner::edit_host_name(name, edit).len() <= template.len());
}

/// Every entry resolves or names a line of the file, and reads the same when saved by Windows.
pub fn gettytab(bytes: &[u8]) {
    let Ok(table) = gettytab::Gettytab::parse(bytes) else { return };
    let text = gettytab::normalize(bytes).unwrap();
    let windows = [&b"\xef\xbb\xbf"[..], &banner::with_crlf(&text)].concat();
    let twin = gettytab::Gettytab::parse(&windows).unwrap();
    for name in table.names() {
        let read = |table: &gettytab::Gettytab| {
            let entry = table.entry(name)?.expect("a listed entry can be found");
            Ok::<_, gettytab::Error>((
                entry.string("im").map(Vec::from),
                entry.number("sp"),
                entry.flag("np"),
            ))
        };
        assert_eq!(read(&table), read(&twin));
        match read(&table) {
            Ok((string, ..)) => {
                assert!(string.is_none_or(|text| !text.is_empty() && !text.contains(&0)))
            }
            Err(error) => {
                assert!(error.line() <= text.iter().filter(|&&byte| byte == b'\n').count())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    /// `TEST_SEEDS` replaces the usual count, for a slow machine or a longer search.
    fn seeds(usual_count: u64) -> std::ops::Range<u64> {
        0..std::env::var("TEST_SEEDS").map_or(usual_count, |text| text.parse().unwrap())
    }

    /// Strings pieces together, the same way on every run.
    fn try_seeded(
        property: fn(&[u8]),
        start: impl Fn(&mut fastrand::Rng) -> Vec<u8>,
        pieces: &[&[u8]],
    ) {
        for seed in seeds(1500) {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut bytes = start(&mut rng);
            for _ in 0..rng.usize(..=[4, 40, 400][seed as usize % 3]) {
                match rng.u8(..8) {
                    0 => bytes.push(rng.u8(..)),
                    _ => bytes.extend(*rng.choice(pieces).unwrap()),
                }
            }
            property(&bytes);
        }
    }

    #[test]
    fn any_splitting_of_any_stream_gives_the_same_result() {
        let options = [0, 1, 3, 5, 6, 24, 25, 31, 32, 33, 34, 35, 36, 37, 38, 39];
        let verbs = options
            .iter()
            .flat_map(|&option| (0xfa..=0xfe).map(move |verb| vec![0xff, verb, option]));
        let mut pieces: Vec<_> =
            verbs.chain((0xec..=0xff).map(|command| vec![0xff, command])).collect();
        let text: [&[u8]; 12] = [
            b"\xff\xf0",
            b"\0",
            b"\x01",
            b"\x02",
            b"\x03",
            b"\r",
            b"\n",
            b"USER",
            b"LANG",
            b"vt1",
            b"9,9",
            b"\x7f",
        ];
        pieces.extend(text.repeat(8).into_iter().map(Vec::from));
        let pieces: Vec<_> = pieces.iter().map(Vec::as_slice).collect();
        try_seeded(super::receive, |rng| vec![rng.u8(..), rng.u8(..)], &pieces);
    }

    #[test]
    fn echo_is_turned_off_even_while_output_is_stopped() {
        super::receive(
            b"\x2c\x21\0\0\0\0\0\0\0[\x13\x13\x11\x13\x13\xff\xfb\x22\x01,[\xff\xfb\x18\xff\xfa\x18\0vt\t",
        );
    }

    #[test]
    fn what_follows_a_logout_does_not_count() {
        let logout_then_type = b"`\xff\xfd\x12\0\x02\xff\xfb\x18\xff\xfa\x18\0vt\xff\xf0";
        super::receive(&[&b"\xff\xff"[..], logout_then_type, &[0; 32]].concat());
    }

    #[test]
    fn any_opening_ends_answers_everything_and_keeps_its_secrets() {
        for seed in seeds(20_000) {
            let mut bytes = [0; 32];
            fastrand::Rng::with_seed(seed).fill(&mut bytes);
            super::opening(&bytes);
        }
    }

    #[test]
    fn pacing_touches_only_input_that_would_be_lost() {
        for seed in seeds(6000) {
            let mut bytes = [0; 96];
            fastrand::Rng::with_seed(seed).fill(&mut bytes);
            super::pacing(&bytes);
        }
    }

    #[cfg(feature = "auth")]
    #[test]
    fn any_sra_exchange_is_answered_and_judged_only_in_order() {
        for seed in seeds(1500) {
            let mut bytes = [0; 64];
            fastrand::Rng::with_seed(seed).fill(&mut bytes);
            super::sra(&bytes);
        }
    }

    #[test]
    fn no_request_carries_anything_dangerous() {
        let fields: [&[u8]; 6] = [
            b"\0\0\0\0",
            b"\0\0\0\x02-f",
            b"\0\0\0\x03bob",
            b"\0\0\0\x04LANG",
            b"\0\0\0\x03a/b",
            b"\0\0\0\x04PATH",
        ];
        try_seeded(super::request, |_| b"L".into(), &fields);
    }

    #[cfg(feature = "proxy")]
    #[test]
    fn a_proxys_header_is_read_exactly() {
        let pieces: [&[u8]; 8] =
            [b"TCP4 ", b"UNKNOWN", b"1.2.3.4 ", b"23 ", b"23\r\n", b"\r\n", b"\x21\x11", b"\0\x0c"];
        let starts: [&[u8]; 2] = [b"PROXY ", b"\r\n\r\n\0\r\nQUIT\n"];
        try_seeded(super::proxy, |rng| starts[rng.usize(..2)].into(), &pieces);
    }

    #[test]
    fn any_banner_is_well_formed() {
        try_seeded(
            super::banner,
            |_| Vec::new(),
            &[b"%", b"\\", b"h", b"v", b"\r", b"\n", b"#", b" ", b"@"],
        );
    }

    #[test]
    fn any_gettytab_resolves_or_names_a_line() {
        let pieces: [&[u8]; 12] =
            [b"a", b"b", b":", b"|", b"\n", b"\\", b":tc=", b":im=", b":sp#", b"^", b"@", b"0"];
        try_seeded(super::gettytab, |_| Vec::new(), &pieces);
    }
}
