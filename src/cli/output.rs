//! What every command prints, and how it ends.

use std::io::{self, BufWriter, Write};

use anstyle::Style;
use indexmap::{IndexMap, IndexSet};
use serde::{Serialize, Serializer};

use crate::{StartError, projects::first_few};

/// Why a command on projects could not run to its end. It is only ever printed.
pub type CommandError = Box<dyn std::error::Error>;

/// How a command on projects ends.
#[derive(Clone, Copy, PartialEq)]
pub enum Exit {
    Clean = 0,
    Findings = 1,
    Failed = 2,
}

pub fn print(text: &str) -> Result<(), StartError> {
    check_printed(anstream::stdout().write_all(text.as_bytes()))
}

/// Prints JSON as it is made, so that a large report is never whole in memory.
pub fn print_json(document: &impl Serialize) -> Result<(), StartError> {
    let write = || {
        let mut out = BufWriter::with_capacity(64 * 1024, io::stdout().lock());
        serde_json::to_writer_pretty(&mut out, document)?;
        out.write_all(b"\n")?;
        out.flush()
    };
    check_printed(write())
}

/// A JSON array whose items are made one at a time, by the iterator that the function gives.
pub struct Streamed<F>(pub F);

impl<F: Fn() -> I, I: Iterator<Item: Serialize>> Serialize for Streamed<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0())
    }
}

/// Turns a failed write into an error, unless the reader has gone away, as `head` does.
fn check_printed(printed: io::Result<()>) -> Result<(), StartError> {
    match printed {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(StartError::single(error)),
        _ => Ok(()),
    }
}

/// Writes to standard error, with the level before each line.
pub fn tell(level: &str, message: impl ToString) {
    for line in message.to_string().lines() {
        let _ = writeln!(io::stderr(), "{level}: {}", printable(line));
    }
}

/// Warnings and errors about projects. Each reason is printed once, however many projects it holds for.
#[derive(Default)]
pub struct ProjectNotes(IndexMap<(&'static str, String), IndexSet<String>>);

impl ProjectNotes {
    pub fn add(&mut self, is_error: bool, project: impl ToString, reason: impl ToString) {
        let level = if is_error { "error" } else { "warning" };
        self.0.entry((level, reason.to_string())).or_default().insert(project.to_string());
    }

    pub fn tell(self) {
        /// How many other projects a line names. The JSON has them all.
        const MAX_NAMED: usize = 10;
        for ((level, reason), projects) in self.0 {
            let mut line = format!("{}: {reason}", projects[0]);
            if projects.len() > 1 {
                line += &format!("; the same holds for {}", first_few(projects.iter().skip(1), MAX_NAMED));
            }
            tell(level, line);
        }
    }
}

/// Replaces control characters, since text from a file or from upstream must not steer the terminal.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// Lays rows out in columns under bold headings, each row with a style for its first two cells. No rows give nothing.
pub fn table<const N: usize>(headings: [&str; N], rows: impl Iterator<Item = (Style, [String; N])>) -> String {
    /// The most that a cell is padded to, so that one long cell does not widen every row.
    const WIDEST_COLUMN: usize = 200;
    let mut lines = vec![(Style::new().bold(), headings.map(str::to_owned))];
    lines.extend(rows.map(|(style, cells)| (style, cells.map(|cell| printable(&cell)))));
    if lines.len() == 1 {
        return String::new();
    }
    let widest = |column: usize| lines.iter().map(|(_, cells)| cells[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; N] =
        std::array::from_fn(|column| if column + 1 < N { widest(column).min(WIDEST_COLUMN) } else { 0 });
    let mut text = String::new();
    for (style, cells) in &lines {
        let padded: Vec<_> = cells.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        text += &format!("{style}{}{style:#}  {}\n", padded[..2].join("  "), padded[2..].join("  "));
    }
    text + "\n"
}

pub fn counted(count: usize, noun: &str) -> String {
    let ending = if count == 1 { "" } else { "s" };
    format!("{count} {noun}{ending}")
}
