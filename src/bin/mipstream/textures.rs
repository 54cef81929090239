//! Finds the textures that a command is given: files, folders and packs.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use mipstream::{Pack, Source};

/// By its content, whatever its name.
pub fn is_pack(path: &Path) -> bool {
    let mut magic = [0; Pack::MAGIC.len()];
    path.is_file()
        && std::fs::File::open(path).and_then(|mut it| it.read_exact(&mut magic)).is_ok()
        && magic == Pack::MAGIC
}

/// The file, or each texture of it if it is a pack.
pub fn sources_of(path: &Path) -> mipstream::Result<Vec<Source>> {
    if is_pack(path) { Ok(Pack::open(path)?.sources().collect()) } else { Ok(vec![Source::file(path)]) }
}

/// A file itself, or the files of a folder and its subfolders that are named as KTX2 or DDS, or that `is_wanted`. They
/// are in the order of their paths.
pub fn files_of(path: &Path, is_wanted: impl Fn(&Path) -> bool) -> Result<Vec<PathBuf>> {
    if !path.metadata().with_context(|| path.display().to_string())?.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let (mut files, mut folders) = (Vec::new(), vec![path.to_owned()]);
    while let Some(folder) = folders.pop() {
        for entry in std::fs::read_dir(&folder).with_context(|| folder.display().to_string())? {
            let (entry, is_known) =
                (entry?, |ending: &std::ffi::OsStr| ["ktx2", "dds"].iter().any(|it| ending.eq_ignore_ascii_case(it)));
            if entry.file_type()?.is_dir() {
                folders.push(entry.path());
            } else if entry.path().extension().is_some_and(is_known) || is_wanted(&entry.path()) {
                files.push(entry.path());
            }
        }
    }
    files.sort();
    ensure!(!files.is_empty(), "{} holds no .ktx2 or .dds file", path.display());
    Ok(files)
}
