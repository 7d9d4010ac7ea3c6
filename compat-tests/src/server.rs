//! Starts the server under test: as inetd does, or stand-alone.

use std::io::Write;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::ops::{Deref, DerefMut};
use std::os::fd::OwnedFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Arc, OnceLock};
use std::{env, fs};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::client::{Client, ClientProfile};
use crate::process::{OwnedChild, Process};
use crate::terminal::Output;
use crate::transcript::Transcript;
use crate::{eventually, tools};

/// Whose server a binary is, and so which flags it takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Ours,
    NetKit,
    Inetutils,
    BusyBox,
    NetBsd,
}

pub const NETBSD_TELNETD: &str = "/usr/libexec/telnetd";

impl Kind {
    pub fn under_test() -> Self {
        match env::var("TELNETD_KIND").as_deref() {
            Err(_) | Ok("ours") => Self::Ours,
            Ok("netkit") => Self::NetKit,
            Ok("inetutils") => Self::Inetutils,
            Ok("busybox") => Self::BusyBox,
            Ok("netbsd") => Self::NetBsd,
            Ok(other) => panic!("TELNETD_KIND={other} is unknown"),
        }
    }
}

pub fn binary_under_test() -> &'static Path {
    static BINARY: OnceLock<PathBuf> = OnceLock::new();
    let build = || tools::build("dev", cfg!(feature = "full"));
    BINARY.get_or_init(|| env::var_os("TELNETD").map_or_else(build, PathBuf::from))
}

/// The original servers that negotiate as ours does, and their binaries.
pub fn peers() -> Vec<(Kind, PathBuf)> {
    if cfg!(target_os = "netbsd") {
        return vec![(Kind::NetBsd, NETBSD_TELNETD.into())];
    }
    vec![
        (Kind::NetKit, tools::unpacked("telnetd-ssl", "usr/sbin/in.telnetd")),
        (Kind::Inetutils, tools::unpacked("inetutils-telnetd", "usr/sbin/telnetd")),
    ]
}

/// A server's command line and configuration, which a test builds up and then starts.
#[derive(Clone)]
pub struct Server {
    /// The binary, or a wrapper and then the binary.
    pub command_line: Vec<String>,
    pub environment: Vec<(String, String)>,
    /// For scripts and configuration. It stands in for /etc.
    directory: Arc<TempDir>,
}

impl Server {
    /// With no flags but the one that keeps it out of /etc.
    pub fn bare() -> Self {
        let server = Self::of(binary_under_test());
        let directory = server.path("");
        server.flags(&["--config-dir", &directory])
    }

    /// With no flags at all.
    pub fn of(binary: &Path) -> Self {
        let mut builder = tempfile::Builder::new();
        let directory = builder.permissions(fs::Permissions::from_mode(0o755)).tempdir().unwrap();
        Self {
            command_line: vec![binary.display().to_string()],
            environment: vec![("KRB5_KTNAME".into(), "/nonexistent".into())],
            directory: Arc::new(directory),
        }
    }

    /// One of the other servers, independent of how the tests were started.
    pub fn original(kind: Kind, binary: &Path) -> Self {
        match kind {
            Kind::NetBsd => Self::of(binary),
            // They pass on the signals that are ignored, as SIGINT is in a background job.
            _ => Self::of(binary).through(&["env", "--default-signal"]),
        }
    }

    /// With a shell script in place of login, and no banner.
    pub fn running(script: &str) -> Self {
        let server = match Kind::under_test() {
            Kind::Ours => Self::bare().flags(&["-N"]),
            kind => Self::original(kind, binary_under_test()),
        };
        let login = server.script("program", script);
        server.with_login(Kind::under_test(), &login)
    }

    pub fn with_login(self, kind: Kind, login: &str) -> Self {
        match kind {
            Kind::Ours => self.flags(&["-h", "-L", login]),
            Kind::Inetutils => self.flags(&["-h", "-E", login]),
            Kind::BusyBox => self.flags(&["telnetd", "-i", "-f", "/dev/null", "-l", login]),
            // It has no -L, and reads no other file than this.
            Kind::NetBsd => {
                let entry = self.path("").replace(['/', '.'], "");
                let mut table = fs::File::options().append(true).open("/etc/gettytab").unwrap();
                table.write_all(format!("{entry}:lo={login}:\n").as_bytes()).unwrap();
                self.flags(&["-h", "-g", &entry])
            }
            Kind::NetKit => {
                // It will not start without an RSA key, which is slow to make.
                static FILES: OnceLock<Vec<u8>> = OnceLock::new();
                let pem = FILES.get_or_init(|| {
                    let (chain, key) =
                        tools::certificate(self.directory.path(), "netkit", "rsa:2048");
                    [key, chain].iter().flat_map(|path| fs::read(path).unwrap()).collect()
                });
                let [chain, key] =
                    ["cert", "key"].map(|name| format!("{name}={}", self.path("netkit.pem")));
                self.file("netkit.pem", pem)
                    .flags(&["-h", "-z", &chain, "-z", &key, "-z", "nossl", "-L", login])
            }
        }
    }

    pub fn flags(mut self, flags: &[&str]) -> Self {
        self.command_line.extend(flags.iter().map(|flag| flag.to_string()));
        self
    }

    pub fn without(mut self, flag: &str) -> Self {
        self.command_line.retain(|word| word != flag);
        self
    }

    /// Starts the server through another program, such as `prlimit`.
    pub fn through(mut self, wrapper: &[&str]) -> Self {
        self.command_line.splice(..0, wrapper.iter().map(|word| word.to_string()));
        self
    }

    pub fn variable(mut self, name: &str, value: &str) -> Self {
        self.environment.push((name.into(), value.into()));
        self
    }

    pub fn path(&self, name: &str) -> String {
        self.directory.path().join(name).display().to_string()
    }

    pub fn file(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        let path = PathBuf::from(self.path(name));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o644)).unwrap();
        self
    }

    /// Returns the script's path. The script finds the server's directory in `$DIR`.
    pub fn script(&self, name: &str, body: &str) -> String {
        tools::write_script(self.path(name).as_ref(), &format!("DIR='{}'\n{body}", self.path("")));
        self.path(name)
    }

    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.command_line[0]);
        command.args(&self.command_line[1..]).env_clear().env("PATH", "/usr/sbin:/usr/bin:/bin");
        command.envs(self.environment.iter().cloned()).stdin(Stdio::null());
        command
    }

    /// Runs it to its end, and returns its status and all that it printed.
    pub fn output(&self) -> (i32, String) {
        let output = self.command().output().unwrap();
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        (output.status.code().unwrap(), text)
    }

    /// Does what inetd does.
    pub fn connect(&self, client_profile: ClientProfile) -> Session {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        self.serve(listener.accept().unwrap().0, Client::new(client, client_profile))
    }

    pub fn serve(&self, socket: TcpStream, client: Client) -> Session {
        Session { client, monitor: self.spawn_on(socket), server: self.clone() }
    }

    pub fn spawn_on(&self, socket: TcpStream) -> OwnedChild {
        let copy = || OwnedFd::from(socket.try_clone().unwrap());
        OwnedChild(self.command().stdin(copy()).stdout(copy()).stderr(copy()).spawn().unwrap())
    }

    pub fn listen(&self) -> Listener {
        self.clone().flags(&["127.0.0.1:0"]).start()
    }

    /// For a server whose flags say where to listen.
    pub fn start(&self) -> Listener {
        let mut child = self.command().stderr(Stdio::piped()).spawn().unwrap();
        let mut log = Output::new(child.stderr.take().unwrap());
        let child = OwnedChild(child);
        let start_up = log.expect("listening on ");
        let address = log.expect("\n").trim().parse().unwrap();
        Listener { address, log, start_up, child, _server: self.clone() }
    }
}

/// One connection, and the process that was started for it.
pub struct Session {
    pub client: Client,
    pub monitor: OwnedChild,
    pub server: Server,
}

impl Session {
    pub fn relay(&self) -> Process {
        relay_of(self.monitor.process())
    }

    /// Closes the connection, and returns the server's exit status.
    pub fn finish(self) -> Option<i32> {
        let Self { client, mut monitor, server: _keep } = self;
        drop(client);
        monitor.wait().code()
    }
}

/// A monitor's first child.
pub fn relay_of(monitor: Process) -> Process {
    eventually("there is a relay", || !monitor.children().is_empty());
    monitor.children()[0]
}

impl Deref for Session {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl DerefMut for Session {
    fn deref_mut(&mut self) -> &mut Client {
        &mut self.client
    }
}

/// A running stand-alone server, with its address and its log.
pub struct Listener {
    pub address: SocketAddr,
    pub log: Output,
    /// What it logged before it listened.
    pub start_up: String,
    pub child: OwnedChild,
    _server: Server,
}

impl Drop for Listener {
    /// A session whose network has vanished would outlive its test by minutes.
    fn drop(&mut self) {
        for monitor in self.child.process().children() {
            let _ = kill(Pid::from_raw(monitor.0 as i32), Signal::SIGTERM);
        }
    }
}

impl Listener {
    pub fn connect(&self, client_profile: ClientProfile) -> Client {
        Client::connect(self.address, client_profile)
    }

    /// Reads the log from now on, so that it never fills up. The thread returns it all at the end.
    pub fn collect_log(&mut self) -> std::thread::JoinHandle<String> {
        let mut file = self.log.file.try_clone().unwrap();
        std::thread::spawn(move || std::io::read_to_string(&mut file).unwrap())
    }
}
