//! Settings files, as people really save them.

use mipstream::*;

#[test]
fn every_encoding_and_spelling_loads_alike() {
    let mut expected = Settings::with_pool(Bytes::mib(200));
    expected.groups[2].priority = 4;
    for size in ["200", "200.0", "\"200 MB\"", "'200MiB'", "\"204800 kb\""] {
        for (mark, newline) in [("", "\n"), ("\u{FEFF}", "\r\n"), ("", "\r\n")] {
            let text =
                format!("{mark}# Größe\npool_size = {size}\n[groups.terrain]\npriority = 4\n").replace('\n', newline);
            let utf16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
            for bytes in [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
                assert_eq!(Settings::from_toml(&bytes), Ok(expected.clone()), "{text:?}");
            }
        }
    }
}

#[test]
fn a_mistake_is_an_error_that_names_its_key() {
    for (toml, key) in [
        ("pool_sise = 100", "pool_sise"),
        ("[groups.ui]\nstream = true", "groups.ui.stream"),
        ("pool_size = 'lots'", "pool_size"),
        ("pool_size = 152043520", "pool_size"),
        ("budget = 146", "budget"),
        ("safety_margin = 140", "safety_margin"),
        ("min_resident_mips = 9\nmax_resident_mips = 8", "min_resident_mips"),
        ("load_at_max_reduction = true", "load_at_max_reduction"),
        ("player_boost = nan", "player_boost"),
        ("frames_per_update = 0", "frames_per_update"),
        ("load_time_limit = -1", "load_time_limit"),
        ("io = 'fast'", "io"),
    ] {
        let error = Settings::from_toml(toml.as_bytes()).unwrap_err();
        assert!(matches!(&error, Error::Setting { key: named, .. } if named == key), "{toml}: {error}");
    }
    assert!(Settings::from_toml(b"\nbudget = 145 MB").unwrap_err().to_string().contains("line 2"));
}

/// This file holds every key as the first release writes it, so it is never regenerated.
#[test]
fn a_file_of_the_first_release_loads_whole() {
    let text = include_str!("../stored/settings-1.toml");
    let settings = Settings::from_toml(text.as_bytes()).unwrap();
    let written = settings.to_toml();
    assert!(text.lines().all(|line| written.lines().any(|same| same == line)));
    assert_eq!(Settings::from_toml(written.as_bytes()), Ok(settings));
}

#[test]
fn a_time_of_any_length_reads_back_as_it_was_loaded() {
    for seconds in ["0.1", "1e18", "1.1e19"] {
        let settings = Settings::from_toml(format!("orphan_time = {seconds}").as_bytes()).unwrap();
        assert_eq!(Settings::from_toml(settings.to_toml().as_bytes()), Ok(settings));
    }
}
