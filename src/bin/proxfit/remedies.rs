//! Lists the problems of a file, and ends with the command that settles them.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};

use proxfit_table::{FileProblem, Remedy};

use crate::report::printable;

/// The command settles the others too.
const MOST_LISTED: usize = 100;

/// The last line is the command, if a flag settles any.
pub fn describe(file: &str, problems: &[FileProblem]) -> String {
    let mut text = match problems {
        [only] => printable(&format!("{file}: {}", only.text)),
        _ => format!("{} has {} problems:", printable(file), problems.len()),
    };
    for problem in problems.iter().take(MOST_LISTED).filter(|_| problems.len() > 1) {
        text += &format!("\n  - {}", printable(&problem.text));
    }
    if problems.len() > MOST_LISTED {
        text += &format!("\n  - and {} more", problems.len() - MOST_LISTED);
    }
    let Some(command) = command(problems) else { return text };
    let introduction = match problems.iter().any(|problem| problem.remedy.is_empty()) {
        true => {
            "No flag settles some of these, so mend the file. For the others, this is the likeliest choice:"
        }
        false => "This command takes the likeliest choice; change it if you mean another:",
    };
    format!("{text}\n{introduction}\n{command}")
}

/// The user's own, with the flags of the remedies.
pub fn command(problems: &[FileProblem]) -> Option<String> {
    let mut seen = HashSet::new();
    let flags = problems
        .iter()
        .flat_map(|problem| &problem.remedy)
        .map(Remedy::flag)
        .filter(|flag| seen.insert(flag.clone()));
    let words = |(flag, value): (&str, Option<String>)| match value {
        Some(value) if value.starts_with('-') => vec![format!("{flag}={value}")],
        value => [flag.into()].into_iter().chain(value).collect(),
    };
    let added: Vec<OsString> = flags.flat_map(words).map(OsString::from).collect();
    let mut words: Vec<OsString> = std::env::args_os().collect();
    if added.is_empty() || words.is_empty() {
        return None;
    }
    if is_on_the_path() {
        words[0] = "proxfit".into();
    }
    let end_of_flags = words.iter().position(|word| word == "--").unwrap_or(words.len());
    words.splice(end_of_flags..end_of_flags, added);
    Some(Vec::from_iter(words.iter().map(|word| quoted(word))).join(" "))
}

/// Whether a shell finds this very program by its name.
fn is_on_the_path() -> bool {
    let name = format!("proxfit{}", std::env::consts::EXE_SUFFIX);
    let folders = std::env::var_os("PATH").unwrap_or_default();
    let found =
        std::env::split_paths(&folders).find_map(|folder| folder.join(&name).canonicalize().ok());
    found.is_some() && found == std::env::current_exe().and_then(|path| path.canonicalize()).ok()
}

/// For a POSIX shell, or on Windows for PowerShell. What a terminal would obey is spelt out in bytes.
fn quoted(word: &OsStr) -> String {
    let is_plain = |byte: &u8| {
        byte.is_ascii_alphanumeric()
            || b"-_./=:".contains(byte)
            || (*byte == b',' && !cfg!(windows))
    };
    let (bytes, text) = (word.as_encoded_bytes(), word.to_string_lossy());
    if bytes.iter().all(is_plain) && bytes.first().is_some_and(|&first| first != b'=') {
        return text.into();
    }
    if cfg!(windows) {
        return format!("'{}'", printable(&text).replace('\'', "''"));
    }
    if word.to_str().is_some_and(|text| printable(text) == text) {
        return shlex::try_quote(&text).map_or_else(|_| printable(&text), Into::into);
    }
    let spelt = |byte: &u8| {
        if byte.is_ascii_alphanumeric() {
            char::from(*byte).into()
        } else {
            format!("\\{byte:03o}")
        }
    };
    format!("\"$(printf '{}')\"", bytes.iter().map(spelt).collect::<String>())
}
