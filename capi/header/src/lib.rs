//! Generates `include/mipstream.h` from the C API's source. With `MIPSTREAM_UPDATE=1` the test writes it.
#![cfg(test)]

use std::path::Path;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn declarations() -> String {
    let config = cbindgen::Config::from_file(root().join("cbindgen.toml")).unwrap();
    let builder = cbindgen::Builder::new().with_config(config).with_src(root().join("../src/lib.rs"));
    let mut text = Vec::new();
    builder.generate().unwrap().write(&mut text);
    // Without a suffix, C would give UINT32_MAX a signed type of 64 bits.
    String::from_utf8(text).unwrap().replace("MIPSTREAM_RESULT_", "MIPSTREAM_").replace(" 4294967295", " 0xFFFFFFFFu")
}

fn constant_case(name: &str) -> String {
    let words = name.chars().flat_map(|letter| [letter.is_uppercase().then_some('_'), Some(letter)]);
    words.flatten().skip(1).collect::<String>().to_uppercase()
}

fn join_short_comment(lines: &mut Vec<String>) {
    if let [.., open, text, close] = &lines[..]
        && open.ends_with("/**")
        && close.ends_with("*/")
    {
        let joined = format!("{open}{} */", &text.trim_start()[1..]);
        lines.splice(lines.len() - 3.., [joined]);
    }
}

/// Adds what cbindgen cannot: the calling convention, and a last value that makes each enum 32 bits wide.
fn polish(declarations: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    let mut open_enum = None;
    let mut has_parameters = false;
    for line in declarations.lines() {
        if let Some(name) = line.strip_prefix("typedef enum ") {
            open_enum = Some(constant_case(name.trim_end_matches(" {")));
        } else if let Some(name) = open_enum.take_if(|_| line.starts_with('}')) {
            lines.push(format!("    {name}_MAX_ENUM = 0x7FFFFFFF"));
        }
        let is_function = lines.last().is_some_and(|last| last == "MIPSTREAM_API");
        let mut line = match line.starts_with("typedef ") {
            true => line.replace("(*PFN_", "(MIPSTREAM_CALL *PFN_"),
            false if line.trim_start().starts_with(['*', '/']) => line.to_owned(),
            false => line.replace("enum Mipstream", "Mipstream").replace("struct Mipstream", "Mipstream"),
        };
        if is_function {
            lines.pop();
            line = format!("MIPSTREAM_API {}", line.replacen("mipstream", "MIPSTREAM_CALL mipstream", 1));
        }
        if has_parameters {
            line = format!("    {}", line.trim_start());
        } else if line.contains("MIPSTREAM_CALL") && line.ends_with(',') {
            let (name, first) = line.split_at(line.rfind('(').unwrap() + 1);
            lines.push(name.to_owned());
            line = format!("    {first}");
            has_parameters = true;
        }
        has_parameters &= !line.ends_with(';');
        lines.push(line);
        join_short_comment(&mut lines);
    }
    lines.join("\n")
}

#[test]
fn the_header_is_current() {
    let header = include_str!("../template.h").replace("\r\n", "\n");
    let tour = include_str!("../../../docs/tour.md").lines().map(|line| format!(" * {line}").trim_end().to_owned());
    let header = header.replace("@TOUR@", &tour.collect::<Vec<_>>().join("\n"));
    let header = header.replace("@DECLARATIONS@", polish(&declarations()).trim());
    let path = root().join("../../include/mipstream.h");
    if std::env::var_os("MIPSTREAM_UPDATE").is_some() {
        std::fs::write(&path, &header).unwrap();
    }
    let stored = std::fs::read_to_string(path).unwrap().replace("\r\n", "\n");
    assert!(stored == header, "include/mipstream.h is stale; run ci/cpp --update");
}

#[test]
fn each_function_states_its_threads_and_is_called_by_a_test() {
    let files = std::fs::read_dir(root().join("../tests")).unwrap();
    let tests: String = files.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    let declarations = declarations();
    let parts: Vec<_> = declarations.split("\nMIPSTREAM_API").collect();
    assert!(parts.len() > 1);
    for [before, after] in parts.array_windows() {
        let call = &after[after.find("mipstream").unwrap()..=after.find('(').unwrap()];
        assert!(before.rsplit("/**").next().unwrap().contains("Threads: "), "{call}) states no threads");
        assert!(tests.contains(call), "no test calls {call})");
    }
}
