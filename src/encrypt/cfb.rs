//! The ciphers themselves, which are RustCrypto's.

use cast5::Cast5;
use cfb_mode::cipher::{BlockCipherEncrypt, KeyIvInit};
use cfb_mode::{BufDecryptor, BufEncryptor};
use des::{Des, TdesEde3};

use super::cipher::{CipherType, Iv};
use crate::defs::Side;
use crate::utility::output::Cipher;

pub fn random_iv() -> Option<Iv> {
    let mut iv = Iv::default();
    getrandom::getrandom(&mut iv).ok().map(|()| iv)
}

impl CipherType {
    /// A cipher that enciphers what the server sends, or deciphers what the client sends.
    pub fn stream(self, key: &[u8], iv: &Iv, sender: Side) -> Option<Box<dyn Cipher>> {
        match (self, sender) {
            (Self::Des, Side::Server) => boxed::<BufEncryptor<Des>>(key, iv),
            (Self::Des, Side::Client) => boxed::<BufDecryptor<Des>>(key, iv),
            (Self::Des3, Side::Server) => boxed::<BufEncryptor<TdesEde3>>(key, iv),
            (Self::Des3, Side::Client) => boxed::<BufDecryptor<TdesEde3>>(key, iv),
            (Self::Cast128, Side::Server) => boxed::<BufEncryptor<Cast5>>(key, iv),
            (Self::Cast128, Side::Client) => boxed::<BufDecryptor<Cast5>>(key, iv),
        }
    }
}

fn boxed<C: KeyIvInit + Cipher + 'static>(key: &[u8], iv: &Iv) -> Option<Box<dyn Cipher>> {
    Some(Box::new(C::new_from_slices(key, iv).ok()?))
}

impl<C: BlockCipherEncrypt> Cipher for BufEncryptor<C> {
    fn apply(&mut self, bytes: &mut [u8]) {
        self.encrypt(bytes);
    }
}

impl<C: BlockCipherEncrypt> Cipher for BufDecryptor<C> {
    fn apply(&mut self, bytes: &mut [u8]) {
        self.decrypt(bytes);
    }
}
