use super::parser::MAX_BODY;
use super::*;
use crate::defs::{Dropped, DroppedKind, IAC, Notice, Side, Verb};
use crate::fuzzing::Harness;
use crate::fuzzing::terminal::Control;
use crate::session::Task;
use crate::wire::options::ALLOWANCE;

fn opened() -> Harness {
    let mut harness = Harness::new(Harness::policy());
    harness.feed(&[]);
    harness
}

fn running() -> Harness {
    let mut harness = opened();
    harness.start_login();
    harness
}

impl Harness {
    /// What the server answers to these bytes.
    pub fn exchange(&mut self, bytes: &[u8]) -> Vec<u8> {
        self.sent.clear();
        self.feed(bytes);
        self.sent.clone()
    }
}

/// Lets a peer answer every negotiation until both sides are silent. Returns the rounds taken.
fn decide_echo(harness: &mut Harness, mut peer: impl FnMut(Verb, Opt) -> Vec<Verb>) -> usize {
    for round in 0..2000 {
        let sent = std::mem::take(&mut harness.sent);
        let (mut parser, mut rest, mut answers) = (Parser::default(), &sent[..], Vec::new());
        while let Some(token) = parser.next(&mut rest) {
            if let Token::Negotiation(verb, option) = token {
                answers
                    .extend(peer(verb, option).into_iter().flat_map(|v| [IAC, v as u8, option.0]));
            }
        }
        if answers.is_empty() {
            return round;
        }
        harness.feed(&answers);
    }
    panic!("the negotiation loops");
}

#[test]
fn negotiation_with_any_peer_settles() {
    let verbs = [Verb::Will, Verb::Wont, Verb::Do, Verb::Dont];
    for seed in 0..1000 {
        let mut rng = fastrand::Rng::with_seed(seed);
        // A peer with no memory: each verb always draws the same answers, right or wrong.
        let mut answers = || (0..rng.u8(..3)).map(|_| verbs[rng.usize(..4)]).collect::<Vec<_>>();
        let behaviour = [answers(), answers(), answers(), answers()];
        let mut policy = Harness::policy();
        policy.linemode.hold = rng.bool();
        policy.linemode.offer = policy.linemode.hold || rng.bool();
        let mut harness = Harness::new(policy);
        harness.feed(b"\xff\xfd\x06\xff\xfb\x63\xff\xfd\x00");
        decide_echo(&mut harness, |verb, _| behaviour[verb as usize - Verb::Will as usize].clone());
    }
}

#[test]
fn a_peer_that_acknowledges_everything_settles_at_once() {
    let mirror = |verb: Verb, _| {
        let (side, on) = verb.as_received();
        vec![Verb::to_send(side, on)]
    };
    assert!(decide_echo(&mut opened(), mirror) <= 3);
}

#[test]
fn data_renews_the_allowance_of_an_option() {
    let mut harness = running();
    let marks = b"\xff\xfd\x06".repeat(100);
    assert_eq!(harness.exchange(&marks), b"\xff\xfb\x06".repeat(ALLOWANCE.into()));
    assert_eq!(harness.exchange(&b"x\xff\xfd\x06".repeat(100)), b"\xff\xfb\x06".repeat(100));
}

#[test]
fn encoding_then_decoding_is_the_identity() {
    for seed in 0..500 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let binary = seed % 2 == 0;
        let data: Vec<_> = (0..200).map(|_| rng.choice(*b"\r\n\0\xff\xf0\xfaa").unwrap()).collect();
        let (mut sender, mut receiver) = (running(), running());
        if binary {
            sender.feed(b"\xff\xfd\x00");
            receiver.feed(b"\xff\xfb\x00");
        }
        data.chunks(rng.usize(1..9)).for_each(|piece| sender.telnet().send_output(piece));
        sender.telnet().wire.output.finish_cr();
        sender.exchange(&[]).chunks(rng.usize(1..9)).for_each(|piece| receiver.feed(piece));
        // In NVT, CR LF is the Return key, and arrives as CR.
        let is_kept = |at: &usize| binary || *at == 0 || data[at - 1..=*at] != *b"\r\n";
        assert_eq!(
            receiver.terminal().written,
            (0..data.len()).filter(is_kept).map(|at| data[at]).collect::<Vec<_>>()
        );
    }
}

#[test]
fn changing_our_mind_does_not_wait_for_the_client() {
    let mut harness = running();
    harness.feed(b"\xff\xfd\x01");
    harness.telnet().wire.request(Side::Server, Opt::ECHO, false);
    harness.telnet().wire.request(Side::Server, Opt::ECHO, true);
    assert_eq!(harness.exchange(b"\xff\xfe\x01\xff\xfd\x01"), b"\xff\xfc\x01\xff\xfb\x01");
    assert!(harness.telnet().wire.options.is_on(Side::Server, Opt::ECHO));
}

#[test]
fn the_echo_probe_decides_about_urgent_data() {
    let cases: [(&[u8], _); 4] = [
        (b"", true),
        (b"\xff\xfc\x01", false),
        (b"\xff\xfb\x01\xff\xfc\x01", true),
        (b"\xff\xfc\x01\xff\xfb\x01", true),
    ];
    for (answer, is_old) in cases {
        let mut harness = running();
        harness.feed(answer);
        assert_eq!(harness.telnet().avoids_urgent_data, is_old, "{answer:?}");
    }
}

#[test]
fn end_of_record_is_end_of_file_only_while_the_client_claims_the_option() {
    let mut harness = running();
    harness.feed(b"\xff\xefa\xff\xfb\x19\xff\xefb\xff\xfc\x19\xff\xef");
    assert_eq!(harness.terminal().written, b"a\x04b");
}

#[test]
fn a_command_ends_a_sub_negotiation_and_is_obeyed() {
    let mut harness = running();
    assert_eq!(
        harness.exchange(b"\xff\xfb\x1f\xff\xfa\x1f\0\xff\xff\0\x18\xff\xf6"),
        b"\r\n[Yes]\r\n"
    );
    assert_eq!(harness.terminal().controls, [Control::Resize(255, 24)]);
}

#[test]
fn a_variable_that_was_cut_short_is_not_used() {
    let mut harness = opened();
    let padding = vec![b'x'; MAX_BODY - 20];
    harness.feed(
        &[b"\xff\xfa\x27\0\0LANG\x01C\0", &padding[..], b"\0USER\x01rootless-account\xff\xf0"]
            .concat(),
    );
    let request = harness.start_login();
    assert_eq!((request.user, request.environment.iter().collect()), (None, vec![("LANG", "C")]));
}

#[test]
fn nothing_is_reported_without_limit_or_after_login_has_started() {
    let hostile = b"\xff\xfa\x27\0\0USER\x01-f\xff\xf0".repeat(100);
    let (mut early, mut late) = (opened(), running());
    early.feed(&hostile);
    late.feed(&hostile);
    assert_eq!(
        early.tasks[0],
        Task::Notify(Notice::Dropped(Dropped::new(DroppedKind::UserName, b"-f")))
    );
    assert_eq!((early.tasks.len(), late.tasks.len()), (Dropped::MAX_REPORTS, 0));
}

#[test]
fn the_limit_on_reports_holds_across_the_start_of_tls() {
    let hostile = b"\xff\xfa\x27\0\0USER\x01-f\xff\xf0".repeat(10);
    let mut harness = opened();
    harness.feed(&hostile);
    harness.complete(crate::session::Answer::TlsStarted);
    harness.feed(&hostile);
    assert_eq!(harness.tasks.len(), Dropped::MAX_REPORTS);
}

#[test]
fn status_is_in_bsds_order() {
    let mut harness = opened();
    harness.feed(
        b"\xff\xfb\x18\xff\xfc\x20\xff\xfc\x23\xff\xfc\x27\xff\xfc\x24\xff\xfd\x03\xff\xfc\x01",
    );
    harness.feed(b"\xff\xfc\x22\xff\xfb\x1f\xff\xfd\x05\xff\xfb\x21");
    assert_eq!(
        harness.exchange(b"\xff\xfa\x05\x01\xff\xf0"),
        b"\xff\xfa\x05\0\xfb\x01\xfb\x03\xfb\x05\xfd\x18\xfd\x1f\xfd\x21\xfa\x21\x01\xf0\xfa\x21\x03\xf0\xff\xf0"
    );
}

#[test]
fn a_full_output_queue_stops_the_reading() {
    let mut harness = running();
    let flood = b"\xff\xf6".repeat(100_000);
    let mut unread = &flood[..];
    harness.telnet().receive(&mut unread);
    assert!(
        (MAX_OUTPUT..MAX_OUTPUT + 16).contains(&harness.telnet().wire.output.len())
            && !unread.is_empty()
    );
}
