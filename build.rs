//! Links GCC's unwinder into the programs, where it is to be had. Otherwise each server that inetd
//! starts loads libgcc_s, which costs time and private pages.

use std::env;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if is_native_gnu_build() && cc_has("libgcc_eh.a") {
        // Whole, because the linker may meet it before the code that needs it.
        println!("cargo::rustc-link-lib=static:-bundle,+whole-archive=gcc_eh");
    }
}

/// Only then is `cc` the linker.
fn is_native_gnu_build() -> bool {
    let target = env::var("TARGET").unwrap_or_default();
    target.contains("-linux-gnu")
        && env::var("HOST").is_ok_and(|host| host == target)
        && env::var_os("RUSTC_LINKER").is_none()
}

/// A name that it cannot find comes back as it is, and one that it can as a full path.
fn cc_has(library: &str) -> bool {
    let answer = Command::new("cc").arg(format!("-print-file-name={library}")).output();
    answer.is_ok_and(|answer| answer.stdout.starts_with(b"/"))
}
