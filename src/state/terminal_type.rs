//! Walks the client's list of terminal types (RFC 1091) to one that this system knows.

use crate::defs::TerminalType;

/// How many names are heard, so that a list without an end cannot hold up the login.
const MAX_NAMES: usize = 16;

/// The terminal types that the client has named so far, and the best of them.
#[derive(Debug, Default)]
pub struct TerminalTypeWalk {
    received: Vec<Vec<u8>>,
    choice: Option<TerminalType>,
    is_over: bool,
}

/// Whether to ask the client for its next terminal type.
#[derive(Debug, PartialEq, Eq)]
pub enum Progress {
    AskAgain,
    Done,
}

impl TerminalTypeWalk {
    pub fn receive(&mut self, name: &[u8], is_known: impl Fn(&TerminalType) -> bool) -> Progress {
        if self.is_over {
            return Progress::Done;
        }
        let valid = TerminalType::new(name);
        self.is_over = true;
        if valid.as_ref().is_some_and(is_known) {
            self.choice = valid;
            return Progress::Done;
        }
        self.choice = self.choice.take().or(valid);
        if self.received.iter().any(|earlier| earlier == name) {
            // The list has ended. A client emulates the last type that it named, so one more
            // question takes it back to the top.
            let is_at_top = self.received.first().is_some_and(|first| first == name);
            return if is_at_top { Progress::Done } else { Progress::AskAgain };
        }
        self.received.push(name.to_vec());
        self.is_over = self.received.len() == MAX_NAMES;
        if self.is_over { Progress::Done } else { Progress::AskAgain }
    }

    pub fn choice(&self) -> Option<TerminalType> {
        self.choice.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The choice, and how many names it took.
    fn walk<S: AsRef<[u8]>>(names: impl IntoIterator<Item = S>) -> (String, usize) {
        let mut walk = TerminalTypeWalk::default();
        let is_last =
            |name: S| walk.receive(name.as_ref(), |t| t.as_str() == "vt100") == Progress::Done;
        let count = names.into_iter().position(is_last).unwrap() + 1;
        (walk.choice().unwrap_or_default().as_str().into(), count)
    }

    #[test]
    fn the_first_known_name_wins() {
        assert_eq!(walk(["ODD", "../x", "VT100", "other"]), ("vt100".into(), 3));
    }

    #[test]
    fn an_unknown_list_gives_its_first_valid_name_and_is_rewound() {
        assert_eq!(walk(["a", "a"]), ("a".into(), 2));
        assert_eq!(walk(["a", "b", "a"]), ("a".into(), 3));
        assert_eq!(walk(["a/", "b", "c", "c", "a/"]), ("b".into(), 5));
        assert_eq!(walk(["", ""]), ("network".into(), 2));
    }

    #[test]
    fn an_endless_list_is_cut_off() {
        assert_eq!(walk((0..).map(|n| format!("t{n}"))), ("t0".into(), MAX_NAMES));
    }
}
