//! SRA on Linux, with the sample PAM service and a scripted client. `bsd` has the real clients.

mod strictness;

use std::net::TcpStream;
use std::time::{Duration, Instant};

use compat_tests::client::{Client, ClientProfile};
use compat_tests::codes::Message::{Sub, Verb};
use compat_tests::codes::*;
use compat_tests::eventually;
use compat_tests::isolation::{PASSWORD, PROMPT, USER, with_account};
use compat_tests::server::{Server, relay_of};
use compat_tests::sra::{self, SRA, SraKey};
use compat_tests::tools::{compile, sh};
use compat_tests::transcript::Transcript;
use nix::sys::signal::Signal;

use crate::account::logins;
use crate::kerberos::realm::{keyed, with_realm};
use crate::pam::install_sample;
use crate::real_login::log_in;
use crate::secrets::holds_any;
use crate::tls::{ECDSA, secured, through_tls};
use crate::{assert_has, assert_lacks};

pub fn install_service() {
    install_sample("telnetd");
}

fn with_service(test: impl FnOnce() + Send) {
    with_account(|| {
        install_service();
        install_sample("telnet");
        test();
    });
}

fn server(flags: &[&str]) -> Server {
    Server::bare().flags(&["-N"]).flags(flags)
}

fn check_row(server: &Server, name: &str) -> String {
    let (_, report) = server.clone().flags(&["--check"]).output();
    let row = report.lines().find_map(|line| line.strip_prefix(name)?.split("  [").next());
    row.unwrap().trim().into()
}

/// Goes on in clear, as a build of the client without ENCRYPT does.
fn refuse_encryption(client: &mut Client) {
    client.say(Verb(DONT, ENCRYPT));
}

#[test]
#[ignore = "needs root"]
fn the_stock_line_logs_a_user_in_and_enciphers_the_session() {
    with_service(|| {
        for server in logins() {
            let mut listener = server.flags(&["-a", "valid", "--max-failures=1"]).listen();
            for is_enciphered in [true, false] {
                let mut client = listener.connect(sra::profile());
                let key = SraKey::agree(&mut client);
                // Neither name may count.
                client.say(sub(AUTHENTICATION, b"\x03root"));
                assert!(key.is_accepted(&mut client, USER, PASSWORD));
                client.say(sub(NEW_ENVIRON, b"\0\0USER\x01root"));
                if is_enciphered {
                    key.encipher(&mut client)
                } else {
                    refuse_encryption(&mut client)
                }
                assert_lacks(&client.expect(PROMPT), "assword");
                client.line("echo \"<$(id -un)>\"; exit");
                assert_has(&client.rest(), "<tester>");
                drop(client);
                listener
                    .log
                    .expect("sra: accepted address=127.0.0.1 account=tester authorised=yes\n");
                let protection = if is_enciphered { "encrypt" } else { "cleartext" };
                listener.log.expect(&format!(" account=tester auth=sra protection={protection}\n"));
                listener.log.expect("reason=exit account=tester\n");
            }
            assert_eq!(
                listener.connect(ClientProfile::modern()).rest(),
                "telnetd: Authorization failed: no SRA password was accepted.\r\n"
            );
        }
    });
}

#[test]
#[ignore = "needs root"]
fn the_log_and_the_title_show_the_least_that_has_been_enciphered() {
    const REQUEST_END: u8 = 6;
    const END: u8 = 4;
    with_service(|| {
        // Where SRA does not know the login program, that asks for itself.
        let mut listener = Server::running("exec /bin/login").listen();
        let mut client = listener.connect(sra::profile());
        let key = SraKey::agree(&mut client);
        assert!(key.is_accepted(&mut client, USER, PASSWORD));
        key.encipher(&mut client);
        log_in(&mut client);
        listener.log.expect(" account=tester auth=sra+password protection=encrypt\n");
        let monitor = listener.child.process().children()[0];
        for (message, shown) in [(REQUEST_END, " tester encrypt-input"), (END, " tester cleartext")]
        {
            client.say(sub(ENCRYPT, [message]));
            compat_tests::eventually(shown, || monitor.title().ends_with(shown));
        }
    });
}

#[test]
#[ignore = "needs root"]
fn it_is_offered_only_by_its_own_service_and_where_the_flags_allow() {
    with_account(|| {
        let is_offered = |server: &Server| {
            let mut session = server.connect(ClientProfile::modern());
            session.expect_message(Verb(DO, TTYPE));
            session.messages().contains(&Verb(DO, AUTHENTICATION))
        };
        let assert_obstacle = |server: Server, why: &str| {
            assert_eq!(check_row(&server, "sra:"), format!("not offered, because {why}"));
            server
        };
        // Without auth rules of its own, the service would have those of `other`.
        for preparation in [":", "echo '@include common-account' >/etc/pam.d/telnetd"] {
            sh(preparation);
            assert!(!is_offered(&assert_obstacle(
                server(&[]),
                "the PAM service telnetd is not configured"
            )));
        }
        install_service();
        assert!(is_offered(&server(&[])));
        assert_eq!(
            check_row(&server(&[]), "sra:"),
            "offered, because the PAM service telnetd exists"
        );
        for (flags, why) in [
            (&["-X", "sra"][..], "-X disables it"),
            (&["-a", "off"], "-a off disables it"),
            (&["-s", "-L", "/bin/cat"], "-s demands a token"),
            (&["--user", USER, "--exec", "cat"], "there is no login"),
        ] {
            assert!(!is_offered(&assert_obstacle(server(flags), why)), "{flags:?}");
        }
        assert_obstacle(server(&["-a", "user"]), "-a user demands a ticket");
        assert_obstacle(secured(&server(&[]), "required", ECDSA), "TLS is demanded");
        let told = server(&["-a", "valid", "-X", "SRA"]).connect(sra::profile()).rest();
        assert_has(&told, "without -a, but then they cross the network in clear");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn it_follows_tls_in_the_list_and_is_not_offered_inside_tls() {
    with_service(|| {
        let server = secured(&server(&[]), "optional", ECDSA);
        let listener = server.listen();
        let mut client = listener.connect(sra::profile());
        let key = SraKey::agree(&mut client);
        assert!(client.messages().contains(&sub(AUTHENTICATION, [1, 7, 0, SRA, 0])));
        assert!(key.is_accepted(&mut client, USER, PASSWORD));
        key.encipher(&mut client);
        client.expect(PROMPT);

        let mut clear = listener.connect(ClientProfile::modern().willing(START_TLS));
        clear.expect_message(sub(START_TLS, [1]));
        let (socket, follows): (TcpStream, _) = (clear.socket, sub(START_TLS, [1]).bytes());
        let mut client = through_tls(&server, socket, &follows, sra::profile());
        log_in(&mut client);
        assert!(!client.messages().contains(&Verb(DO, AUTHENTICATION)));
    });
}

#[test]
#[ignore = "needs root and packages"]
fn it_follows_kerberos_and_a_host_with_a_keytab_is_warned() {
    const NOTICE: &str = "-a also admits a password by SRA; for Kerberos alone, add -X SRA";
    with_realm(|| {
        install_service();
        for (flags, list, is_warned) in [
            (&["-a", "valid"][..], &[2, 2, 2, 0, SRA, 0][..], true),
            (&[], &[2, 2, 2, 0, SRA, 0], false),
            (&["-a", "valid", "-X", "SRA"], &[2, 2, 2, 0], false),
            (&["-a", "user"], &[2, 2, 2, 0], false),
            (&["-a", "valid", "-X", "KERBEROS_V5"], &[SRA, 0], false),
        ] {
            let listener = keyed(server(flags)).listen();
            assert_eq!(listener.start_up.contains(NOTICE), is_warned, "{flags:?}");
            let mut client = listener.connect(sra::profile());
            assert_eq!(client.expect_sub(AUTHENTICATION, &[1]), list);
            sra::say(&mut client, sra::KEY, format!("{:048}", 3));
            let answer = client.expect_sub(AUTHENTICATION, &[2, SRA, 0])[0];
            assert_eq!(answer, if list.contains(&SRA) { sra::KEY } else { sra::REJECT });
        }

        compile("empty", "/run/bin", "-shared");
        sh("cd /run/bin; mv empty libkrb5.so.26; echo | tee libkrb5.so.3 >libkrb5.so.3.3");
        for flags in [&["-a", "valid"][..], &[]] {
            let listener = keyed(server(flags)).variable("LD_LIBRARY_PATH", "/run/bin").listen();
            assert_has(&listener.start_up, "only SRA is offered, not Kerberos: ");
            assert_has(&listener.start_up, "only Heimdal's library is here");
            assert_eq!(listener.connect(sra::profile()).expect_sub(AUTHENTICATION, &[1]), [SRA, 0]);
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_guesser_has_three_slow_tries_and_each_is_logged_and_counted() {
    with_service(|| {
        let mut listener = logins().remove(0).flags(&["--max-failures=1"]).listen();
        let mut client = listener.connect(sra::profile());
        let (key, began) = (SraKey::agree(&mut client), Instant::now());
        for name in ["no-such-name", "-froot"] {
            assert!(!key.is_accepted(&mut client, name, PASSWORD));
            listener.log.expect("sra: rejected address=127.0.0.1 account=UNKNOWN: ");
        }
        key.send(&mut client, USER, "wrong");
        assert_eq!(client.rest(), "telnetd: Login incorrect.\r\n");
        assert!(began.elapsed() >= Duration::from_secs(9));
        drop(client);
        listener
            .log
            .expect("sra: rejected address=127.0.0.1 account=tester: Authentication failure\n");
        listener.log.expect("reason=refused account=-\n");
        eventually("its monitor is reaped", || listener.child.process().children().is_empty());
        assert_has(&listener.connect(sra::profile()).rest(), "have not logged in");
    });
}

#[test]
#[ignore = "needs root"]
fn a_guesser_gets_no_more_than_login_gives_and_no_sooner() {
    with_service(|| {
        let server = logins().remove(0);
        let mut session = server.connect(sra::profile());
        assert!(!SraKey::agree(&mut session).is_accepted(&mut session, USER, "wrong"));
        session.say(sub(AUTHENTICATION, [0, 0, 0]));
        assert_eq!(session.rest(), "telnetd: Login incorrect.\r\n");

        // PAM varies the delay by up to a half.
        sh("echo 'LOGIN_RETRIES 1' >>/etc/login.defs
            sed -i '1i auth optional pam_faildelay.so delay=8000000' /etc/pam.d/telnetd");
        let mut session = server.connect(sra::profile());
        let (key, began) = (SraKey::agree(&mut session), Instant::now());
        key.send(&mut session, USER, "wrong");
        assert_eq!(session.rest(), "telnetd: Login incorrect.\r\n");
        assert!(began.elapsed() >= Duration::from_secs(4));
    });
}

#[test]
#[ignore = "needs root"]
fn no_password_is_judged_for_a_client_that_minus_u_refuses() {
    with_service(|| {
        sh("sed -i /localhost/d /etc/hosts");
        let mut session = server(&["-U"]).connect(sra::profile());
        SraKey::agree(&mut session).send(&mut session, USER, PASSWORD);
        assert_has(&session.rest(), "Couldn't resolve your address");
        assert!(!session.messages().contains(&Sub(AUTHENTICATION, vec![2, SRA, 0, sra::ACCEPT])));
    });
}

#[test]
#[ignore = "needs root"]
fn a_module_that_hangs_or_crashes_admits_no_one_and_holds_nothing() {
    with_service(|| {
        let module = server(&[]);
        let script = module.script("module", "touch /run/called; [ ! -e /run/crash ] || kill -9 $PPID; while kill -0 $PPID; do sleep 1; done");
        sh(&format!("sed -i '1i auth optional pam_exec.so {script}' /etc/pam.d/telnetd"));
        let mut listener = module.listen();
        let [mut stopped, mut late] = [(); 2].map(|()| listener.connect(sra::profile()));
        SraKey::agree(&mut stopped).send(&mut stopped, USER, PASSWORD);
        eventually("the module runs", || std::fs::exists("/run/called").unwrap());
        let monitor = listener.child.process().children()[0];
        let family = monitor.children();
        monitor.signal(Signal::SIGTERM);
        assert_eq!(stopped.rest(), "");
        drop(stopped);
        assert_lacks(&listener.log.expect("reason=terminated"), "sra:");
        eventually("its children have gone", || family.iter().all(|child| !child.is_running()));

        let key = SraKey::agree(&mut late);
        late.socket.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
        assert!(!key.is_accepted(&mut late, USER, PASSWORD));
        listener.log.expect("PAM gave no answer in time");
        sh("touch /run/crash");
        assert!(!key.is_accepted(&mut late, USER, PASSWORD));
        listener.log.expect("the process that asks PAM died");
    });
}

#[test]
#[ignore = "needs root"]
fn no_password_stays_in_memory() {
    const WRONG: &str = "a-wrong-one-that-is-longer";
    with_service(|| {
        let listener = logins().remove(0).listen();
        let mut client = listener.connect(sra::profile());
        let key = SraKey::agree(&mut client);
        assert!(!key.is_accepted(&mut client, USER, WRONG));
        assert!(key.is_accepted(&mut client, USER, PASSWORD));
        key.encipher(&mut client);
        client.expect(PROMPT);
        // `free` overwrites the start of a block.
        let traces = [PASSWORD, &WRONG[..16], &WRONG[16..]].map(Vec::from);
        let monitor = relay_of(listener.child.process());
        for process in [listener.child.process(), monitor, relay_of(monitor)] {
            assert!(!holds_any(process, &traces), "{}", process.read("cmdline"));
            assert_lacks(&process.read("maps"), "libpam");
        }
    });
}
