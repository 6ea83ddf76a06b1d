//! The store's folder. Its functions block unless they say otherwise.

use std::{
    cmp::Reverse,
    fs::{self, File},
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
    time::SystemTime,
};

use parking_lot::Mutex;
use tempfile::{NamedTempFile, TempPath};

use super::{
    format::{Entry, Meta},
    lru_index::{LruIndex, Name},
};
use crate::runtime::platform;

/// A new format gets a new folder, here and in the bucket.
pub(super) const FORMAT_FOLDER: &str = "v1";
const PARTIAL_PREFIX: &str = "nuget-gateway-";
const PARTIAL_SUFFIX: &str = ".part";

pub(super) struct Disk {
    root: PathBuf,
    max_size: u64,
    index: Mutex<LruIndex>,
    /// Without it another process may own the folder, so nothing is changed.
    lock: Mutex<Option<File>>,
}

/// An entry that an earlier run left.
struct Stock {
    name: Name,
    size: u64,
    last_used: Option<SystemTime>,
}

impl Disk {
    pub fn new(dir: &Path, max_size: u64) -> Self {
        Self { root: dir.join(FORMAT_FOLDER), max_size, index: Mutex::new(LruIndex::new()), lock: Mutex::new(None) }
    }

    /// Locks the folder, or fails with `WouldBlock` if another gateway has. It can be read either way.
    pub fn take_ownership(&self) -> io::Result<()> {
        let mut lock = self.lock.lock();
        if lock.is_some() {
            return Ok(());
        }
        fs::create_dir_all(self.root.join("partial"))?;
        let file = File::options().create(true).read(true).append(true).open(self.root.join("lock"))?;
        // Some network file systems have no locks.
        if let Err(error) = file.try_lock().map_err(io::Error::from)
            && error.kind() != ErrorKind::Unsupported
        {
            return Err(error);
        }
        self.sweep_partial_files();
        *lock = Some(file);
        Ok(())
    }

    /// A folder that was out of reach at the start, such as a late mount, has entries that were not counted then.
    fn recover_ownership(&self) -> io::Result<()> {
        if self.lock.lock().is_none() {
            self.take_ownership()?;
            self.take_stock();
        }
        Ok(())
    }

    fn sweep_partial_files(&self) {
        for file in files_in(&self.root.join("partial")) {
            let name = file.file_name();
            if name.to_str().is_some_and(|name| name.starts_with(PARTIAL_PREFIX) && name.ends_with(PARTIAL_SUFFIX)) {
                let _ = fs::remove_file(file.path());
            }
        }
    }

    /// Lets another gateway have the folder.
    pub fn release(&self) {
        if let Some(file) = self.lock.lock().take() {
            let _ = file.unlock();
        }
    }

    /// Counts what earlier runs left. Reads do not wait for this: they go straight to their file.
    pub fn take_stock(&self) {
        let mut found = Vec::new();
        for (name, file) in self.entry_files() {
            if let Ok(metadata) = file.metadata() {
                found.push(Stock { name, size: metadata.len(), last_used: metadata.modified().ok() });
            }
        }
        found.sort_unstable_by_key(|stock| Reverse(stock.last_used));
        for stock in found {
            self.index.lock().add_as_oldest(stock.name, stock.size);
        }
        self.index.lock().is_complete = true;
        self.evict();
    }

    fn entry_files(&self) -> impl Iterator<Item = (Name, fs::DirEntry)> {
        let files = (0..=u8::MAX).flat_map(|shard| files_in(&self.root.join(format!("{shard:02x}"))));
        files.filter_map(|file| Some((Name::from_file_name(file.file_name().to_str()?)?, file)))
    }

    /// Every entry's key and description.
    pub fn descriptions(&self) -> impl Iterator<Item = (String, Meta)> {
        self.entry_files().filter_map(|(_, file)| {
            let (key, entry) = Entry::open_any(File::open(file.path()).ok()?).ok()?;
            Some((key, entry.meta))
        })
    }

    pub fn size(&self) -> u64 {
        self.index.lock().total()
    }

    pub fn count(&self) -> u64 {
        self.index.lock().count() as u64
    }

    fn path(&self, name: Name) -> PathBuf {
        self.root.join(name.path())
    }

    /// Does not block. A folder that another process may change is never known.
    pub fn is_known_to_lack(&self, key: &str) -> bool {
        let name = Name::of(key);
        self.lock.try_lock().is_some_and(|lock| lock.is_some()) && self.index.lock().is_known_to_lack(name)
    }

    /// Does not block.
    pub fn is_known_to_have(&self, key: &str) -> bool {
        self.index.lock().has(Name::of(key))
    }

    pub fn open_file(&self, key: &str) -> io::Result<File> {
        platform::open_to_read_and_touch(&self.path(Name::of(key)))
    }

    pub fn open_for_restamp(&self, key: &str) -> io::Result<Entry> {
        self.recover_ownership()?;
        self.index.lock().touch(Name::of(key));
        Entry::open(File::options().read(true).write(true).open(self.path(Name::of(key)))?, key)
    }

    /// The modification time carries the order of use across restarts.
    pub fn touch(&self, key: &str, file: &File) {
        self.index.lock().touch(Name::of(key));
        let _ = file.set_modified(SystemTime::now());
    }

    pub fn create_partial(&self) -> io::Result<NamedTempFile> {
        self.recover_ownership()?;
        let folder = self.root.join("partial");
        in_folder(&folder, || {
            tempfile::Builder::new().prefix(PARTIAL_PREFIX).suffix(PARTIAL_SUFFIX).tempfile_in(&folder)
        })
    }

    /// Gives a finished file its name in one step. Returns whether it was kept.
    pub fn adopt(&self, key: &str, partial: TempPath, size: u64) -> io::Result<bool> {
        if size > self.max_size {
            // Making room for it would only empty the store.
            self.remove(key);
            return Ok(false);
        }
        let name = Name::of(key);
        let path = self.path(name);
        self.put_in_place(partial, &path)?;
        self.index.lock().add(name, size);
        self.evict();
        Ok(true)
    }

    fn put_in_place(&self, partial: TempPath, path: &Path) -> io::Result<()> {
        let partial = partial.keep()?;
        in_folder(path.parent().unwrap_or(path), || platform::replace(&partial, path, || self.aside()))
            .inspect_err(|_| drop(fs::remove_file(&partial)))
    }

    /// A name for a file on its way out. One that is left behind is swept at the next start.
    fn aside(&self) -> PathBuf {
        self.root.join("partial").join(format!("{PARTIAL_PREFIX}{:x}{PARTIAL_SUFFIX}", fastrand::u64(..)))
    }

    pub fn remove(&self, key: &str) {
        let name = Name::of(key);
        self.index.lock().remove(name);
        self.unlink(name);
    }

    fn evict(&self) {
        let next = || self.index.lock().next_to_evict(self.max_size);
        std::iter::from_fn(next).for_each(|name| self.unlink(name));
    }

    fn unlink(&self, name: Name) {
        if self.lock.lock().is_some() {
            let _ = platform::remove(&self.path(name), || self.aside());
        }
    }

    /// A note is a small file that is never evicted.
    pub fn read_note(&self, key: &str) -> io::Result<Vec<u8>> {
        fs::read(self.note_path(key))
    }

    pub fn write_note(&self, key: &str, content: &[u8]) -> io::Result<()> {
        let mut partial = self.create_partial()?;
        partial.write_all(content)?;
        partial.as_file().sync_all()?;
        self.put_in_place(partial.into_temp_path(), &self.note_path(key))
    }

    fn note_path(&self, key: &str) -> PathBuf {
        self.root.join(format!("{}.json", Name::of(key)))
    }
}

/// Makes the folder only when it proves absent: at first, or after an operator has emptied the store.
fn in_folder<T>(folder: &Path, work: impl Fn() -> io::Result<T>) -> io::Result<T> {
    work().or_else(|_| fs::create_dir_all(folder).and_then(|()| work()))
}

fn files_in(folder: &Path) -> impl Iterator<Item = fs::DirEntry> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_file()))
}
