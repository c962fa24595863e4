//! Imports point one way: a module may use only those beneath it. docs/architecture.md has the picture.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use crate::ROOT;

/// The top-level modules, lowest first. A new one must be given its place here.
const PROTO: &str = "types time paged_map queues wire config neighbor reason event problem \
                     adjacency lsdb ztp topology flood kv table node";
const DAEMON: &str = "allocator state_file systemd workers config observe identity links storage engine api reload daemon demo";

fn rust_files(directory: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    let files = paths.flat_map(|path| if path.is_dir() { rust_files(&path) } else { vec![path] });
    files.filter(|path| path.extension().is_some_and(|extension| extension == "rs")).collect()
}

/// A comment may refer to any layer.
fn code_of(file: &Path) -> String {
    let text = fs::read_to_string(file).unwrap();
    text.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n")
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

/// The paths at the start of some code: one, or each of a group in braces.
fn paths(code: &str) -> Vec<&str> {
    let Some(group) = code.strip_prefix('{') else { return code.split(';').take(1).collect() };
    let mut depth = 1;
    let mut paths = Vec::new();
    let mut start = 0;
    for (at, character) in group.char_indices() {
        depth += i32::from(character == '{') - i32::from(character == '}');
        if depth == 0 || (depth == 1 && character == ',') {
            paths.push(&group[start..at]);
            start = at + 1;
        }
        if depth == 0 {
            break;
        }
    }
    paths
}

/// The names in the crate's root that a file uses. Its module is `depth` levels below the root.
fn root_names(code: &str, depth: usize) -> BTreeSet<&str> {
    let roots = ["crate::".to_owned(), "super::".repeat(depth)];
    let after_root = roots.iter().flat_map(|root| code.match_indices(root.as_str()));
    let paths = after_root.flat_map(|(at, root)| paths(&code[at + root.len()..]));
    paths.filter_map(|path| words(path).next()).collect()
}

/// The module that each name in the crate's root comes from.
fn reexports(root: &str) -> BTreeMap<&str, &str> {
    let paths = root.split("use ").skip(1).flat_map(paths);
    let names = paths.filter_map(|path| Some((words(path).next()?, words(path).skip(1))));
    names.flat_map(|(module, names)| names.map(move |name| (name, module))).collect()
}

fn faults(source: &str, root_file: &str, layers: &str) -> Vec<String> {
    let source = Path::new(ROOT).join(source);
    let root = code_of(&source.join(root_file));
    let reexports = reexports(&root);
    let layer_of = |module: &str| words(layers).position(|name| name == module);
    let (mut faults, mut imports) = (Vec::new(), 0);
    for file in rust_files(&source) {
        let name = file.strip_prefix(&source).unwrap().to_str().unwrap();
        if name == root_file || name.starts_with("bin/") {
            continue;
        }
        let module = words(name).next().unwrap();
        let Some(layer) = layer_of(module) else {
            faults.push(format!("{name} belongs to no layer"));
            continue;
        };
        let depth = name.trim_end_matches("/mod.rs").split('/').count();
        for used in root_names(&code_of(&file), depth) {
            let from = if layer_of(used).is_some() { used } else { reexports.get(used).unwrap_or(&module) };
            imports += 1;
            if from != module && layer_of(from).is_none_or(|other| other >= layer) {
                faults.push(format!("{name} uses `{used}`, but `{from}` is not beneath `{module}`"));
            }
        }
    }
    assert!(imports > 50, "only {imports} imports were found");
    faults
}

#[test]
fn imports_point_one_way_in_the_protocol() {
    let faults = faults("proto/src", "lib.rs", PROTO);
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn imports_point_one_way_in_the_daemon() {
    let faults = faults("rift-kvd/src", "main.rs", DAEMON);
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn every_form_of_import_is_seen() {
    let code = "use crate::{a::{x, y}, B,}; use super::super::c; use super::d; fn f() { crate::e::g(z) }";
    assert_eq!(Vec::from_iter(root_names(code, 2)), ["B", "a", "c", "e"]);
    let names = reexports("mod a; pub use a::{X, Y}; pub use {b::Z, c::{W}};");
    assert_eq!(Vec::from_iter(names), [("W", "c"), ("X", "a"), ("Y", "a"), ("Z", "b")]);
}
