//! What must keep people out of telnet-login, and out of each other's sessions.

use compat_tests::client::ClientProfile;
use compat_tests::isolation::{PASSWORD, PROMPT, USER, with_account};
use compat_tests::server::Server;
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;

use crate::login_program::sending;
use crate::pam::{install_sample, server, telnet_login, use_quick_service};
use crate::real_login::logged_in;
use crate::{assert_has, assert_lacks};

/// telnet-login as a wrapper would start it, past the server's own checks.
fn direct(flags: &str) -> Server {
    Server::running(&format!("exec {} {flags} {USER}", telnet_login()))
}

#[test]
#[ignore = "needs root"]
fn minus_s_never_runs_under_the_service_other() {
    let rule = "auth required pam_deny.so";
    for preparation in [
        "mount -t tmpfs tmpfs /usr/local/etc; mkdir /usr/local/etc/pam.d
         echo \"$RULE\" >/usr/local/etc/pam.d/telnet-secure",
        "echo 'AUTH Include common-account' >/etc/pam.d/telnet-secure",
        "printf 'account required pam_permit.so \\\\\\n%s\\n' \"$RULE\" >/etc/pam.d/telnet-secure",
    ] {
        with_account(|| {
            sh(&format!(
                "RULE='{rule}'; sed -i '1i auth sufficient pam_permit.so' /etc/pam.d/other; {preparation}"
            ));
            let mut session = direct("-s").connect(ClientProfile::modern());
            assert!(session.expect_either("not configured", PROMPT), "{preparation}");
            let (status, report) = server().flags(&["-s", "--check"]).output();
            assert_eq!((status, report.contains("telnet-secure is not configured")), (1, true));
        });
    }
}

#[test]
#[ignore = "needs root"]
fn where_pam_reads_the_service_otherwise_than_we_do_everyone_is_refused() {
    with_account(|| {
        // To PAM, a line ends at a NUL, and this one is continued.
        sh("sed -i '1i auth sufficient pam_permit.so' /etc/pam.d/other
            printf 'account required pam_permit.so \\\\\\0\\nauth required pam_permit.so\\n' >/etc/pam.d/telnet-secure");
        assert!(
            direct("-s").connect(ClientProfile::modern()).expect_either("Login incorrect", PROMPT)
        );
    });
}

#[test]
#[ignore = "needs root"]
fn a_secure_service_with_only_auth_rules_has_the_rest_from_other() {
    with_account(|| {
        sh("echo '@include common-auth' >/etc/pam.d/telnet-secure");
        logged_in(server().flags(&["-s"]));
    });
}

#[test]
#[ignore = "needs root"]
fn minus_s_with_the_systems_login_serves_no_one() {
    let server = Server::bare().flags(&["-s", "-N"]);
    sh(&format!("ln -s /bin/login {}", server.path("renamed")));
    for flags in [&[][..], &["-L", "/bin/login"], &["-L", &server.path("renamed")]] {
        let server = server.clone().flags(flags);
        let told = server.connect(sending(&[("USER", "bash")])).rest();
        assert!(told.starts_with("telnetd: The server is misconfigured"), "{told}");
        let (status, report) = server.flags(&["--check"]).output();
        assert_eq!((status, report.contains("is not known to demand a token")), (1, true));
    }
}

#[test]
#[ignore = "needs root"]
fn nologin_holds_without_a_service_and_with_minus_f_but_not_for_root() {
    for file in ["/etc/nologin", "/run/nologin"] {
        with_account(|| {
            sh(&format!("echo 'Back at noon' >{file}"));
            let mut session = server().connect(sending(&[("USER", USER)]));
            session.expect("Password: ");
            session.line(PASSWORD);
            assert!(session.expect_either("Back at noon", PROMPT));
            assert_eq!(session.rest(), "\r\n");
            assert_eq!(direct("-f").connect(ClientProfile::modern()).rest(), "Back at noon\r\n");
            let mut root = Server::running(&format!("exec {} -f root", telnet_login()))
                .connect(ClientProfile::modern());
            root.line("echo $((6 * 7))");
            root.expect("42");
        });
    }
}

#[test]
#[ignore = "needs root and packages"]
fn each_session_has_a_keyring_of_its_own() {
    let with_secret = [
        "keyctl",
        "session",
        "-",
        "sh",
        "-c",
        "keyctl add user secret x @s >/dev/null; exec \"$@\"",
        "sh",
    ];
    with_account(|| {
        let exec =
            Server::bare().flags(&["127.0.0.1:0", "--user", USER, "--exec", "dash", "--", "-l"]);
        for server in [direct("-f").flags(&["127.0.0.1:0"]), exec] {
            let listener = server.through(&with_secret).start();
            for _ in 0..2 {
                let mut client = listener.connect(ClientProfile::modern());
                client.expect(PROMPT);
                client.line("keyctl show @s; keyctl add user secret x @s >/dev/null");
                client.expect("null\r\n");
                let keys = client.expect(PROMPT);
                assert_lacks(&keys, "secret");
                assert_has(&keys, &format!("_uid.{}", sh(&format!("id -u {USER}")).trim()));
            }
        }
    });
}

#[test]
#[ignore = "needs root"]
fn there_is_no_further_try_once_pam_says_so() {
    with_account(|| {
        for code in ["maxtries", "abort"] {
            sh(&format!("echo 'auth required pam_debug.so auth={code}' >/etc/pam.d/telnet"));
            let mut session = server().connect(sending(&[("USER", USER)]));
            session.expect("Login incorrect\r\n");
            assert_eq!(session.rest(), "");
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_slow_closing_of_the_session_is_not_cut_short() {
    with_account(|| {
        use_quick_service();
        let server = server();
        let slow = server.script("slow", "sleep 6; touch /run/closed");
        sh(&format!(
            "printf 'session required %s\\n' pam_permit.so 'pam_exec.so type=close_session {slow}' >>/etc/pam.d/telnet"
        ));
        let session = logged_in(server);
        session.arm_reset();
        assert_eq!(session.finish(), Some(0));
        assert!(std::fs::exists("/run/closed").unwrap());
    });
}

#[test]
#[ignore = "needs root"]
fn check_reports_a_missing_service() {
    with_account(|| {
        let problems = |server: Server| server.flags(&["--check"]).output().1;
        assert_has(&problems(server()), "problem: /etc/pam.d/telnet: ");
        install_sample("telnet");
        assert_has(&problems(server()), "no problems");
        sh("rm /etc/pam.d/login");
        let service =
            if compat_tests::isolation::has_util_linux_login() { "remote" } else { "login" };
        assert_has(&problems(Server::bare()), &format!("problem: /etc/pam.d/{service}: "));
    });
}
