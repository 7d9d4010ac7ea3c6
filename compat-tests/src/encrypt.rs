//! The client's side of the ENCRYPT option.

use std::io::{self, Read, Write};
use std::net::TcpStream;

use cfb_mode::cipher::{BlockCipherEncrypt, KeyInit, KeyIvInit};
use cfb_mode::{BufDecryptor, BufEncryptor};

use crate::client::Client;
use crate::codes::Message::Verb;
use crate::codes::*;

/// A socket with a cipher in each direction.
struct Enciphered<C: BlockCipherEncrypt>(TcpStream, BufDecryptor<C>, BufEncryptor<C>);

impl<C: BlockCipherEncrypt> Read for Enciphered<C> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| self.1.decrypt(&mut buffer[..count]))
    }
}

impl<C: BlockCipherEncrypt> Write for Enciphered<C> {
    fn write(&mut self, plain: &[u8]) -> io::Result<usize> {
        let mut bytes = plain.to_vec();
        self.2.encrypt(&mut bytes);
        self.0.write_all(&bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Sets up and starts both directions with the type `kind`. Returns the types that the server has.
pub fn start<C>(client: &mut Client, kind: u8, server_key: &[u8], own_key: &[u8]) -> Vec<u8>
where
    C: BlockCipherEncrypt + KeyInit + Send + 'static,
{
    let (own_iv, supported) = (*b"\xffinitial", [1, 2, 1, 10, 3]);
    for message in [Verb(WILL, ENCRYPT), sub(ENCRYPT, supported)] {
        client.say(message);
    }
    let offered = client.expect_sub(ENCRYPT, &[1]);
    let server_iv = client.expect_sub(ENCRYPT, &[0, kind, 1]);
    client.say(sub(ENCRYPT, [2, kind, 2]));
    client.say(sub(ENCRYPT, [&[0, kind, 1], &own_iv[..]].concat()));
    client.say(sub(ENCRYPT, [7, 0]));
    for body in [&[7, 0][..], &[2, kind, 2], &[8, 0]] {
        client.expect_message(sub(ENCRYPT, body));
    }
    client.send([&[8, 0][..], &[5], &[3, 0]].map(|body| sub(ENCRYPT, body).bytes()).concat());
    client.read_size = 1;
    client.expect_message(sub(ENCRYPT, [3, 0]));

    client.read_size = 4096;
    client.stream = Box::new(Enciphered::<C>(
        client.socket.try_clone().unwrap(),
        BufDecryptor::new_from_slices(server_key, &server_iv).unwrap(),
        BufEncryptor::new_from_slices(own_key, &own_iv).unwrap(),
    ));
    offered
}
