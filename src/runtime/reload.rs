//! A value that comes from files, and follows them. Files that are wrong leave the old value in force.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::Read,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use arc_swap::{ArcSwap, Guard};
use parking_lot::Mutex;
use tokio::{
    sync::Notify,
    time::{sleep, timeout},
};

use super::Background;
use crate::{error::Result, telemetry::ReloadMetrics};

/// The files are read, not watched, since that also sees a symlink being swapped.
const POLL: Duration = Duration::from_millis(500);
/// Whoever asks for a reload has finished writing, or nearly.
const SETTLING_WHEN_ASKED: Duration = Duration::from_millis(20);
const MAX_SIZE: u64 = 16 * 1024 * 1024;

/// A file's bytes, or why they could not be read.
pub type FileContent = Result<Vec<u8>, String>;

/// A pipe, as a shell's `<(command)` makes, can be read only once. What it gave then stands for it.
pub fn read_file(path: &Path) -> FileContent {
    static PIPES: Mutex<BTreeMap<PathBuf, FileContent>> = Mutex::new(BTreeMap::new());
    if !fs::metadata(path).is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir()) {
        return read_now(path);
    }
    if let Some(content) = PIPES.lock().get(path) {
        return content.clone();
    }
    let content = read_now(path);
    PIPES.lock().insert(path.to_owned(), content.clone());
    content
}

fn read_now(path: &Path) -> FileContent {
    let mut content = Vec::new();
    let file = File::open(path).map_err(|error| error.to_string())?;
    file.take(MAX_SIZE + 1).read_to_end(&mut content).map_err(|error| error.to_string())?;
    if content.len() as u64 > MAX_SIZE {
        return Err("it is larger than 16 MiB".to_owned());
    }
    Ok(content)
}

/// Says where a value comes from. `read` and `parse` may block.
pub trait Loader: Send + Sync + 'static {
    /// What the log calls it, such as "the policy".
    const NAME: &'static str;
    /// Compared to tell whether anything has changed.
    type Files: PartialEq + Send + 'static;
    type Value: Send + Sync;

    fn has_files(&self) -> bool {
        true
    }

    fn read(&self) -> Self::Files;

    /// Whether a value was accepted only for want of an older one. Its alert must outlast a restart.
    fn is_broken(_value: &Self::Value) -> bool {
        false
    }

    /// The mistakes come one to a line. There is no `previous` value at the start.
    fn parse(&self, files: &Self::Files, previous: Option<&Self::Value>) -> Result<Self::Value, String>;
}

pub struct Reloading<L: Loader> {
    loader: L,
    current: ArcSwap<L::Value>,
    /// What was last parsed, with or without success.
    parsed: Mutex<L::Files>,
    asked: Notify,
}

impl<L: Loader> Reloading<L> {
    pub fn load(loader: L) -> Result<Arc<Self>, String> {
        let files = loader.read();
        let current = ArcSwap::from_pointee(loader.parse(&files, None)?);
        Ok(Arc::new(Self { loader, current, parsed: files.into(), asked: Notify::new() }))
    }

    pub fn current(&self) -> Arc<L::Value> {
        self.current.load_full()
    }

    /// Cheaper than `current`, for a value that is not kept.
    pub fn peek(&self) -> Guard<Arc<L::Value>> {
        self.current.load()
    }

    /// From now on, reloads the value whenever its files change.
    pub fn watch(self: &Arc<Self>, background: &Background, metrics: &ReloadMetrics) {
        metrics.set_broken(L::is_broken(&self.peek()));
        if self.loader.has_files() {
            background.spawn(self.clone().reload_on_change(background.clone(), metrics.clone()));
        }
    }

    /// Reloads now, and reports the outcome even if nothing has changed.
    pub fn reload(&self) {
        self.asked.notify_one();
    }

    /// It ends only when the gateway stops.
    async fn reload_on_change(self: Arc<Self>, background: Background, metrics: ReloadMetrics) -> Result<()> {
        loop {
            let is_asked = timeout(POLL, self.asked.notified()).await.is_ok();
            let files = self.read(&background).await?;
            if !is_asked && files == *self.parsed.lock() {
                continue;
            }
            // A file that is being written may be half there, and still be valid.
            sleep(if is_asked { SETTLING_WHEN_ASKED } else { POLL }).await;
            if self.read(&background).await? != files {
                continue;
            }
            let this = self.clone();
            match background.io(move || this.apply(files)).await? {
                Ok(()) => {
                    tracing::info!("reloaded {}", L::NAME);
                    metrics.set_broken(L::is_broken(&self.peek()));
                    metrics.count("applied");
                }
                Err(mistakes) => {
                    tracing::warn!(?mistakes, "{} could not be reloaded, so the old value stays in force", L::NAME);
                    metrics.set_broken(true);
                    metrics.count("failed");
                }
            }
        }
    }

    async fn read(self: &Arc<Self>, background: &Background) -> Result<L::Files> {
        let this = self.clone();
        background.io(move || this.loader.read()).await
    }

    fn apply(&self, files: L::Files) -> Result<(), String> {
        let value = self.loader.parse(&files, Some(&self.current()));
        *self.parsed.lock() = files;
        self.current.store(Arc::new(value?));
        Ok(())
    }
}
