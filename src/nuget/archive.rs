//! What is inside a `.nupkg`, which is a zip file. Every function here reads what it is handed, and may block.

use std::io::{self, Read, Seek};

use zip::ZipArchive;

/// Bounds the work of checking a zip that inflates enormously. What lies beyond is not checked.
const MAX_INFLATED: u64 = 4 * 1024 * 1024 * 1024;

pub struct Archive<R>(ZipArchive<R>);

impl<R: Read + Seek> Archive<R> {
    pub fn open(package: R) -> io::Result<Self> {
        Ok(Self(ZipArchive::new(package)?))
    }

    /// Reading a member to its end checks its CRC.
    pub fn read_every_member(&mut self) -> io::Result<()> {
        let mut budget = MAX_INFLATED;
        for position in 0..self.0.len() {
            budget -= io::copy(&mut self.0.by_index(position)?.take(budget), &mut io::sink())?;
        }
        Ok(())
    }
}
