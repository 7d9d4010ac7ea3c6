//! Turns a list of permitted system calls into a seccomp filter, and installs it.
//!
//! The crates that do this either know no 32-bit machine or need libseccomp.

use std::io;
use std::mem::offset_of;

use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W};
use libc::{c_long, seccomp_data, sock_filter};

use crate::sys_term::checked;

/// AUDIT_ARCH: the ELF machine, with a bit for little-endian and one for 64 bits.
const ARCHITECTURE: u32 = if cfg!(target_arch = "x86_64") {
    0xc000_003e
} else if cfg!(target_arch = "x86") {
    0x4000_0003
} else if cfg!(target_arch = "aarch64") {
    0xc000_00b7
} else if cfg!(target_arch = "arm") {
    0x4000_0028
} else {
    // RISC-V
    0xc000_00f3
};

/// Permits `call` if the low 32 bits of one argument, under `mask`, are `value`.
pub struct Condition {
    pub call: c_long,
    pub argument: usize,
    pub mask: u32,
    pub value: u32,
}

fn step(code: u32, operand: u32) -> sock_filter {
    sock_filter { code: code as u16, jt: 0, jf: 0, k: operand }
}

fn load(offset: usize) -> sock_filter {
    step(BPF_LD | BPF_W | BPF_ABS, offset as u32)
}

fn skip_unless(value: u32, steps: u8) -> sock_filter {
    sock_filter { jf: steps, ..step(BPF_JMP | BPF_JEQ | BPF_K, value) }
}

/// Binds the calling thread. Every other call then fails with EPERM.
pub fn permit_only(
    calls: impl Iterator<Item = c_long>,
    conditions: impl Iterator<Item = Condition>,
) -> io::Result<()> {
    let allow = step(BPF_RET | BPF_K, libc::SECCOMP_RET_ALLOW);
    let load_call = load(offset_of!(seccomp_data, nr));
    let mut steps = vec![
        load(offset_of!(seccomp_data, arch)),
        // The same numbers mean other calls on another architecture.
        sock_filter { jt: 1, ..skip_unless(ARCHITECTURE, 0) },
        step(BPF_RET | BPF_K, libc::SECCOMP_RET_KILL_PROCESS),
        load_call,
    ];
    steps.extend(calls.flat_map(|call| [skip_unless(call as u32, 1), allow]));
    for Condition { call, argument, mask, value } in conditions {
        steps.extend([
            skip_unless(call as u32, 5),
            load(offset_of!(seccomp_data, args) + argument * size_of::<u64>()),
            step(BPF_ALU | BPF_AND | BPF_K, mask),
            skip_unless(value, 1),
            allow,
            load_call,
        ]);
    }
    steps.push(step(BPF_RET | BPF_K, libc::SECCOMP_RET_ERRNO | libc::EPERM as u32));

    nix::sys::prctl::set_no_new_privs()?;
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    // SAFETY: the kernel copies the steps, whose pointer comes with their number.
    let result =
        unsafe { libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, 0, &program) };
    checked(result as libc::c_int).map(drop)
}
