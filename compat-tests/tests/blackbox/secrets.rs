//! The host's keys are in no process but the monitor.

use std::fs::{self, File};
use std::net::{TcpStream, UdpSocket};
use std::os::unix::fs::FileExt;
use std::process::Stdio;

use compat_tests::client::ClientProfile;
use compat_tests::eventually;
use compat_tests::process::{OwnedChild, Process};
use compat_tests::server::{Server, relay_of};
use compat_tests::tools::{compile, sh};
use compat_tests::transcript::Transcript;

use crate::kerberos::realm::{keyed, with_realm};
use crate::tls::{ECDSA, secured, through_tls};
use crate::{SHOW_LINES, assert_has, assert_lacks};

const ADDRESS: &str = "127.0.0.1:2323";

fn bytes_of(hex: &str) -> Vec<u8> {
    let digits: Vec<_> = hex.bytes().filter(u8::is_ascii_hexdigit).collect();
    let byte = |pair: &[u8]| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap();
    digits.chunks_exact(2).map(byte).collect()
}

/// Pieces of the TLS key: as DER has it, as a number in memory, and as the file spells it.
fn traces_of_key(server: &Server, field: &str) -> Vec<Vec<u8>> {
    let path = server.path("site.key");
    let text = sh(&format!("openssl pkey -noout -text -in '{path}'"));
    let number = bytes_of(text.split(field).nth(1).unwrap())[4..20].to_vec();
    let line = fs::read_to_string(path).unwrap().lines().nth(2).unwrap()[..20].into();
    vec![number.iter().rev().copied().collect(), number, line]
}

/// Both halves of each key, because `free` overwrites the start of a block.
fn traces_of_keytab() -> Vec<Vec<u8>> {
    let listing = sh("klist -kK");
    let keys: Vec<_> = listing.lines().filter_map(|line| line.split("(0x").nth(1)).collect();
    assert!(keys.len() >= 2, "{listing}");
    keys.iter()
        .flat_map(|key| bytes_of(key).chunks(16).map(Vec::from).collect::<Vec<_>>())
        .collect()
}

pub fn holds_any(process: Process, traces: &[Vec<u8>]) -> bool {
    let memory = File::open(format!("/proc/{}/mem", process.0)).unwrap();
    process.read("maps").lines().filter(|line| line.contains(" rw")).any(|line| {
        let mut ends = line.split(['-', ' ']).map(|hex| u64::from_str_radix(hex, 16).unwrap());
        let (start, end) = (ends.next().unwrap(), ends.next().unwrap());
        let mut bytes = vec![0; (end - start) as usize];
        memory.read_exact_at(&mut bytes, start).unwrap();
        traces.iter().any(|trace| memchr::memmem::find(&bytes, trace).is_some())
    })
}

fn is_waiting(process: Process) -> bool {
    process.read("wchan").contains("poll")
}

#[test]
#[ignore = "needs root and packages"]
fn no_listener_relay_or_name_lookup_ever_has_a_key_in_memory() {
    with_realm(|| {
        // With no answer from DNS, the lookup lives long enough to be searched.
        sh("sed -i /localhost/d /etc/hosts");
        let _silent_dns = UdpSocket::bind("127.0.0.1:53").unwrap();
        let base = keyed(Server::running(SHOW_LINES)).flags(&["-U", "-a", "valid"]);
        let activated = |flags: &[&str], server: Server| {
            server.through(&[&["systemd-socket-activate", "-l", ADDRESS], flags].concat())
        };
        let ways: [(&str, &dyn Fn(Server) -> Server); 5] = [
            ("listener", &|server| server.flags(&[ADDRESS])),
            ("proxy", &|server| server.flags(&["--proxy-from", "127.0.0.1", ADDRESS])),
            ("systemd", &|server| activated(&[], server)),
            ("inetd", &|server| activated(&["--accept", "--inetd"], server)),
            ("-debug", &|server| server.flags(&["-debug", ADDRESS])),
        ];
        let keys = [(ECDSA, "priv:"), ("rsa:2048", "prime1:"), ("ed25519", "priv:")];
        for ((way, start), (algorithm, field)) in ways.into_iter().zip(keys.into_iter().cycle()) {
            let server = secured(&base, "implicit", algorithm);
            sh(&format!("cd '{}'; cat site.key site.crt >both", server.path("")));
            let (tls_key, both) = (traces_of_key(&server, field), server.path("both"));
            let server = start(server.flags(&["--tls-cert", &both, "--tls-key", &both]));
            let first = OwnedChild(server.command().stderr(Stdio::null()).spawn().unwrap());
            let mut socket = None;
            eventually("it listens", || {
                socket = TcpStream::connect(ADDRESS).ok();
                socket.is_some()
            });
            if way == "proxy" {
                let header = b"PROXY TCP4 127.0.0.9 127.0.0.1 1025 23\r\n";
                std::io::Write::write_all(socket.as_mut().unwrap(), header).unwrap();
            }
            let mut monitor = first.process();
            eventually("the monitor has its key, a relay and a lookup", || {
                let mut family = first.process().children().into_iter().chain([first.process()]);
                let found = family.find(|process| process.children().len() == 2);
                monitor = found.unwrap_or(monitor);
                found.is_some() && is_waiting(monitor) && holds_any(monitor, &tls_key)
            });
            let secrets = [tls_key, traces_of_keytab()].concat();
            let listener = Some(first.process()).filter(|&first| first != monitor);
            for process in monitor.children().into_iter().chain(listener) {
                eventually("it is idle", || is_waiting(process) || way == "inetd");
                assert!(!holds_any(process, &secrets), "{way}: {}", process.read("cmdline"));
                assert_lacks(&process.read("maps"), "libkrb5");
            }
            for child in monitor.children() {
                child.signal(nix::sys::signal::Signal::SIGKILL);
            }
            eventually("the monitor ends", || !monitor.is_running());
        }
    });
}

#[test]
#[ignore = "needs root and packages"]
fn a_handshake_does_not_bring_the_key_into_the_relay() {
    let server = secured(&Server::running(SHOW_LINES), "implicit", ECDSA);
    let listener = server.listen();
    let socket = TcpStream::connect(listener.address).unwrap();
    let mut client = through_tls(&server, socket, &[], ClientProfile::modern());
    client.expect("ready");
    let relay = relay_of(relay_of(listener.child.process()));
    eventually("it is idle", || is_waiting(relay));
    assert!(!holds_any(relay, &traces_of_key(&server, "priv:")));
}

#[test]
#[ignore = "needs root and packages"]
fn a_crash_while_a_key_is_examined_is_not_a_clean_result() {
    with_realm(|| {
        let crash = compile("crash_on_key", "/run/bin", "-shared -fPIC");
        let server = keyed(Server::running(SHOW_LINES)).variable("LD_PRELOAD", &crash);
        for server in [secured(&server, "implicit", ECDSA), server.flags(&["-a", "user"])] {
            for flag in ["--check", ADDRESS] {
                let (status, report) = server.clone().flags(&[flag]).output();
                assert_has(&report, "the process that checks it died: SIGSEGV");
                assert_eq!(status, 1);
            }
        }
    });
}
