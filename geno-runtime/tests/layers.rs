//! The runtime's imports point one way.

use std::fs;
use std::path::Path;

/// Each layer, with those that it may use. The modules that are not named here serve all.
const LAYERS: [(&str, &[&str]); 7] = [
    ("solve", &["strategy", "methods", "certify", "model"]),
    ("strategy", &["methods", "model"]),
    ("methods", &["linalg", "model", "evaluator"]),
    ("certify", &["linalg", "model"]),
    ("linalg", &["model"]),
    ("model", &["evaluator"]),
    ("evaluator", &[]),
];

fn sources(folder: &Path) -> Vec<(String, String)> {
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let read = |path: std::path::PathBuf| match path.is_dir() {
        true => sources(&path),
        false => vec![(
            path.display().to_string(),
            fs::read_to_string(path).unwrap(),
        )],
    };
    paths.flat_map(read).collect()
}

#[test]
fn no_layer_uses_one_that_is_not_below_it() {
    for (layer, allowed) in LAYERS {
        let files = sources(
            &Path::new(env!("CARGO_MANIFEST_DIR"))
                .join("src")
                .join(layer),
        );
        assert!(!files.is_empty(), "{layer}");
        let others = LAYERS
            .iter()
            .map(|pair| pair.0)
            .chain(["instance", "session"]);
        for other in others.filter(|other| *other != layer && !allowed.contains(other)) {
            for (path, text) in &files {
                assert!(
                    !text.contains(&format!("crate::{other}")),
                    "{path} uses `{other}`"
                );
            }
        }
    }
}
