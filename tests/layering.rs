//! Holds the source to the layers and rules of `docs/architecture.md`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// A module's path from the crate's root.
type Module = Vec<String>;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The code of each module at any depth, without its comments and its tests.
fn sources(path: &Path, module: Module) -> Vec<(Module, String)> {
    let Ok(entries) = fs::read_dir(path) else {
        let text = fs::read_to_string(path).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
        return vec![(module, code.filter(|line| !line.trim().starts_with("//")).collect())];
    };
    let below = entries.map(|entry| entry.unwrap().path()).flat_map(|path| {
        match path.file_stem().unwrap().to_str().unwrap() {
            _ if path.is_file() && path.extension().unwrap() != "rs" => Vec::new(),
            "bin" | "fuzzing" | "lib" | "tests" | "kernel_tests" => Vec::new(),
            "mod" => sources(&path, module.clone()),
            name => sources(&path, [module.clone(), vec![name.into()]].concat()),
        }
    });
    below.collect()
}

fn all_sources() -> Vec<(Module, String)> {
    sources(&root().join("src"), Vec::new())
}

fn name(text: &str) -> String {
    text.trim().chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect()
}

/// The paths that start at `text`, which may end in a list.
fn paths(mut base: Module, text: &str) -> Vec<Module> {
    if let Some((list, _)) = text.strip_prefix('{').and_then(|list| list.split_once('}')) {
        return list.split(',').flat_map(|item| paths(base.clone(), item.trim())).collect();
    }
    let first = name(text);
    let rest = text[first.len()..].strip_prefix("::");
    if first == "super" {
        base.pop();
    } else {
        base.push(first);
    }
    rest.map_or(vec![base.clone()], |rest| paths(base, rest))
}

/// Each use of one module by another, as the two siblings at which their paths part.
fn imports() -> BTreeSet<(Module, Module)> {
    let mut imports = BTreeSet::new();
    for (module, code) in all_sources() {
        for (prefix, base) in [("crate::", &[][..]), ("super::", &module[..module.len() - 1])] {
            let starts = code.match_indices(prefix).filter(|(at, _)| !code[..*at].ends_with("::"));
            for used in starts.flat_map(|(at, _)| paths(base.into(), &code[at + prefix.len()..])) {
                let fork = module.iter().zip(&used).position(|(own, other)| own != other);
                imports.extend(fork.map(|at| (module[..=at].into(), used[..=at].into())));
            }
        }
    }
    imports
}

/// Counted from the top.
fn layer(name: &str) -> usize {
    let page = fs::read_to_string(root().join("docs/architecture.md")).unwrap();
    let rows = page.split("| Layer |").nth(1).unwrap().lines().skip(2);
    let mut rows = rows.map_while(|row| row.split('|').nth(1));
    rows.position(|row| row.contains(&format!("`{name}`"))).expect(name)
}

fn is_core(module: &str) -> bool {
    module != "sys_term" && layer(module) >= layer("session")
}

#[test]
fn imports_point_down_and_form_no_cycle_at_any_depth() {
    let mut imports = imports();
    for (user, used) in imports.iter().filter(|(user, _)| user.len() == 1) {
        let (user, used) = (user[0].as_str(), used[0].as_str());
        let joins_halves = is_core(user) && !is_core(used) || (user, used) == ("sys_term", "state");
        assert!(layer(user) <= layer(used) && !joins_halves, "{user} imports {used}");
    }
    while !imports.is_empty() {
        let left = imports.clone();
        imports.retain(|(_, used)| left.iter().any(|(user, _)| user == used));
        assert!(imports.len() < left.len(), "a cycle among {left:?}");
    }
}

#[test]
fn the_core_has_no_descriptor_clock_or_global_and_only_sys_term_names_a_system() {
    let outside = "std::fs std::os std::env std::process std::thread std::{ Stream Listener \
        stdin stdout stderr print! println! libc:: nix:: ::now( .elapsed( SystemTime thread_local!";
    for (module, code) in all_sources().into_iter().filter(|(module, _)| module[0] != "sys_term") {
        assert!(!code.contains("target_os"), "{module:?}");
        let has = |word: &&str| code.replace("'static", "").contains(word);
        let found: Vec<_> = outside.split(' ').chain(["static "]).filter(has).collect();
        assert!(!is_core(&module[0]) || found.is_empty(), "{module:?} has {found:?}");
    }
}

#[test]
fn no_two_shared_types_have_one_name() {
    let mut homes = BTreeMap::new();
    for (module, code) in all_sources() {
        // These stand in for a type of another build, or have the C library's names.
        if ["no_tls", "bsd", "ffi"].contains(&module.last().unwrap().as_str()) {
            continue;
        }
        for kind in ["pub struct ", "pub enum ", "pub trait ", "pub type "] {
            for name in code.split(kind).skip(1).map(name) {
                assert_eq!(homes.entry(name.clone()).or_insert(module.clone()), &module, "{name}");
            }
        }
    }
}
