//! What a client may tell login about itself, as types that only validation can make.
//!
//! The relay builds these from the network's bytes, and the monitor builds them again from the
//! relay's.

/// How many variables a client may set.
pub const MAX_VARIABLES: usize = 32;
pub(super) const MAX_NAME: usize = 64;
const MAX_VALUE: usize = 255;

/// `bytes` as text, if it is at most `limit` letters, digits and `punctuation`, and starts with a
/// letter, a digit or `_`. Such a word is never an option, a path or two words.
pub fn word<'a>(bytes: &'a [u8], punctuation: &str, limit: usize) -> Option<&'a str> {
    let allowed = |byte: &u8| byte.is_ascii_alphanumeric() || punctuation.as_bytes().contains(byte);
    let starts_well = bytes.first().is_some_and(|&c| c.is_ascii_alphanumeric() || c == b'_');
    let valid = starts_well && bytes.len() <= limit && bytes.iter().all(allowed);
    if valid { str::from_utf8(bytes).ok() } else { None }
}

/// A terminal's name in lower case, which is safe as a value of TERM and as a file name.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TerminalType(String);

impl TerminalType {
    /// RFC 1091's limit.
    const MAX_LENGTH: usize = 40;

    pub fn new(bytes: &[u8]) -> Option<Self> {
        word(bytes, "+._-", Self::MAX_LENGTH).map(|name| Self(name.to_ascii_lowercase()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Default for TerminalType {
    fn default() -> Self {
        Self("network".into())
    }
}

/// A name that login cannot take for an option or for two words.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UserName(String);

impl UserName {
    pub fn new(bytes: &[u8]) -> Option<Self> {
        word(bytes, "._-@$\\", MAX_NAME).map(|name| Self(name.into()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// The variables that a client may set: the built-in ones, and those of `--accept-env`.
#[derive(Debug, Clone, Default)]
pub struct AcceptedNames(Vec<String>);

impl AcceptedNames {
    /// Names that telnetd sets itself, or that hand login or the shell to whoever sets them.
    const FORBIDDEN: &str = "BASH_ENV BASHOPTS CHARSET CREDENTIALS_DIRECTORY ENV GCONV_PATH \
        GLIBC_TUNABLES HOME HOSTALIASES IFS KRBTKFILE LIBPATH LINEMODE LOCALDOMAIN LOCPATH NLSPATH \
        OUTPUT_CHARSET PATH PROMPT_COMMAND PS4 REMOTEHOST RES_OPTIONS RESOLV_HOST_CONF SHELL \
        SHELLOPTS TERM TERMCAP TERMINFO TERMINFO_DIRS TERMPATH USER ZDOTDIR";
    const FORBIDDEN_PREFIXES: [&str; 6] = ["LD_", "_RLD", "KRB5", "KRB_", "MALLOC_", "BASH_FUNC"];

    /// Names that a PAM module, a name service or a library of theirs reads inside a root login.
    const READ_BY_LOGIN: &str = "DATEMSK LOCALE_ARCHIVE NOTIFY_SOCKET POSIXLY_CORRECT TMPDIR TZDIR";
    const READ_BY_LOGIN_PREFIXES: &str = "_ CURL_ DBUS_ GCRYPT_ GLIBC_ GNUTLS_ GSS HESIOD KRB LDAP LIBMOUNT_ \
        LISTEN_ LOGIN_ NIS_ NSS_ OPENSC_ OPENSSL_ P11_KIT_ PAM_ PCSCLITE_ PERL PYTHON SASL_ SELINUX \
        SOFTHSM SSL SSS_ SYSTEMD_ WINBIND XDG_";

    fn is_read_by_login(name: &str) -> bool {
        Self::READ_BY_LOGIN.split(' ').any(|listed| listed == name)
            || Self::READ_BY_LOGIN_PREFIXES.split(' ').any(|prefix| name.starts_with(prefix))
            || name.to_ascii_uppercase().ends_with("_PROXY")
    }

    pub fn add(&mut self, name: &str, is_for_login: bool) -> Result<(), &'static str> {
        if word(name.as_bytes(), "_", MAX_NAME).is_none() {
            return Err("not a variable name");
        }
        if Self::FORBIDDEN.split(' ').any(|forbidden| forbidden == name)
            || Self::FORBIDDEN_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
            || (is_for_login && Self::is_read_by_login(name))
        {
            return Err("no client can be trusted with this variable");
        }
        self.0.push(name.into());
        Ok(())
    }

    pub fn added(&self) -> &[String] {
        &self.0
    }

    fn validate<'a>(&self, name: &str, value: &'a [u8]) -> Option<&'a str> {
        match name {
            "DISPLAY" => display(value),
            "PRINTER" | "LANG" => word(value, "._-@", MAX_NAME),
            _ if name.starts_with("LC_") => word(value, "._-@", MAX_NAME),
            _ if !self.0.iter().any(|added| added == name) => None,
            "LANGUAGE" => word(value, "._-@:", MAX_VALUE),
            "TZ" => time_zone(value),
            _ => str::from_utf8(value)
                .ok()
                .filter(|text| text.len() <= MAX_VALUE && !text.contains(char::is_control)),
        }
    }
}

/// The name of a zone, or POSIX's rule. With no dots in a row and no slash in front, it names no
/// file outside the zone database.
fn time_zone(value: &[u8]) -> Option<&str> {
    let text = str::from_utf8(value).ok().filter(|text| !text.contains(".."))?;
    let name = text.strip_prefix(':').unwrap_or(text).trim_start_matches(['<', '+', '-']);
    (word(name.as_bytes(), "+-_/,.:<>", MAX_NAME).is_some() && text.len() <= MAX_VALUE)
        .then_some(text)
}

/// `[host[/unix]]:display[.screen]`
fn display(value: &[u8]) -> Option<&str> {
    let text = str::from_utf8(value).ok().filter(|text| text.len() <= MAX_VALUE)?;
    let (host, number) = text.rsplit_once(':')?;
    let host = host.strip_suffix("/unix").unwrap_or(host).trim_matches(['[', ']', ':']);
    let is_number = |part: &str| !part.is_empty() && part.bytes().all(|c| c.is_ascii_digit());
    let host_is_valid = host.is_empty() || word(host.as_bytes(), "._-:", MAX_VALUE).is_some();
    (host_is_valid && number.splitn(2, '.').all(is_number)).then_some(text)
}

/// The validated variables of a client, sorted by name.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Environment(Vec<(String, String)>);

impl Environment {
    /// Returns whether the variable was accepted.
    #[must_use]
    pub fn set(&mut self, name: &[u8], value: &[u8], accepted: &AcceptedNames) -> bool {
        let Some(name) = word(name, "_", MAX_NAME) else {
            return false;
        };
        let fits = self.0.len() < MAX_VARIABLES || self.get(name).is_some();
        let (true, Some(value)) = (fits, accepted.validate(name, value)) else {
            return false;
        };
        self.unset(name.as_bytes());
        let at = self.0.partition_point(|(known, _)| known.as_str() < name);
        self.0.insert(at, (name.into(), value.into()));
        true
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.iter().find_map(|(known, value)| (known == name).then_some(value))
    }

    /// Whether the locale that decides about characters names UTF-8.
    pub fn is_utf8(&self) -> bool {
        let locale = ["LC_ALL", "LC_CTYPE", "LANG"].into_iter().find_map(|name| self.get(name));
        let mut parts = locale.into_iter().flat_map(|locale| locale.split(['.', '@']));
        parts.any(|part| ["UTF-8", "UTF8"].iter().any(|name| part.eq_ignore_ascii_case(name)))
    }

    pub fn unset(&mut self, name: &[u8]) {
        self.0.retain(|(known, _)| known.as_bytes() != name);
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }
}

/// All that a client contributes to login's arguments and environment.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct LoginRequest {
    pub terminal: TerminalType,
    pub user: Option<UserName>,
    pub environment: Environment,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_user_name_is_never_an_option_or_two_words() {
        let long = "a".repeat(65);
        for name in ["", "-x", "-f root", "a b", "a\tb", "a\n", "a\0", "A=b", "../x", "%n", &long] {
            assert_eq!(UserName::new(name.as_bytes()), None, "{name:?}");
        }
        for name in ["bob", "_apt", "j.doe-2", "bob@corp.example", "CORP\\bob", "host$"] {
            assert_eq!(UserName::new(name.as_bytes()).unwrap().as_str(), name);
        }
    }

    #[test]
    fn a_terminal_type_is_lowered_and_never_a_path() {
        assert_eq!(TerminalType::new(b"IBM-3278-2.E+x").unwrap().as_str(), "ibm-3278-2.e+x");
        for name in ["", "..", "../x", "a/b", "-x", "a b", "a;b", &"a".repeat(41)] {
            assert_eq!(TerminalType::new(name.as_bytes()), None, "{name:?}");
        }
    }

    #[test]
    fn each_variable_has_a_grammar() {
        let mut names = AcceptedNames::default();
        ["SHIFT", "TZ", "LANGUAGE"].into_iter().for_each(|name| names.add(name, true).unwrap());
        let accepts = |(name, value): (&str, &str)| {
            Environment::default().set(name.as_bytes(), value.as_bytes(), &names)
        };
        for display in [":0", "h.example:10.1", "h/unix:0", "[::1]:0", "fe80::1:0"] {
            assert!(accepts(("DISPLAY", display)), "{display}");
        }
        for good in [("LANG", "de_DE.UTF-8@euro"), ("LC_ALL", "C"), ("SHIFT", "night, café")] {
            assert!(accepts(good), "{good:?}");
        }
        for zone in ["UTC", "Etc/GMT+3", ":Asia/Tokyo", "<+03>-3", "CET-1CEST,M3.5.0,M10.5.0/3"] {
            assert!(accepts(("TZ", zone)), "{zone}");
        }
        assert!(accepts(("LANGUAGE", "pt_BR:sr@latin:en")));
        for bad in [
            ("TZ", "/dev/zero"),
            ("TZ", ":/etc/shadow"),
            ("TZ", "Asia/../../../tmp/x"),
            ("LANGUAGE", "en:../../tmp/x"),
            ("DISPLAY", "h"),
            ("DISPLAY", "-x:0"),
            ("DISPLAY", "$(id):0"),
            ("DISPLAY", "h:0.1.2"),
            ("LANG", "../../tmp/x"),
            ("LC_ALL", "/tmp/x"),
            ("LC_A=B", "C"),
            ("PRINTER", "a b"),
            ("SHIFT", "a\nb"),
            ("SHIFT", &"a".repeat(256)),
            ("LD_PRELOAD", "x"),
            ("CREDENTIALS_DIRECTORY", "x"),
        ] {
            assert!(!accepts(bad), "{bad:?}");
        }
    }

    #[test]
    fn the_number_of_variables_is_bounded() {
        let mut environment = Environment::default();
        let set = |n| environment.set(format!("LC_{n}").as_bytes(), b"C", &Default::default());
        assert_eq!((0..100).map(set).filter(|accepted| *accepted).count(), MAX_VARIABLES);
    }

    #[test]
    fn dangerous_names_cannot_be_added() {
        for name in ["LD_PRELOAD", "PATH", "BASH_ENV", "KRB5CCNAME", "A=B", ""] {
            assert!(AcceptedNames::default().add(name, false).is_err(), "{name}");
        }
        for name in ["DBUS_SYSTEM_BUS_ADDRESS", "XDG_SEAT", "TZDIR", "LDAPCONF", "https_proxy"] {
            let add = |is_for_login| AcceptedNames::default().add(name, is_for_login);
            assert!(add(true).is_err() && add(false).is_ok(), "{name}");
        }
    }
}
