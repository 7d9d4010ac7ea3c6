//! The package and the units on a running Debian 13. `compat-tests/on-debian-13` runs these, one at
//! a time, in a system that is thrown away.

mod guide;

use std::net::TcpStream;
use std::process::Command;

use compat_tests::client::{Client, ClientProfile};
use compat_tests::eventually;
use compat_tests::isolation::{PASSWORD, PROMPT, USER, add_account};
use compat_tests::server::binary_under_test;
use compat_tests::terminal::Terminal;
use compat_tests::tools::{run, sh, target_dir, workspace};
use compat_tests::transcript::Transcript;

const OURS: &str = "OPTIONS='-L /usr/libexec/telnet-login'";

fn install() {
    sh(&format!("dpkg -i '{}'", target_dir().join("packages/telnetd-rs.deb").display()));
}

/// Leaves the system as it was before the first test.
fn reset() {
    assert_eq!(
        sh("cat /run/systemd/container /etc/hostname | xargs"),
        "other rig\n",
        "not a test system"
    );
    sh("dpkg --purge telnetd-rs
        rm -f /etc/default/telnetd /etc/gettytab /etc/nologin /run/nologin /etc/pam.d/remote /etc/systemd/system/telnet*
        systemctl daemon-reload; systemctl reset-failed");
    if sh(&format!("id {USER} || :")).is_empty() {
        add_account();
    }
}

fn serve(options: &str) {
    reset();
    install();
    std::fs::write("/etc/default/telnetd", options).unwrap();
    sh("systemctl enable --now telnetd.socket");
}

fn answer_login(password: &str) -> Client {
    let mut client =
        Client::new(TcpStream::connect("127.0.0.1:23").unwrap(), ClientProfile::modern());
    client.send(format!("{USER}\r\n{password}\r\n"));
    client
}

fn log_in() -> Client {
    let mut client = answer_login(PASSWORD);
    client.expect(PROMPT);
    client
}

fn assert_alive(client: &mut Client) {
    client.line("echo $((6 * 7))");
    client.expect("42\r\n");
}

fn is_listening() -> bool {
    !sh("ss -Hltn 'sport = :23'").is_empty()
}

fn sessions() -> usize {
    sh("loginctl list-sessions --no-legend").lines().filter(|line| line.contains("pts/")).count()
}

#[test]
fn both_logins_obey_the_hosts_files_and_show_in_loginctl_and_last() {
    for options in ["", OURS] {
        serve(options);
        sh("echo 'Mind the gap' >/etc/motd; echo SITE=lab >/etc/environment
            echo '* hard nofile 777' >/etc/security/limits.d/test.conf");
        let mut terminal = Terminal::run("telnet 127.0.0.1");
        terminal.expect("login: ");
        terminal.enter(USER);
        terminal.expect("Password: ");
        terminal.enter(PASSWORD);
        terminal.expect("Mind the gap");
        terminal.expect(PROMPT);
        terminal.enter("echo \"<$SITE $(ulimit -Hn)>\"");
        terminal.expect("<lab 777>");
        assert_eq!(sessions(), 1);
        assert!(sh("last -n 1").contains("still logged in"));
        drop(terminal);
        eventually("the session is closed", || {
            sessions() == 0 && !sh("last -n 1").contains("still")
        });

        sh("echo 'Closed for repairs' >/etc/nologin");
        let mut refused = answer_login(PASSWORD);
        assert!(refused.expect_either("Closed for repairs", PROMPT));
    }
}

#[test]
fn a_hosts_own_remote_service_is_left_in_charge() {
    reset();
    sh("echo 'auth required pam_deny.so' >/etc/pam.d/remote");
    install();
    sh("systemctl start telnetd.socket");
    assert!(answer_login(PASSWORD).expect_either("Login incorrect", PROMPT));
}

#[test]
fn without_the_package_check_and_the_log_give_the_command_that_mends_pam() {
    reset();
    let build = binary_under_test().parent().unwrap();
    run(Command::new(workspace().join("dist/install")).env("BUILD", build).arg("PREFIX=/opt/t"));
    let check = || sh("/opt/t/sbin/telnetd --check || :");
    let report = check();
    let (consequence, command) = report.split_once("; run: ").unwrap();
    assert!(consequence.contains("may ignore nologin"), "{report}");
    let start_up =
        compat_tests::server::Server::of("/opt/t/sbin/telnetd".as_ref()).listen().start_up.clone();
    assert!(start_up.contains(command), "{start_up}");
    sh(command);
    assert!(check().ends_with("no problems\n"));
}

#[test]
fn the_package_restarts_stops_and_disables_and_keeps_sessions_open() {
    reset();
    install();
    assert!(!is_listening());
    sh("systemctl enable --now telnetd.socket");
    let mut session = log_in();
    let program = || sh("readlink /proc/$(systemctl show --value -p MainPID telnetd.service)/exe");
    install();
    eventually("the new program listens", || program() == "/usr/libexec/telnetd\n");
    log_in();
    assert_alive(&mut session);

    sh("/var/lib/dpkg/info/telnetd-rs.prerm remove");
    assert!(!is_listening());
    sh("/var/lib/dpkg/info/telnetd-rs.postinst abort-remove");
    log_in();

    sh("dpkg --purge telnetd-rs");
    assert!(!is_listening());
    assert_alive(&mut session);
    assert_eq!(sh("ls -d /usr/lib/pam.d/remote /etc/systemd/system/*/telnetd* || :"), "");
    install();
    assert_eq!(sh("systemctl is-enabled telnetd.socket || :"), "disabled\n");
    assert!(!is_listening());
}

#[test]
fn red_hats_units_with_a_process_for_each_connection_work() {
    reset();
    install();
    sh("cd /etc/systemd/system
        printf '[Socket]\\nListenStream=23\\nAccept=yes\\n' >telnet.socket
        printf '[Service]\\nExecStart=-/usr/sbin/in.telnetd -i\\nStandardInput=socket\\n' >telnet@.service
        systemctl daemon-reload; systemctl start telnet.socket");
    assert_alive(&mut log_in());
    sh("echo 'OPTIONS=\"--allow 10.0.0.0/8\"' >/etc/default/telnetd");
    answer_login(PASSWORD).expect("not allowed");
    sh("systemctl stop telnet.socket");
}

#[test]
fn the_sample_jail_bans_a_guesser_and_not_a_user() {
    serve("");
    sh("cd /usr/share/doc/telnetd-rs/examples/fail2ban
        cp telnetd.conf /etc/fail2ban/filter.d; cp jail.conf /etc/fail2ban/jail.d/telnetd.conf
        printf '[telnetd]\\nmaxretry = 1\\nignoreself = false\\n' >/etc/fail2ban/jail.local
        journalctl --rotate --vacuum-time=1us; systemctl restart fail2ban");
    let status = || sh("fail2ban-client status telnetd || :");
    eventually("the jail runs", || status().contains("Banned IP list"));
    let visit = |source: &str, password, sign| {
        let socket =
            socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
        let address = |text: String| text.parse::<std::net::SocketAddr>().unwrap().into();
        socket.bind(&address(format!("{source}:0"))).unwrap();
        socket.connect(&address("127.0.0.1:23".into())).unwrap();
        let mut client = Client::new(socket.into(), ClientProfile::modern());
        client.send(format!("{USER}\r\n{password}\r\n"));
        client.expect(sign);
        client.arm_reset();
    };
    visit("127.0.0.3", PASSWORD, PROMPT);
    visit("127.0.0.2", "wrong", "Login incorrect");
    eventually("only the guesser is banned", || status().ends_with("list:\t127.0.0.2\n"));
    sh("systemctl stop fail2ban");
}
