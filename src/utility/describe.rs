//! Protocol messages in the words that BSD's `-D` uses. Client text is escaped.

use std::fmt::{Display, Formatter, Result};

use crate::defs::{IS, Opt, SB, SE, Verb};

/// Codes and their names.
type Names = [(u8, &'static str)];

#[rustfmt::skip]
const OPTIONS: &Names = &[
    (0, "BINARY"), (1, "ECHO"), (2, "RCP"), (3, "SUPPRESS GO AHEAD"), (4, "NAME"), (5, "STATUS"),
    (6, "TIMING MARK"), (7, "RCTE"), (8, "NAOL"), (9, "NAOP"), (10, "NAOCRD"), (11, "NAOHTS"),
    (12, "NAOHTD"), (13, "NAOFFD"), (14, "NAOVTS"), (15, "NAOVTD"), (16, "NAOLFD"),
    (17, "EXTEND ASCII"), (18, "LOGOUT"), (19, "BYTE MACRO"), (20, "DATA ENTRY TERMINAL"),
    (21, "SUPDUP"), (22, "SUPDUP OUTPUT"), (23, "SEND LOCATION"), (24, "TERMINAL TYPE"),
    (25, "END OF RECORD"), (26, "TACACS UID"), (27, "OUTPUT MARKING"), (28, "TTYLOC"),
    (29, "3270 REGIME"), (30, "X.3 PAD"), (31, "NAWS"), (32, "TSPEED"), (33, "LFLOW"),
    (34, "LINEMODE"), (35, "XDISPLOC"), (36, "OLD-ENVIRON"), (37, "AUTHENTICATION"),
    (38, "ENCRYPT"), (39, "NEW-ENVIRON"),
];
#[rustfmt::skip]
const COMMANDS: &Names = &[
    (236, "EOF"), (237, "SUSP"), (238, "ABORT"), (239, "EOR"), (240, "SE"), (241, "NOP"),
    (242, "DMARK"), (243, "BRK"), (244, "IP"), (245, "AO"), (246, "AYT"), (247, "EC"), (248, "EL"),
    (249, "GA"), (250, "SB"), (251, "WILL"), (252, "WONT"), (253, "DO"), (254, "DONT"), (255, "IAC"),
];
#[rustfmt::skip]
const SLC_FUNCTIONS: &Names = &[
    (1, "SYNCH"), (2, "BRK"), (3, "IP"), (4, "AO"), (5, "AYT"), (6, "EOR"), (7, "ABORT"), (8, "EOF"),
    (9, "SUSP"), (10, "EC"), (11, "EL"), (12, "EW"), (13, "RP"), (14, "LNEXT"), (15, "XON"),
    (16, "XOFF"), (17, "FORW1"), (18, "FORW2"),
];
#[rustfmt::skip]
const CIPHERS: &Names = &[
    (0, "ANY"), (1, "DES_CFB64"), (2, "DES_OFB64"), (3, "DES3_CFB64"), (4, "DES3_OFB64"),
    (8, "CAST5_40_CFB64"), (9, "CAST5_40_OFB64"), (10, "CAST128_CFB64"), (11, "CAST128_OFB64"),
];
#[rustfmt::skip]
const ENCRYPT_COMMANDS: &Names = &[
    (0, "IS"), (1, "SUPPORT"), (2, "REPLY"), (3, "START"), (4, "END"), (5, "REQUEST-START"),
    (6, "REQUEST-END"), (7, "ENC_KEYID"), (8, "DEC_KEYID"),
];
const AUTH_COMMANDS: &Names = &[(0, "IS"), (1, "SEND"), (2, "REPLY"), (3, "NAME")];
const AUTH_TYPES: &Names =
    &[(0, "NULL"), (1, "KERBEROS_V4"), (2, "KERBEROS_V5"), (3, "SPX"), (4, "MINK"), (6, "SRA")];
const QUALIFIERS: &Names = &[(0, "IS"), (1, "SEND"), (2, "INFO")];
const FLOW_MODES: &Names = &[(0, "OFF"), (1, "ON"), (2, "RESTART-ANY"), (3, "RESTART-XON")];
const MARKERS: &Names = &[(0, "VAR"), (1, "VALUE"), (2, "ESC"), (3, "USERVAR")];
const MODE_BITS: &Names =
    &[(1, "EDIT"), (2, "TRAPSIG"), (4, "ACK"), (8, "SOFT_TAB"), (16, "LIT_ECHO")];
const SLC_LEVELS: &Names = &[(0, "NOSUPPORT"), (1, "CANTCHANGE"), (2, "VARIABLE"), (3, "DEFAULT")];

fn lookup(names: &Names, code: u8) -> Option<&'static str> {
    names.iter().find(|(known, _)| *known == code).map(|(_, name)| *name)
}

/// A code by its name in a table, or else in decimal.
struct Named(&'static Names, u8);

impl Display for Named {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match lookup(self.0, self.1) {
            Some(name) => f.write_str(name),
            None => write!(f, "{}", self.1),
        }
    }
}

pub fn verb(verb: Verb) -> &'static str {
    match verb {
        Verb::Will => "will",
        Verb::Wont => "wont",
        Verb::Do => "do",
        Verb::Dont => "dont",
    }
}

pub fn command(code: u8) -> Option<&'static str> {
    lookup(COMMANDS, code)
}

/// Displays an option by its name, or else by its number.
pub struct OptionName(pub Opt);

impl Display for OptionName {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match command(self.0.0) {
            Some(name) => f.write_str(name),
            None => Named(OPTIONS, self.0.0).fmt(f),
        }
    }
}

/// Displays an option's sub-negotiation.
pub struct SuboptionText<'a>(pub Opt, pub &'a [u8]);

impl Display for SuboptionText<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let Self(option, body) = *self;
        let Some((&first, rest)) = body.split_first() else {
            return write!(f, "{} (empty)", OptionName(option));
        };
        let qualifier = Named(QUALIFIERS, first);
        match option {
            Opt::TTYPE => with_text(f, "TERMINAL-TYPE", first, rest, "\""),
            Opt::TSPEED => with_text(f, "TERMINAL-SPEED", first, rest, ""),
            Opt::XDISPLOC => with_text(f, "X-DISPLAY-LOCATION", first, rest, "\""),
            Opt::NAWS => window_size(f, body),
            Opt::LFLOW => write!(f, "TOGGLE-FLOW-CONTROL {}", Named(FLOW_MODES, first)),
            Opt::NEW_ENVIRON | Opt::OLD_ENVIRON => {
                write!(f, "{} {qualifier}", OptionName(option))?;
                variables(f, rest)
            }
            Opt::STATUS => {
                write!(f, "STATUS {qualifier}")?;
                status(f, rest)
            }
            Opt::LINEMODE => linemode(f, first, rest),
            Opt::AUTHENTICATION => authentication(f, first, rest),
            Opt::ENCRYPT => {
                write!(f, "ENCRYPT {}", Named(ENCRYPT_COMMANDS, first))?;
                let ciphers = match first {
                    1 => rest.len(),
                    0 | 2 => 1,
                    _ => 0,
                };
                rest.iter().take(ciphers).try_for_each(|&c| write!(f, " {}", Named(CIPHERS, c)))
            }
            _ => {
                write!(f, "{} (unknown)", OptionName(option))?;
                body.iter().try_for_each(|byte| write!(f, " {byte}"))
            }
        }
    }
}

fn with_text(f: &mut Formatter<'_>, name: &str, first: u8, text: &[u8], quote: &str) -> Result {
    write!(f, "{name} {}", Named(QUALIFIERS, first))?;
    match first {
        IS => write!(f, " {quote}{}{quote}", text.escape_ascii()),
        _ => surplus(f, text),
    }
}

fn surplus(f: &mut Formatter<'_>, bytes: &[u8]) -> Result {
    bytes.iter().try_for_each(|byte| write!(f, " ?{byte}?"))
}

fn window_size(f: &mut Formatter<'_>, body: &[u8]) -> Result {
    f.write_str("NAWS")?;
    let (pairs, rest) = body.as_chunks();
    for &[high, low] in pairs {
        write!(f, " {high} {low} ({})", u16::from_be_bytes([high, low]))?;
    }
    surplus(f, rest)
}

fn variables(f: &mut Formatter<'_>, list: &[u8]) -> Result {
    for run in list.chunk_by(|&a, &b| a > 3 && b > 3) {
        match run {
            [marker @ 0..=3] => write!(f, " {}", Named(MARKERS, *marker))?,
            text => write!(f, " \"{}\"", text.escape_ascii())?,
        }
    }
    Ok(())
}

fn status(f: &mut Formatter<'_>, mut items: &[u8]) -> Result {
    while let [kind, option, rest @ ..] = items {
        write!(f, "\r\n {} ", command(*kind).unwrap_or("?"))?;
        items = rest;
        if *kind == SB && Opt(*option) != Opt::STATUS {
            let (body, tail) = rest.split_at(memchr::memchr(SE, rest).unwrap_or(rest.len()));
            write!(f, "{} SE", SuboptionText(Opt(*option), body))?;
            items = tail.get(1..).unwrap_or_default();
        } else {
            OptionName(Opt(*option)).fmt(f)?;
        }
    }
    Ok(())
}

fn linemode(f: &mut Formatter<'_>, first: u8, rest: &[u8]) -> Result {
    f.write_str("LINEMODE ")?;
    match (first, rest, command(first)) {
        (1, [0], _) => f.write_str("MODE 0"),
        (1, [mask], _) => {
            let set = MODE_BITS.iter().filter(|(bit, _)| mask & bit != 0);
            write!(f, "MODE {}", Vec::from_iter(set.map(|(_, name)| *name)).join("|"))
        }
        (3, triplets, _) => {
            f.write_str("SLC")?;
            for &[function, flags, value] in triplets.as_chunks().0 {
                let level = Named(SLC_LEVELS, flags & 3);
                write!(f, " {} {level}", Named(SLC_FUNCTIONS, function))?;
                for (bit, name) in [(0x80, "|ACK"), (0x40, "|FLUSHIN"), (0x20, "|FLUSHOUT")] {
                    f.write_str(if flags & bit == 0 { "" } else { name })?;
                }
                write!(f, " {value};")?;
            }
            Ok(())
        }
        (_, [2, mask @ ..], Some(verb)) => {
            write!(f, "{verb} Forward Mask")?;
            mask.iter().try_for_each(|byte| write!(f, " {byte:x}"))
        }
        _ => {
            write!(f, "{first} (unknown)")?;
            surplus(f, rest)
        }
    }
}

fn authentication(f: &mut Formatter<'_>, first: u8, rest: &[u8]) -> Result {
    write!(f, "AUTHENTICATION {}", Named(AUTH_COMMANDS, first))?;
    let pairs = match first {
        3 => return write!(f, " \"{}\"", rest.escape_ascii()),
        1 => rest.len(),
        _ => 1,
    };
    for &[kind, how] in rest.as_chunks().0.iter().take(pairs) {
        let who = if how & 1 == 0 { "CLIENT" } else { "SERVER" };
        let way = if how & 2 == 0 { "ONE-WAY" } else { "MUTUAL" };
        write!(f, " {} {who}|{way}", Named(AUTH_TYPES, kind))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn suboptions_read_as_in_bsd() {
        let cases: [(Opt, &[u8], &str); 13] = [
            (Opt::TTYPE, b"\x01", "TERMINAL-TYPE SEND"),
            (Opt::TTYPE, b"\0X\x1b\xff", r#"TERMINAL-TYPE IS "X\x1b\xff""#),
            (Opt::TSPEED, b"\x0038400,38400", "TERMINAL-SPEED IS 38400,38400"),
            (Opt::NAWS, b"\0\x50\0\x18\x07", "NAWS 0 80 (80) 0 24 (24) ?7?"),
            (Opt::LFLOW, b"\x02", "TOGGLE-FLOW-CONTROL RESTART-ANY"),
            (Opt::NEW_ENVIRON, b"\0\0USER\x01bob", r#"NEW-ENVIRON IS VAR "USER" VALUE "bob""#),
            (Opt::LINEMODE, b"\x01\x07", "LINEMODE MODE EDIT|TRAPSIG|ACK"),
            (Opt::LINEMODE, b"\x03\x03\x62\x03", "LINEMODE SLC IP VARIABLE|FLUSHIN|FLUSHOUT 3;"),
            (Opt::LINEMODE, b"\xfd\x02\x1f", "LINEMODE DO Forward Mask 1f"),
            (Opt::AUTHENTICATION, b"\x01\x02\x02", "AUTHENTICATION SEND KERBEROS_V5 CLIENT|MUTUAL"),
            (Opt::ENCRYPT, b"\x01\x01\x0a", "ENCRYPT SUPPORT DES_CFB64 CAST128_CFB64"),
            (Opt(99), b"\x01\x02", "99 (unknown) 1 2"),
            (
                Opt::STATUS,
                b"\0\xfb\x01\xfa\x21\x01\xf0",
                "STATUS IS\r\n WILL ECHO\r\n SB TOGGLE-FLOW-CONTROL ON SE",
            ),
        ];
        for (option, body, text) in cases {
            assert_eq!(SuboptionText(option, body).to_string(), text);
        }
    }
}
