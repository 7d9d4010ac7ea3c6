//! The one place where the terminal is typed at, so that `-D ptydata` sees all of it.

use std::io;

use crate::sys_term::pty::Master;
use crate::wire::Wire;

/// Returns how many bytes the terminal had room for.
pub fn write(master: &Master, input: &[u8], wire: &mut Wire) -> io::Result<usize> {
    let count = master.write(input)?;
    if let Some(written @ [_, ..]) = input.get(..count) {
        wire.trace.pty_write(&mut wire.output, written);
    }
    Ok(count)
}
