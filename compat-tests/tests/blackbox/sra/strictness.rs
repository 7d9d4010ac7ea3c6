//! SRA admits no one whom login's own prompt would refuse. Each case is tried both ways.

use compat_tests::client::{Client, ClientProfile};
use compat_tests::isolation::{PASSWORD, PROMPT, USER};
use compat_tests::server::Server;
use compat_tests::sra::{self, SraKey};
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;

use super::{refuse_encryption, server, with_service};
use crate::account::{logins, open_roots_account};
use crate::{assert_has, assert_lacks};

const TOKEN_SECRET: &str = "3132333435363738393031323334353637383930";

/// Puts a rule at the top of each login's service, but not of SRA's.
fn add_to_logins(rule: &str) {
    sh(&format!("cd /etc/pam.d; sed -i '1i {rule}' $(ls login remote telnet 2>/dev/null)"));
}

/// Answers login's questions with the name and the password, and returns whether a shell follows.
fn prompt_admits(server: &Server, name: &str) -> bool {
    let mut session = server.connect(ClientProfile::modern());
    session.expect("login: ");
    session.line(name);
    let mut has_answered = false;
    loop {
        let text = String::from_utf8_lossy(session.text()).into_owned();
        if text.contains("Password: ") && !std::mem::replace(&mut has_answered, true) {
            session.line(PASSWORD);
        }
        if text.contains(PROMPT) || text.contains("incorrect") || session.pump().is_err() {
            return text.contains(PROMPT);
        }
    }
}

/// An enciphered session, if the password is accepted.
fn by_sra(server: &Server, name: &str, password: &str) -> Option<compat_tests::server::Session> {
    let mut session = server.connect(sra::profile());
    let key = SraKey::agree(&mut session);
    key.is_accepted(&mut session, name, password).then(|| {
        key.encipher(&mut session);
        session
    })
}

#[test]
#[ignore = "needs root"]
fn whom_login_refuses_gets_the_answer_to_a_wrong_password() {
    let cases: [(&str, &(dyn Fn() + Sync)); 7] = [
        ("root", &|| {
            sh("echo tty1 >/etc/securetty");
            add_to_logins("auth requisite pam_securetty.so");
        }),
        ("root", &|| {
            sh("echo tty1 >/etc/securetty");
            add_to_logins("account requisite pam_securetty.so");
        }),
        (USER, &|| {
            sh("echo '-:tester:127.0.0.1' >/etc/security/access.conf");
            add_to_logins("account requisite pam_access.so");
        }),
        (USER, &|| drop(sh("chage -E 1 tester"))),
        (USER, &|| drop(sh("usermod -L tester"))),
        (USER, &|| drop(sh("echo closed >/etc/nologin"))),
        (USER, &|| drop(sh("passwd -d tester; sed -i 's/ nullok//' /etc/pam.d/common-auth"))),
    ];
    std::thread::scope(|scope| {
        for (case, (name, restrict)) in cases.into_iter().enumerate() {
            let test = move || {
                open_roots_account();
                let servers = logins();
                by_sra(&servers[0], name, PASSWORD).unwrap().expect(PROMPT);
                restrict();
                for server in servers {
                    assert!(!prompt_admits(&server, name), "case {case}");
                    assert!(by_sra(&server, name, PASSWORD).is_none(), "case {case}");
                }
            };
            scope.spawn(move || with_service(test));
        }
    });
}

#[test]
#[ignore = "needs root"]
fn an_empty_password_is_as_good_as_at_the_prompt() {
    with_service(|| {
        sh("passwd -d tester");
        for server in logins() {
            assert!(prompt_admits(&server, USER));
            by_sra(&server, USER, "").unwrap().expect(PROMPT);
        }
    });
}

/// Login's prompt is the first thing that asks, and then the password is typed.
fn answer_login(client: &mut Client) {
    assert_lacks(&client.expect("Password: "), PROMPT);
    client.line(PASSWORD);
}

#[test]
#[ignore = "needs root"]
fn login_asks_for_a_new_password_but_only_in_an_enciphered_session() {
    with_service(|| {
        sh("chage -d 0 tester");
        for server in logins() {
            let mut session = by_sra(&server, USER, PASSWORD).unwrap();
            answer_login(&mut session);
            session.expect("required to change your password");

            let mut session = server.connect(sra::profile());
            assert!(SraKey::agree(&mut session).is_accepted(&mut session, USER, PASSWORD));
            refuse_encryption(&mut session);
            let told = session.rest();
            assert_has(&told, "your answers would not be enciphered");
            assert_lacks(&told, "assword");
        }
    });
}

#[test]
#[ignore = "needs root and packages"]
fn a_second_factor_is_left_to_login() {
    const RULE: &str = "auth required pam_oath.so usersfile=/etc/users.oath";
    with_service(|| {
        let servers = logins().into_iter().map(|server| server.flags(&["-a", "valid"]));
        let servers: Vec<_> = servers.collect();
        let log_in_with_token = |server: &Server| {
            sh(&format!("umask 077; echo 'HOTP {USER} - {TOKEN_SECRET}' >/etc/users.oath"));
            let mut session = by_sra(server, USER, PASSWORD).unwrap();
            answer_login(&mut session);
            session.expect("(OATH)");
            session.expect(": ");
            session.line(sh(&format!("oathtool {TOKEN_SECRET}")).trim());
            session.expect(PROMPT);
        };
        let append = |files: &str| {
            sh(&format!(
                "cd /etc/pam.d; for f in $(ls {files} 2>/dev/null); do echo '{RULE}' >>$f; done"
            ))
        };

        // Login would not ask for what SRA's own service wants.
        sh(&format!("umask 077; echo 'HOTP {USER} - {TOKEN_SECRET}' >/etc/users.oath"));
        append("telnetd");
        assert!(by_sra(&servers[0], USER, PASSWORD).is_none());
        append("login remote telnet");
        servers.iter().for_each(log_in_with_token);
        super::install_service();
        servers.iter().for_each(log_in_with_token);
        assert!(by_sra(&servers[0], USER, "wrong").is_none());
    });
}

#[test]
#[ignore = "needs root"]
fn a_login_that_we_do_not_know_is_never_given_minus_f() {
    with_service(|| {
        let server = server(&["-h"]);
        let script = server.script("wrapper", "shift 3; echo \"[$*]\"");
        let mut session = by_sra(&server.flags(&["-L", &script]), USER, PASSWORD).unwrap();
        assert_eq!(session.rest(), "[tester]\r\n");
    });
}
