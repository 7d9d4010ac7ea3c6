//! Protocol messages in the words that BSD's `-D` uses. Client text is escaped.

use std::fmt::{Display, Formatter, Result};

use crate::defs::codes::{self, IS, Opt, SB, SE, Verb};

const OPTIONS: &str = "BINARY|ECHO|RCP|SUPPRESS GO AHEAD|NAME|STATUS|TIMING MARK|RCTE|NAOL|NAOP|\
    NAOCRD|NAOHTS|NAOHTD|NAOFFD|NAOVTS|NAOVTD|NAOLFD|EXTEND ASCII|LOGOUT|BYTE MACRO|\
    DATA ENTRY TERMINAL|SUPDUP|SUPDUP OUTPUT|SEND LOCATION|TERMINAL TYPE|END OF RECORD|TACACS UID|\
    OUTPUT MARKING|TTYLOC|3270 REGIME|X.3 PAD|NAWS|TSPEED|LFLOW|LINEMODE|XDISPLOC|OLD-ENVIRON|\
    AUTHENTICATION|ENCRYPT|NEW-ENVIRON";
const COMMANDS: &str =
    "EOF|SUSP|ABORT|EOR|SE|NOP|DMARK|BRK|IP|AO|AYT|EC|EL|GA|SB|WILL|WONT|DO|DONT|IAC";
const SLC_FUNCTIONS: &str =
    "0|SYNCH|BRK|IP|AO|AYT|EOR|ABORT|EOF|SUSP|EC|EL|EW|RP|LNEXT|XON|XOFF|FORW1|FORW2";
const AUTH_TYPES: &str = "NULL|KERBEROS_V4|KERBEROS_V5|SPX|MINK|5|SRA";
const CIPHERS: &str = "ANY|DES_CFB64|DES_OFB64|DES3_CFB64|DES3_OFB64|5|6|7|CAST5_40_CFB64|\
    CAST5_40_OFB64|CAST128_CFB64|CAST128_OFB64";
const ENCRYPT_COMMANDS: &str =
    "IS|SUPPORT|REPLY|START|END|REQUEST-START|REQUEST-END|ENC_KEYID|DEC_KEYID";
const QUALIFIERS: &str = "IS|SEND|INFO";

fn lookup(names: &'static str, code: u8) -> Option<&'static str> {
    let mut starts =
        [0].into_iter().chain(memchr::memchr_iter(b'|', names.as_bytes()).map(|bar| bar + 1));
    let start = starts.nth(code.into())?;
    names.get(start..starts.next().map_or(names.len(), |next| next - 1))
}

/// A code by its name in a table, or else in decimal.
struct Named(&'static str, u8);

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
    lookup(COMMANDS, code.checked_sub(codes::EOF)?)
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
            Opt::LFLOW => {
                write!(f, "TOGGLE-FLOW-CONTROL {}", Named("OFF|ON|RESTART-ANY|RESTART-XON", first))
            }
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
            [marker @ 0..=3] => write!(f, " {}", Named("VAR|VALUE|ESC|USERVAR", *marker))?,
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
            let names = "EDIT|TRAPSIG|ACK|SOFT_TAB|LIT_ECHO";
            let bits = (0..5).filter(|bit| mask & (1 << bit) != 0);
            let set: Vec<_> = bits.filter_map(|bit| lookup(names, bit)).collect();
            write!(f, "MODE {}", set.join("|"))
        }
        (3, triplets, _) => {
            f.write_str("SLC")?;
            for &[function, flags, value] in triplets.as_chunks().0 {
                let level = Named("NOSUPPORT|CANTCHANGE|VARIABLE|DEFAULT", flags & 3);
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
    write!(f, "AUTHENTICATION {}", Named("IS|SEND|REPLY|NAME", first))?;
    let pairs = match first {
        3 => return write!(f, " \"{}\"", rest.escape_ascii()),
        1 => rest.len(),
        _ => 1,
    };
    for &[kind, how] in rest.as_chunks().0.iter().take(pairs) {
        let (who, way) = (Named("CLIENT|SERVER", how & 1), Named("ONE-WAY|MUTUAL", how >> 1 & 1));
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
