//! What the targets share.

/// The command's readers.
#[path = "../../src/bin/proxfit/input/mod.rs"]
pub mod input;

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use tempfile::TempDir;

/// Runs `read` on a file with these bytes, unless they are of a format that another crate parses. A panic in one of
/// those is caught and reported as damage, but the fuzzer would count it.
pub fn with_file(name: &str, bytes: &[u8], read: impl FnOnce(&Path)) {
    static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().unwrap());
    if ![&b"PK\x03\x04"[..], b"PAR1", b"\x1f\x8b"].iter().any(|start| bytes.starts_with(start)) {
        let path: PathBuf = FOLDER.path().join(name);
        std::fs::write(&path, bytes).unwrap();
        read(&path);
    }
}
