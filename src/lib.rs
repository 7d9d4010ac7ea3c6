//! A telnet server that drops in for BSD's and NetKit's. Its manual is telnetd(8), and
//! `docs/architecture.md` is the guide to this source.
//!
//! The library exists for the programs of this package. It offers nothing but their `main`.

// Nothing that a client sends may be able to cause a panic. Only `sys_term` indexes, and only by
// the kernel's counts and its own constants.
#![cfg_attr(
    not(any(test, fuzzing)),
    deny(clippy::unwrap_used, clippy::expect_used, clippy::indexing_slicing, clippy::panic)
)]

mod auth;
mod channel;
mod cli;
mod config;
mod defs;
mod encrypt;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod listener;
mod log;
mod monitor;
mod relay;
mod session;
mod slc;
mod start;
mod state;
mod sys_term;
#[cfg(feature = "pam")]
mod telnet_login;
mod termstat;
mod utility;
mod wire;

pub use start::main;
#[cfg(feature = "pam")]
pub use telnet_login::main as telnet_login_main;
