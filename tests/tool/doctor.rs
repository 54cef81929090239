//! `mipstream doctor`.

use serde_json::Value;

use crate::run::*;

#[test]
fn a_sound_device_passes_every_check_in_both_layouts_and_is_described() {
    let found: Value = serde_json::from_str(&Folder::new().run("doctor --json")).unwrap();
    let checks = found["checks"].as_array().unwrap();
    assert!(checks.len() == 10 && checks.iter().all(|check| check["result"] == "passed"), "{found}");
    for topic in ["queue", "memory_type", "staging", "reader", "direct_io"] {
        let choice = found["choices"].as_array().unwrap().iter().find(|choice| choice["topic"] == topic);
        assert!(choice.is_some_and(|choice| choice["reason"] != "" && choice["chosen"] != "untried"), "{found}");
    }
    let speed = &found["speed"];
    assert!(number(&speed["mib_per_s"]) > 0.0 && number(&speed["streaming_mib_per_s"]) > 0.0, "{speed}");
}

#[test]
fn one_wrong_bit_fails_every_check_and_the_report_names_no_folder() {
    let output = Folder::new().command("doctor --damage").output().unwrap();
    let printed = String::from_utf8(output.stdout).unwrap();
    assert_eq!((output.status.code(), printed.matches("FAILED").count()), (Some(1), 11), "{printed}");
    assert!(printed.contains("driver: ") && !printed.contains(env!("CARGO_TARGET_TMPDIR")));
}
