//! Imports point down the layers of `docs/architecture.md`, and form no circle inside a folder.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// From the top. Modules of one layer may import each other, but not in a circle.
const LAYERS: [&str; 11] = [
    "report",
    "fit",
    "model",
    "path",
    "cpu gpu",
    "quadratic",
    "proof",
    "problem",
    "loss",
    "design",
    "allocator atomic dictionary error matrix penalty precise route simd splitting",
];

/// For each module, its neighbours in the same folder that it imports.
type Imports = BTreeMap<Vec<String>, BTreeSet<Vec<String>>>;

fn read_folder(folder: &Path, parent: &[String], imports: &mut Imports) {
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let module = [parent, std::slice::from_ref(&name)].concat();
        if ["bin", "tests"].contains(&&*name) {
            continue;
        } else if path.is_dir() {
            read_folder(&path, &module, imports);
        } else if path.extension().unwrap() == "rs" && !["lib", "main"].contains(&&*name) {
            let text = std::fs::read_to_string(&path).unwrap();
            read_file(text.split("#[cfg(test)]\nmod tests {").next().unwrap(), &module, imports);
        }
    }
}

fn read_file(text: &str, module: &[String], imports: &mut Imports) {
    let (is_folder, folder) = (module[module.len() - 1] == "mod", &module[..module.len() - 1]);
    for line in text.lines() {
        let line = ["pub ", "pub(crate) "]
            .iter()
            .fold(line.trim(), |line, word| line.trim_start_matches(word));
        let Some(path) = line.strip_prefix("use ").or(line.strip_prefix("mod ")) else { continue };
        let mut parts = path.trim_end_matches(';').split("::").map(String::from);
        let mut target = match parts.next().unwrap().as_str() {
            child if line.starts_with("mod ") => [folder, &[child.to_owned()]].concat(),
            "crate" => Vec::new(),
            "super" => folder[..folder.len() - usize::from(is_folder)].to_vec(),
            _ => continue,
        };
        // What is not a module's name is an item of the folder itself.
        let is_module = |part: &String| part.starts_with(char::is_lowercase);
        target.extend(parts.map(|part| if is_module(&part) { part } else { "mod".into() }));
        if let Some(depth) = module.iter().zip(&target).position(|(own, other)| own != other) {
            imports.entry(module[..=depth].to_vec()).or_default().insert(target[..=depth].to_vec());
        }
    }
}

fn imports_of(root: &str) -> Imports {
    let mut imports = Imports::new();
    read_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join(root), &[], &mut imports);
    assert!(!imports.is_empty());
    imports
}

#[test]
fn no_module_imports_one_that_imports_it() {
    for root in ["src", "src/bin/proxfit", "crates/table/src", "python/src"] {
        let mut left = imports_of(root);
        fn is_at_the_bottom(left: &Imports, module: &[String]) -> bool {
            left[module].iter().all(|other| !left.contains_key(other))
        }
        while let Some(module) = left.keys().find(|module| is_at_the_bottom(&left, module)).cloned()
        {
            left.remove(&module);
        }
        assert!(left.is_empty(), "in {root}, these are in a circle or above one: {left:#?}");
    }
}

#[test]
fn imports_point_down_the_layers() {
    let layer = |name: &str| LAYERS.iter().position(|all| all.split(' ').any(|own| own == name));
    for (module, targets) in imports_of("src").iter().filter(|(module, _)| module.len() == 1) {
        for (from, to) in targets.iter().map(|target| (&*module[0], &*target[0])) {
            let (own, other) = (layer(from).expect(from), layer(to).expect(to));
            assert!(own < other || other == LAYERS.len() - 1, "{from} imports {to}");
            assert!((from, to) != ("cpu", "loss"), "the CPU's solvers see the loss");
        }
    }
}
