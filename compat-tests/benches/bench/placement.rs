//! Where the client, the server and the program may run.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Placement {
    Free,
    /// The kernel's tty worker stays free: only a setting of the whole machine could bind it.
    OneCore,
}

impl Placement {
    pub fn name(self) -> &'static str {
        match self {
            Self::Free => "free",
            Self::OneCore => "one core",
        }
    }

    /// Runs `work` on a thread that is placed so. Its children inherit that.
    pub fn hold(self, work: impl FnOnce() + Send) {
        std::thread::scope(|scope| {
            scope.spawn(|| {
                if self == Self::OneCore {
                    compat_tests::tools::sh(&format!(
                        "taskset -p -c 0 {}",
                        compat_tests::process::thread_id()
                    ));
                }
                work();
            });
        });
    }
}
