//! The S3 bucket that replicas share. Its objects are the disk's entry files, byte for byte.

use std::{fs::File, sync::Arc, time::Duration};

use futures_util::TryStreamExt;
use object_store::{ObjectStore, ObjectStoreExt, RetryConfig, aws::AmazonS3Builder, buffered::BufWriter, path::Path};
use tokio::{io::AsyncWriteExt, sync::Semaphore, time::timeout};

use super::{disk::FORMAT_FOLDER, format::read_at, health::Health, lru_index::Name};
use crate::{
    runtime::{Background, platform::FileExt},
    settings::{self, BucketUrl},
    telemetry::Metrics,
};

/// S3's smallest part.
const PART: u64 = 5 * 1024 * 1024;
const UPLOADS_AT_ONCE: usize = 2;
const MAX_WAITING_UPLOADS: usize = 4096;
/// A download gets `store.timeout` plus the time that this rate needs. A slower bucket is no help.
const SLOWEST_BYTES_PER_SECOND: u64 = 10 * 1024 * 1024;

type Failure = Box<dyn std::error::Error + Send + Sync>;

pub(super) struct Bucket {
    objects: Arc<dyn ObjectStore>,
    prefix: String,
    timeout: Duration,
    max_size: u64,
    uploading: Semaphore,
    waiting: Semaphore,
    background: Background,
    metrics: Arc<Metrics>,
    pub health: Health,
}

impl Bucket {
    pub fn new(
        url: &BucketUrl,
        settings: &settings::Store,
        background: Background,
        metrics: Arc<Metrics>,
    ) -> Result<Self, String> {
        let mut builder = AmazonS3Builder::new();
        for (name, value) in &settings.aws {
            if let Ok(key) = name.to_ascii_lowercase().parse() {
                // Naming an http endpoint says clearly enough that http is meant.
                if name.starts_with("AWS_ENDPOINT") && value.0.starts_with("http://") {
                    builder = builder.with_allow_http(true);
                }
                builder = builder.with_config(key, &value.0);
            }
        }
        let retry = RetryConfig { max_retries: 1, retry_timeout: settings.timeout, ..RetryConfig::default() };
        let objects = builder.with_bucket_name(&url.bucket).with_retry(retry).build();
        Ok(Self {
            objects: Arc::new(objects.map_err(|error| format!("store.url: {error}"))?),
            prefix: url.prefix.clone(),
            timeout: settings.timeout,
            max_size: settings.max_size.0,
            uploading: Semaphore::new(UPLOADS_AT_ONCE),
            waiting: Semaphore::new(MAX_WAITING_UPLOADS),
            background,
            health: Health::new("bucket", metrics.clone()),
            metrics,
        })
    }

    fn path(&self, key: &str) -> Path {
        format!("{}/{FORMAT_FOLDER}/{}", self.prefix, Name::of(key).path()).into()
    }

    /// Copies the object into `file` and returns its size, if it is there and arrives in time.
    pub async fn download(&self, key: &str, file: Arc<File>) -> Option<u64> {
        let copied = self.try_download(key, file).await.map_err(|cause| self.health.fail("read", cause)).ok()??;
        self.metrics.bucket_transfers.with_label_values(&["download"]).inc();
        Some(copied)
    }

    async fn try_download(&self, key: &str, file: Arc<File>) -> Result<Option<u64>, Failure> {
        let object = match timeout(self.timeout, self.objects.get(&self.path(key))).await? {
            Err(object_store::Error::NotFound { .. }) => return Ok(None),
            Ok(object) if object.meta.size > self.max_size => return Ok(None),
            other => other?,
        };
        let allowed = self.timeout + Duration::from_secs(object.meta.size / SLOWEST_BYTES_PER_SECOND);
        let copy = async {
            let (mut chunks, mut copied) = (object.into_stream(), 0);
            while let Some(chunk) = timeout(self.timeout, chunks.try_next()).await?? {
                let (file, offset) = (file.clone(), copied);
                copied += chunk.len() as u64;
                self.background.io(move || file.write_all_at(&chunk, offset)).await??;
            }
            Ok(Some(copied))
        };
        timeout(allowed, copy).await?
    }

    /// `open` is called when the upload's turn comes, so that waiting holds no file.
    pub async fn upload(&self, key: &str, open: impl FnOnce() -> Option<File> + Send + 'static) {
        let Ok(_waiting) = self.waiting.try_acquire() else {
            return self.health.report("write", "too many uploads are waiting");
        };
        let _turn = self.uploading.acquire().await;
        if self.health.is_resting() {
            return self.health.report("write", "it failed a moment ago");
        }
        let Ok(Some(file)) = self.background.io(open).await else { return };
        let mut writer =
            BufWriter::with_capacity(self.objects.clone(), self.path(key), PART as usize).with_max_concurrency(1);
        match self.try_upload(Arc::new(file), &mut writer).await {
            Ok(()) => self.metrics.bucket_transfers.with_label_values(&["upload"]).inc(),
            Err(cause) => self.health.fail("write", cause),
        }
    }

    async fn try_upload(&self, file: Arc<File>, writer: &mut BufWriter) -> Result<(), Failure> {
        let measured = file.clone();
        let size = self.background.io(move || measured.metadata()).await??.len();
        for offset in (0..size).step_by(PART as usize) {
            let file = file.clone();
            writer.put(self.background.io(move || read_at(&file, offset, PART.min(size - offset))).await??).await?;
        }
        Ok(writer.shutdown().await?)
    }

    pub async fn delete(&self, key: &str) {
        match timeout(self.timeout, self.objects.delete(&self.path(key))).await {
            Ok(Ok(()) | Err(object_store::Error::NotFound { .. })) => {}
            Ok(Err(cause)) => self.health.report("write", cause),
            Err(cause) => self.health.fail("write", cause),
        }
    }
}
