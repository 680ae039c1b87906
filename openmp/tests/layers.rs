//! A module names only modules of the layers that `lib.rs` lists before its own.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

/// The text of a module and of those inside it.
fn source(module: &Path) -> String {
    match fs::read_dir(module) {
        Ok(files) => files.map(|file| source(&file.unwrap().path())).collect(),
        Err(_) => fs::read_to_string(module.with_extension("rs")).unwrap(),
    }
}

/// The first name of each path that starts at the crate's root.
fn named(source: &str) -> impl Iterator<Item = &str> {
    source.split("crate::").skip(1).flat_map(|rest| {
        let paths = match rest.strip_prefix('{') {
            Some(list) => list[..list.find(';').unwrap()].split(',').collect(),
            None => vec![rest],
        };
        let is_delimiter = |letter: char| !letter.is_alphanumeric() && letter != '_';
        paths
            .into_iter()
            .filter_map(move |path| path.trim().split(is_delimiter).next())
    })
}

#[test]
fn no_module_names_a_higher_one() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let list = source(&root.join("lib"));
    let mut layers = BTreeMap::new();
    for (layer, paragraph) in list.split("\n\n").enumerate() {
        for line in paragraph.lines() {
            if let Some(name) = line.trim_start_matches("pub ").strip_prefix("mod ") {
                layers.insert(name.trim_end_matches(';'), layer);
            }
        }
    }
    let mut uses = 0;
    for (module, layer) in &layers {
        for other in named(&source(&root.join(module))).filter(|other| other != module) {
            if let Some(other_layer) = layers.get(other) {
                assert!(other_layer < layer, "{module} names {other}");
                uses += 1;
            }
        }
    }
    assert!(uses > layers.len());
}
