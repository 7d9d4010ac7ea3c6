//! A throw-away KDC, and the client's side of Kerberos.

use std::net::TcpStream;
use std::process::{Command, Stdio};

use compat_tests::client::{Client, ClientProfile};
use compat_tests::codes::Message::Verb;
use compat_tests::codes::*;
use compat_tests::eventually;
use compat_tests::isolation::{USER, with_account};
use compat_tests::process::OwnedChild;
use compat_tests::server::{Server, Session};
use compat_tests::tools::{compile, sh, unpacked};

pub const MUTUAL: u8 = 2;
pub const ONE_WAY: u8 = 0;
pub const HOST: &str = "host/localhost";

/// Runs `test` with the principals `tester` and `stranger`, and a ticket for the first. The keytab
/// is /etc/krb5.keytab, with keys for `host` and `HTTP`.
pub fn with_realm(test: impl FnOnce() + Send) {
    with_account(|| {
        let kdc = unpacked("krb5-kdc", "usr").display().to_string();
        let kadmin = unpacked("krb5-admin-server", "usr/sbin/kadmin.local").display().to_string();
        let modules = sh(&format!("echo {kdc}/lib/*/krb5/plugins/kdb"));
        let configuration = format!(
            "[libdefaults]\n default_realm = TEST\n dns_lookup_kdc = false\n\
             dns_canonicalize_hostname = false\n qualify_shortname = \"\"\n udp_preference_limit = 1\n\
             default_ccache_name = /run/cache\n default_rcache_name = file2:/run/replays\n\
             [dbmodules]\n db_module_dir = {modules}\
             [realms]\n TEST = {{\n kdc = 127.0.0.1\n kdc_listen = 127.0.0.1\n kdc_tcp_listen = 127.0.0.1\n\
             database_name = /run/principals\n key_stash_file = /run/stash\n }}\n\
             [domain_realm]\n localhost = TEST\n"
        );
        std::fs::write("/etc/krb5.conf", configuration).unwrap();
        sh(&format!(
            "{kdc}/sbin/kdb5_util create -s -P master
             for user in {USER} stranger; do {kadmin} addprinc -pw secret $user; done
             for service in host HTTP; do
                 {kadmin} addprinc -randkey $service/localhost
                 {kadmin} ktadd $service/localhost
             done"
        ));
        let _kdc = OwnedChild(
            Command::new(format!("{kdc}/sbin/krb5kdc"))
                .arg("-n")
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        );
        eventually("the KDC listens", || TcpStream::connect("127.0.0.1:88").is_ok());
        kinit(USER);
        compile_against_krb5("make_request", "");
        test();
    });
}

pub fn compile_against_krb5(name: &str, flags: &str) -> String {
    let (krb5, com_err) =
        (unpacked("krb5-multidev", "usr/include/mit-krb5"), unpacked("comerr-dev", "usr/include"));
    compile(
        name,
        "/run/bin",
        &format!("-I{} -I{} {flags} -l:libkrb5.so.3", krb5.display(), com_err.display()),
    )
}

pub fn kinit(arguments: &str) {
    sh(&format!("echo secret | kinit -f {arguments}"));
}

/// The server, with the realm's keytab.
pub fn keyed(mut server: Server) -> Server {
    server.environment.clear();
    server
}

/// What a Kerberos client would send, and the key that it would then use.
pub struct Request {
    pub modifier: u8,
    pub bytes: Vec<u8>,
    pub subkey: Vec<u8>,
    pub forwarded: Vec<u8>,
}

impl Request {
    pub fn new(service: &str, modifier: u8, padding: usize) -> Self {
        let output = sh(&format!("/run/bin/make_request {service} {modifier} {padding}"));
        let byte = |pair: &[u8]| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap();
        let mut lines = output.lines().map(|line| line.as_bytes().chunks(2).map(byte).collect());
        let mut next = || lines.next().unwrap();
        Self { modifier, bytes: next(), subkey: next(), forwarded: next() }
    }

    pub fn mutual() -> Self {
        Self::new(HOST, MUTUAL, 0)
    }

    pub fn send(&self, client: &mut Client, account: &str) {
        client.say(sub(AUTHENTICATION, [b"\x03", account.as_bytes()].concat()));
        client.say(sub(AUTHENTICATION, [&[0, 2, self.modifier, 0], &self.bytes[..]].concat()));
    }

    pub fn forward(&self, client: &mut Client) {
        client.say(sub(AUTHENTICATION, [&[0, 2, self.modifier, 4], &self.forwarded[..]].concat()));
    }

    /// Connects and presents the ticket. Login waits until `proceed` is called.
    pub fn present(&self, server: &Server, account: &str) -> Session {
        let mut session = server.connect(
            ClientProfile::modern().willing(AUTHENTICATION).ignoring(NAWS).ignoring(ENCRYPT),
        );
        assert_eq!(session.expect_sub(AUTHENTICATION, &[1]), [2, MUTUAL, 2, ONE_WAY]);
        self.send(&mut session, account);
        session
    }

    /// The principal that was accepted, or the reason for the rejection.
    pub fn verdict(&self, client: &mut Client) -> Result<String, String> {
        client.expect_such("a verdict", |message| match message {
            Message::Sub(AUTHENTICATION, body) => match &body[..] {
                [2, 2, _, 2, principal @ ..] => Some(Ok(String::from_utf8_lossy(principal).into())),
                [2, 2, _, 1, reason @ ..] => Some(Err(String::from_utf8_lossy(reason).into())),
                _ => None,
            },
            _ => None,
        })
    }
}

/// Gives the answers that the server is still waiting for.
pub fn proceed(client: &mut Client) {
    let no_more_tickets = sub(AUTHENTICATION, [0, 0, 0]);
    client.send(
        [no_more_tickets, Verb(WONT, NAWS), Verb(DONT, ENCRYPT)]
            .map(|message| message.bytes())
            .concat(),
    );
}
