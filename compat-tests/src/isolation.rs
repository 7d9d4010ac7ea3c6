//! A throw-away system for tests that need root: its own network, host name, ptys, /run and
//! /var/log, and an overlay on /etc.

use std::ffi::CStr;
use std::fs;
use std::io::Write;
use std::os::unix::net::UnixDatagram;

use crate::server::binary_under_test;
use crate::terminal::Output;
use crate::tools::sh;

pub const USER: &str = "tester";
pub const PASSWORD: &str = "swordfish-42";
pub const HOME: &str = "/run/home/tester";
/// The prompt of the account's shell.
pub const PROMPT: &str = "ready> ";

const SET_UP: &str = "
    mount --make-rprivate /
    mount -t tmpfs -o mode=755 tmpfs /run
    mount -t tmpfs -o mode=755 tmpfs /var/log
    mount -t devpts -o newinstance,gid=5,mode=620,ptmxmode=666 devpts /dev/pts
    mkdir /run/etc /run/work /run/home /run/bin
    mount -t overlay -o lowerdir=/etc,upperdir=/run/etc,workdir=/run/work overlay /etc
    ip link set lo up
    hostname rig
    cd /etc
    rm -f hosts resolv.conf gettytab issue.net ttyaction default/telnetd krb5.keytab nologin
    rm -f pam.d/telnet pam.d/telnet-secure pam.d/telnetd
    printf '127.0.0.1 localhost\\n::1 localhost6\\n127.0.1.1 rig.example rig\\n' >hosts
    echo 'nameserver 127.0.0.1' >resolv.conf
    sed -i 's/^hosts:.*/hosts: files dns/' nsswitch.conf
    install -m 664 -g utmp /dev/null /run/utmp
    install -m 664 -g utmp /dev/null /var/log/wtmp
";

#[cfg(target_os = "linux")]
pub(crate) fn enter_namespaces() {
    use nix::sched::{CloneFlags, unshare};
    let spaces = CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWUTS;
    unshare(spaces).expect("this test needs root");
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn enter_namespaces() {
    panic!("this test needs Linux's namespaces");
}

/// Runs `test` on a thread that has its own namespaces. Its children inherit them.
pub fn isolated<T: Send>(test: impl FnOnce() -> T + Send) -> T {
    // The build may need the real network.
    binary_under_test();
    let enter = || {
        enter_namespaces();
        sh(SET_UP);
        test()
    };
    let result = std::thread::scope(|scope| scope.spawn(enter).join());
    result.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// The same, with the account `USER`.
pub fn with_account<T: Send>(test: impl FnOnce() -> T + Send) -> T {
    isolated(|| {
        add_account();
        test()
    })
}

pub fn add_account() {
    sh(&format!(
        "mkdir -p /run/home; useradd -m -k /dev/null -d {HOME} -s /bin/dash -G dialout {USER}
         echo {USER}:{PASSWORD} | chpasswd -c SHA512
         echo \"export PS1='{PROMPT}'\" >{HOME}/.profile"
    ));
}

/// Whether the system's login is util-linux's. If not, it is shadow's.
pub fn has_util_linux_login() -> bool {
    crate::find(&fs::read("/bin/login").unwrap(), "util-linux").is_some()
}

/// Gives the account bash in place of dash.
pub fn use_bash() {
    sh(&format!("usermod -s /bin/bash {USER}"));
}

/// The size of a record of utmp, and where its line, user, host and seconds start.
const RECORD: usize = if cfg!(target_arch = "aarch64") { 400 } else { 384 };
const LINE: usize = 8;
const NAME: usize = 44;
const HOST: usize = 76;
const SECONDS: usize = if cfg!(target_arch = "aarch64") { 344 } else { 340 };

/// What a record of utmp stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Login = 7,
    Logout = 8,
}

fn records(path: &str) -> Vec<(Kind, String, String)> {
    let text =
        |field: &[u8]| CStr::from_bytes_until_nul(field).unwrap().to_string_lossy().into_owned();
    let record = |bytes: &[u8]| {
        let kind = [Kind::Login, Kind::Logout].into_iter().find(|&kind| kind as u8 == bytes[0])?;
        Some((kind, text(&bytes[NAME..]), text(&bytes[HOST..])))
    };
    fs::read(path).unwrap().chunks_exact(RECORD).filter_map(record).collect()
}

/// The users that utmp has as logged in, with their hosts.
pub fn logged_in() -> Vec<(String, String)> {
    let logins = records("/run/utmp").into_iter().filter(|(kind, ..)| *kind == Kind::Login);
    logins.map(|(_, user, host)| (user, host)).collect()
}

pub fn history() -> Vec<Kind> {
    records("/var/log/wtmp").into_iter().map(|(kind, ..)| kind).collect()
}

/// Makes this the only record of utmp.
pub fn plant_login(line: &str, user: &str, seconds: i32) {
    let mut record = [0; RECORD];
    let fields = [
        (0, &[Kind::Login as u8][..]),
        (LINE, line.as_bytes()),
        (NAME, user.as_bytes()),
        (SECONDS, &seconds.to_le_bytes()),
    ];
    for (at, bytes) in fields {
        record[at..at + bytes.len()].copy_from_slice(bytes);
    }
    fs::write("/run/utmp", record).unwrap();
}

pub fn open_ptys() -> usize {
    fs::read_dir("/dev/pts").unwrap().count() - 1
}

/// Stands in for syslogd. Each message becomes a line.
pub fn syslog() -> Output {
    read_syslog(syslog_socket())
}

pub fn syslog_socket() -> UnixDatagram {
    let socket = UnixDatagram::bind("/run/syslog").unwrap();
    sh("chmod 666 /run/syslog; [ ! -S /dev/log ] || mount --bind /run/syslog /dev/log");
    socket
}

pub fn read_syslog(socket: UnixDatagram) -> Output {
    socket.set_read_timeout(Some(crate::wait_limit())).unwrap();
    let (reader, mut writer) = std::io::pipe().unwrap();
    std::thread::spawn(move || {
        let mut message = [0; 4096];
        while let Ok(length) = crate::uninterrupted(|| socket.recv(&mut message))
            && writer.write_all(&[&message[..length], b"\n"].concat()).is_ok()
        {}
    });
    Output::new(reader)
}
