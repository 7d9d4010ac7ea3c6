//! Why a program that exists cannot be started. The kernel's own error names the wrong file.

use std::ffi::{CStr, OsStr};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::sys_term::host;
use crate::sys_term::process::find_on_path;
use crate::utility::text::cause;

/// A script's first line, and an ELF file's name of its loader, lie within this many bytes.
const HEAD_SIZE: u64 = 4096;

/// The type of the ELF segment that names the dynamic loader.
const PT_INTERP: usize = 3;

/// Explains what keeps `program` from starting, if the start of its file shows that.
pub fn defect(program: &Path) -> Option<String> {
    let head = host::read_program(program, HEAD_SIZE);
    if head.starts_with("\u{feff}#!".as_bytes()) {
        return Some("a byte-order mark hides its #! line; save it without one".into());
    }
    let Some(script) = head.strip_prefix(b"#!") else {
        return missing("loader", elf_loader(&head)?);
    };
    let first_line = script.split(|&byte| byte == b'\n').next()?;
    if first_line.ends_with(b"\r") {
        return Some("its first line ends in CR LF; save it with Unix line ends".into());
    }
    let mut words = first_line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    let interpreter = words.next()?;
    missing("interpreter", interpreter).or_else(|| {
        let is_name = |word: &&[u8]| {
            !word.starts_with(b"-") && !word.contains(&b'/') && !word.contains(&b'=')
        };
        let name = words.next().filter(|word| interpreter.ends_with(b"/env") && is_name(word))?;
        let name = Path::new(OsStr::from_bytes(name));
        let complaint =
            || format!("its interpreter {} is not on the standard PATH", name.display());
        find_on_path(name).is_none().then(complaint)
    })
}

fn missing(role: &str, path: &[u8]) -> Option<String> {
    let path = Path::new(OsStr::from_bytes(path));
    let error = host::is_executable(path).err()?;
    Some(format!("its {role} {}: {}", path.display(), cause(&error)))
}

/// The dynamic loader that a little-endian ELF file asks for.
fn elf_loader(head: &[u8]) -> Option<&[u8]> {
    // The width of an address, and where the header has e_phoff and e_phentsize.
    let (width, table_field, size_field) = match head {
        [0x7f, b'E', b'L', b'F', 1, 1, ..] => (4, 28, 42),
        [0x7f, b'E', b'L', b'F', 2, 1, ..] => (8, 32, 54),
        _ => return None,
    };
    let number = |at: usize, size: usize| {
        let mut bytes = head.get(at..)?.get(..size)?.iter().rev();
        bytes.try_fold(0_usize, |sum, &byte| sum.checked_mul(256)?.checked_add(byte.into()))
    };
    let table = number(table_field, width).filter(|&start| start < head.len())?;
    let (size, count) = (number(size_field, 1)?, number(size_field + 2, 2)?);
    let mut segments = (0..count).map(|index| table + index * size);
    let segment = segments.find(|&at| number(at, 4) == Some(PT_INTERP))?;
    Some(CStr::from_bytes_until_nul(head.get(number(segment + width, width)?..)?).ok()?.to_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn defect_of(content: &[u8]) -> Option<String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, content).unwrap();
        defect(file.path())
    }

    #[test]
    fn a_missing_loader_is_named() {
        let mut program = std::fs::read("/bin/ls").unwrap();
        assert_eq!(defect_of(&program), None);
        let loader = elf_loader(&program).unwrap().to_vec();
        let at = memchr::memmem::find(&program, &loader).unwrap();
        program[at..at + 4].copy_from_slice(b"/no/");
        assert!(defect_of(&program).unwrap().starts_with("its loader /no/"));
    }

    #[test]
    fn only_a_script_that_cannot_start_draws_a_complaint() {
        for sound in
            ["#!/bin/sh -e\n\r\n", "#!/usr/bin/env sh\n", "#!/usr/bin/env -S x\n", "echo\n"]
        {
            assert_eq!(defect_of(sound.as_bytes()), None, "{sound}");
        }
        assert!(defect_of(b"#!/usr/bin/env nosuch\n").unwrap().contains("nosuch is not on"));
        assert!(defect_of("\u{feff}#!/bin/sh\n".as_bytes()).unwrap().contains("byte-order mark"));
    }
}
