//! The commands of `docs/guide*.md`, so that tests can run them as they are written.

use std::sync::LazyLock;

use crate::tools::{sh, workspace};

static GUIDE: LazyLock<String> =
    LazyLock::new(|| sh(&format!("cat '{}'/docs/guide*.md", workspace().display())));

/// The blocks of commands under a heading. A test must take them all.
#[track_caller]
pub fn commands<const COUNT: usize>(heading: &str) -> [&'static str; COUNT] {
    let (_, rest) = GUIDE.split_once(&format!("\n## {heading}\n")).expect(heading);
    let blocks = rest.split("\n## ").next().unwrap().split("```sh\n").skip(1);
    let blocks: Vec<_> = blocks.map(|block| block.split_once("```").unwrap().0).collect();
    blocks.try_into().expect("the test and the guide differ in their number of blocks")
}

#[test]
fn every_section_that_has_commands_is_run_by_a_test() {
    let tests =
        [include_str!("../tests/systemd/guide.rs"), include_str!("../tests/static_build.rs")];
    for section in GUIDE.split("\n## ").filter(|section| section.contains("```")) {
        let call = format!("(\"{}\")", section.lines().next().unwrap());
        assert!(tests.concat().contains(&call), "{call}");
    }
}
