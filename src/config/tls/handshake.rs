//! The shapes of what a TLS server signs. The key may be in use elsewhere too, so a relay that has
//! been taken over must get no certificate, token or client's proof signed with it.

use rustls::SignatureScheme;

/// RFC 8446, section 4.4.3.
const CONTEXT: &[u8] = b"TLS 1.3, server CertificateVerify\0";
/// How the random of a server that has TLS 1.3 ends under TLS 1.2. RFC 8446, section 4.1.3.
const DOWNGRADE: &[u8] = b"DOWNGRD\x01";

pub fn is_servers_part(scheme: SignatureScheme, message: &[u8]) -> bool {
    use SignatureScheme::{RSA_PKCS1_SHA256, RSA_PKCS1_SHA384, RSA_PKCS1_SHA512};

    let Some((start, rest)) = message.split_first_chunk::<64>() else { return false };
    let is_for_tls_1_2 = matches!(scheme, RSA_PKCS1_SHA256 | RSA_PKCS1_SHA384 | RSA_PKCS1_SHA512);
    match rest.strip_prefix(CONTEXT) {
        Some(hash) => *start == [b' '; 64] && matches!(hash.len(), 32 | 48) && !is_for_tls_1_2,
        None => start.ends_with(DOWNGRADE) && is_key_share(rest) && !is_asn1(message),
    }
}

/// What follows the two randoms in TLS 1.2: a point on P-256, P-384 or X25519. RFC 8422, section 5.4.
fn is_key_share(parameters: &[u8]) -> bool {
    let [3, 0, group, length, point @ ..] = parameters else { return false };
    let mut groups = rustls::crypto::aws_lc_rs::DEFAULT_KX_GROUPS.iter();
    let known = groups.find(|known| u16::from(known.name()) == u16::from(*group));
    matches!((group, length, point), (23, 65, [4, ..]) | (24, 97, [4, ..]) | (29, 32, _))
        && point.len() == usize::from(*length)
        // Agreeing on a key fails for a point that is not on the curve.
        && known.is_some_and(|known| known.start_and_complete(point).is_ok())
}

/// Whether the whole message could be a certificate, a request or any of their kin, in DER or BER.
/// TLS 1.2 lets the peer choose the first 32 bytes, and its fixed ones fit inside an attribute. About
/// one honest client's random in a million looks like this.
fn is_asn1(message: &[u8]) -> bool {
    let [0x30 | 0x31, first, rest @ ..] = message else { return false };
    let size = usize::from(first.saturating_sub(0x80));
    let Some((digits, contents)) = rest.split_at_checked(size) else { return false };
    let spans_all = match first {
        0..0x80 => usize::from(*first) == contents.len(),
        0x80 => contents.ends_with(&[0, 0]),
        _ => {
            matches!(digits, [zeros @ .., last] if usize::from(*last) == contents.len() && zeros.iter().all(|&d| d == 0))
        }
    };
    spans_all && matches!(contents, [0x02 | 0x06 | 0x30 | 0x31 | 0xa0..=0xa2, ..])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn passes(message: &[u8]) -> bool {
        is_servers_part(SignatureScheme::RSA_PSS_SHA256, message)
    }

    fn key_share(start: &[u8], parameters: &[u8]) -> Vec<u8> {
        [start, &[9; 56][start.len()..], DOWNGRADE, parameters].concat()
    }

    #[test]
    fn only_a_servers_proof_or_key_share_will_do() {
        let proof = [&[b' '; 64], CONTEXT, &[7; 32]].concat();
        let x25519 = [&[3, 0, 29, 32][..], &[7; 32]].concat();
        for good in [&proof, &key_share(&[], &x25519)] {
            assert!(passes(good));
            assert!((0..good.len()).all(|length| !passes(&good[..length])));
            assert!(!passes(&[good, &b"x"[..]].concat()));
        }
        assert!(!is_servers_part(SignatureScheme::RSA_PKCS1_SHA256, &proof));
        for bad in [
            [&[b' '; 64][..], b"TLS 1.3, client CertificateVerify\0", &[7; 32]].concat(),
            [&[0x30; 64], CONTEXT, &[7; 32]].concat(),
            [&[9; 64][..], &x25519].concat(),
            key_share(&[], &[&[3, 0, 24, 97, 4][..], &[7; 96]].concat()),
        ] {
            assert!(!passes(&bad), "{bad:?}");
        }
    }

    #[test]
    fn a_certificate_request_in_the_shape_of_a_key_share_is_refused() {
        let x25519 = [&[3, 0, 29, 32][..], &[7; 30], &[0, 0]].concat();
        for start in
            [&[0x30, 98, 2][..], &[0x30, 0x81, 97, 2], &[0x30, 0x82, 0, 96, 0xa0], &[0x30, 0x80, 2]]
        {
            assert!(!passes(&key_share(start, &x25519)), "{start:?}");
        }
        assert!(passes(&key_share(&[0x30, 97, 2], &x25519)));
    }
}
