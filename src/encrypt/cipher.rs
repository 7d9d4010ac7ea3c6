//! The ENCRYPT types, and how each takes its key from the Kerberos subkey or SRA's DES key.
//!
//! The RFCs were written for DES keys. With today's AES keys, the rule is what real clients do.

use zeroize::Zeroizing;

use crate::defs::Side;

/// The initial vector of a 64-bit block cipher.
pub type Iv = [u8; 8];

/// The ENCRYPT types that we support, with their numbers on the wire.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CipherType {
    Des = 1,
    Des3 = 3,
    Cast128 = 10,
}

impl CipherType {
    /// The types that `subkey` can key, best first.
    pub fn usable(subkey: &[u8]) -> impl Iterator<Item = Self> {
        let all = [Self::Des3, Self::Cast128, Self::Des];
        all.into_iter().filter(|kind| kind.key(subkey, Side::Server).is_some())
    }

    /// The key for what `sender` sends, put together from the subkey's 8-byte blocks.
    pub fn key(self, subkey: &[u8], sender: Side) -> Option<Zeroizing<Vec<u8>>> {
        let blocks: &[usize] = match (self, subkey.len(), sender) {
            (Self::Des, _, _) => &[0],
            (Self::Des3, 32, Side::Client) => &[1, 3, 0],
            (Self::Des3, 32, Side::Server) => &[0, 1, 2],
            (Self::Des3, 16, Side::Client) => &[1, 0, 1],
            (Self::Des3, 16, Side::Server) => &[0, 1, 0],
            (Self::Cast128, 32, Side::Server) => &[2, 3],
            (Self::Cast128, 16 | 32, _) => &[0, 1],
            _ => return None,
        };
        // Growing the vector would leave unwiped copies behind.
        let mut key = Zeroizing::new(Vec::with_capacity(blocks.len() * 8));
        for &block in blocks {
            key.extend_from_slice(subkey.chunks_exact(8).nth(block)?);
        }
        Some(key)
    }
}
