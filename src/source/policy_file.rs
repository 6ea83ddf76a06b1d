//! The rules in force, and the file that they come from.

use std::{
    fs,
    io::{self, Read},
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use parking_lot::RwLock;

use crate::{nuget::Timestamp, policy::Rules, runtime::Context};

/// The file is read, not watched, since that also sees a symlink being swapped.
const POLL: Duration = Duration::from_millis(500);
const MAX_SIZE: u64 = 16 * 1024 * 1024;

pub struct PolicyFile {
    current: RwLock<Arc<Policy>>,
    /// The current one's, so that a hit takes no lock for it.
    generation: AtomicU64,
}

pub struct Policy {
    pub rules: Rules,
    pub generation: u64,
    pub loaded: Timestamp,
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    let mut content = Vec::new();
    let read = fs::File::open(path).and_then(|file| file.take(MAX_SIZE + 1).read_to_end(&mut content));
    match read.map_err(|error: io::Error| error.to_string())? as u64 {
        ..=MAX_SIZE => Ok(content),
        _ => Err("it is larger than 16 MiB".to_owned()),
    }
}

/// The mistakes come one to a line.
fn parse(path: &Path, content: &Result<Vec<u8>, String>) -> Result<Rules, String> {
    let rules = content.as_ref().map_err(|cause| vec![cause.clone()]).and_then(|content| Rules::parse(content));
    rules.map_err(|mistakes| {
        mistakes.iter().map(|it| format!("policy.file: {}: {it}", path.display())).collect::<Vec<_>>().join("\n")
    })
}

impl PolicyFile {
    pub fn check(path: &Path) -> Result<(), String> {
        parse(path, &read(path)).map(drop)
    }

    /// Reads the file, and from then on reloads it whenever it changes.
    pub fn open(path: &Path, context: &Context) -> Result<Arc<Self>, String> {
        let content = read(path);
        let policy = Policy { rules: parse(path, &content)?, generation: 0, loaded: context.clock.now() };
        let file = Arc::new(Self { current: Arc::new(policy).into(), generation: 0.into() });
        context.background.spawn(file.clone().reload_on_change(path.to_owned(), content, context.clone()));
        Ok(file)
    }

    pub fn current(&self) -> Arc<Policy> {
        self.current.read().clone()
    }

    pub fn generation(&self) -> u64 {
        self.generation.load(Ordering::Acquire)
    }

    async fn reload_on_change(self: Arc<Self>, path: PathBuf, mut applied: Result<Vec<u8>, String>, context: Context) {
        let mut previous = applied.clone();
        loop {
            tokio::time::sleep(POLL).await;
            let file = path.clone();
            let Ok(content) = context.background.io(move || read(&file)).await else { return };
            // A file that is being written may be empty, or half there, and still be valid.
            let has_settled = std::mem::replace(&mut previous, content.clone()) == content;
            if !has_settled || content == applied {
                continue;
            }
            applied = content.clone();
            let file = path.clone();
            let Ok(rules) = context.background.io(move || parse(&file, &content)).await else { return };
            let is_broken = rules.is_err();
            match rules {
                Ok(rules) => {
                    let generation = self.generation() + 1;
                    *self.current.write() = Arc::new(Policy { rules, generation, loaded: context.clock.now() });
                    self.generation.store(generation, Ordering::Release);
                    tracing::info!("the policy was reloaded");
                }
                Err(mistakes) => tracing::warn!(?mistakes, "the policy file has mistakes, so the old rules stay"),
            }
            context.metrics.policy_file_broken.set(is_broken.into());
            context.metrics.policy_reloads.with_label_values(&[if is_broken { "failed" } else { "applied" }]).inc();
        }
    }
}
