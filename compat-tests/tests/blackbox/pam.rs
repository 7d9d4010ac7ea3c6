//! `-s`, and telnet-login with real PAM modules.

use compat_tests::client::ClientProfile;

use compat_tests::isolation::{self, HOME, PASSWORD, PROMPT, USER, with_account};
use compat_tests::server::{Server, Session, binary_under_test};
use compat_tests::tools::{sh, unpacked, workspace};
use compat_tests::transcript::Transcript;

use crate::login_program::sending;
use crate::real_login::{log_in, logged_in};
use crate::{assert_has, assert_lacks};

const TOKEN_SECRET: &str = "3132333435363738393031323334353637383930";

pub fn telnet_login() -> String {
    binary_under_test().with_file_name("telnet-login").display().to_string()
}

pub fn server() -> Server {
    Server::bare().flags(&["-h", "-L", &telnet_login()])
}

pub fn install_sample(service: &str) {
    std::fs::copy(workspace().join("dist/pam.d").join(service), format!("/etc/pam.d/{service}"))
        .unwrap();
}

/// pam_unix without its delay after a failure.
pub fn use_quick_service() {
    sh(
        "printf 'auth required pam_unix.so nodelay\\naccount required pam_unix.so\\n' >/etc/pam.d/telnet",
    );
}

/// What the user sees from the name to the next prompt for one.
fn try_password(session: &mut Session, name: &str, password: &str) -> String {
    session.line(name);
    let before = session.expect("Password: ").replace(name, "NAME");
    session.line(password);
    before + &session.expect("Login incorrect\r\n")
}

#[test]
fn minus_s_is_passed_on() {
    Server::running("echo \"$@\"")
        .flags(&["-s"])
        .connect(sending(&[("USER", "bob")]))
        .expect("-p -s bob\r\n");
}

/// All that a session shows of how it was set up, and then the records that it has left.
fn traces_of(login: &str) -> String {
    with_account(|| {
        install_sample("telnet");
        sh("echo 'LANG=\"C.UTF-8\"' >/etc/default/locale; touch /var/log/lastlog /var/log/btmp
            sed -i /faildelay/d /etc/pam.d/login; sed -i 's/pam_unix.so/& nodelay/' /etc/pam.d/common-auth
            sed -i '/^FAIL_DELAY/d; $a FAIL_DELAY 0' /etc/login.defs");
        let mut session = Server::bare()
            .flags(&["-L", login])
            .connect(sending(&[("LANG", "C"), ("DISPLAY", ":1")]));
        for name in [USER, "no-such-user"] {
            session.expect("rig login: ");
            try_password(&mut session, name, "wrong");
        }
        log_in(&mut session);
        session.line("env | grep -v -e PS1 -e HUSH | sort; id; umask; pwd; stat -c '%U %G %a' $(tty); ulimit -n");
        let records = "lastlog -u tester | cut -c-50; lastb | cut -c-38 | head -2; who | cut -c-20";
        session.expect(PROMPT) + &sh(records)
    })
}

#[test]
#[ignore = "needs root"]
fn it_leaves_the_same_session_and_records_as_the_systems_login() {
    let ours = traces_of(&telnet_login());
    assert_eq!(ours, traces_of("/bin/login"));
    for part in ["LANG=C.UTF-8", "MAIL=/var/mail/tester", "tester tty 600", "UNKNOWN"] {
        assert_has(&ours, part);
    }
}

#[test]
#[ignore = "needs root"]
fn without_a_service_it_still_sets_the_locale_and_mail_and_writes_lastlog() {
    with_account(|| {
        sh("echo 'LANG=C.UTF-8' >/etc/default/locale; touch /var/log/lastlog");
        let mut session = logged_in(server());
        session.line("echo $LANG $MAIL");
        session.expect("C.UTF-8 /var/mail/tester");
        assert_has(&sh("lastlog -u tester | tr -s ' '"), "pts/0 localhost");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn pam_cap_can_give_the_shell_an_ambient_capability() {
    let module = unpacked("libpam-cap", "lib");
    with_account(|| {
        use_quick_service();
        sh(&format!(
            "echo '^cap_net_raw tester' >/run/caps
             echo auth optional {}/*/security/pam_cap.so config=/run/caps keepcaps defer >>/etc/pam.d/telnet",
            module.display()
        ));
        let mut session = logged_in(server());
        session.line("grep CapAmb /proc/self/status");
        assert_has(&session.expect(PROMPT), "0000000000002000");
    });
}

#[test]
#[ignore = "needs root"]
fn under_minus_h_the_prompt_does_not_name_the_host() {
    with_account(|| {
        assert_eq!(server().connect(ClientProfile::modern()).expect("login: "), "login: ")
    });
}

#[test]
#[ignore = "needs root"]
fn the_right_password_gives_a_login_shell_with_the_users_ids_and_terminal() {
    for has_service in [true, false] {
        with_account(|| {
            if has_service {
                install_sample("telnet");
            }
            let mut session = logged_in(server());
            assert_eq!(isolation::logged_in(), [(USER.into(), "localhost".into())]);
            session.line("echo \"=$0 $PWD $TERM $(id -Gn) $(stat -c '%U %a' $(tty))\"; grep -E '^([UG]id|SigBlk|CapPrm)' /proc/self/status");
            session.expect(&format!("=-dash {HOME} vt100 {USER} dialout {USER} 600\r\n"));
            let ids = session.expect(PROMPT);
            assert!(!ids.split_whitespace().any(|word| word == "0"), "{ids}");
            assert_eq!(ids.matches("0000000000000000").count(), 2, "{ids}");
            session.line("exit");
            session.rest();
            assert_eq!(isolation::logged_in(), []);
            assert_eq!(isolation::history(), [isolation::Kind::Login, isolation::Kind::Logout]);
        });
    }
}

#[test]
#[ignore = "needs root"]
fn every_step_of_pam_runs_with_host_and_terminal_even_after_a_hang_up() {
    with_account(|| {
        let logger = server();
        let script = logger.script(
            "log",
            "echo $PAM_SERVICE $PAM_TYPE $PAM_USER $PAM_RHOST $PAM_TTY >>/run/steps",
        );
        use_quick_service();
        sh(&format!(
            "for type in auth account session; do echo $type required pam_exec.so {script}; done >>/etc/pam.d/telnet"
        ));
        let session = logged_in(logger.clone());
        session.arm_reset();
        assert_eq!(session.finish(), Some(0));
        let steps = ["auth", "account", "open_session", "close_session"];
        assert_eq!(
            sh("cat /run/steps"),
            steps.map(|step| format!("telnet {step} tester localhost /dev/pts/0\n")).concat()
        );
        assert_eq!(isolation::logged_in(), []);
    });
}

#[test]
#[ignore = "needs root"]
fn failures_look_alike_and_the_third_is_the_last() {
    with_account(|| {
        use_quick_service();
        let mut seen = Vec::new();
        for (preparation, tries) in [
            (":", [(USER, "wrong"), ("no-such-user", PASSWORD), ("bad name", PASSWORD)]),
            ("passwd -l tester", [(USER, PASSWORD); 3]),
        ] {
            sh(preparation);
            let mut session = server().connect(ClientProfile::modern());
            for (name, password) in tries {
                session.expect("login: ");
                seen.push(try_password(&mut session, name, password));
            }
            assert_eq!(session.rest(), "");
        }
        assert_eq!(seen, ["NAME\r\nPassword: \r\n\r\nLogin incorrect\r\n"; 6]);
    });
}

#[test]
#[ignore = "needs root"]
fn an_expired_account_is_refused_even_with_minus_f() {
    with_account(|| {
        let trusting = || {
            Server::running(&format!("exec {} -h h -f -- {USER}", telnet_login()))
                .connect(ClientProfile::modern())
        };
        assert_lacks(&trusting().expect(PROMPT), "assword");
        sh("chage -E 1 tester");
        assert_has(&trusting().rest(), "Login incorrect");
    });
}

#[test]
#[ignore = "needs root"]
fn an_expired_password_must_be_changed() {
    with_account(|| {
        install_sample("telnet");
        sh("chage -d 0 tester");
        let mut session = server().connect(sending(&[("USER", USER)]));
        let new = "a much better one 99";
        for (prompt, answer) in [
            ("Password: ", PASSWORD),
            ("Current password: ", PASSWORD),
            ("New password: ", new),
            ("new password: ", new),
        ] {
            session.expect(prompt);
            session.line(answer);
        }
        session.expect(PROMPT);
        assert_lacks(&sh("chage -l tester"), "must be changed");
    });
}

#[test]
#[ignore = "needs root and packages"]
fn minus_s_demands_a_token_and_refuses_everyone_without_its_service() {
    with_account(|| {
        let connect = || server().flags(&["-s"]).connect(sending(&[("USER", USER)]));
        for preparation in [":", "echo '@include common-account' >/etc/pam.d/telnet-secure"] {
            sh(preparation);
            assert_has(&connect().rest(), "telnetd: The server is misconfigured");
        }
        install_sample("telnet-secure");
        sh(&format!("umask 077; echo 'HOTP {USER} - {TOKEN_SECRET}' >/etc/users.oath"));
        let token = sh(&format!("oathtool {TOKEN_SECRET}"));
        for outcome in [PROMPT, "Login incorrect"] {
            let mut session = connect();
            session.expect("Password: ");
            session.line(PASSWORD);
            session.expect("(OATH)");
            session.expect(": ");
            session.line(token.trim());
            session.expect(outcome);
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_shell_that_dies_of_a_real_time_signal_ends_the_session() {
    with_account(|| {
        use_quick_service();
        let mut session = logged_in(server());
        session.line("kill -40 $$");
        session.rest();
        assert_eq!(session.finish(), Some(0));
    });
}

#[test]
#[ignore = "needs root"]
fn a_missing_library_is_named() {
    with_account(|| {
        sh("mount --bind /dev/null $(readlink -f /usr/lib/*/libpam.so.0)");
        assert_has(
            &server().connect(sending(&[("USER", USER)])).rest(),
            "telnet-login: cannot load libpam.so.0",
        );
    });
}

#[test]
#[ignore = "needs root, and takes a minute"]
fn a_user_who_never_answers_is_dropped() {
    with_account(|| {
        let mut session = server().connect(ClientProfile::modern());
        session.expect("login: ");
        session.socket.set_read_timeout(Some(std::time::Duration::from_secs(90))).unwrap();
        assert_eq!(session.rest(), "\r\nLogin timed out\r\n");
        assert_eq!(session.finish(), Some(0));
    });
}

#[test]
#[ignore = "needs root"]
fn a_limit_on_file_size_costs_neither_the_login_nor_its_records() {
    with_account(|| {
        install_sample("telnet");
        sh("echo '* hard fsize 10240' >/etc/security/limits.d/size.conf
            truncate -s $((384 * 400 * 75)) /var/log/wtmp");
        let mut session = logged_in(server());
        session.line("echo \"<$(ulimit -Hf)>\"");
        session.expect("<20480>");
        assert_eq!(isolation::history(), [isolation::Kind::Login]);
    });
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs root"]
fn a_users_read_lock_on_the_records_delays_no_one() {
    with_account(|| {
        use_quick_service();
        // From here on a record is reserved before login starts.
        let _terminals = [(); 100].map(|()| nix::pty::openpty(None, None).unwrap());
        let _locks = ["/run/utmp", "/var/log/wtmp"].map(|path| {
            let file = std::fs::File::open(path).unwrap();
            let lock = nix::libc::flock {
                l_type: nix::libc::F_RDLCK as _,
                l_whence: 0,
                l_start: 0,
                l_len: 0,
                l_pid: 0,
            };
            nix::fcntl::fcntl(&file, nix::fcntl::FcntlArg::F_OFD_SETLK(&lock)).unwrap();
            file
        });
        let began = std::time::Instant::now();
        let mut session = logged_in(server());
        assert_eq!(isolation::logged_in().len(), 1);
        session.line("exit");
        session.rest();
        assert_eq!((isolation::logged_in().len(), isolation::history().len()), (0, 2));
        assert!(began.elapsed().as_secs() < 9);
    });
}
