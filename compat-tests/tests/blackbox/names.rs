//! The peer's name.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use compat_tests::client::ClientProfile;
use compat_tests::isolation::isolated;
use compat_tests::server::Server;
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;

use crate::assert_has;

fn host_given_to_login(flags: &[&str]) -> String {
    let server = Server::running("echo $2").without("-N").flags(flags);
    server.connect(ClientProfile::modern()).rest().trim().into()
}

/// A name server that gives every address the name `name`, and every name the address `address`.
fn serve_dns(name: &'static str, address: [u8; 4]) {
    sh(": >/etc/hosts");
    let socket = UdpSocket::bind("127.0.0.1:53").unwrap();
    socket.set_read_timeout(Some(compat_tests::wait_limit())).unwrap();
    std::thread::spawn(move || {
        let mut query = [0; 512];
        while let Ok((length, asker)) = compat_tests::uninterrupted(|| socket.recv_from(&mut query))
        {
            let (mut reply, kind) = (query[..length].to_vec(), query[length - 3]);
            let labels = name
                .split('.')
                .chain([""])
                .map(|label| [&[label.len() as u8], label.as_bytes()].concat());
            let data = match kind {
                1 => address.to_vec(),
                12 => labels.flatten().collect(),
                _ => Vec::new(),
            };
            (reply[2], reply[3]) = (0x81, 0x80);
            if !data.is_empty() {
                reply[7] = 1;
                reply.extend([0xc0, 12, 0, kind, 0, 1, 0, 0, 0, 0, 0, data.len() as u8]);
                reply.extend(data);
            }
            socket.send_to(&reply, asker).unwrap();
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_confirmed_name_is_used_if_it_fits() {
    isolated(|| {
        serve_dns("desk.example", [127, 0, 0, 1]);
        for flags in [&[][..], &["-U"], &["-u", "12"]] {
            assert_eq!(host_given_to_login(flags), "desk.example");
        }
        for flags in [&["-u11"][..], &["-u0"], &["-N"], &["-U", "-N"]] {
            assert_eq!(host_given_to_login(flags), "127.0.0.1");
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_forged_or_malformed_reverse_name_counts_for_nothing() {
    for (name, address) in [
        ("trusted.example", [127, 9, 9, 9]),
        ("127.1", [127, 0, 0, 1]),
        ("-f.example", [127, 0, 0, 1]),
    ] {
        isolated(|| {
            serve_dns(name, address);
            assert_eq!(host_given_to_login(&[]), "127.0.0.1");
            assert_has(&host_given_to_login(&["-U"]), "telnetd: Couldn't resolve your address");
        });
    }
}

#[test]
#[ignore = "needs root"]
fn dead_dns_delays_the_prompt_by_the_deadline_and_is_not_asked_needlessly() {
    isolated(|| {
        sh(": >/etc/hosts; echo 'options timeout:30' >>/etc/resolv.conf");
        let black_hole = UdpSocket::bind("127.0.0.1:53").unwrap();
        black_hole.set_nonblocking(true).unwrap();
        for flag in ["-N", "-u0"] {
            assert_has(
                &Server::running(":")
                    .without("-N")
                    .without("-h")
                    .flags(&[flag])
                    .connect(ClientProfile::modern())
                    .rest(),
                "(rig)",
            );
            assert!(black_hole.recv(&mut [0; 512]).is_err());
        }
        let began = Instant::now();
        assert_eq!(host_given_to_login(&[]), "127.0.0.1");
        assert!(began.elapsed() >= Duration::from_secs(2));
    });
}

#[test]
#[ignore = "needs root"]
fn issue_net_shows_our_full_name() {
    isolated(|| {
        let server = Server::running(":").without("-N").without("-h").file("issue.net", "%h");
        assert_eq!(server.connect(ClientProfile::modern()).rest(), "rig.example\r\n");
    });
}
