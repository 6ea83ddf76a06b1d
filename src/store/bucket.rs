//! The S3 bucket that replicas share. Its objects are the disk's entry files, byte for byte.

use std::{error::Error, fs::File, io, sync::Arc, time::Duration};

use futures_util::TryStreamExt;
use object_store::{
    ClientOptions, ObjectStore, ObjectStoreExt, RetryConfig, aws::AmazonS3Builder, buffered::BufWriter, path::Path,
};
use tokio::{
    io::AsyncWriteExt,
    time::{error::Elapsed, timeout},
};

use super::{disk::FORMAT_FOLDER, format::read_at, lru_index::Name};
use crate::{
    runtime::{Background, platform::FileExt},
    settings::{self, BucketUrl},
};

/// S3's smallest part.
const PART: u64 = 5 * 1024 * 1024;
/// Silence ends a download after `store.timeout`. This ends one that drips for ever.
const LONGEST_REQUEST: Duration = Duration::from_secs(600);
/// For each part of an upload.
const LONGEST_UPLOAD: Duration = Duration::from_secs(60);

/// A copy has two ends, and either can be at fault.
#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error("{0}")]
    Bucket(String),
    #[error("{0}")]
    Disk(io::Error),
}

fn of_bucket(cause: impl Error) -> Failure {
    Failure::Bucket(cause.to_string())
}

fn of_silence(_: Elapsed) -> Failure {
    Failure::Bucket("it did not answer in time; see store.timeout".to_owned())
}

pub(super) struct Bucket {
    objects: Arc<dyn ObjectStore>,
    prefix: String,
    pub timeout: Duration,
    max_size: u64,
    background: Background,
}

impl Bucket {
    pub fn new(url: &BucketUrl, settings: &settings::Store, background: Background) -> Result<Self, String> {
        let mut builder =
            AmazonS3Builder::new().with_client_options(ClientOptions::new().with_timeout(LONGEST_REQUEST));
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
            background,
        })
    }

    fn path(&self, key: &str) -> Path {
        format!("{}/{FORMAT_FOLDER}/{}", self.prefix, Name::of(key).path()).into()
    }

    /// Copies the object into `file` and returns its size, if it is there.
    pub async fn download(&self, key: &str, file: Arc<File>) -> Result<Option<u64>, Failure> {
        let Some(object) = self.ask(self.objects.get(&self.path(key))).await? else { return Ok(None) };
        if object.meta.size > self.max_size {
            return Ok(None);
        }
        let mut chunks = object.into_stream();
        let mut copied = 0;
        loop {
            let next = timeout(self.timeout, chunks.try_next()).await.map_err(of_silence)?;
            let Some(chunk) = next.map_err(of_bucket)? else { return Ok(Some(copied)) };
            let offset = copied;
            copied += chunk.len() as u64;
            self.on_file(&file, move |file| file.write_all_at(&chunk, offset)).await?;
        }
    }

    pub async fn has(&self, key: &str) -> Result<bool, Failure> {
        Ok(self.ask(self.objects.head(&self.path(key))).await?.is_some())
    }

    pub async fn upload(&self, key: &str, file: Arc<File>) -> Result<(), Failure> {
        let size = self.on_file(&file, File::metadata).await?.len();
        let mut writer =
            BufWriter::with_capacity(self.objects.clone(), self.path(key), PART as usize).with_max_concurrency(1);
        for offset in (0..size).step_by(PART as usize) {
            let part = self.on_file(&file, move |file| read_at(file, offset, PART.min(size - offset))).await?;
            timeout(LONGEST_UPLOAD, writer.put(part)).await.map_err(of_bucket)?.map_err(of_bucket)?;
        }
        timeout(LONGEST_UPLOAD, writer.shutdown()).await.map_err(of_bucket)?.map_err(of_bucket)
    }

    pub async fn delete(&self, key: &str) -> Result<(), Failure> {
        self.ask(self.objects.delete(&self.path(key))).await.map(drop)
    }

    async fn try_every_operation(&self) -> Result<(), String> {
        let path = self.path(&format!("check {}", uuid::Uuid::new_v4()));
        // These come first, so that nothing is written that could not be deleted again.
        self.ask(self.objects.get(&path)).await.map_err(cannot("read", "s3:GetObject and s3:ListBucket"))?;
        let undeletable = cannot("written, since a delete failed", "s3:PutObject and s3:DeleteObject");
        self.ask(self.objects.delete(&path)).await.map_err(undeletable)?;

        let written = self.ask(self.objects.put(&path, "check".into())).await;
        let read = self.ask(self.objects.get(&path)).await;
        // A write that timed out may have arrived all the same.
        let deleted = self.ask(self.objects.delete(&path)).await;
        let may_remain = |cause| format!("{cause}; if {path} has arrived since, delete it");
        written.map_err(cannot("written", "s3:PutObject")).map_err(may_remain)?.ok_or("there is no such bucket")?;
        read.map_err(cannot("read", "s3:GetObject"))?.ok_or("the bucket did not keep what was written")?;
        deleted.map(drop).map_err(|failure| format!("the bucket did not delete {path}, which can go: {failure}"))
    }

    /// `None` if there is no such object.
    async fn ask<T>(&self, request: impl Future<Output = object_store::Result<T>>) -> Result<Option<T>, Failure> {
        match timeout(self.timeout, request).await.map_err(of_silence)? {
            Ok(answer) => Ok(Some(answer)),
            // S3 answers 404 for a bucket that does not exist, too.
            Err(object_store::Error::NotFound { source, .. }) if !source.to_string().contains("NoSuchBucket") => {
                Ok(None)
            }
            Err(cause) => Err(of_bucket(cause)),
        }
    }

    async fn on_file<T: Send + 'static>(
        &self,
        file: &Arc<File>,
        work: impl FnOnce(&File) -> io::Result<T> + Send + 'static,
    ) -> Result<T, Failure> {
        let file = file.clone();
        let done = self.background.io(move || work(&file)).await;
        done.map_err(io::Error::other).flatten().map_err(Failure::Disk)
    }
}

/// Describes a failed operation. The permission is named only if S3 has accepted the key and refused the operation.
fn cannot(what: &str, permission: &str) -> impl Fn(Failure) -> String {
    move |failure| {
        let cause = failure.to_string();
        let is_wrong_key = ["SignatureDoesNotMatch", "InvalidAccessKeyId"].iter().any(|code| cause.contains(code));
        if cause.contains("403 Forbidden") && !is_wrong_key {
            return format!("the bucket cannot be {what}; it needs {permission}: {cause}");
        }
        format!("the bucket cannot be {what}: {cause}")
    }
}

/// Writes, reads and deletes an object of its own. The error says which of those failed, and holds no credentials.
pub async fn try_bucket(url: &BucketUrl, settings: &settings::Store, background: &Background) -> Result<(), String> {
    let result = Bucket::new(url, settings, background.clone())?.try_every_operation().await;
    // S3 quotes the key's id and the session's token in some of its errors.
    let is_secret = |name: &str| ["KEY", "TOKEN"].iter().any(|word| name.contains(word));
    let secrets = settings.aws.iter().filter(|(name, _)| is_secret(name));
    result.map_err(|cause| secrets.fold(cause, |cause, (_, secret)| cause.replace(&secret.0, "***")))
}
