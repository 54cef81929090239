//! The SPIR-V in the repository is that of the sources beside it, and lays structs out as Rust does.

mod layouts;
mod spirv;

use std::path::Path;

use sha2::{Digest, Sha256};

fn hashes(root: &Path, folder: &Path) -> Vec<String> {
    let of_entry = |entry: std::io::Result<std::fs::DirEntry>| match entry.unwrap().path() {
        path if path.is_dir() => hashes(root, &path),
        path if path.ends_with("SHA256SUMS") => Vec::new(),
        path => {
            let name = path.strip_prefix(root).unwrap().to_string_lossy().replace('\\', "/");
            vec![format!("{:x}  {name}", Sha256::digest(std::fs::read(&path).unwrap()))]
        }
    };
    std::fs::read_dir(folder).unwrap().flat_map(of_entry).collect()
}

#[test]
fn no_shader_has_changed_since_it_was_compiled() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("shaders");
    let mut found = ["", "../examples/renderer/shaders"].map(|folder| hashes(&root, &root.join(folder))).concat();
    found.sort_by(|a, b| a[64..].cmp(&b[64..]));
    assert_eq!(found, Vec::from_iter(include_str!("../../shaders/spirv/SHA256SUMS").lines()), "run ci/shaders");
}
