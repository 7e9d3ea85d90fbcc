//! The small pieces of a page.

use std::path::PathBuf;

use plotters::style::RGBColor;

use super::summary::printable;
use crate::atomic::write_atomically;
use crate::error::{Error, Result};

/// The most targets on a page.
pub const TARGETS: usize = 20;

/// A user's text, as text.
pub fn escaped(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.iter().fold(printable(text), |text, (special, entity)| text.replace(*special, entity))
}

/// A whole page around the sections of the first of the `targets`. `source` is what was fitted.
pub fn document(source: &str, sections: &str, targets: usize) -> String {
    let file = escaped(source);
    let rest = if targets > TARGETS {
        format!("These are the first {TARGETS} of {targets} targets. ")
    } else {
        String::new()
    };
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>proxfit: {file}</title>\n<style>\n{}</style>\n</head>\n<body>\n{sections}\
         <footer>{rest}Fitted to {file} by proxfit {}.</footer>\n</body>\n</html>\n",
        include_str!("page.css"),
        env!("CARGO_PKG_VERSION")
    )
}

pub fn fact_table(facts: &[(&str, String)]) -> String {
    let row = |(label, fact): &(&str, String)| {
        format!("<tr><th>{label}</th><td>{}</td></tr>\n", escaped(fact))
    };
    format!("<table>\n{}</table>\n", facts.iter().map(row).collect::<String>())
}

pub fn figure(title: &str, body: &str, caption: &str) -> String {
    format!("<figure><h2>{title}</h2>\n{body}<figcaption>{caption}</figcaption></figure>\n")
}

/// An entry of a legend.
pub fn key(name: &str, RGBColor(red, green, blue): RGBColor) -> String {
    format!(
        "<span class=\"key\"><i style=\"background: rgb({red}, {green}, {blue})\"></i>{}</span>",
        escaped(name)
    )
}

/// A table that starts open unless it has more `rows` than a screen holds.
pub fn folding_table(rows: usize, summary: &str, caption: &str, table: &str) -> String {
    const OPEN: usize = 60;
    let open = if rows <= OPEN { " open" } else { "" };
    format!("<details{open}><summary>{summary}</summary>\n<p>{caption}</p>\n{table}</details>\n")
}

/// Writes a page. An existing file is replaced in one step.
pub fn save(page: &str, path: PathBuf) -> Result<()> {
    write_atomically(&path, page.as_bytes()).map_err(|source| Error::Io { path, source })
}
