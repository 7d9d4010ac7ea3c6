//! SRA's arithmetic: Diffie-Hellman for a DES key, and texts that are sealed under that key.

use cbc::cipher::{BlockModeDecrypt, KeyIvInit};
use crypto_bigint::modular::{FixedMontyForm, FixedMontyParams};
use crypto_bigint::{Odd, U192};
use des::Des;
use zeroize::Zeroizing;

use crate::auth::SessionKey;

/// Twice a prime, plus one. So only 0, 1 and -1 would confine the shared value to a few numbers.
const MODULUS: Odd<U192> =
    Odd::<U192>::from_be_hex("D4A0BA0250B6FD2EC626E7EFD637DF76C716E22D0944B88B");
const GENERATOR: U192 = U192::from_u8(3);

/// The longest sealed text that the BSDs' clients can send, in hex digits.
const MAX_SEALED: usize = 512;
const BLOCK: usize = 8;

/// The server's exponent, most significant byte first.
pub type Secret = Zeroizing<[u8; U192::BYTES]>;

/// What the exchange of keys gives the server.
pub struct Agreement {
    /// For the client, in hex digits.
    pub public_value: String,
    pub key: SessionKey,
}

/// `None` if the client's value is malformed or out of range.
pub fn agree(secret: &Secret, client_digits: &[u8]) -> Option<Agreement> {
    let bytes = from_hex(client_digits).filter(|bytes| bytes.len() == U192::BYTES)?;
    let client_value = U192::from_be_slice(&bytes);
    if client_value <= U192::ONE || client_value >= MODULUS.wrapping_sub(&U192::ONE) {
        return None;
    }
    let exponent = Zeroizing::new(U192::from_be_slice(secret.as_slice()));
    let modulus = FixedMontyParams::new_vartime(MODULUS);
    let power = |base| FixedMontyForm::new(&base, &modulus).pow(&*exponent).retrieve();
    let shared = Zeroizing::new(power(client_value));
    // The key is the middle third, least significant byte first.
    let key = shared.to_le_bytes().chunks(BLOCK).nth(1)?.iter().map(with_odd_parity).collect();
    Some(Agreement { public_value: format!("{:X}", power(GENERATOR)), key: SessionKey::new(key) })
}

fn with_odd_parity(byte: &u8) -> u8 {
    let high_bits = byte & !1;
    high_bits | u8::from(high_bits.count_ones().is_multiple_of(2))
}

/// The text ends at its first NUL: clients pad it with whatever was in their buffer.
pub fn unseal(key: &[u8], digits: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
    if digits.len() > MAX_SEALED {
        return None;
    }
    let mut text = Zeroizing::new(from_hex(digits)?);
    let (blocks, []) = text.as_chunks_mut::<BLOCK>() else { return None };
    let mut cipher = cbc::Decryptor::<Des>::new_from_slices(key, &[0; BLOCK]).ok()?;
    for block in blocks {
        cipher.decrypt_block(block.into());
    }
    // A vectorised search would leave copies on the stack.
    let length = text.iter().take_while(|&&byte| byte != 0).count();
    text.truncate(length);
    Some(text)
}

fn from_hex(digits: &[u8]) -> Option<Vec<u8>> {
    let (pairs, []) = digits.as_chunks() else { return None };
    let value = |digit: u8| char::from(digit).to_digit(16);
    pairs.iter().map(|&[high, low]| Some((value(high)? << 4 | value(low)?) as u8)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn secret(digits: &str) -> Secret {
        Secret::new(from_hex(digits.as_bytes()).unwrap().try_into().unwrap())
    }

    /// Captured between NetBSD 7.0's client and server, with an account made for the purpose.
    #[test]
    fn the_keys_and_texts_are_those_of_netbsd() {
        for [server_secret, client_value, server_value, key, sealed, text] in [
            [
                "0002A7B5E3565389496A8F9004234440257BA153A2BB10EA",
                "386131EB18B3798E0E1E3D4314BB69A9E15CDE7B5CFB7B19",
                "C87D36FE34F49DB5F5F26803A39089909E6E8A6483A4184F",
                "497F8F234AB35745",
                "E42BB6E222B241E6B1C7DD34C2E20708",
                "correct-horse-7",
            ],
            [
                "0000000FAB716F66AC65B29B015AC160BF762F972D4B528A",
                "7E3CC4FFD55C5F52E388FCC226F530597EDD59CA30A3C459",
                "B2A246E45409E7353239F762AFF3CF75DE1712C09496D4DD",
                "B057434CBFCE73AE",
                "6055BC7C8DB1C7D0",
                "ada",
            ],
            [
                "0039087684F93375659375009051E3A7B3712F2600640F6C",
                "24E1B925E94CE8EEE7BEEEAB2463998DA92112EC621F7FFE",
                "72A4C27E26DC0EB197AA1955E22381A51518B568D91A2A9E",
                "0B92D6D6321F9252",
                "EEBA4EB3A98BA583D6F01C25B472577555E539CAB4CC959E348F37ECA5D3CF5D",
                "a-much-longer-wrong-password",
            ],
        ] {
            // FreeBSD's client writes its value in lower case.
            for digits in [client_value.into(), client_value.to_lowercase()] {
                let agreement = agree(&secret(server_secret), digits.as_bytes()).unwrap();
                assert_eq!(agreement.public_value, server_value);
                assert_eq!(Some(agreement.key.to_vec()), from_hex(key.as_bytes()));
                assert_eq!(*unseal(&agreement.key, sealed.as_bytes()).unwrap(), text.as_bytes());
            }
        }
    }

    #[test]
    fn a_public_value_is_in_range_and_has_48_digits() {
        let one = secret(&format!("{:048}", 1));
        let small = |last: &str| format!("{last:0>48}");
        let large = |last| format!("D4A0BA0250B6FD2EC626E7EFD637DF76C716E22D0944B8{last}");
        for digits in [small("2"), large("89")] {
            assert_eq!(agree(&one, digits.as_bytes()).unwrap().public_value, small("3"));
        }
        let out_of_range = [small("0"), small("1"), large("8A"), large("8B"), large("8C")];
        let malformed = [small("+2"), small("g2"), small("2") + "00", "02".into(), String::new()];
        for digits in out_of_range.into_iter().chain(malformed) {
            assert!(agree(&one, digits.as_bytes()).is_none(), "{digits}");
        }
    }

    #[test]
    fn a_sealed_text_is_whole_blocks_and_bounded() {
        let is_taken = |digits: usize| unseal(&[1; 8], &b"A".repeat(digits)).is_some();
        assert_eq!([0, 16, 512].map(is_taken), [true; 3]);
        assert_eq!([1, 14, 17, 528].map(is_taken), [false; 4]);
    }
}
