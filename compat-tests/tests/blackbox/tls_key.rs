//! The monitor signs the handshake, so that the private key can stay with it.

use compat_tests::server::Server;
use compat_tests::tools::sh;

use crate::assert_has;
use crate::tls::{ECDSA, secured};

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
