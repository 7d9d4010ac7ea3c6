//! `--allow` and `--deny`, and the log of refusals.

use compat_tests::client::{Client, ClientProfile};
use compat_tests::isolation::{isolated, open_ptys};
use compat_tests::server::Server;
use compat_tests::transcript::Transcript;
use nix::sys::signal::Signal;

use crate::assert_has;
use crate::listener::from_address;

pub const NOT_ALLOWED: &str = "telnetd: Your address is not allowed.\r\n";

#[track_caller]
fn assert_refused(client: &mut Client) {
    assert_eq!((client.rest().as_str(), client.messages()), (NOT_ALLOWED, Vec::new()));
}

#[test]
fn they_hold_under_inetd_and_for_one_connection() {
    let server = |flag: &str| Server::running("echo served").flags(&[flag]);
    for flag in ["--allow=127.0.0.0/8", "--deny=192.0.2.0/24", "--deny=::/0"] {
        assert_eq!(server(flag).connect(ClientProfile::modern()).rest(), "served\r\n");
    }
    for flag in ["--deny=127.0.0.1", "--allow=192.0.2.0/24", "--allow=::/0"] {
        let mut session = server(flag).connect(ClientProfile::modern());
        assert_refused(&mut session);
        assert_eq!(session.finish(), Some(1));
    }
    let once = server("--deny=127.0.0.1").flags(&["-debug"]).listen();
    assert_refused(&mut once.connect(ClientProfile::modern()));
}

#[test]
#[ignore = "needs root"]
fn deny_wins_in_both_families_and_a_refusal_takes_no_process_or_pty() {
    isolated(|| {
        let flags = ["--allow=127.0.0.0/30", "--deny=127.0.0.2", "--allow=::1", "-6", "23"];
        let server = Server::running("echo served").flags(&flags);
        let report = server.clone().flags(&["--check"]).output().1;
        assert_has(
            &report,
            "127.0.0.0/30 ::1/128  [--allow]\ndenied:         127.0.0.2/32  [--deny]",
        );
        let mut listener = server.start();
        listener.address = "127.0.0.1:23".parse().unwrap();
        for (source, cause) in
            [("127.0.0.2", "--deny 127.0.0.2/32"), ("127.0.0.4", "in no network of --allow")]
        {
            let mut client = from_address(source, &listener);
            assert_refused(&mut client);
            assert_eq!((listener.child.process().children().len(), open_ptys()), (0, 0));
            let line = format!("[{}]: refused address={source}: {cause}\n", listener.child.0.id());
            listener.log.expect(&line);
        }
        assert_eq!(from_address("127.0.0.3", &listener).rest(), "served\r\n");
        assert_eq!(
            Client::connect("[::1]:23".parse().unwrap(), ClientProfile::modern()).rest(),
            "served\r\n"
        );
    });
}

#[test]
fn a_flood_of_refusals_is_logged_as_a_count() {
    let mut listener = Server::running(":").flags(&["--deny=127.0.0.1"]).listen();
    let count = "refused 30 more; the last was 127.0.0.1: --deny 127.0.0.1/32\n";
    for is_stopped in [false, true] {
        (0..40).for_each(|_| assert_refused(&mut listener.connect(ClientProfile::silent())));
        if is_stopped {
            listener.child.process().signal(Signal::SIGTERM);
        }
        assert_eq!(listener.log.expect(count).matches("refused address=").count(), 10);
    }
}
