//! Finds and builds the programs that the tests run.

use std::env;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

pub fn target_dir() -> PathBuf {
    env::var_os("CARGO_TARGET_DIR").map_or(workspace().join("target"), |dir| workspace().join(dir))
}

/// A file of a Debian package that `compat-tests/setup` has unpacked.
pub fn unpacked(package: &str, file: &str) -> PathBuf {
    let path = target_dir().join("packages").join(package).join(file);
    assert!(path.exists(), "{} is missing: run compat-tests/setup", path.display());
    path
}

pub fn cargo() -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    // Build scripts watch the variables that describe a package, and would run again.
    for (name, _) in env::vars().filter(|(name, _)| name.starts_with("CARGO_PKG_")) {
        cargo.env_remove(name);
    }
    cargo.env_remove("CARGO_MANIFEST_DIR").current_dir(workspace());
    cargo
}

/// Builds the server, and returns a copy that no later build replaces.
pub fn build(profile: &str, all_features: bool) -> PathBuf {
    let mut command = cargo();
    command.args(["build", "--quiet", "--locked", "--package=telnetd", "--profile", profile]);
    run(command.args(all_features.then_some("--all-features")));
    let built = target_dir().join(if profile == "dev" { "debug" } else { profile });
    let copies = built.join(if all_features { "with-all-features" } else { "with-no-features" });
    for program in ["telnetd"].into_iter().chain(all_features.then_some("telnet-login")) {
        run(Command::new("install")
            .args(["-C", "-D"])
            .arg(built.join(program))
            .arg(copies.join(program)));
    }
    copies.join("telnetd")
}

/// Runs a command that must succeed, and returns its output.
#[track_caller]
pub fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let (out, errors) =
        (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success(), "{command:?}: {}\n{out}{errors}", output.status);
    out.into_owned()
}

#[track_caller]
pub fn sh(script: &str) -> String {
    run(Command::new("sh").args(["-ec", script]))
}

/// A child writes it: a descriptor of ours could be held by another thread's fork, and a file
/// that is open for writing cannot be run.
pub fn write_script(path: &Path, body: &str) {
    let mut command = Command::new("sh");
    command.args(["-ec", "cat >\"$0\"; chmod 755 \"$0\""]).arg(path).stdin(Stdio::piped());
    let mut writer = command.spawn().unwrap();
    write!(writer.stdin.take().unwrap(), "#!/bin/sh\nPATH=/usr/bin:/bin\n{body}\n").unwrap();
    assert!(writer.wait().unwrap().success());
}

/// Compiles one of the helpers in `tests/c`, and returns the result.
pub fn compile(name: &str, directory: &str, flags: &str) -> String {
    let source = workspace().join("compat-tests/tests/c").join(name).with_extension("c");
    sh(&format!("cc -Wall -Werror -o '{directory}/{name}' '{}' {flags}", source.display()));
    format!("{directory}/{name}")
}

/// Makes a self-signed certificate for `localhost`, and returns it and its key.
pub fn certificate(directory: &Path, name: &str, algorithm: &str) -> (PathBuf, PathBuf) {
    let (certificate, key) =
        (directory.join(format!("{name}.crt")), directory.join(format!("{name}.key")));
    // The OpenSSL of NetBSD 7 has no -addext, and names a curve only through ecparam.
    let make_key = match algorithm.split_once("ec_paramgen_curve:") {
        Some((_, "P-256")) => "ecparam -genkey -noout -name prime256v1".into(),
        Some((_, curve)) => format!("ecparam -genkey -noout -name secp{}r1", &curve[2..]),
        None => format!(
            "genpkey -algorithm {}",
            algorithm.replace("rsa:", "RSA -pkeyopt rsa_keygen_bits:")
        ),
    };
    let settings = "[req]\ndistinguished_name=req\n[site]\nbasicConstraints=CA:FALSE\n\
                    subjectAltName=DNS:localhost,IP:127.0.0.1";
    let (chain, own) = (certificate.display(), key.display());
    sh(&format!(
        "(umask 077; openssl {make_key} >'{own}'); echo '{settings}' >'{chain}.cnf'
         openssl req -new -x509 -sha256 -days 2 -key '{own}' -subj /CN=localhost \
             -config '{chain}.cnf' -extensions site -out '{chain}'"
    ));
    (certificate, key)
}

/// The kinds of key that this system's OpenSSL can make, of those that are given.
pub fn supported<'a>(algorithms: &[&'a str]) -> Vec<&'a str> {
    let has_ed25519 = !sh("openssl version").contains(" 1.0.");
    algorithms.iter().copied().filter(|&algorithm| has_ed25519 || algorithm != "ed25519").collect()
}
