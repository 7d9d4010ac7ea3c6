//! The private key stays with the monitor.

use std::fs::{self, File};
use std::net::TcpStream;
use std::os::unix::fs::FileExt;

use compat_tests::client::ClientProfile;
use compat_tests::eventually;
use compat_tests::process::Process;
use compat_tests::server::{Server, relay_of};
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;

use crate::tls::{ECDSA, secured, through_tls};
use crate::{SHOW_LINES, assert_has};

/// Pieces of the secret: as DER has it, as a number in memory, and as the file spells it.
fn traces_of_key(server: &Server, field: &str) -> Vec<Vec<u8>> {
    let path = server.path("site.key");
    let text = sh(&format!("openssl pkey -noout -text -in '{path}'"));
    let digits =
        text.split(field).nth(1).unwrap().split([':', '\n', ' ']).filter(|d| !d.is_empty());
    let number: Vec<_> =
        digits.skip(4).take(16).map(|d| u8::from_str_radix(d, 16).unwrap()).collect();
    let line = fs::read_to_string(path).unwrap().lines().nth(2).unwrap()[..20].into();
    vec![number.iter().rev().copied().collect(), number, line]
}

fn holds_any(process: Process, traces: &[Vec<u8>]) -> bool {
    let memory = File::open(format!("/proc/{}/mem", process.0)).unwrap();
    process.read("maps").lines().filter(|line| line.contains(" rw")).any(|line| {
        let mut ends = line.split(['-', ' ']).map(|hex| u64::from_str_radix(hex, 16).unwrap());
        let (start, end) = (ends.next().unwrap(), ends.next().unwrap());
        let mut bytes = vec![0; (end - start) as usize];
        memory.read_exact_at(&mut bytes, start).unwrap();
        traces.iter().any(|trace| memchr::memmem::find(&bytes, trace).is_some())
    })
}

#[test]
#[ignore = "needs root and packages"]
fn neither_the_relay_nor_the_listener_ever_has_the_key_in_memory() {
    for (algorithm, field) in [(ECDSA, "priv:"), ("rsa:2048", "prime1:"), ("ed25519", "priv:")] {
        let server = secured(&Server::running(SHOW_LINES), "implicit", algorithm);
        sh(&format!("cd '{}'; cat site.key site.crt >both", server.path("")));
        let (traces, both) = (traces_of_key(&server, field), server.path("both"));
        let listener = server.clone().flags(&["--tls-cert", &both, "--tls-key", &both]).listen();
        let socket = TcpStream::connect(listener.address).unwrap();
        let monitor = relay_of(listener.child.process());
        let relay = relay_of(monitor);
        eventually("the search finds the monitor's key", || {
            monitor.read("wchan").contains("poll") && holds_any(monitor, &traces)
        });
        assert!(!holds_any(relay, &traces), "{algorithm}, before the handshake");
        let mut client = through_tls(&server, socket, &[], ClientProfile::modern());
        client.expect("ready");
        assert!(!holds_any(relay, &traces), "{algorithm}, after the handshake");
        assert!(!holds_any(listener.child.process(), &traces), "{algorithm}, in the listener");
    }
}

#[test]
#[cfg_attr(target_os = "netbsd", ignore = "needs OpenSSL 3")]
fn the_monitor_signs_every_kind_of_handshake() {
    for algorithm in [ECDSA, "ec -pkeyopt ec_paramgen_curve:P-384", "rsa:2048", "ed25519"] {
        let listener = secured(&Server::running("echo signed"), "implicit", algorithm).listen();
        let mut kinds = vec![
            "-tls1_2 -groups P-384:P-256",
            "-tls1_3 -ciphersuites TLS_AES_128_GCM_SHA256",
            "-tls1_3 -ciphersuites TLS_AES_256_GCM_SHA384",
        ];
        if algorithm.starts_with("rsa") {
            kinds.extend(["-tls1_2 -groups X25519 -sigalgs RSA+SHA256", "-tls1_2 -groups P-256"]);
        }
        for kind in kinds {
            let address = listener.address;
            assert_has(
                &sh(&format!("openssl s_client -quiet {kind} -connect {address}")),
                "signed",
            );
        }
    }
}
