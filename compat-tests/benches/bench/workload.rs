//! The small program that every server runs in place of login. It obeys one-word commands.

use std::fs::File;
use std::io::{self, BufRead, Read, Write};
use std::os::fd::AsFd;

use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};

pub const NAME: &str = "bench-login";
pub const PROMPT: &str = "ready> ";
/// Marks the start of a transfer.
pub const GO: &str = "go!";
/// An upload is acknowledged with a dot for each this many bytes.
pub const UPLOAD_STEP: usize = 128 * 1024;
const BLOCK: usize = 64 * 1024;

pub fn run() -> io::Result<()> {
    let mut terminal = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    terminal.write_all(PROMPT.as_bytes())?;
    for line in io::stdin().lock().lines() {
        let command = line?;
        if matches!(command.as_str(), "random" | "upload") {
            let mut modes = tcgetattr(&terminal)?;
            cfmakeraw(&mut modes);
            tcsetattr(&terminal, SetArg::TCSANOW, &modes)?;
        }
        match command.as_str() {
            "text" => {
                stream(&terminal, format!("{}\n", "x".repeat(69)).repeat(BLOCK / 70).as_bytes())?
            }
            "random" => stream(&terminal, &compat_tests::noise(BLOCK))?,
            "upload" => absorb(&terminal)?,
            _ => ["a reply\n", "in several writes\n", PROMPT]
                .iter()
                .try_for_each(|part| terminal.write_all(part.as_bytes()))?,
        }
    }
    Ok(())
}

fn stream(mut terminal: &File, block: &[u8]) -> io::Result<()> {
    terminal.write_all(GO.as_bytes())?;
    loop {
        terminal.write_all(block)?;
    }
}

fn absorb(mut terminal: &File) -> io::Result<()> {
    terminal.write_all(GO.as_bytes())?;
    let mut step = vec![0; UPLOAD_STEP];
    loop {
        terminal.read_exact(&mut step)?;
        terminal.write_all(b".")?;
    }
}
