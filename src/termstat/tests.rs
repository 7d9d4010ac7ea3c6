use super::LinemodePolicy;
use crate::defs::{Flag, Key, ModeChange};
use crate::fuzzing::Harness;
use crate::state::Policy;

const WILL_ECHO: &[u8] = b"\xff\xfb\x01";
const WONT_ECHO: &[u8] = b"\xff\xfc\x01";

/// A session after start-up. The client has agreed to SGA and said `linemode` about LINEMODE.
fn started(linemode: &[u8], hold: bool, kludge_only_on_request: bool) -> Harness {
    let policy = Policy {
        linemode: LinemodePolicy {
            offer: true,
            hold,
            kludge_only_on_request,
            is_impossible: false,
        },
        ..Harness::policy()
    };
    let mut harness = Harness::new(policy);
    harness.feed(&[b"\xff\xfd\x03\xff\xfc\x01\xff\xfd\x05", linemode].concat());
    harness.start_login();
    harness
}

fn real() -> Harness {
    started(b"\xff\xfb\x22", false, false)
}

fn after(harness: &mut Harness, change: ModeChange) -> Vec<u8> {
    harness.sent.clear();
    harness.program_sets(change);
    harness.sent.clone()
}

fn has(sent: &[u8], part: &[u8]) -> bool {
    memchr::memmem::find(sent, part).is_some()
}

#[test]
fn entering_sends_the_mode_and_the_characters_and_no_echo() {
    let mut harness = real();
    assert!(
        has(&harness.sent, b"\xff\xfa\x22\x01\x0b\xff\xf0")
            && has(&harness.sent, b"\xff\xfa\x22\x03\x03\x62\x03")
    );
    assert!(
        harness.modes().has(Flag::External)
            && !has(&harness.sent, WILL_ECHO)
            && !has(&harness.sent, b"\xff\xfd\x06")
    );
}

#[test]
fn the_client_follows_the_terminal() {
    let mut harness = real();
    assert_eq!(after(&mut harness, ModeChange::Flag(Flag::Echo, false)), WILL_ECHO);
    assert_eq!(after(&mut harness, ModeChange::Flag(Flag::Echo, true)), WONT_ECHO);
    for (flag, mask) in [
        (Flag::Canonical, 0x0a),
        (Flag::Signals, 0x08),
        (Flag::EchoControl, 0x18),
        (Flag::ExpandTabs, 0x10),
    ] {
        assert_eq!(
            after(&mut harness, ModeChange::Flag(flag, false)),
            [0xff, 0xfa, 0x22, 1, mask, 0xff, 0xf0]
        );
    }
    let erase = |value| ModeChange::Key(Key::Erase, value);
    assert_eq!(after(&mut harness, erase(Some(0xff))), b"\xff\xfa\x22\x03\x0a\x02\xff\xff\xff\xf0");
    assert_eq!(after(&mut harness, erase(None)), b"\xff\xfa\x22\x03\x0a\0\0\xff\xf0");
}

#[test]
fn the_terminal_follows_a_request_but_not_a_stale_acknowledgement() {
    let mut harness = real();
    assert_eq!(harness.exchange(b"\xff\xfa\x22\x01\x04\xff\xf0"), b"");
    assert!(harness.modes().has(Flag::Canonical));
    assert_eq!(harness.exchange(b"\xff\xfa\x22\x01\xe2\xff\xf0"), b"\xff\xfa\x22\x01\x06\xff\xf0");
    assert!(!harness.modes().has(Flag::Canonical) && harness.modes().has(Flag::Signals));
}

#[test]
fn forward_masks_are_declined() {
    let mut harness = real();
    assert_eq!(
        harness.exchange(b"\xff\xfa\x22\xfd\x02\x80\xff\xf0"),
        b"\xff\xfa\x22\xfc\x02\xff\xf0"
    );
    assert_eq!(harness.exchange(b"\xff\xfa\x22\xfb\x02\xff\xf0"), b"\xff\xfa\x22\xfe\x02\xff\xf0");
    assert_eq!(harness.exchange(b"\xff\xfa\x22\xfc\x02\xff\xf0\xff\xfa\x22\xfe\x02\xff\xf0"), b"");
}

#[test]
fn status_has_the_mode_and_the_table_with_se_and_iac_doubled_once() {
    let mut harness = real();
    harness.program_sets(ModeChange::Key(Key::Erase, Some(0xff)));
    harness.program_sets(ModeChange::Key(Key::Kill, Some(0xf0)));
    let status = harness.exchange(b"\xff\xfa\x05\x01\xff\xf0");
    assert!(has(&status, b"\xfa\x22\x01\x0b\xf0\xfa\x22\x03\x01\0\0"));
    assert!(has(&status, b"\x0a\x02\xff\xff\x0b\x02\xf0\xf0\x0c"));
}

#[test]
fn mode_character_and_mode_line_switch_back_and_forth() {
    let mut harness = real();
    assert_eq!(
        harness.exchange(b"\xff\xfc\x22\xff\xfd\x01"),
        [b"\xff\xfe\x22", WILL_ECHO].concat()
    );
    assert!(!harness.modes().has(Flag::External));
    assert!(has(&harness.exchange(b"\xff\xfb\x22\xff\xfe\x01"), WONT_ECHO));
    assert!(harness.modes().has(Flag::External) && harness.modes().has(Flag::Echo));
}

#[test]
fn a_password_stays_hidden_when_the_client_drops_our_echo() {
    let mut harness = real();
    harness.program_sets(ModeChange::Flag(Flag::Echo, false));
    assert_eq!(harness.exchange(b"\xff\xfd\x01\xff\xfe\x01"), [WONT_ECHO, WILL_ECHO].concat());
}

#[test]
fn what_an_editing_client_still_sends_was_quoted() {
    let mut harness = real();
    harness.feed(b"killed\x15\xff\xfa\x22\x01\x0f\xff\xf0\x15\x03\r\nkilled\xff\xf8\r\n");
    assert_eq!(harness.terminal().written, b"\x15\x03\n\n");
}

#[test]
fn minus_l_holds_a_client_that_leaves() {
    let mut harness = started(b"\xff\xfb\x22", true, false);
    assert_eq!(
        harness.exchange(b"\xff\xfc\x22"),
        [b"\xff\xfe\x22\xff\xfd\x22", WILL_ECHO].concat()
    );
    assert!(!harness.modes().has(Flag::External));
    assert!(has(&harness.exchange(b"\xff\xfd\x01\xff\xfb\x22"), WONT_ECHO));
    assert!(harness.modes().has(Flag::External));
}

#[cfg(feature = "kludge-linemode")]
#[test]
fn kludge_mode_follows_the_probe_the_flags_and_the_client() {
    let (will, wont) = (b"\xff\xfb\x06", b"\xff\xfc\x06");
    // -l, -k, the answer to the probe; line mode at first, after DONT SGA, and after DO SGA.
    for (hold, on_request, answer, expected) in [
        (false, false, will, [true, true, false]),
        (false, false, wont, [false, false, false]),
        (false, true, will, [false, true, false]),
        (true, false, will, [true, true, true]),
        (true, false, wont, [false, false, false]),
        (true, true, will, [false, true, true]),
    ] {
        let mut harness = started(b"\xff\xfc\x22", hold, on_request);
        assert!(has(&harness.sent, b"\xff\xfd\x06"));
        let found = [answer, b"\xff\xfe\x03", b"\xff\xfd\x03"].map(|message| {
            harness.feed(message);
            harness.modes().has(Flag::External)
        });
        assert_eq!(found, expected, "-l {hold}, -k {on_request}, {answer:?}");
    }
}

#[test]
fn a_terminal_without_extproc_stays_in_character_mode() {
    let linemode =
        LinemodePolicy { offer: true, hold: true, is_impossible: true, ..Default::default() };
    let mut harness = Harness::new(Policy { linemode, ..Harness::policy() });
    harness.feed(b"\xff\xfd\x03\xff\xfc\x01\xff\xfb\x22");
    harness.start_login();
    assert!(has(&harness.sent, b"\xff\xfe\x22") && !has(&harness.sent, b"\xff\xfd\x22"));
    assert!(has(&harness.sent, WILL_ECHO) && !harness.modes().has(Flag::External));
    // DONT SGA, which is `mode line` from a client without RFC 1184.
    harness.feed(b"\xff\xfe\x03");
    assert!(!harness.modes().has(Flag::External));
}
