//! What `docs/architecture.md` says of the code is so.

use std::fs;
use std::path::{Path, PathBuf};

use elastigres_tests::repository;

fn read(path: &str) -> String {
    fs::read_to_string(repository().join(path)).unwrap()
}

/// The text between backticks.
fn quoted(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2)
}

/// The folders that start the rows of the table under a heading.
fn folders_under(heading: &str) -> Vec<String> {
    let text = read("docs/architecture.md");
    let section = text
        .split("\n## ")
        .find(|section| section.starts_with(heading))
        .unwrap();
    let cells = section
        .lines()
        .filter_map(|line| line.strip_prefix("| `")?.split_once("/`"));
    cells.map(|(folder, _)| folder.to_owned()).collect()
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| {
            if path.is_dir() {
                files_in(&path)
            } else {
                vec![path]
            }
        })
        .collect()
}

#[test]
fn a_crate_depends_only_on_those_below_it() {
    let crates = folders_under("Crates");
    let members = read("Cargo.toml").matches("{ path = ").count();
    assert_eq!(
        crates.len(),
        members + 1,
        "the table has the server and every library"
    );
    for (at, name) in crates.iter().enumerate() {
        let manifest = read(&format!("{name}/Cargo.toml"));
        for above in &crates[..at] {
            let dependency = format!("elastigres-{above}.workspace");
            assert!(!manifest.contains(&dependency), "{name} depends on {above}");
        }
    }
}

#[test]
fn a_folder_of_the_engine_imports_only_those_below_it() {
    let layers = folders_under("The engine");
    assert!(layers.len() > 1);
    for (at, layer) in layers.iter().enumerate() {
        for file in files_in(&repository().join("engine/src").join(layer)) {
            let source = fs::read_to_string(&file).unwrap();
            for above in &layers[..at] {
                let import = format!("crate::{above}");
                assert!(!source.contains(&import), "{} has {import}", file.display());
            }
        }
    }
}

#[test]
fn the_files_that_the_architecture_names_exist() {
    let text = read("docs/architecture.md");
    let paths: Vec<_> = quoted(&text)
        .filter(|name| name.contains("/src/"))
        .collect();
    assert!(!paths.is_empty());
    for path in paths {
        assert!(repository().join(path).exists(), "{path}");
    }
}
