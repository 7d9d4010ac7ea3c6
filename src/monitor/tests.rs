//! The monitor against a relay that has been taken over.
//!
//! The monitor reaps every child and catches signals, so it cannot share a process with other
//! tests. The test runs itself again, alone.

use std::io::Write;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Duration;

use nix::sys::socket::{setsockopt, sockopt};

use super::*;
use crate::channel::MAX_REQUEST;
use crate::channel::message::{Reason, Reply, Request, Security, Summary};
use crate::defs::{
    Dropped, DroppedKind, Enciphered, FREEBSD, LINUX, LoginRequest, NETBSD, Notice, Platform,
};

const ALONE: &str = "TELNETD_TEST_ALONE";

/// How the monitor ended, and how often it started login.
#[derive(Debug, PartialEq, Eq)]
struct Outcome {
    is_normal: bool,
    logins: usize,
}

fn frame(message: &[u8]) -> Vec<u8> {
    [&(message.len() as u32).to_be_bytes(), message].concat()
}

/// The relay sends `bytes`. If it `stays`, it then does nothing until it is killed.
fn supervise(bytes: Vec<u8>, stays: bool) -> Outcome {
    supervise_with(LINUX, None, bytes, stays).0
}

/// Also returns what ttyaction has been told of the terminal.
fn supervise_with(
    platform: Platform,
    key: Option<TlsKey>,
    bytes: Vec<u8>,
    stays: bool,
) -> (Outcome, String) {
    let directory = tempfile::tempdir().unwrap();
    let (root, logins_file) = (directory.path().display(), directory.path().join("logins"));
    // ttyaction runs once for each login that was started.
    std::fs::write(directory.path().join("ttyaction"), format!("* * echo $TTY >>{root}/logins"))
        .unwrap();
    // It prints nothing, because no relay reads the master, and NetBSD's close would wait for that.
    let arguments = format!("--config-dir {root} -a off -L /usr/bin/true");
    let Ok(crate::cli::Command::Serve(mut options)) =
        crate::cli::parse(None, &Vec::from_iter(arguments.split(' ').map(Into::into)))
    else {
        panic!("{arguments}");
    };
    options.platform = platform;
    let Pty { master: _master, slave } = Pty::open().unwrap();
    let signals = Signals::catch(&CHILD_OR_STOP).unwrap();
    let (channel, relay_end) = Channel::pair().unwrap();
    let mut stream = UnixStream::from(relay_end.as_fd().try_clone_to_owned().unwrap());
    drop(relay_end);
    // All of it is written before the monitor reads, and NetBSD's buffers are small.
    setsockopt(&stream, sockopt::SndBuf, &(200 * 1024)).unwrap();
    setsockopt(&channel, sockopt::RcvBuf, &(200 * 1024)).unwrap();
    let mut stand_in = Command::new(if stays { "sleep" } else { "true" });
    stand_in.arg("100").stdin(std::os::fd::OwnedFd::from(stream.try_clone().unwrap()));
    let relay = process::spawn(&mut stand_in).unwrap();
    drop(stand_in);
    stream.write_all(&bytes).unwrap();
    drop(stream);

    let (config, log) =
        (Config::load(&options, &mut Default::default()).unwrap(), Log::daemon(true));
    let peer = Peer { connected: Instant::now(), address: None, proxy: None, name: None };
    let context = Context::new(&options, config, slave, peer, None, log);
    let began = Instant::now();
    let is_normal = Supervisor::new(context, key, channel, relay).run(&signals);
    assert!(began.elapsed() < Duration::from_secs(30) && crate::sys_term::child::reap().is_empty());
    let names = std::fs::read_to_string(logins_file).unwrap_or_default();
    (Outcome { is_normal, logins: names.lines().count() }, names)
}

#[test]
fn the_monitor_withstands_any_relay() {
    if std::env::var_os(ALONE).is_none() {
        let mut alone = Command::new("sh");
        alone.args(["-c", "umask 022; exec \"$@\"", "sh"]).arg(std::env::current_exe().unwrap());
        let output =
            alone.args(["the_monitor_withstands", "--nocapture"]).env(ALONE, "1").output().unwrap();
        let log = String::from_utf8_lossy(&output.stderr);
        let causes =
            ["sent an invalid request", "has reached the limit of 1000 changes of line mode"];
        let is_logged = |cause| log.contains(&format!("the relay {cause}"));
        assert!(output.status.success() && causes.into_iter().all(is_logged), "{log}");
        return;
    }
    let framed = |request: Request| frame(&request.encode());
    let login = framed(Request::Login(LoginRequest::default()));
    let ended = framed(Request::Ended(Summary {
        reason: Reason::Exit,
        cause: "".into(),
        received: 0,
        sent: 0,
    }));
    let dropped =
        framed(Request::Notice(Notice::Dropped(Dropped::new(DroppedKind::Variable, b"x"))));
    let secured = framed(Request::Secured(Security {
        version: "v".into(),
        cipher: "c".into(),
        subject: String::new(),
    }));
    let refused = |logins| Outcome { is_normal: false, logins };

    let honest = [&dropped[..], &login, &ended].concat();
    assert_eq!(supervise(honest.clone(), false), Outcome { is_normal: true, logins: 1 });
    assert_eq!(
        supervise(ended.clone(), true),
        Outcome { is_normal: true, logins: 0 },
        "an early end"
    );
    for (platform, start) in [(LINUX, "/dev/pts/"), (NETBSD, "pts/"), (FREEBSD, "pts/")] {
        let (outcome, name) = supervise_with(platform, None, honest.clone(), false);
        assert!(outcome.is_normal && name.starts_with(start), "{name}");
    }
    for length in 0..honest.len() {
        let logins = usize::from(length >= dropped.len() + login.len());
        assert_eq!(
            supervise(honest[..length].into(), false),
            refused(logins),
            "dying after {length} bytes"
        );
    }
    for (what, bytes, logins) in [
        ("empty", frame(b""), 0),
        ("malformed", frame(b"L\xff\xff\xff\xff"), 0),
        ("an option as the name", frame(b"L\0\0\0\x02vt\0\0\0\x06-froot"), 0),
        ("a forbidden variable", frame(b"L\0\0\0\x02vt\0\0\0\0\0\0\0\x04PATH\0\0\0\x01x"), 0),
        ("oversized", (MAX_REQUEST as u32 + 1).to_be_bytes().into(), 0),
        ("unfinished", login[..login.len() - 1].into(), 0),
        ("a reply", frame(&Reply::LoginExited.encode()), 0),
        (
            "a ticket that was not asked for",
            frame(b"T\0\0\0\x01\x02\0\0\0\x04root\0\0\0\x02\x02\0"),
            0,
        ),
        ("forwarding with no ticket", frame(b"T\0\0\0\x01\x02\0\0\0\0\0\0\0\x02\x02\x04"), 0),
        (
            "a password that was not asked for",
            frame(b"T\0\0\0\x01\x06\0\0\0\x04root\0\0\0\x01x"),
            0,
        ),
        ("TLS that is not configured", [&secured[..], &login].concat(), 0),
        ("a signature with no key", frame(b"G\0\0\0\x02\x04\x03\0\0\0\0"), 0),
        ("a flood for the log", [dropped.repeat(17), login.clone()].concat(), 0),
        (
            "a flood of switches",
            [framed(Request::Notice(Notice::LineMode(true))).repeat(1001), login.clone()].concat(),
            0,
        ),
        ("an address from no proxy", [framed(Request::Source(None)), login.clone()].concat(), 0),
        ("activity that no one awaits", [framed(Request::Activity), login.clone()].concat(), 0),
        (
            "a cipher after login",
            [login.clone(), framed(Request::Notice(Notice::Enciphered(Enciphered::Both)))].concat(),
            1,
        ),
        ("a second login", login.repeat(2), 1),
        ("a report after login", [&login[..], &dropped].concat(), 1),
    ] {
        assert_eq!(supervise(bytes, true), refused(logins), "{what}");
    }
    #[cfg(feature = "tls")]
    check_that_a_real_key_signs_once(&secured, &login, &ended);
}

#[cfg(feature = "tls")]
fn check_that_a_real_key_signs_once(secured: &[u8], login: &[u8], ended: &[u8]) {
    use crate::cli::TlsOptions;

    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("site.pem");
    let request = "req -x509 -nodes -newkey rsa:2048 -subj /CN=localhost -keyout /dev/stdout";
    // Without an extension, older versions of OpenSSL make a certificate of version 1.
    let settings = directory.path().join("openssl.cnf");
    let text =
        "[req]\ndistinguished_name=req\nx509_extensions=site\n[site]\nbasicConstraints=CA:FALSE\n";
    std::fs::write(&settings, text).unwrap();
    let made = Command::new("openssl")
        .args(request.split(' '))
        .arg("-config")
        .arg(settings)
        .output()
        .unwrap();
    std::fs::write(&path, made.stdout).unwrap();
    let mode = crate::state::TlsMode::Required;
    let files = TlsOptions { mode, certificate: path.clone(), key: path, client_authorities: None };
    let message = [&[b' '; 64][..], b"TLS 1.3, server CertificateVerify\0", &[7; 32]].concat();
    let sign = frame(&Request::Sign { scheme: 0x0804, message }.encode());
    for (requests, logins) in [
        (vec![&sign[..], secured], 1),
        (vec![&sign, &sign, secured], 0),
        (vec![&sign, secured, &sign], 0),
    ] {
        let key = Some(TlsKey::load(&files, &mut Default::default()).unwrap());
        let outcome =
            supervise_with(LINUX, key, [&requests.concat(), login, ended].concat(), false).0;
        assert_eq!(outcome, Outcome { is_normal: logins == 1, logins });
    }
}
