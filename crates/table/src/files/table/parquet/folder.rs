//! A folder of Parquet files, as Spark, Dask, Polars and pyarrow write one table.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;
use walkdir::{DirEntry, WalkDir};

use crate::failure::Result;
use crate::require;

/// How Hive names the folder of the rows with no value.
const NO_VALUE: &str = "__HIVE_DEFAULT_PARTITION__";

/// Refuses a table whose log says which of its files are current, or a partition of one.
fn check_has_no_log(folder: &Path) -> Result<()> {
    let is_iceberg = || {
        let mut files = folder.join("metadata").read_dir().into_iter().flatten().flatten();
        files.any(|file| file.file_name().to_string_lossy().ends_with(".metadata.json"))
    };
    let formats = [
        ("a Delta Lake", folder.join("_delta_log").is_dir()),
        ("a Hudi", folder.join(".hoodie").is_dir()),
        ("an Iceberg", is_iceberg()),
    ];
    for (format, is_found) in formats {
        require!(
            !is_found,
            "{} is {format} table, which keeps the files of removed rows; export its current rows to Parquet",
            folder.display()
        );
    }
    let is_partition = folder
        .file_name()
        .is_some_and(|name| name == "data" || name.as_encoded_bytes().contains(&b'='));
    folder.parent().filter(|_| is_partition).map_or(Ok(()), check_has_no_log)
}

/// The parts, by their paths within the folder, with `part.2` before `part.10`.
pub fn parts(folder: &Path) -> Result<Vec<PathBuf>> {
    let is_shown = |entry: &DirEntry| {
        entry.depth() == 0 || !entry.file_name().to_string_lossy().starts_with(['.', '_'])
    };
    let mut parts = Vec::new();
    for entry in WalkDir::new(folder).follow_links(true).into_iter().filter_entry(is_shown) {
        let entry = entry.map_err(std::io::Error::from)?;
        if entry.file_type().is_dir() {
            check_has_no_log(&entry.path().canonicalize()?)?;
        } else if entry.file_type().is_file() {
            let (path, mut start) =
                (entry.path().strip_prefix(folder).unwrap_or(entry.path()), Vec::new());
            File::open(entry.path())?.take(4).read_to_end(&mut start)?;
            if start == b"PAR1" || path.extension().is_some_and(|extension| extension == "parquet")
            {
                parts.push(path.to_owned());
            } else {
                log::warn!("{} is no Parquet file, so it is left out", entry.path().display());
            }
        }
    }
    require!(!parts.is_empty(), "this is a folder, and it has no Parquet files; name one file");
    parts.sort_by_cached_key(|path| {
        let runs = path
            .as_os_str()
            .as_encoded_bytes()
            .chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
        Vec::from_iter(runs.map(|run| (!run[0].is_ascii_digit(), run.len(), run.to_vec())))
    });
    Ok(parts)
}

/// The columns that a part has in the names of its folders, such as `year=2024`, each with its value.
pub fn keys(part: &Path) -> Vec<(String, String)> {
    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let key = |name: &std::ffi::OsStr| {
        let (key, value) = name.to_str()?.split_once('=')?;
        Some((decoded(key), if value == NO_VALUE { String::new() } else { decoded(value) }))
    };
    part.parent().into_iter().flatten().filter_map(key).collect()
}
