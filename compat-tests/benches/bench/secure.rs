//! TLS on connect, against the one peer that has it.

use std::sync::Arc;
use std::time::Instant;

use compat_tests::server::{Kind, Server};
use compat_tests::slow_line::SlowLine;
use compat_tests::tools::certificate;
use compat_tests::transcript::Transcript;
use compat_tests::{shaped, tls};
use rustls::ClientConfig;

use crate::candidate::{Candidate, Link, client_profile};
use crate::latency::{INTERRUPT_TARGET, SERIAL_FLOOD};
use crate::loopback::download;
use crate::measure::{Measure, Row, Target};
use crate::placement::Placement;
use crate::statistics::median;
use crate::workload::{GO, PROMPT};

pub fn all() -> Vec<Measure> {
    let measure = |placement| {
        let target = Target::Times(1.25);
        let rows = vec![
            Row::cost("TLS connect to prompt, ms", target),
            Row::rate("TLS text out, MB/s", target),
        ];
        Measure {
            applies: has_tls,
            ..Measure::placed("tls", placement, rows, connect_and_download)
        }
    };
    let interrupts = [
        interrupt_measure("1 Mbit/s", INTERRUPT_TARGET, |server, config| {
            shaped::interrupt(server, shaped::LATE, |client| tls::start(client, config))
                .0
                .as_secs_f64()
        }),
        Measure {
            rounds: 1,
            is_concurrent: true,
            ..interrupt_measure("9600 bit/s", Target::Times(1.0), |server, config| {
                let mut line = SlowLine::connect(server, 9600);
                tls::start(&mut line.session, config);
                line.interrupt(b"\x03", SERIAL_FLOOD).wait
            })
        },
    ];
    Placement::BOTH.map(measure).into_iter().chain(interrupts).collect()
}

fn has_tls(candidate: &Candidate) -> bool {
    matches!(candidate.kind(), Some(Kind::Ours | Kind::NetKit))
}

fn interrupt_measure(
    rate: &str,
    target: Target,
    interrupt: fn(&Server, &Arc<ClientConfig>) -> f64,
) -> Measure {
    let row = Row::cost(format!("^C to prompt in a flood under TLS at {rate}, s"), target);
    let run = move |candidate: &Candidate| {
        let scripts = Server::of("".as_ref());
        let (server, config) = secured(candidate, &scripts.script("shell", shaped::FLOODING_SHELL));
        interrupt(&server, &config)
    };
    Measure { applies: has_tls, ..Measure::steady("tls-interrupt", row, run) }
}

fn secured(candidate: &Candidate, login: &str) -> (Server, Arc<ClientConfig>) {
    let (kind, binary) = candidate.program.as_ref().unwrap();
    let server = Server::of(binary).flags(&["-h", "-L", login]);
    certificate(server.path("").as_ref(), "site", "rsa:2048");
    let (chain, key) = (server.path("site.crt"), server.path("site.key"));
    let server = match kind {
        Kind::Ours => server.flags(&["--tls=implicit", "--tls-cert", &chain, "--tls-key", &key]),
        _ => server.flags(&[
            "-z",
            "ssl",
            "-z",
            &format!("cert={chain}"),
            "-z",
            &format!("key={key}"),
        ]),
    };
    let config = tls::client_config(&server);
    (server, config)
}

fn open(server: &Server, config: &Arc<ClientConfig>) -> Link {
    let mut session = server.connect(client_profile());
    tls::start(&mut session, config);
    session.expect(PROMPT);
    Link::Network(Box::new(session))
}

fn connect_and_download(candidate: &Candidate) -> Vec<f64> {
    let (server, config) = secured(candidate, &candidate.workload);
    let time_one = |_| {
        let began = Instant::now();
        let _link = open(&server, &config);
        began.elapsed().as_secs_f64() * 1e3
    };
    let connect = median((0..3).map(time_one).collect());
    let mut link = open(&server, &config);
    link.enter("text");
    link.reader().expect(GO);
    vec![connect, download(link)[0]]
}
