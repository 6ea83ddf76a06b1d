//! The tier that replicas share, and how entries are copied to it in the background.

use std::{
    io::ErrorKind,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

use super::{
    Store,
    backlog::{Backlog, Job},
    bucket::{Bucket, Failure},
    health::Health,
};
use crate::{
    nuget::{FileKind, PackageId, Resource, Version},
    telemetry::Metrics,
};

const JOBS_AT_ONCE: usize = 2;
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// How long the bucket may do nothing but fail before a wait for the backlog is given up.
const PATIENCE: Duration = Duration::from_secs(10);

pub(super) struct Shared {
    pub bucket: Bucket,
    pub backlog: watch::Sender<Backlog>,
    /// Only failed reads make it rest, since a bucket that refuses writes is still worth reading.
    pub health: Health,
    uploads_what_is_read: AtomicBool,
    pub metrics: Arc<Metrics>,
}

impl Shared {
    pub fn new(bucket: Bucket, metrics: Arc<Metrics>) -> Self {
        Self {
            bucket,
            backlog: watch::Sender::new(Backlog::new()),
            health: Health::new("bucket", metrics.clone()),
            uploads_what_is_read: false.into(),
            metrics,
        }
    }

    async fn next_job(&self) -> (String, Job) {
        let mut changes = self.backlog.subscribe();
        loop {
            let mut next = None;
            self.backlog.send_if_modified(|backlog| {
                next = backlog.begin_next();
                next.is_some()
            });
            if let Some(next) = next {
                return next;
            }
            let _ = changes.changed().await;
        }
    }
}

impl Store {
    /// Makes sure that the bucket also has the entries that are read from the disk from now on.
    ///
    /// A server does not: it would put back what another replica has found to be deleted.
    pub fn upload_what_is_read(&self) {
        if let Some(shared) = &self.shared {
            shared.uploads_what_is_read.store(true, Ordering::Relaxed);
        }
    }

    /// Waits for the backlog for as long as the bucket takes any of it. Returns whether all has arrived.
    pub async fn finish_uploads(&self) -> bool {
        let Some(shared) = &self.shared else { return true };
        let mut backlog = shared.backlog.subscribe();
        loop {
            let successes = backlog.borrow().successes;
            let failures = backlog.borrow().failures;
            let _ = timeout(PATIENCE, backlog.wait_for(|now| now.is_empty() || now.successes > successes)).await;
            let now = backlog.borrow();
            if now.is_empty() {
                return !now.has_lost_any;
            }
            if now.successes == successes && now.failures > failures {
                return false;
            }
        }
    }

    /// Keeps other replicas from finding a version that the catalog reports as deleted.
    pub fn stop_sharing(&self, id: &PackageId, version: &Version) {
        let files = [FileKind::Nuspec, FileKind::Readme, FileKind::Icon, FileKind::License];
        let files = files.map(|kind| Resource::File(kind, id.clone(), version.clone()));
        for resource in files.into_iter().chain([Resource::Package(id.clone(), version.clone())]) {
            self.tell_bucket(&resource, Job::Delete);
        }
    }

    pub(super) fn note_read(&self, resource: &Resource) {
        if self.shared.as_ref().is_some_and(|shared| shared.uploads_what_is_read.load(Ordering::Relaxed)) {
            self.tell_bucket(resource, Job::UploadIfMissing);
        }
    }

    pub(super) fn tell_bucket(&self, resource: &Resource, job: Job) {
        let Some(shared) = &self.shared else { return };
        let keys = match job {
            Job::Upload => vec![self.namespace.key(&resource.path())],
            Job::UploadIfMissing | Job::Delete => self.keys(resource).into_iter().map(|key| key.text).collect(),
        };
        for key in keys {
            if !shared.backlog.send_if_modified(|backlog| backlog.add(key, job)) {
                shared.health.report("write", "too many uploads are waiting");
            }
        }
    }

    pub(super) fn start_uploading(self: &Arc<Self>) {
        let Some(shared) = &self.shared else { return };
        for _ in 0..JOBS_AT_ONCE {
            self.background.spawn(self.clone().work_off_backlog(shared.clone()));
        }
    }

    async fn work_off_backlog(self: Arc<Self>, shared: Arc<Shared>) {
        let mut pause = FIRST_PAUSE;
        loop {
            let (key, job) = shared.next_job().await;
            match self.run_job(&shared, &key, job).await {
                Ok(()) => {
                    shared.backlog.send_modify(|backlog| backlog.succeeded(&key));
                    pause = FIRST_PAUSE;
                }
                Err(Failure::Disk(cause)) => {
                    self.health.report("read", cause);
                    shared.backlog.send_modify(|backlog| backlog.give_up(&key));
                }
                Err(Failure::Bucket(cause)) => {
                    shared.health.report("write", cause);
                    shared.backlog.send_modify(|backlog| backlog.failed(key));
                    sleep(pause).await;
                    pause = LONGEST_PAUSE.min(pause * 2);
                }
            }
        }
    }

    async fn run_job(self: &Arc<Self>, shared: &Shared, key: &str, job: Job) -> Result<(), Failure> {
        if job == Job::Delete {
            return shared.bucket.delete(key).await;
        }
        if job == Job::UploadIfMissing && shared.bucket.has(key).await? {
            return Ok(());
        }
        let owned_key = key.to_owned();
        let file = match self.on_disk(move |_, disk| Some(disk.open_file(&owned_key))).await {
            Some(Ok(file)) => file,
            Some(Err(error)) if error.kind() != ErrorKind::NotFound => return Err(Failure::Disk(error)),
            // It was evicted while it waited.
            _ => return Ok(()),
        };
        shared.bucket.upload(key, Arc::new(file)).await?;
        shared.metrics.bucket_transfers.with_label_values(&["upload"]).inc();
        Ok(())
    }
}
