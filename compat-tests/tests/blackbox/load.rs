//! Many sessions through the real login, ended in every way. Nothing may be left over.
//!
//! `TELNETD_LOAD=full` runs 1,000 at once and 10,000 in a row, and 20,000 scripts that type ahead.
//! The default is a small version.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use compat_tests::client::{Client, ClientProfile};
use compat_tests::eventually;
use compat_tests::isolation::{self, PASSWORD, PROMPT, USER, with_account};
use compat_tests::process::Process;
use compat_tests::server::{Listener, Server};
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::Signal;

use crate::listener::from_address;

const ENDINGS: usize = 9;

/// Logs in, and returns the client and its monitor.
fn open(listener: &Listener) -> (Client, Process) {
    let mut client = listener.connect(ClientProfile::modern());
    client.read_size = 1024;
    client.expect("monitor ");
    let monitor = Process(client.expect("\n").trim().parse().unwrap());
    client.expect(PROMPT);
    (client, monitor)
}

/// Returns the client if it should stay connected until the server closes.
fn end((mut client, monitor): (Client, Process), way: usize) -> Option<Client> {
    match way % ENDINGS {
        0 => client.line("exit"),
        1 => {
            client.arm_reset();
            return None;
        }
        2 => client.half_close(),
        way => {
            let processes = [monitor, monitor.children()[0], *monitor.children().last().unwrap()];
            processes[way % 3].signal(if way < 6 { Signal::SIGKILL } else { Signal::SIGTERM });
        }
    }
    Some(client)
}

/// The processes that share this test's mount namespace.
fn processes_in_namespace() -> Vec<Process> {
    let own = fs::read_link("/proc/thread-self/ns/mnt").unwrap();
    let pids = fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    pids.filter(|pid| fs::read_link(format!("/proc/{pid}/ns/mnt")).is_ok_and(|ns| ns == own))
        .map(Process)
        .collect()
}

fn is_full_size() -> bool {
    std::env::var("TELNETD_LOAD").is_ok_and(|size| size == "full")
}

#[test]
#[ignore = "needs root"]
fn nothing_is_left_over() {
    let is_full = is_full_size();
    let (at_once, in_a_row) = if is_full { (1000, 10_000) } else { (117, 180) };
    let deadline = Instant::now() + Duration::from_secs(if is_full { 1200 } else { 300 });
    let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files).unwrap();
    with_account(|| {
        sh("sed -i /pam_motd/d /etc/pam.d/login");
        let server =
            Server::running(&format!("echo monitor $PPID; exec /bin/login \"$@\" -f {USER}"));
        let mut listener = server.flags(&["--max-per-source=2000"]).listen();
        let (process, log) = (listener.child.process(), listener.collect_log());
        let descriptors = process.descriptors();
        let assert_clean = || {
            eventually("only the listener is left", || {
                processes_in_namespace() == [process] && process.children().is_empty()
            });
            eventually("utmp is empty", || isolation::logged_in().is_empty());
            eventually("no pty is open", || isolation::open_ptys() == 0);
            // The first list may also hold the socket on which it was logging its start.
            eventually("the listener has no new descriptor", || {
                let now = process.descriptors();
                now.len() <= descriptors.len() && now.iter().all(|open| descriptors.contains(open))
            });
            process.kibibytes("status", "RssAnon")
        };

        let sessions: Vec<_> = (0..at_once).map(|_| open(&listener)).collect();
        assert_eq!((isolation::logged_in().len(), isolation::open_ptys()), (at_once, at_once));
        let closing: Vec<_> = sessions
            .into_iter()
            .enumerate()
            .filter_map(|(way, session)| end(session, way))
            .collect();
        closing.into_iter().for_each(|mut client| drop(client.rest()));
        let memory_before = assert_clean();

        let mut closing = std::collections::VecDeque::new();
        for way in 0..in_a_row {
            assert!(Instant::now() < deadline, "out of time after {way} connections");
            closing.extend(end(open(&listener), way));
            if closing.len() > 200 {
                closing.pop_front().unwrap().rest();
            }
        }
        closing.into_iter().for_each(|mut client| drop(client.rest()));
        let memory_after = assert_clean();
        println!(
            "listener: {memory_before} KiB after {at_once} at once, {memory_after} KiB after {in_a_row} more"
        );
        assert!(memory_after <= memory_before + 32);

        drop(listener);
        let log = log.join().unwrap();
        assert_eq!(
            log.matches(": disconnect ").count() + log.matches(" died of SIGKILL").count(),
            at_once + in_a_row
        );
    });
}

/// Sends a whole visit in pieces, 0 to 50 ms apart, and returns what was shown if anything went wrong.
fn type_ahead(listener: &Listener, seed: u64) -> Option<String> {
    const WRONG_PASSWORD: &str = "marlin";
    let mut rng = fastrand::Rng::with_seed(seed);
    let first_try = if rng.bool() { format!("{USER}\n{WRONG_PASSWORD}\n") } else { String::new() };
    let script = format!("{first_try}{USER}\n{PASSWORD}\na=4\nb=2\necho \"<$a$b>\"; exit\n");
    let script = script.replace('\n', rng.choice(["\n", "\r\n", "\r\0"]).unwrap());
    let mut client = listener.connect(ClientProfile::modern());
    client.read_size = 1024;
    if rng.bool() {
        client.expect("login: ");
    } else {
        client.round_trip();
    }
    let mut unsent = script.as_bytes();
    while let Some(piece) = unsent.split_off(..rng.usize(1..=24).min(unsent.len()))
        && !piece.is_empty()
    {
        client.send(piece);
        std::thread::sleep(Duration::from_millis(rng.choice([0, 0, 1, 5, 20, 50]).unwrap()));
    }
    while client.pump().is_ok() {}
    let shown = String::from_utf8_lossy(client.text()).into_owned();
    let is_good = shown.contains("<42>")
        && shown.matches("Login incorrect").count() == usize::from(!first_try.is_empty())
        && ![PASSWORD, WRONG_PASSWORD, "not found"].iter().any(|word| shown.contains(word));
    (!is_good).then(|| format!("{seed}: {shown:?}"))
}

#[test]
#[ignore = "needs root"]
fn scripts_that_type_ahead_in_pieces_all_log_in() {
    const AT_ONCE: u64 = 20;
    let count = if is_full_size() { 20_000 } else { 80 };
    with_account(|| {
        let servers = crate::type_ahead::logins();
        // Without a delay after a failure, pieces also come between the refusal and the next prompt.
        sh(&format!(
            "echo {USER}:{PASSWORD} | chpasswd -c MD5; echo FAIL_DELAY 0 >>/etc/login.defs
             printf '%s required pam_unix.so nodelay\\n' auth account session |
                 (cd /etc/pam.d; tee login remote telnet)"
        ));
        let listen = |server: Server| {
            let mut listener = server.flags(&["-N", "--max-per-source=2000"]).listen();
            listener.collect_log();
            listener
        };
        let listeners: &Vec<_> = &servers.into_iter().map(listen).collect();
        let work = |first: u64| {
            let listener = &listeners[first as usize % listeners.len()];
            let seeds = (first..count).step_by(AT_ONCE as usize);
            let failures = seeds.filter_map(|seed| type_ahead(listener, seed));
            failures.inspect(|failure| println!("{failure}")).count()
        };
        let failures: usize = std::thread::scope(|scope| {
            let workers: Vec<_> = (0..AT_ONCE).map(|n| scope.spawn(move || work(n))).collect();
            workers.into_iter().map(|worker| worker.join().unwrap()).sum()
        });
        assert_eq!(failures, 0, "of {count}");
    });
}

#[test]
#[ignore = "needs root"]
fn a_monitors_memory_does_not_grow_with_other_peoples_logins() {
    isolation::isolated(|| {
        isolation::plant_login("pts/9999", "other", 1);
        let record = fs::read("/run/utmp").unwrap();
        let [few, many] = [1, 1000].map(|count| {
            fs::write("/run/utmp", record.repeat(count)).unwrap();
            let session = crate::ready(Server::running(crate::SHOW_LINES), ClientProfile::modern());
            session.monitor.process().kibibytes("smaps_rollup", "Anonymous")
        });
        assert!(many <= few + 24, "{few} KiB, and then {many} KiB");
    });
}

/// Connects and waits for the refusal, again and again. Returns how often.
fn flood(listener: &Listener, refusal: &str, is_over: &AtomicBool) -> usize {
    const MOST: usize = 20_000;
    let deadline = Instant::now() + Duration::from_secs(20);
    let goes_on = |_: &usize| !is_over.load(Ordering::Relaxed) && Instant::now() < deadline;
    let knock = |_: &usize| {
        let mut client = from_address("127.0.0.2", listener);
        client.read_size = 128;
        client.arm_reset();
        client.expect(refusal);
    };
    (0..MOST).take_while(goes_on).inspect(knock).count()
}

fn assert_unslowed_by_flood(listener: &Listener, refusal: &str) {
    let time_to_prompt = || {
        let (began, mut client) = (Instant::now(), listener.connect(ClientProfile::modern()));
        client.arm_reset();
        client.expect("login: ");
        began.elapsed()
    };
    // In turns, so that whatever else the machine is doing slows both alike.
    let (mut calm, mut flooded, mut refusals) = (Vec::new(), Vec::new(), 0);
    for _ in 0..10 {
        calm.extend([(); 5].map(|()| time_to_prompt()));
        let is_over = AtomicBool::new(false);
        refusals += std::thread::scope(|scope| {
            let flooder = scope.spawn(|| flood(listener, refusal, &is_over));
            flooded.extend([(); 5].map(|()| time_to_prompt()));
            is_over.store(true, Ordering::Relaxed);
            flooder.join().unwrap()
        });
    }
    let [calm, flooded] = [calm, flooded].map(|mut times| *times.select_nth_unstable(25).1);
    println!("{calm:?} to the prompt, and {flooded:?} among {refusals} refusals");
    assert!(refusals > 0);
    // The times mean something only on a machine that does nothing else.
    assert!(!is_full_size() || (refusals > 200 && flooded < 2 * calm));
}

#[test]
#[ignore = "needs root"]
fn a_denied_flood_does_not_double_the_time_to_the_prompt() {
    with_account(|| {
        let mut listener =
            Server::bare().flags(&["-N", "--deny=127.0.0.2", "--max-failures=99"]).listen();
        listener.collect_log();
        assert_unslowed_by_flood(&listener, "not allowed");
    });
}

#[test]
#[ignore = "needs root"]
fn nor_does_a_flood_from_a_source_at_its_limit_on_a_machine_with_many_users() {
    with_account(|| {
        sh("truncate -s $((1000 * 384)) /run/utmp");
        // The guessers' logins must outlast the test, even on a slow machine.
        sh("sed -i 's/^LOGIN_TIMEOUT.*/LOGIN_TIMEOUT 3600/' /etc/login.defs");
        let mut listener = Server::bare().flags(&["-N", "--max-failures=20"]).listen();
        listener.collect_log();
        let mut guessers = [(); 20].map(|()| from_address("127.0.0.2", &listener));
        guessers.iter_mut().for_each(|guesser| drop(guesser.expect("login: ")));
        assert_unslowed_by_flood(&listener, "have not logged in");
    });
}
