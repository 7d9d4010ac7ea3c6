//! `--keepalive`, over a link that drops packets. Here the passing of time is what is tested.

use std::thread::sleep;
use std::time::{Duration, Instant};

use compat_tests::client::{Client, ClientProfile};
use compat_tests::isolation::isolated;
use compat_tests::link::{FAR, Link, NEAR};
use compat_tests::server::{Listener, Server};
use compat_tests::transcript::Transcript;

use crate::SHOW_LINES;

const TIME: Duration = Duration::from_secs(4);
const TICKING: &str = "while sleep 0.2; do echo tick; done &";

fn with_session(script: &str, test: impl FnOnce(&Link, &mut Listener, &mut Client) + Send) {
    isolated(|| {
        let link = Link::new(Duration::ZERO);
        let flags = [format!("--keepalive={}", TIME.as_secs()), format!("{NEAR}:23")];
        let mut listener = Server::running(script).flags(&[&flags[0], &flags[1]]).start();
        let mut client =
            Client::connect(format!("{FAR}:23").parse().unwrap(), ClientProfile::modern());
        client.expect("ready");
        test(&link, &mut listener, &mut client);
    });
}

/// The last gap comes after `quiet`, so that it swallows a probe.
fn check_gaps(script: &str, quiet: Duration) {
    with_session(script, |link, listener, client| {
        sleep(quiet);
        link.set_cut(true);
        sleep(TIME / 2);
        link.set_cut(false);
        sleep(2 * TIME);
        client.line("still here");
        client.expect("<still here>");

        link.set_cut(true);
        let cut = Instant::now();
        listener.log.expect("reason=lost");
        assert!((TIME * 3 / 2..TIME * 4).contains(&cut.elapsed()), "{:?}", cut.elapsed());
    });
}

#[test]
#[ignore = "needs root and packages"]
fn an_idle_session_survives_a_short_gap_and_ends_in_a_long_one() {
    check_gaps(SHOW_LINES, TIME * 3 / 4);
}

#[test]
#[ignore = "needs root and packages"]
fn so_does_one_with_output_on_its_way() {
    check_gaps(&format!("{TICKING} {SHOW_LINES}"), Duration::ZERO);
}

#[test]
#[ignore = "needs root and packages"]
fn a_client_that_answers_but_does_not_read_is_kept() {
    with_session("echo ready; seq 500000; echo end; read _", |_, _, client| {
        sleep(4 * TIME);
        client.expect("end\r\n");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn one_that_stops_reading_and_then_dies_is_given_up_as_soon() {
    // Older kernels lack the means, and the manual says so.
    let can_probe_often = std::fs::exists("/proc/sys/net/ipv4/tcp_rto_max_ms").unwrap();
    let limit = if can_probe_often { TIME * 4 } else { Duration::from_secs(250) };
    with_session("echo ready; yes", |link, listener, _| {
        sleep(4 * TIME);
        link.set_cut(true);
        let cut = Instant::now();
        while !listener.child.process().children().is_empty() {
            assert!(cut.elapsed() < limit);
            sleep(TIME / 40);
        }
        listener.log.expect("reason=lost");
    });
}
