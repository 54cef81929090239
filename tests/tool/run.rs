//! Runs the tool in a folder of its own.

use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_slice(&self.read(name)).unwrap()
    }

    /// The tool under validation, with arguments that are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mipstream"));
        command.arg("--validate").args(arguments.split_whitespace()).current_dir(self.0.path());
        command.env("MIPSTREAM_CACHE", PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("cache"));
        command
    }

    pub fn run(&self, arguments: &str) -> String {
        succeeds(&mut self.command(arguments))
    }

    /// Runs a command that writes `stats.json`, and gives that.
    pub fn stats(&self, arguments: &str) -> Value {
        self.run(arguments);
        self.json("mipstream-out/stats.json")
    }
}

/// Gives what it printed.
pub fn succeeds(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(status.success(), "{command:?} failed:\n{stdout}{stderr}");
    stdout
}

/// Asserts one clear line that holds `cause`, beside lines of progress, and no panic.
pub fn fails(command: &mut Command, cause: &str) {
    let Output { status, stderr, .. } = command.output().unwrap();
    let stderr = String::from_utf8(stderr).unwrap();
    let lines: Vec<_> =
        stderr.lines().filter(|line| !line.starts_with("preparing") && !line.starts_with("flying")).collect();
    let is_clear = matches!(lines[..], [line] if line.starts_with("error: ") && line.contains(cause));
    assert!(is_clear && matches!(status.code(), Some(1 | 2)), "{command:?} should say `{cause}`: {status}\n{stderr}");
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}
