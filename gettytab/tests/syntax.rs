use gettytab::{Entry, Gettytab, normalize};

fn entry(text: impl AsRef<[u8]>, name: &str) -> Entry {
    Gettytab::parse(text.as_ref()).unwrap().entry(name).unwrap().unwrap()
}

fn error(text: impl AsRef<[u8]>, name: &str) -> String {
    Gettytab::parse(text.as_ref()).and_then(|table| table.entry(name)).unwrap_err().to_string()
}

#[test]
fn every_entry_of_the_sample_resolves() {
    let table = Gettytab::parse(include_bytes!("../gettytab.sample")).unwrap();
    assert_eq!(table.names().collect::<Vec<_>>(), ["default", "notice", "dock", "pam"]);
    for name in table.names() {
        assert!(table.entry(name).unwrap().unwrap().string("im").is_some());
    }
}

#[test]
fn aliases_may_be_digits_punctuation_and_sentences() {
    let text = "7|-|line.4800|A slow line @ 4800 (old):\\\n\t:sp#4800:tc=Base\nBase:np\n";
    for name in ["7", "-", "line.4800", "A slow line @ 4800 (old)"] {
        assert_eq!(entry(text, name).number("sp"), Some(4800));
        assert!(entry(text, name).flag("np"));
    }
    assert!(Gettytab::parse(text.as_bytes()).unwrap().entry("base").unwrap().is_none());
}

#[test]
fn numbers_are_decimal_octal_or_hex() {
    let found = entry("x:a#10:b#010:c#0x1F:d#0:e#0x8000cb00:", "x");
    let numbers = ["a", "b", "c", "d", "e"].map(|name| found.number(name).unwrap());
    assert_eq!(numbers, [10, 8, 31, 0, 0x8000_cb00]);
}

#[test]
fn every_string_escape_is_decoded() {
    let found = entry(r"x:a=\b\t\n\f\r\e\E\R\c\\\^^A^?^[\72\6\1011\377#=@:b=ab\0cd:c=:", "x");
    let expected = b"\x08\t\n\x0c\r\x1b\x1b\r:\\^\x01\x7f\x1b:\x06A1\xff#=@";
    assert_eq!(found.string("a"), Some(&expected[..]));
    assert_eq!(found.string("b"), Some(&b"ab"[..]));
    assert_eq!(found.string("c"), None);
}

#[test]
fn the_first_occurrence_wins_and_at_hides_the_rest() {
    let text = "x:a=1:b@:c#@:d=@:tc=y:a=2:e=late:\ny:a=3:b:b=s:c#1:c=s:d=s:e=included:\n";
    let found = entry(text, "x");
    assert_eq!(found.string("a"), Some(&b"1"[..]));
    assert_eq!((found.flag("b"), found.string("b")), (false, None));
    assert_eq!((found.number("c"), found.string("c")), (None, Some(&b"s"[..])));
    assert_eq!(found.string("d"), None);
    assert_eq!((found.string("e"), found.line("e")), (Some(&b"included"[..]), Some(2)));
}

#[test]
fn comments_hide_a_line_or_a_whole_record() {
    let text = "x:\\\n#\t:lo=/old:\\\n\t:lo=/new:\n#y:\\\n\t:lo=/y:\n# c:\\\nz:a:\n";
    assert_eq!(entry(text, "x").string("lo"), Some(&b"/new"[..]));
    assert_eq!(Gettytab::parse(text.as_bytes()).unwrap().names().collect::<Vec<_>>(), ["x", "z"]);
}

#[test]
fn a_record_whose_last_line_is_a_comment_ends_there() {
    let text = "x:a:\\\n#\t:b:\ny:lo=/y:\n";
    assert_eq!((entry(text, "x").string("lo"), entry(text, "y").line("lo")), (None, Some(3)));
}

#[test]
fn mistakes_name_their_line_and_spare_other_entries() {
    let text =
        "ok:a:\nn:\\\n\t:sp#9x:\nm:tc=gone:\na:tc=b:\nb:tc=a:\ns:im=x:\n\t:lo=/y:\nw:lo =/y:\n";
    assert!(entry(text, "ok").flag("a"));
    assert_eq!(error(text, "n"), "line 3: \"sp#9x\" does not hold a number");
    assert_eq!(error(text, "m"), "line 4: tc=gone names no entry");
    assert_eq!(error(text, "a"), "line 6: tc=a makes a cycle");
    assert!(error(text, "s").starts_with("line 8: capabilities without a name"));
    assert!(error(text, "w").starts_with("line 9: \"lo =/y\" has white space"));
    assert!(error("a:\nb\0:", "a").starts_with("line 2: a NUL"));
}

#[test]
fn repeated_references_do_not_multiply() {
    let chain = |length: usize| {
        let links = (0..length).map(|n| format!("e{n}:tc=e{0}:tc=e{0}:\n", n + 1));
        links.collect::<String>() + &format!("e{length}:end:\n")
    };
    assert!(entry(chain(32), "e0").flag("end"));
    assert_eq!(error(chain(33), "e0"), "line 33: tc= is nested more than 32 deep");
}

#[test]
fn files_read_the_same_however_they_were_saved() {
    let clean = "default:\\\n\t:im=żółć:\\\n\t:lo=/bin/x\n";
    let windows = clean.replace('\n', "\r\n");
    let utf16 = |mark: &str, bytes: fn(u16) -> [u8; 2]| {
        format!("{mark}{windows}").encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    for saved in [
        windows.clone().into_bytes(),
        clean.replace('\n', "\r").into_bytes(),
        clean.replace('\n', " \t\n").into_bytes(),
        clean.trim_end().into(),
        format!("\u{feff}{clean}").into_bytes(),
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        utf16("", u16::to_be_bytes),
    ] {
        let found = entry(&saved, "default");
        assert_eq!(found.string("im"), Some("żółć".as_bytes()), "{saved:?}");
        assert_eq!(found.string("lo"), Some(&b"/bin/x"[..]), "{saved:?}");
    }
    assert_eq!(entry(b"x:im=caf\xe9:", "x").string("im"), Some(&b"caf\xe9"[..]));
    assert_eq!(normalize(b"\xff\xfea\0\n\0\0\xd8b\0").unwrap_err().line(), 2);
}
