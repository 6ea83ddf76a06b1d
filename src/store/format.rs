//! One entry's file: upstream's bytes, a JSON record, and a fixed footer.
//! `docs/contributing/storage.md` is the specification.
//!
//! The description comes last, so that a download is written once and in order. Checksums cover every
//! byte, so a write that a crash tore reads as damage, and nothing needs an fsync.

use std::{fs::File, io, sync::Arc};

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use xxhash_rust::xxh3::{Xxh3Default, xxh3_64};

use crate::{
    nuget::{Prefixes, Timestamp},
    runtime::{
        buffers,
        platform::{self, FileExt},
    },
};

const BLOCK: u64 = 256 * 1024;
const MAGIC: [u8; 8] = *b"NUGETGW1";
const FOOTER: u64 = 40;
const MAX_RECORD: u64 = 16 * 1024 * 1024;

/// What is known about a body, apart from its age.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Meta {
    /// Where it came from, without the query. Relative links start here.
    pub url: String,
    pub etag: Option<String>,
    pub last_modified: Option<String>,
    pub gzip: bool,
    pub length: u64,
    /// In base 64: a package's SHA-512, or the XXH3-128 of any other content once inflated.
    pub digest: String,
    pub prefixes: Prefixes,
    /// The first releases wrote none.
    #[serde(default)]
    pub dates: Dates,
}

impl Meta {
    /// Servers write 1970, or earlier, where they have no date.
    pub fn last_modified_time(&self) -> Option<Timestamp> {
        let time = httpdate::parse_http_date(self.last_modified.as_deref()?).ok()?;
        Some(Timestamp::from(time)).filter(|time| *time > Timestamp(0))
    }
}

/// What is known of when a body came to be. Unlike a `Stamp`, a revalidation leaves it as it is.
#[skip_serializing_none]
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Dates {
    pub stored_at: Option<Timestamp>,
    /// The date by which a package was allowed.
    pub published: Option<Timestamp>,
    /// When upstream was last seen to have other bytes in its place. An earlier date is about those.
    pub replaced_after: Option<Timestamp>,
    /// Set if the package was downloaded only to learn its date, and no caller has had it.
    pub unserved: Option<Unserved>,
}

/// What the date said of a package that no caller has had.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Unserved {
    Allowed,
    /// It was too young. Upstream must still have the package when the first caller gets it.
    Withheld,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Stamp {
    /// When the request that last confirmed the entry was begun.
    pub validated_at: Timestamp,
    /// The content can never change.
    pub immutable: bool,
}

#[derive(Serialize, Deserialize)]
struct Record {
    key: String,
    #[serde(flatten)]
    meta: Meta,
    /// XXH3-64 of each block of the body.
    blocks: Vec<u64>,
}

fn footer(record: &[u8], stamp: Stamp) -> Vec<u8> {
    let fields = [
        stamp.validated_at.0.to_le_bytes(),
        u64::from(stamp.immutable).to_le_bytes(),
        (record.len() as u64).to_le_bytes(),
    ]
    .concat();
    let checksum = xxh3_64(&[record, &fields].concat());
    [&fields[..], &checksum.to_le_bytes(), &MAGIC].concat()
}

pub(super) fn damaged(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("damaged entry: {what}"))
}

/// Whether the bytes are wrong, as opposed to the disk failing to give them.
pub(super) fn is_damage(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof)
}

pub fn read_at(file: &File, offset: u64, length: u64) -> io::Result<Bytes> {
    let mut buffer = vec![0; length as usize];
    file.read_exact_at(&mut buffer, offset)?;
    Ok(buffer.into())
}

/// The start of a file, for the memory cache.
pub fn read_to_keep(file: &File, length: u64) -> io::Result<Bytes> {
    buffers::filled(length as usize, |buffer| file.read_exact_at(buffer, 0))
}

pub(super) struct Writer {
    pub file: Arc<File>,
    written: u64,
    blocks: Vec<u64>,
    /// Boxed for the reason given at `Background::spawn`: it would make every future that holds it over-aligned.
    open_block: Box<Xxh3Default>,
}

impl Writer {
    pub fn new(file: File) -> Self {
        Self { file: Arc::new(file), written: 0, blocks: Vec::new(), open_block: Box::default() }
    }

    pub fn append(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, self.written)?;
        while !bytes.is_empty() {
            let (part, rest) = bytes.split_at(bytes.len().min((BLOCK - self.written % BLOCK) as usize));
            self.open_block.update(part);
            self.written += part.len() as u64;
            if self.written.is_multiple_of(BLOCK) {
                self.blocks.push(self.open_block.digest());
                self.open_block.reset();
            }
            bytes = rest;
        }
        Ok(())
    }

    /// Returns the size of the file.
    pub fn finish(mut self, key: &str, meta: Meta, stamp: Stamp) -> io::Result<u64> {
        if !self.written.is_multiple_of(BLOCK) {
            self.blocks.push(self.open_block.digest());
        }
        let mut ending = serde_json::to_vec(&Record { key: key.to_owned(), meta, blocks: self.blocks })?;
        ending.extend(footer(&ending, stamp));
        self.file.write_all_at(&ending, self.written)?;
        Ok(self.written + ending.len() as u64)
    }
}

/// An entry whose description has been checked. Its body is checked as it is read.
pub struct Entry {
    pub meta: Meta,
    pub stamp: Stamp,
    file: File,
    record: Bytes,
    blocks: Vec<u64>,
}

impl Entry {
    pub(super) fn open(file: File, key: &str) -> io::Result<Self> {
        let (stored_key, entry) = Self::open_any(file)?;
        if stored_key == key { Ok(entry) } else { Err(damaged("it is not the entry that its name says")) }
    }

    /// With the key that it was stored under.
    pub(super) fn open_any(file: File) -> io::Result<(String, Self)> {
        let footer_at = file.metadata()?.len().checked_sub(FOOTER).ok_or_else(|| damaged("it is too short"))?;
        let stored_footer = read_at(&file, footer_at, FOOTER)?;
        let [validated_at, flags, record_length, ..] = *stored_footer.as_chunks().0 else {
            return Err(damaged("it has no footer"));
        };
        let stamp = Stamp {
            validated_at: Timestamp(i64::from_le_bytes(validated_at)),
            immutable: u64::from_le_bytes(flags) == 1,
        };
        let record_length = u64::from_le_bytes(record_length);
        if record_length > footer_at.min(MAX_RECORD) {
            return Err(damaged("its footer is wrong"));
        }
        let record = read_at(&file, footer_at - record_length, record_length)?;
        if footer(&record, stamp) != stored_footer {
            return Err(damaged("its record fails the checksum"));
        }
        let Record { key, meta, blocks } = serde_json::from_slice(&record)?;
        if meta.length != footer_at - record_length {
            return Err(damaged("its length is wrong"));
        }
        Ok((key, Self { meta, stamp, file, record, blocks }))
    }

    pub fn into_file(self) -> Arc<File> {
        Arc::new(self.file)
    }

    /// From `offset` to the end of the block that holds it. Never empty.
    pub fn read_from(&self, offset: u64) -> io::Result<Bytes> {
        self.read_block(offset, File::read_exact_at)
    }

    /// As `read_from`, if that can be done without blocking.
    pub fn try_read_from(&self, offset: u64) -> Option<Bytes> {
        self.read_block(offset, platform::read_without_blocking).ok()
    }

    fn read_block(&self, offset: u64, read: fn(&File, &mut [u8], u64) -> io::Result<()>) -> io::Result<Bytes> {
        if offset >= self.meta.length {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        let start = offset - offset % BLOCK;
        let block =
            buffers::passing(BLOCK.min(self.meta.length - start) as usize, |buffer| read(&self.file, buffer, start))?;
        self.check_block(start / BLOCK, &block)?;
        Ok(block.slice((offset - start) as usize..))
    }

    pub(super) fn read_all(&self) -> io::Result<Bytes> {
        let body = read_to_keep(&self.file, self.meta.length)?;
        for (number, block) in (0..).zip(body.chunks(BLOCK as usize)) {
            self.check_block(number, block)?;
        }
        Ok(body)
    }

    /// Checks the whole body in constant memory, showing each block to `visit`.
    pub(super) fn scan(&self, mut visit: impl FnMut(&[u8])) -> io::Result<()> {
        for offset in (0..self.meta.length).step_by(BLOCK as usize) {
            visit(&self.read_from(offset)?);
        }
        Ok(())
    }

    fn check_block(&self, number: u64, block: &[u8]) -> io::Result<()> {
        let is_intact = self.blocks.get(number as usize) == Some(&xxh3_64(block));
        if is_intact { Ok(()) } else { Err(damaged("its body fails the checksum")) }
    }

    /// Rewrites only the footer, so that a revalidation costs the same for any size of body.
    pub(super) fn restamp(&self, stamp: Stamp) -> io::Result<()> {
        self.file.write_all_at(&footer(&self.record, stamp), self.meta.length + self.record.len() as u64)
    }
}
