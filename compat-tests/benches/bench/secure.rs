//! TLS on connect, against the one peer that has it.

use std::sync::Arc;
use std::time::Instant;

use compat_tests::server::{Kind, Server};
use compat_tests::tls;
use compat_tests::tools::certificate;
use compat_tests::transcript::Transcript;
use rustls::ClientConfig;

use crate::candidate::{Candidate, Link, client_profile};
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
        let applies = |c: &Candidate| matches!(c.kind(), Some(Kind::Ours | Kind::NetKit));
        Measure { applies, ..Measure::placed("tls", placement, rows, connect_and_download) }
    };
    Placement::BOTH.map(measure).into()
}

fn secured(candidate: &Candidate) -> (Server, Arc<ClientConfig>) {
    let (kind, binary) = candidate.program.as_ref().unwrap();
    let server = Server::of(binary).flags(&["-h", "-L", &candidate.workload]);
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
    let (server, config) = secured(candidate);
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
