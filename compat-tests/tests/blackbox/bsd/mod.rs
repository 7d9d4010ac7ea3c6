//! A BSD's own login, inetd, records, client and server. `compat-tests/bsd` runs these, one at a
//! time, on a machine that they may change.

#[cfg(target_os = "netbsd")]
mod original;
#[cfg(feature = "full")]
mod stock;

use std::net::TcpStream;
use std::process::{Command, Stdio};

use compat_tests::client::{Client, ClientProfile};
use compat_tests::eventually;
use compat_tests::isolation::{PASSWORD, PROMPT, USER};
use compat_tests::process::OwnedChild;
use compat_tests::server::{Server, binary_under_test};
use compat_tests::terminal::Terminal;
use compat_tests::tools::{run, sh, workspace};
use compat_tests::transcript::Transcript;

use crate::{IS_NETBSD, assert_has, assert_lacks};

/// Changes fields of master.passwd(5), which both systems have alike. The hash is field 2.
fn edit_account(name: &str, assignments: &str) {
    sh(&format!(
        "cd /etc; umask 077
         awk -F: -v OFS=: -v hash=\"$(openssl passwd -1 {PASSWORD})\" \
             '$1 == \"{name}\" {{ {assignments} }} 1' master.passwd >ptmp
         pwd_mkdb -p /etc/ptmp"
    ));
}

/// Also undoes what an earlier test has done to the account.
fn add_account() {
    let add = if IS_NETBSD { "useradd" } else { "pw useradd -n" };
    sh(&format!(
        "id {USER} || {add} {USER}
         install -d -o {USER} /var/tmp/{USER}; echo \"PS1='{PROMPT}'\" >/var/tmp/{USER}/.profile"
    ));
    edit_account(
        USER,
        &format!("$2 = hash; $6 = $7 = 0; $9 = \"/var/tmp/{USER}\"; $10 = \"/bin/sh\""),
    );
}

/// The system's login, and ours.
fn logins() -> [Server; 2] {
    add_account();
    std::fs::copy(workspace().join("dist/pam.d-bsd/telnet"), "/etc/pam.d/telnet").unwrap();
    let ours = binary_under_test().with_file_name("telnet-login").display().to_string();
    [Server::bare().flags(&["-N"]), Server::bare().flags(&["-N", "-L", &ours])]
}

fn log_in(client: &mut Client) {
    client.expect("login: ");
    client.line(USER);
    client.expect("Password");
    client.expect(":");
    client.line(PASSWORD);
    assert_lacks(&client.expect(PROMPT), PASSWORD);
}

fn connect_to(port: u16) -> TcpStream {
    let mut socket = None;
    eventually("the port is open", || {
        socket = TcpStream::connect(("127.0.0.1", port)).ok();
        socket.is_some()
    });
    socket.unwrap()
}

fn log_in_at_port(port: u16) -> Client {
    let mut client = Client::new(connect_to(port), ClientProfile::modern());
    log_in(&mut client);
    client
}

/// inetd, with these lines alone.
fn start_inetd(lines: &str) -> OwnedChild {
    std::fs::write("/tmp/inetd.conf", lines).unwrap();
    let mut inetd = Command::new("/usr/sbin/inetd");
    OwnedChild(inetd.args(["-d", "/tmp/inetd.conf"]).stderr(Stdio::null()).spawn().unwrap())
}

#[test]
#[ignore = "needs a BSD machine"]
fn the_systems_client_logs_in_at_the_prompt_and_the_records_follow() {
    for server in logins() {
        let listener = server.listen();
        let mut terminal =
            Terminal::run(&format!("telnet -K 127.0.0.1 {}", listener.address.port()));
        terminal.expect("login: ");
        terminal.enter(USER);
        terminal.expect("Password");
        terminal.await_modes(
            nix::sys::termios::LocalFlags::empty(),
            nix::sys::termios::LocalFlags::ECHO,
        );
        terminal.enter(PASSWORD);
        assert_lacks(&terminal.expect(PROMPT), PASSWORD);
        terminal.enter("echo \"$((6 * 7)):$TERM $(stty size)\"");
        terminal.expect("42:vt100 30 100");
        assert_has(&sh("who"), USER);
        terminal.enter("exit");
        terminal.rest();
        assert_lacks(&sh(if IS_NETBSD { "who; who /var/run/utmp" } else { "who" }), USER);
        assert_lacks(&sh(&format!("last -n 1 {USER}")), "still");
    }
}

#[test]
#[ignore = "needs a BSD machine"]
fn scripts_log_in_and_are_counted_as_logins_and_a_guess_is_not() {
    for server in logins() {
        let mut listener = server.flags(&["--max-failures=2"]).listen();
        // A login and its end may well fall within one second.
        for first_try in ["", "", "", "", &format!("{USER}\nmarlin\n")] {
            let mut client = listener.connect(ClientProfile::modern());
            client.send(format!("{first_try}{USER}\n{PASSWORD}\necho \"<$(id -un)>\"; exit\n"));
            let shown = client.rest();
            assert_has(&shown, &format!("<{USER}>"));
            assert_lacks(&shown, PASSWORD);
            drop(client);
            listener.log.expect(&format!("reason=exit account={USER}\n"));
        }
        let mut staying = listener.connect(ClientProfile::modern());
        staying.send(format!("{USER}\n{PASSWORD}\n"));
        listener.log.expect(&format!(" account={USER} auth=password protection=cleartext\n"));
        assert_has(&sh("ps -axww -o args"), &format!(" {USER} cleartext"));
        let mut guesser = listener.connect(ClientProfile::modern());
        guesser.send(format!("{USER}\nmarlin\n"));
        guesser.expect("Login incorrect");
        guesser.arm_reset();
        drop(guesser);
        listener.log.expect(" account=-\n");
    }
}

#[test]
#[ignore = "needs a BSD machine"]
fn the_installed_files_serve_under_inetd_and_from_rc_d() {
    add_account();
    let build = binary_under_test().parent().unwrap();
    run(Command::new(workspace().join("dist/install"))
        .env("BUILD", build)
        .arg("PREFIX=/usr/local"));
    let examples = "/usr/local/share/doc/telnetd/examples";
    let inetd = start_inetd(&sh(&format!("sed -n 's/^#telnet/telnet/p' {examples}/inetd.conf")));
    log_in_at_port(23);
    drop(inetd);

    let (script, switch) = match IS_NETBSD {
        true => ("/etc/rc.d/telnetd", "telnetd"),
        false => ("/usr/local/etc/rc.d/telnetd", "telnetd_enable"),
    };
    sh(&format!(
        "mkdir -p $(dirname {script}); cp {examples}/rc.d/telnetd {script}
         printf '{switch}=YES\\ntelnetd_flags=127.0.0.1:2323\\n' >/etc/rc.conf.d/telnetd
         {script} start"
    ));
    let mut open = log_in_at_port(2323);
    sh(&format!("{script} status; {script} restart"));
    log_in_at_port(2323);
    open.line("echo \"<$(id -un)>\"");
    open.expect("<tester>");
    sh(&format!("{script} stop; if {script} status; then exit 1; fi; rm /etc/rc.conf.d/telnetd"));
    assert!(TcpStream::connect("127.0.0.1:2323").is_err());
}

#[test]
#[ignore = "needs a BSD machine"]
fn a_shell_that_ignores_the_hang_up_is_killed_and_its_jobs_are_not() {
    let [server, _] = logins();
    let mut session = server.connect(ClientProfile::modern());
    log_in(&mut session);
    session.line("trap '' HUP; sleep 300 & echo \"<$((1 + 1))>$$ $! \"; while :; do sleep 1; done");
    session.expect("<2>");
    let [shell, job] = [(); 2].map(|()| session.expect(" "));
    let is_running = |pid: &str| !sh(&format!("ps -o stat= -p {pid} | grep -v Z || :")).is_empty();
    session.arm_reset();
    assert_eq!(session.finish(), Some(0));
    eventually("the shell has gone", || !is_running(&shell));
    assert!(is_running(&job));
    sh(&format!("kill {job}"));
}

#[test]
#[ignore = "needs a BSD machine"]
fn the_relay_is_confined_and_still_has_names_and_terminal_types() {
    let server = Server::running("echo \"ready $2 $TERM\"; read _").without("-N");
    let (status, report) = server.clone().flags(&["--check"]).output();
    assert_has(
        &report,
        if IS_NETBSD { "chroot and resource limits" } else { "Capsicum and resource limits" },
    );
    assert_eq!(status, 0, "{report}");
    let mut listener = server.listen();
    let profile =
        ClientProfile::modern().answering(compat_tests::codes::TTYPE, &["NOSUCH", "VT220"]);
    let mut client = listener.connect(profile);
    client.expect("ready localhost vt220");
    let relay = sh("ps -ax -o pid= -o command= | awk '/[r]elay 127/ { print $1 }' | tail -n 1");
    let relay = relay.trim();
    if IS_NETBSD {
        let limits = ["descriptors", "maxproc", "filesize"]
            .map(|name| format!("proc.{relay}.rlimit.{name}.hard"));
        assert_eq!(sh(&format!("sysctl -n {}", limits.join(" "))), "0\n0\n0\n");
        assert_eq!(sh(&format!("ls /proc/{relay}/root/")), "");
    } else {
        assert_has(&sh(&format!("ps -o stat= -p {relay}")), "C");
    }
    drop(client);
    assert_eq!(listener.log.expect("reason=").lines().count(), 2);
}

/// What `platform.rs` says of the system's login.
#[test]
#[ignore = "needs a BSD machine"]
fn the_systems_login_takes_the_flags_that_it_is_given() {
    let usage = sh("/usr/bin/login -s </dev/null 2>&1 || :");
    assert_has(&usage, "sage: ");
    assert_eq!(usage.contains("-a address"), IS_NETBSD, "{usage}");
}
