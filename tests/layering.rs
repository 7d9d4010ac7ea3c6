//! Holds the source to the layers of `docs/architecture.md`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// For each module, the modules that it uses.
type Imports = BTreeMap<String, BTreeSet<String>>;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The names that follow `prefix` in a file or a folder, tests aside.
fn mentions(path: &Path, prefix: &str) -> BTreeSet<String> {
    if let Ok(entries) = fs::read_dir(path) {
        return entries.flat_map(|entry| mentions(&entry.unwrap().path(), prefix)).collect();
    }
    let text =
        if path.ends_with("tests.rs") { String::new() } else { fs::read_to_string(path).unwrap() };
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let name = |rest: &str| rest.chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect();
    let names = |rest: &str| match rest.strip_prefix('{').and_then(|list| list.split_once('}')) {
        Some((list, _)) => list.split(',').map(|item| name(item.trim())).collect(),
        None => vec![name(rest)],
    };
    code.split(prefix).skip(1).flat_map(names).collect()
}

fn imports(folder: &Path, prefix: &str) -> Imports {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let name = |path: &Path| path.file_stem().unwrap().to_str().unwrap().to_owned();
    paths.map(|path| (name(&path), mentions(&path, prefix))).collect()
}

fn assert_no_cycle(mut imports: Imports) {
    while !imports.is_empty() {
        let left: BTreeSet<_> = imports.keys().cloned().collect();
        imports.retain(|name, used| used.iter().any(|other| other != name && left.contains(other)));
        assert!(imports.len() < left.len(), "a cycle among {left:?}");
    }
}

#[test]
fn imports_point_down_and_form_no_cycle() {
    let page = fs::read_to_string(root().join("docs/architecture.md")).unwrap();
    let rows = page.split("| Layer |").nth(1).unwrap().lines().skip(2);
    let rows: Vec<_> = rows.map_while(|row| row.split('|').nth(1)).collect();
    let layer = |name: &str| rows.iter().position(|row| row.contains(&format!("`{name}`")));

    let mut modules = imports(&root().join("src"), "crate::");
    modules.retain(|name, _| !["bin", "fuzzing", "lib", "main"].contains(&name.as_str()));
    for (name, used) in &modules {
        assert!(layer(name).is_some(), "{name} is on no layer");
        let above: Vec<_> = used.iter().filter(|other| layer(other) < layer(name)).collect();
        assert!(above.is_empty(), "{name} imports {above:?}");
    }
    assert!(!modules["session"].contains("sys_term"));
    assert!(!modules["state"].contains("sys_term") && !modules["sys_term"].contains("state"));
    for folder in modules.keys().map(|name| root().join("src").join(name)).filter(|p| p.is_dir()) {
        assert_no_cycle(imports(&folder, "super::"));
    }
    assert_no_cycle(modules);
}
