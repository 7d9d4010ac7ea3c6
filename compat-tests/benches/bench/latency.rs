//! What people wait for: their own client's prompt, a script, an interrupt and a stop.

use std::net::TcpListener;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use compat_tests::isolation::{self, PASSWORD, USER};
use compat_tests::server::Server;
use compat_tests::slow_line::{Interruption, SlowLine};
use compat_tests::terminal::Terminal;
use compat_tests::tools::unpacked;
use compat_tests::transcript::Transcript;
use compat_tests::{find, shaped};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::candidate::{Candidate, Link, client_profile};
use crate::measure::{Measure, Row, Target};
use crate::placement::Placement;
use crate::statistics::median;
use crate::workload::PROMPT;

/// A prompt that takes longer counts as never coming.
const PROMPT_LIMIT: Duration = Duration::from_secs(3);

/// For ^C at 1 Mbit/s, in clear and under TLS.
pub const INTERRUPT_TARGET: Target = Target::Under(0.5);

/// The rates of the serial lines, in bit/s, and for how long each is flooded before the ^C.
const SERIAL_RATES: [u32; 3] = [2400, 9600, 115_200];
pub const SERIAL_FLOOD: Duration = Duration::from_secs(10);

pub fn all() -> Vec<Measure> {
    let telnet = |package, file| format!("{} 127.0.0.1 PORT", unpacked(package, file).display());
    let python = "import telnetlib; print(telnetlib.Telnet('127.0.0.1', PORT).read_until(b'> '))";
    let kermit = "set login userid, set host 127.0.0.1 PORT /telnet, connect, exit";
    let clients = [
        ("GNU telnet", telnet("inetutils-telnet", "usr/bin/inetutils-telnet")),
        ("telnet-ssl", telnet("telnet-ssl", "usr/bin/telnet-ssl")),
        ("BusyBox telnet", telnet("busybox-static", "bin/busybox").replace(" 127", " telnet 127")),
        ("plink", "plink -telnet -l tester -P PORT 127.0.0.1".into()),
        ("C-Kermit", format!("kermit -Y -C '{kermit}'")),
        ("telnetlib", format!("/usr/bin/python3 -u -W ignore -c \"{python}\"")),
        ("socat, which is silent", "socat -,rawer tcp:127.0.0.1:PORT".into()),
    ];
    let to_prompt = |(name, command): (&str, String)| {
        let row = Row::set_up(format!("Prompt in {name}, ms"), Target::Behind(50.0));
        Measure::steady("clients", row, move |candidate| real_client(candidate, &command))
    };
    let placed = Placement::BOTH.into_iter().flat_map(placed);
    clients
        .into_iter()
        .map(to_prompt)
        .chain(placed)
        .chain([serial_lines(), stopped_line()])
        .collect()
}

fn placed(placement: Placement) -> [Measure; 3] {
    let script = Row::cost("Scripted login, command and logout, ms", Target::NearNoNetwork(0.1));
    let interrupt = Row::cost("^C to prompt in a flood at 1 Mbit/s, s", INTERRUPT_TARGET);
    let early = Row::cost("The same in the flood's first second, s", INTERRUPT_TARGET);
    [
        Measure {
            applies: |_| true,
            rounds: 7,
            ..Measure::steady("script", script, scripted_login)
        },
        Measure::steady("interrupt", interrupt, |c| interrupted_flood(c, shaped::LATE)),
        Measure::steady("interrupt", early, |c| interrupted_flood(c, shaped::EARLY)),
    ]
    .map(|measure| measure.at(placement))
}

/// From the accept to the prompt on the client's screen.
fn real_client(candidate: &Candidate, command: &str) -> f64 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port().to_string();
    let mut terminal = Terminal::run(&command.replace("PORT", &port));
    let (socket, began) = (listener.accept().unwrap().0, Instant::now());
    let _server = candidate.server.as_ref().unwrap().spawn_on(socket);
    while find(terminal.text(), PROMPT).is_none() {
        let left = PollTimeout::try_from(PROMPT_LIMIT.saturating_sub(began.elapsed())).unwrap();
        let is_silent =
            poll(&mut [PollFd::new(terminal.screen.file.as_fd(), PollFlags::POLLIN)], left)
                == Ok(0);
        if is_silent || terminal.pump().is_err() {
            return f64::INFINITY;
        }
    }
    began.elapsed().as_secs_f64() * 1e3
}

/// Through the system's login, waiting for each prompt.
fn scripted_login(candidate: &Candidate) -> f64 {
    let server = candidate.serving("/bin/login");
    let time_one = |_| {
        let began = Instant::now();
        let mut link = match &server {
            Some(server) => Link::Network(Box::new(server.connect(client_profile()))),
            None => Link::Pty(Terminal::in_own_session(&["/bin/login", "-h", "localhost", "-p"])),
        };
        let shell = isolation::PROMPT;
        for (prompt, answer) in
            [("login: ", USER), ("Password: ", PASSWORD), (shell, "id"), (shell, "exit")]
        {
            link.reader().expect(prompt);
            link.enter(answer);
        }
        while link.reader().pump().is_ok() {}
        began.elapsed().as_secs_f64() * 1e3
    };
    median((0..3).map(time_one).collect())
}

fn with_flooding_shell<T>(candidate: &Candidate, measure: impl FnOnce(&Server) -> T) -> T {
    let scripts = Server::of("".as_ref());
    measure(&candidate.serving(&scripts.script("shell", shaped::FLOODING_SHELL)).unwrap())
}

fn interrupted_flood(candidate: &Candidate, after_bytes: usize) -> f64 {
    let interrupt = |server: &Server| shaped::interrupt(server, after_bytes, |_| {});
    with_flooding_shell(candidate, interrupt).0.as_secs_f64()
}

fn serial_lines() -> Measure {
    let rows = |rate| {
        [
            Row::cost(format!("^C to prompt in a flood at {rate} bit/s, s"), Target::Times(1.0)),
            Row::cost("The same, less what the client's window holds, s", Target::Under(2.0)),
            Row::rate("The line was busy, %", Target::AtLeast(95.0)),
        ]
    };
    let interrupt_each = |server: &Server| {
        let interrupt = |rate| SlowLine::connect(server, rate).interrupt(b"\x03", SERIAL_FLOOD);
        let values = |Interruption { wait, held, busy }| [wait, wait - held, busy * 100.0];
        std::thread::scope(|scope| {
            let lines = SERIAL_RATES.map(|rate| scope.spawn(move || interrupt(rate)));
            lines.into_iter().flat_map(|line| values(line.join().unwrap())).collect()
        })
    };
    Measure {
        name: "serial",
        rows: SERIAL_RATES.into_iter().flat_map(rows).collect(),
        placement: Placement::Free,
        rounds: 1,
        is_concurrent: true,
        applies: |candidate| candidate.server.is_some(),
        run: Box::new(move |candidate| with_flooding_shell(candidate, interrupt_each)),
    }
}

fn stopped_line() -> Measure {
    let stop = |server: &Server| {
        let (all, from_server) = SlowLine::connect(server, 9600).stop(SERIAL_FLOOD);
        vec![all as f64, from_server as f64]
    };
    Measure {
        name: "stop",
        rows: vec![
            Row::cost("Output after ^S in a flood at 9600 bit/s, bytes", Target::Times(1.0)),
            Row::cost("The same, less what the client's window holds, bytes", Target::Under(100.0)),
        ],
        run: Box::new(move |candidate| with_flooding_shell(candidate, stop)),
        ..serial_lines()
    }
}
