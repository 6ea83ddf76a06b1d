//! What is inside a `.nupkg`, which is a zip file. Every function here reads what it is handed, and may block.

use std::io::{self, Read, Seek};

use zip::ZipArchive;

/// Bounds the work of checking a zip that inflates enormously. What lies beyond is not checked.
const MAX_INFLATED: u64 = 4 * 1024 * 1024 * 1024;
const MAX_NUSPEC: u64 = 16 * 1024 * 1024;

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

    /// The manifest: the `.nuspec` file in the root folder, whatever its name.
    pub fn nuspec(&mut self) -> Option<Vec<u8>> {
        let is_manifest = |name: &str| !name.contains(['/', '\\']) && name.to_ascii_lowercase().ends_with(".nuspec");
        let position = (0..self.0.len())
            .find(|at| self.0.name_for_index(*at).is_some_and(|name| name.is_ok_and(|name| is_manifest(&name))))?;
        let member = self.0.by_index(position).ok()?;
        let mut nuspec = Vec::new();
        let size = member.size();
        // Stopping at the stated size leaves the CRC unchecked, as NuGet's client does.
        member.take(size.min(MAX_NUSPEC)).read_to_end(&mut nuspec).ok()?;
        Some(nuspec)
    }
}
