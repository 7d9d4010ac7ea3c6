//! The log's word on who logged in, and fail2ban's reading of it.

use compat_tests::client::{Client, Persona};
use compat_tests::isolation::{self, PASSWORD, USER, with_account};
use compat_tests::server::{Listener, Server};
use compat_tests::tools::{sh, unpacked, workspace};
use compat_tests::transcript::Transcript;

use crate::listener::from_address;
use crate::real_login::log_in;

/// The system's login, and ours if it is built.
pub fn logins() -> Vec<Server> {
    sh(
        "sed -i /pam_faildelay/d /etc/pam.d/login; sed -i 's/pam_unix.so/& nodelay/' /etc/pam.d/common-auth",
    );
    vec![
        Server::bare().flags(&["-N"]),
        #[cfg(feature = "full")]
        crate::pam::server().flags(&["-N"]),
    ]
}

pub fn guess(client: &mut Client) {
    client.expect("login: ");
    client.line(USER);
    client.expect("Password: ");
    client.line("wrong");
    client.expect("Login incorrect");
}

fn next_account(listener: &mut Listener) -> String {
    listener.log.expect(" account=");
    listener.log.expect("\n").trim().into()
}

#[test]
#[ignore = "needs root"]
fn the_last_field_is_who_logged_in() {
    with_account(|| {
        sh(&format!("echo root:{PASSWORD} | chpasswd -c SHA512; usermod -s /bin/true root"));
        let mut listeners: Vec<_> = logins().iter().map(Server::listen).collect();
        for listener in &mut listeners {
            let mut client = listener.connect(Persona::modern());
            client.send(format!("root\r\n{PASSWORD}\r\n"));
            client.rest();
            drop(client);
            assert_eq!(next_account(listener), "root");
        }
        for has_utmp in [true, false] {
            for listener in &mut listeners {
                for is_right in [true, false] {
                    let mut client = listener.connect(Persona::modern());
                    if is_right {
                        log_in(&mut client)
                    } else {
                        guess(&mut client)
                    }
                    client.arm_reset();
                    drop(client);
                    assert_eq!(
                        next_account(listener),
                        if is_right { USER } else { "-" },
                        "{has_utmp}"
                    );
                }
            }
            sh("rm -f /run/utmp");
        }
    });
}

#[test]
#[ignore = "needs root"]
fn neither_a_stale_record_nor_the_account_of_exec_is_a_login() {
    with_account(|| {
        let record =
            "[7] [00001] [ts/0] [root] [pts/0] [] [0.0.0.0] [2020-01-01T00:00:00,000001+00:00]";
        let exec = Server::bare().flags(&["-N", "--user", USER, "--exec", "/bin/true"]);
        for server in [Server::running(":"), exec] {
            sh(&format!("echo '{record}' | utmpdump -r >/run/utmp"));
            assert_eq!(isolation::logged_in().len(), 1);
            let mut listener = server.listen();
            listener.connect(Persona::modern()).rest();
            assert_eq!(next_account(&mut listener), "-");
        }
    });
}

#[test]
#[ignore = "needs root and packages"]
fn fail2ban_finds_the_guessers_and_no_one_else() {
    with_account(|| {
        let mut syslog = isolation::syslog();
        let mut listener = logins()[0].clone().flags(&["-6", "23"]).start();
        listener.address = "127.0.0.1:23".parse().unwrap();
        let mut log = String::new();
        let mut visit = |mut client: Client, deed: fn(&mut Client)| {
            deed(&mut client);
            client.arm_reset();
            drop(client);
            log += &(syslog.expect(" account=") + &syslog.expect("\n"));
        };
        visit(from_address("127.0.0.2", &listener), guess);
        visit(from_address("127.0.0.3", &listener), log_in);
        visit(Client::connect(listener.address, Persona::silent()), |check| drop(check.pump()));
        visit(Client::connect("[::1]:23".parse().unwrap(), Persona::modern()), guess);
        // As syslogd writes them: no priority, and the host's name after the time.
        let filed = |line: &str| {
            let (time, rest) = line.split_once('>').unwrap().1.split_at(15);
            format!("{time} rig{rest}\n")
        };
        std::fs::write("/run/log", log.lines().map(filed).collect::<String>()).unwrap();
        let (package, filter) =
            (unpacked("fail2ban", ""), workspace().join("dist/fail2ban/telnetd.conf"));
        let found = sh(&format!(
            "cd '{}'; cp -r etc/fail2ban /run; cp '{}' /run/fail2ban/filter.d
             PYTHONPATH=usr/lib/python3/dist-packages usr/bin/fail2ban-regex -c /run/fail2ban -o ip /run/log telnetd",
            package.display(),
            filter.display()
        ));
        assert_eq!(found, "127.0.0.2\n::1\n");
    });
}
