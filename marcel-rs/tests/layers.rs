//! The ground scheduler is a closed bottom layer, and tasks know nothing of teams.

use std::fs;
use std::path::Path;

const BELOW: [&str; 11] = [
    "arch",
    "atomic",
    "fork",
    "layout",
    "no_unwind",
    "os",
    "policy",
    "protocol",
    "stats",
    "topology",
    "trace",
];

#[test]
fn tasks_do_not_name_teams() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/task");
    let files = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    for file in files.filter(|file| file.is_file()) {
        let source = fs::read_to_string(&file).unwrap();
        assert!(!source.contains("team::"), "{file:?}");
    }
}

#[test]
fn the_ground_names_only_what_is_below_it() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/ground");
    let mut uses = 0;
    for file in fs::read_dir(folder).unwrap().map(|it| it.unwrap().path()) {
        for path in fs::read_to_string(&file).unwrap().split("crate::").skip(1) {
            let end = match path.starts_with('{') {
                true => path.find('}'),
                false => path.find(|letter: char| !letter.is_alphanumeric() && letter != '_'),
            };
            for module in path[..end.unwrap()].split(['{', ',']).map(str::trim) {
                assert!(
                    module.is_empty() || BELOW.contains(&module),
                    "{file:?} names {module}"
                );
                uses += 1;
            }
        }
    }
    assert!(uses > BELOW.len());
}
