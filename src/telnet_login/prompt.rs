//! Asks the user, on the terminal.

use std::io::{self, Write};

use nix::sys::signal::{SigSet, Signal};
use nix::sys::termios::{LocalFlags, SetArg, tcgetattr, tcsetattr};
use zeroize::Zeroizing;

use crate::sys_term::pam::Conversation;

/// PAM_MAX_RESP_SIZE
const MAX_ANSWER: usize = 512;

/// Passes PAM's prompts and messages to the terminal.
pub struct Prompter;

impl Conversation for Prompter {
    fn ask(&self, prompt: &str, echo: bool) -> Option<Zeroizing<Vec<u8>>> {
        let usual = tcgetattr(io::stdin()).ok()?;
        let mut modes = usual.clone();
        if !echo {
            modes.local_flags.remove(LocalFlags::ECHO | LocalFlags::ECHONL);
        }
        // What was typed before the prompt was not meant for it.
        tcsetattr(io::stdin(), SetArg::TCSAFLUSH, &modes).ok()?;
        show(prompt);
        let answer = read_line();
        tcsetattr(io::stdin(), SetArg::TCSANOW, &usual).ok()?;
        show(if echo { "" } else { "\n" });
        answer
    }

    fn tell(&self, message: &str) {
        show(&format!("{}\n", message.trim_end_matches('\n')));
    }
}

fn show(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}

/// Unbuffered, so that no copy of a password stays behind and none of the shell's input is taken.
fn read_line() -> Option<Zeroizing<Vec<u8>>> {
    let mut line = Zeroizing::new(Vec::with_capacity(MAX_ANSWER));
    let mut byte = [0];
    loop {
        match (nix::unistd::read(io::stdin(), &mut byte), byte) {
            (Ok(1), [b'\n']) => return Some(line),
            (Ok(1), [byte]) if line.len() < MAX_ANSWER => line.push(byte),
            (Ok(1), _) => {}
            _ => return None,
        }
    }
}

/// Blocks the signals of ^C, ^\ and ^Z, and that of the limit on file size, so that none cuts PAM's
/// work short. The shell starts with none blocked.
pub fn block_interruptions() {
    let signals = [Signal::SIGINT, Signal::SIGQUIT, Signal::SIGTSTP, Signal::SIGXFSZ];
    let _ = SigSet::from_iter(signals).thread_block();
}
