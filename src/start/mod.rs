//! The ways to start: under inetd, for one connection, as a listener, or only to check.

mod check;

use std::io::{self, IsTerminal, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::{AsFd, OwnedFd};
use std::process::ExitCode;

use crate::cli::{self, Command, Endpoint, Options, Start};
use crate::config::default_telnetd::DefaultTelnetd;
use crate::config::login_evidence::{self, Outlook, RootGroup};
use crate::config::program::LoginFlavor;
use crate::config::{self, Config, MISCONFIGURED, tos};
use crate::listener::{self, FailureLimit};
use crate::log::{Diagnostic, Diagnostics, Location, Log};
use crate::monitor::feedback::Reports;
use crate::monitor::{self, Connection, dry_run};
use crate::sys_term::pty::Pty;
use crate::sys_term::signals::{CHILD_OR_STOP, Signals};
use crate::sys_term::{net, process, title};
use crate::utility::text::{self, cause};

const NOT_A_SOCKET: &str = "standard input is not a connected socket. \
    Run telnetd from inetd, or give it a port to listen on: telnetd 127.0.0.1:2323";

/// Runs `telnetd` with the arguments of this process, which must have no other thread.
pub fn main() -> ExitCode {
    let result = match command() {
        Ok(Command::Help) => print(cli::help().as_bytes()),
        Ok(Command::Usage) => print(cli::SYNOPSIS.as_bytes()),
        Ok(Command::Version) => print(cli::version().as_bytes()),
        Ok(Command::Check(options)) => {
            let (report, has_no_problems) = check::report(&options);
            print(&report).map(|_| has_no_problems)
        }
        Ok(Command::Serve(options)) => serve(&options),
        Err(problem) => {
            fail(&problem);
            if !stderr_is_client() {
                let _ = writeln!(io::stderr(), "{}telnetd --help lists the flags.", cli::SYNOPSIS);
            }
            Ok(false)
        }
    };
    match result.inspect_err(fail) {
        Ok(true) => ExitCode::SUCCESS,
        _ => ExitCode::FAILURE,
    }
}

fn command() -> Result<Command, Diagnostic> {
    process::require_one_thread().map_err(|error| Location::General.error(cause(&error)))?;
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let file = match cli::config_dir(&arguments) {
        Some(directory) => DefaultTelnetd::read(&directory, &mut Diagnostics::default())?.flags,
        None => None,
    };
    let parse = || {
        let command = cli::parse(file.as_ref(), &arguments)?;
        if let Command::Check(options) | Command::Serve(options) = &command {
            tos::resolve(options, &mut Diagnostics::default())?;
        }
        Ok(command)
    };
    parse().map_err(|problem| {
        cli::busybox::advice(&arguments).map_or(problem, |advice| Location::General.error(advice))
    })
}

fn print(text: &[u8]) -> Result<bool, Diagnostic> {
    io::stdout().write_all(text).map(|()| true).map_err(failed("stdout"))
}

fn inherited_client() -> Option<TcpStream> {
    let socket = TcpStream::from(io::stdin().as_fd().try_clone_to_owned().ok()?);
    net::is_connection(&socket).then_some(socket)
}

fn stderr_is_client() -> bool {
    inherited_client().is_some_and(|client| net::is_same_file(client.as_fd(), io::stderr().as_fd()))
}

fn failed(what: &str) -> impl Fn(io::Error) -> Diagnostic {
    move |error| Location::General.error(format!("{what}: {}", cause(&error)))
}

fn fail(error: &Diagnostic) {
    let problem = &error.to_string();
    // Whatever starts a server may throw its standard error away.
    if !io::stderr().is_terminal() {
        Log::daemon(false).error(problem);
    }
    let line = if stderr_is_client() {
        // What a file says of networks and keys is not for strangers.
        text::fatal_line(if matches!(error.location, Location::File { .. }) {
            MISCONFIGURED
        } else {
            problem
        })
    } else {
        format!("telnetd: {}\n", text::one_line(problem))
    };
    let _ = io::stderr().write_all(line.as_bytes());
}

/// Returns whether all went well.
fn serve(options: &Options) -> Result<bool, Diagnostic> {
    let log = Log::daemon(true);
    std::panic::set_hook(Box::new(|panic| Log::daemon(!stderr_is_client()).error(panic)));
    let (failure_limit, listeners) = match &options.start {
        Start::Inetd => {
            let (listeners, clients): (Vec<OwnedFd>, _) =
                net::activated_sockets().into_iter().partition(|socket| net::is_listening(socket));
            if listeners.is_empty() {
                let client =
                    clients.into_iter().next().map(TcpStream::from).or_else(inherited_client);
                let client = client.ok_or_else(|| Location::General.error(NOT_A_SOCKET))?;
                let peer = client.peer_addr();
                // A proxy's health check may have been reset before inetd has even started us.
                let is_gone = peer.as_ref().is_err_and(|_| client.local_addr().is_ok());
                if is_gone && !options.proxies.is_empty() {
                    return Ok(true);
                }
                return serve_one(peer.ok(), client, options, Log::daemon(false));
            }
            (check_ahead(options, log)?, listeners.into_iter().map(TcpListener::from).collect())
        }
        Start::Once(endpoint) | Start::Listen(endpoint) => {
            (check_ahead(options, log)?, vec![listen(endpoint, options, log)?])
        }
    };
    let signals = Signals::catch(&CHILD_OR_STOP).map_err(failed("signals"))?;
    let reports = Reports::new().map_err(failed("pipe"))?;
    let command_line: Vec<_> = std::env::args_os().map(|word| word.display().to_string()).collect();
    title::set(format_args!("listener {}", command_line.join(" ")));
    let addresses: Vec<_> = listeners.iter().flat_map(TcpListener::local_addr).collect();
    log.warnings(options.unreachable_networks(&addresses));
    for address in addresses {
        log.info(format_args!("listening on {address}"));
    }
    if let (Start::Once(_), [only]) = (&options.start, listeners.as_slice()) {
        let client = listener::accept_one(only, &signals, log).map_err(failed("accept"))?;
        drop((listeners, signals, reports));
        return client
            .map_or(Ok(true), |(client, address)| serve_one(Some(address), client, options, log));
    }
    listener::run(listeners, &signals, reports, options, failure_limit, log)
        .map_err(failed("listener"))?;
    Ok(true)
}

/// Says at once what would otherwise show only when a client connects. Returns the limit on
/// failures, if there is one and logins can be seen.
fn check_ahead(options: &Options, log: Log) -> Result<Option<FailureLimit>, Diagnostic> {
    let mut found = options.diagnostics.clone();
    let config = Config::load(options, &mut found)
        .and_then(|config| config::check_tls_key(options, &mut found).map(|()| config));
    log.warnings(found);
    let config = config?;
    config.notices().chain(config.program.missing_service()).for_each(|notice| log.warning(notice));
    let program = &config.program;
    let outlook = Outlook::of(program, options);
    if let Some(notice) = outlook.notice() {
        log.warning(notice);
    }
    dry_run::problems(&config).into_iter().for_each(|problem| log.error(problem));
    let flavor = match outlook {
        Outlook::AllSeen => program.flavor(),
        // Only a session that runs a login will count.
        Outlook::Open(_) => LoginFlavor::Wrapper,
        Outlook::Blind(_) => return Ok(None),
    };
    let marks_group = login_evidence::marks_group(program);
    Ok(options.max_failures.map(|count| FailureLimit {
        count,
        marks_group,
        root_group: RootGroup::of(flavor),
    }))
}

fn listen(endpoint: &Endpoint, options: &Options, log: Log) -> Result<TcpListener, Diagnostic> {
    let address = endpoint.resolve(options.family).map_err(|text| Location::General.error(text))?;
    let listener = net::listen(address).map_err(|error| {
        let advice = match error.kind() {
            io::ErrorKind::AddrInUse => {
                "; another program has this port: stop it, or choose another port"
            }
            io::ErrorKind::AddrNotAvailable => "; this host does not have that address",
            io::ErrorKind::PermissionDenied => "; a port below 1024 needs root",
            _ => "",
        };
        Location::General.error(format!("cannot listen on {address}: {}{advice}", cause(&error)))
    })?;
    // Accepted sockets inherit it.
    if options.socket_debug
        && let Err(error) = net::set_debug(&listener)
    {
        log.warning(format_args!("setsockopt (SO_DEBUG): {}", cause(&error)));
    }
    Ok(listener)
}

fn serve_one(
    address: Option<SocketAddr>,
    socket: TcpStream,
    options: &Options,
    log: Log,
) -> Result<bool, Diagnostic> {
    let connection = Connection::new(socket, address).map_err(failed("socket"))?;
    if !options.is_proxy(connection.address)
        && let Err(refusal) = connection.check_access(&options.access)
    {
        connection.refuse(&refusal, log);
        return Ok(false);
    }
    if options.max_failures.is_some() {
        log.warning("--max-failures: has no effect on a server of one connection");
    }
    Ok(monitor::serve(connection, Pty::open(), None, options, log))
}
