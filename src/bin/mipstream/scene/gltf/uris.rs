//! Finds and reads what a URI names, however the exporter spelt it.

use std::ffi::OsStr;
use std::io::Read;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use base64::Engine;
use percent_encoding::percent_decode_str;
use unicode_normalization::UnicodeNormalization;

fn without_scheme<'a>(uri: &'a str, scheme: &str) -> Option<&'a str> {
    uri.split_at_checked(scheme.len()).filter(|parts| parts.0.eq_ignore_ascii_case(scheme)).map(|parts| parts.1)
}

/// `None` for a data URI. A file that is not found gives the path that it should have had.
pub fn resolve(directory: &Path, uri: &str) -> Result<Option<PathBuf>> {
    if without_scheme(uri, "data:").is_some() {
        return Ok(None);
    }
    let uri = without_scheme(uri, "file://").unwrap_or(uri);
    // Exporters percent-encode paths, or do not.
    let decoded = percent_decode_str(uri).decode_utf8_lossy();
    let spellings = [&*decoded, uri, &decoded.replace('\\', "/"), &uri.replace('\\', "/")].map(str::to_owned);
    if let Some(path) = spellings.iter().map(|spelling| directory.join(spelling)).find(|path| path.exists()) {
        return Ok(Some(path));
    }
    for spelling in spellings[2..].iter().flat_map(|spelling| relative_forms(spelling)) {
        match &matches_in_any_case(directory, Path::new(spelling))[..] {
            [] => {}
            [only] => return Ok(Some(only.clone())),
            [one, other, ..] => bail!("{uri} could be {} or {}; rename one of them", one.display(), other.display()),
        }
    }
    Ok(Some(directory.join(&*decoded)))
}

/// A path on the artist's own drive may end in one that is beside the scene. The longest comes first.
fn relative_forms(path: &str) -> Vec<&str> {
    match path.trim_start_matches('/').as_bytes() {
        [drive, b':', b'/', ..] if drive.is_ascii_alphabetic() => {
            path.match_indices('/').map(|(at, _)| &path[at + 1..]).collect()
        }
        _ => vec![path],
    }
}

/// Windows ignores letter case, and macOS also whether an accent is a character of its own.
fn folded(name: &OsStr) -> String {
    name.to_string_lossy().to_lowercase().nfc().collect()
}

fn matches_in_any_case(directory: &Path, path: &Path) -> Vec<PathBuf> {
    let mut found = vec![Path::new(".").join(directory)];
    for component in path.components() {
        let Component::Normal(name) = component else {
            found.iter_mut().for_each(|path| path.push(component));
            continue;
        };
        let name = folded(name);
        let entries = found.iter().flat_map(std::fs::read_dir).flatten().flatten();
        let alike = entries.filter(|entry| folded(&entry.file_name()) == name);
        found = alike.map(|entry| entry.path()).collect();
    }
    found.retain(|path| path.is_file());
    found.sort();
    found
}

/// The first `limit` bytes.
pub fn read_file(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let read = || {
        ensure!(path.metadata()?.is_file(), "it is not a regular file");
        let mut bytes = Vec::new();
        std::fs::File::open(path)?.take(limit).read_to_end(&mut bytes)?;
        Ok(bytes)
    };
    read().with_context(|| path.display().to_string())
}

pub fn read(directory: &Path, uri: &str) -> Result<Vec<u8>> {
    if let Some(path) = resolve(directory, uri)? {
        return read_file(&path, u64::MAX);
    }
    let (kind, data) = uri.split_once(',').context("a data URI has no data")?;
    let mut bytes: Vec<_> = percent_decode_str(data).collect();
    if !kind.to_ascii_lowercase().ends_with(";base64") {
        return Ok(bytes);
    }
    bytes.retain(|byte| *byte != b'=' && !byte.is_ascii_whitespace());
    base64::engine::general_purpose::STANDARD_NO_PAD.decode(bytes).context("a data URI is damaged")
}
