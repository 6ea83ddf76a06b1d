//! A gateway on a manual clock, with its own upstream and store folder.

mod client;
mod process;
pub mod tls;

use std::{
    fs,
    ops::Deref,
    path::{Path, PathBuf},
    time::{Duration, Instant, SystemTime},
};

use nuget_gateway::{Clock, Gateway, Settings};
use tempfile::TempDir;

use crate::upstream::{Feed, Release, Upstream};
pub use client::{Answer, Client};
pub use process::{Process, binary, command, peak_memory_mib};

pub const VERSIONS: &str = "/v1/contoso.json/versions-json";
pub const INDEX: &str = "/v1/contoso.json/index-json";
pub const NUPKG: &str = "/v1/contoso.json/2.0.0/nupkg";

pub const HIT: &str = "nuget-gateway; hit";
pub const MISS: &str = "nuget-gateway; fwd=uri-miss";
pub const REVALIDATED: &str = "nuget-gateway; fwd=stale; fwd-status=304";

/// Seconds past `cache.ttl` and past `cache.package_ttl`.
pub const TTL: u64 = 301;
pub const PACKAGE_TTL: u64 = 86_401;

pub type Pairs<'a> = &'a [(&'a str, &'a str)];

pub struct Rig {
    pub upstream: Upstream,
    pub dir: TempDir,
    clock: Clock,
    gateway: Running,
    client: Client,
}

/// Stops its gateway when it is dropped. One that lived on would keep probing a port that a later test may be given.
struct Running(Option<Gateway>);

impl Drop for Running {
    fn drop(&mut self) {
        let Some(gateway) = self.0.take() else { return };
        std::thread::spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
            runtime.block_on(gateway.stop());
        });
    }
}

impl Rig {
    pub async fn start(settings: Pairs<'_>) -> Self {
        Self::with_releases(Feed::samples(), settings).await
    }

    pub async fn with_releases(releases: impl IntoIterator<Item = Release>, settings: Pairs<'_>) -> Self {
        Self::before(Upstream::start(Feed::of(releases)).await, settings).await
    }

    pub async fn before(upstream: Upstream, settings: Pairs<'_>) -> Self {
        let clock = Clock::manual(SystemTime::try_from(upstream.feed().now).unwrap());
        let mut rig =
            Self { upstream, dir: TempDir::new().unwrap(), clock, gateway: Running(None), client: Client::new("") };
        rig.restart(settings).await;
        rig
    }

    /// The store's folder and the clock carry over.
    pub async fn restart(&mut self, settings: Pairs<'_>) {
        self.stop().await;
        let index = self.upstream.index_url();
        let usual = [
            ("server.listen", "127.0.0.1:0"),
            ("server.workers", "2"),
            ("server.shutdown_timeout", "0s"),
            ("mcp.listen", "127.0.0.1:0"),
            ("upstream.url", &index),
            ("store.dir", self.dir.path().to_str().unwrap()),
            // So that a slow machine is never taken for a slow upstream.
            ("cache.stale_after", "1m"),
        ];
        let settings = Settings::from_pairs(usual.into_iter().chain(settings.iter().copied())).unwrap();
        let gateway = Gateway::start(settings, self.clock.clone()).await.unwrap();
        (self.client, self.gateway) = (Client::new(&gateway.url()), Running(Some(gateway)));
    }

    pub async fn stop(&mut self) {
        if let Some(gateway) = self.gateway.0.take() {
            gateway.stop().await;
        }
    }

    pub fn mcp_url(&self) -> String {
        self.gateway.0.as_ref().unwrap().mcp_url().unwrap()
    }

    pub fn advance(&self, seconds: u64) {
        self.upstream.feed().now += Duration::from_secs(seconds);
        self.clock.advance(Duration::from_secs(seconds));
    }

    pub fn stored_files(&self, extension: &str) -> Vec<PathBuf> {
        files_under(self.dir.path())
            .into_iter()
            .filter(|path| path.extension().is_some_and(|it| it == extension))
            .collect()
    }
}

impl Deref for Rig {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

pub fn files_under(path: &Path) -> Vec<PathBuf> {
    match path.read_dir() {
        Ok(entries) => entries.flat_map(|entry| files_under(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

/// Files that are already there are replaced.
pub fn copy_folder(from: &Path, to: &Path) {
    for file in files_under(from) {
        let copy = to.join(file.strip_prefix(from).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(file, copy).unwrap();
    }
}

/// A barrier for what happens behind a reply, and so can only be watched for.
pub async fn eventually(what: &str, mut has_happened: impl AsyncFnMut() -> bool) {
    let started = Instant::now();
    while !has_happened().await {
        assert!(started.elapsed() < Duration::from_secs(60), "never happened: {what}");
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}

pub fn project_file(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}
