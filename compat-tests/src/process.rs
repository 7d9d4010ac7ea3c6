//! Processes, as /proc shows them.

use std::fs;
use std::process::{Child, ExitStatus};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::eventually;

/// A process, by its id.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Process(pub u32);

impl Process {
    pub fn read(self, file: &str) -> String {
        let bytes = fs::read(format!("/proc/{}/{file}", self.0)).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// What ps(1) shows.
    pub fn title(self) -> String {
        self.read("cmdline").trim_end_matches('\0').into()
    }

    /// The value of a `Name: value` line.
    pub fn field(self, file: &str, name: &str) -> String {
        let text = self.read(file);
        let value = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        value.unwrap_or_default().trim().into()
    }

    pub fn kibibytes(self, file: &str, name: &str) -> u64 {
        self.field(file, name).trim_end_matches(" kB").parse().unwrap()
    }

    pub fn is_running(self) -> bool {
        !matches!(self.field("status", "State").chars().next(), None | Some('Z' | 'X'))
    }

    /// Oldest first, zombies included.
    pub fn children(self) -> Vec<Self> {
        let list = self.read(&format!("task/{}/children", self.0));
        list.split_whitespace().map(|pid| Self(pid.parse().unwrap())).collect()
    }

    /// This process and its descendants, as far as they run the same program.
    pub fn with_forks(self) -> Vec<Self> {
        let forks =
            self.children().into_iter().filter(|child| child.read("comm") == self.read("comm"));
        [self].into_iter().chain(forks.flat_map(Self::with_forks)).collect()
    }

    /// What each descriptor refers to.
    pub fn descriptors(self) -> Vec<String> {
        let entries = fs::read_dir(format!("/proc/{}/fd", self.0)).unwrap();
        let targets = entries.filter_map(|entry| fs::read_link(entry.ok()?.path()).ok());
        targets.map(|target| target.display().to_string()).collect()
    }

    pub fn cpu_time(self) -> Duration {
        let nanoseconds = self.read("schedstat").split(' ').next().unwrap().parse();
        Duration::from_nanos(nanoseconds.unwrap_or(0))
    }

    pub fn signal(self, signal: Signal) {
        kill(Pid::from_raw(self.0 as i32), signal).unwrap();
    }
}

/// A child that does not outlive its test.
pub struct OwnedChild(pub Child);

impl OwnedChild {
    pub fn process(&self) -> Process {
        Process(self.0.id())
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        eventually("the process exits", || self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap()
    }
}

impl Drop for OwnedChild {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub fn thread_id() -> String {
    fs::read_link("/proc/thread-self").unwrap().file_name().unwrap().display().to_string()
}
