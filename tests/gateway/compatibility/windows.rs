//! The Windows build, under Wine.

use std::path::Path;

use tempfile::TempDir;
use tokio::process::Command;

use crate::{
    compatibility::nuget_exe::restore,
    rig::*,
    upstream::{Feed, Release, Upstream},
};

fn under_wine(upstream: &Upstream, dir: &TempDir, environment: Pairs<'_>) -> Command {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("windows");
    let mut command = Command::new("wine");
    command.arg(folder.join("x86_64-pc-windows-gnu/debug/nuget-gateway.exe")).current_dir(dir).kill_on_drop(true);
    command.args(["--upstream", &upstream.index_url(), "--data-dir", "store", "--listen", "0", "--mcp-listen", "0"]);
    command.env_clear().env("PATH", "/usr/bin:/bin").env("WINEPREFIX", folder.join("wine")).env("WINEDEBUG", "-all");
    command.envs(environment.iter().copied());
    command
}

#[tokio::test]
#[ignore = "needs `tests/clients/build-windows` and nuget.exe"]
async fn it_restores_stops_on_ctrl_c_and_restores_offline_from_its_store() {
    let (upstream, dir) = (Upstream::start(Feed::of(Feed::samples().take(5))).await, TempDir::new().unwrap());
    let mut gateway = Process::spawn(under_wine(&upstream, &dir, &[])).await;
    let online = restore(&gateway, &["Contoso.Web=1.0.0"]).await;
    assert_eq!(online.packages.len(), 2, "{}", online.output);
    let second = under_wine(&upstream, &dir, &[]).output().await.unwrap();
    assert!(String::from_utf8_lossy(&second.stderr).contains("another nuget-gateway is using"), "{second:?}");
    gateway.interrupt();
    assert!(gateway.exit().await.success() && gateway.log().contains("stopping"), "{}", gateway.log());

    upstream.forget_requests();
    let gateway = Process::spawn(under_wine(&upstream, &dir, &[("NUGET_GATEWAY__UPSTREAM__OFFLINE", "true")])).await;
    let offline = restore(&gateway, &["Contoso.Web=1.0.0"]).await;
    assert!(offline.packages == online.packages && upstream.count("") == 0, "{}", offline.output);
}

#[tokio::test]
#[ignore = "needs `tests/clients/build-windows`"]
async fn a_download_outlives_the_eviction_and_the_replacement_of_its_file() {
    let [first, second] = ["First", "Second"].map(|id| Release::new(id, "1.0.0").sized(24 << 20));
    let (upstream, dir) = (Upstream::start(Feed::of([first.clone(), second])).await, TempDir::new().unwrap());
    let settings = [("NUGET_GATEWAY__STORE__MAX_SIZE", "32MiB"), ("NUGET_GATEWAY__CACHE__PACKAGE_TTL", "1ms")];
    let gateway = Process::spawn(under_wine(&upstream, &dir, &settings)).await;
    let path = "/v1/first/1.0.0/nupkg";
    gateway.get(path).await.ok();
    let evicted = gateway.begin(path).await;
    gateway.metric_reaches("upstream_requests_total", &["304"], 1.0).await;
    gateway.get("/v1/second/1.0.0/nupkg").await.ok();
    assert_eq!(gateway.get(path).await.ok().cache_status(), MISS);

    let rebuilt = Release::new("First", "1.0.0").sized(9 << 20);
    upstream.feed().publish(rebuilt.clone());
    let replaced = gateway.begin(path).await;
    eventually("it is replaced", async || {
        gateway.begin(path).await.content_length() == Some(rebuilt.nupkg().len() as u64)
    })
    .await;
    for download in [evicted, replaced] {
        assert!(download.bytes().await.unwrap() == first.nupkg());
    }
    assert_eq!(gateway.metric("store_errors_total", &[]).await, 0.0, "{}", gateway.log());
}
