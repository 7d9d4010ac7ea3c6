//! The shapes of what a TLS server signs. The key may be in use elsewhere too, so a relay that has
//! been taken over must get no certificate, token or client's proof signed with it.

/// RFC 8446, section 4.4.3.
const CONTEXT: &[u8] = b"TLS 1.3, server CertificateVerify\0";

pub fn is_servers_part(message: &[u8]) -> bool {
    let Some((start, rest)) = message.split_first_chunk::<64>() else { return false };
    match rest.strip_prefix(CONTEXT) {
        Some(hash) => *start == [b' '; 64] && matches!(hash.len(), 32 | 48),
        None => is_key_share(rest),
    }
}

/// What follows the two randoms in TLS 1.2: a point on P-256, P-384 or X25519. RFC 8422, section 5.4.
fn is_key_share(parameters: &[u8]) -> bool {
    let [3, 0, group, length, point @ ..] = parameters else { return false };
    matches!((group, length), (23, 65) | (24, 97) | (29, 32)) && point.len() == usize::from(*length)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_servers_proof_or_key_share_will_do() {
        let proof = [&[b' '; 64], CONTEXT, &[7; 32]].concat();
        let share = [&[9; 64][..], &[3, 0, 29, 32], &[7; 32]].concat();
        for good in [&proof, &share] {
            assert!(is_servers_part(good));
            assert!((0..good.len()).all(|length| !is_servers_part(&good[..length])));
            assert!(!is_servers_part(&[good, &b"x"[..]].concat()));
        }
        let clients = [&[b' '; 64][..], b"TLS 1.3, client CertificateVerify\0", &[7; 32]].concat();
        assert!(!is_servers_part(&clients));
        assert!(!is_servers_part(&[&[0x30; 64], CONTEXT, &[7; 32]].concat()));
    }
}
