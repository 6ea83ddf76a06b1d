//! What `kill -9` leaves behind.

use crate::{
    rig::*,
    upstream::{Feed, Gate, Release, Upstream},
};

const SIZE: usize = 600_000;

#[tokio::test]
async fn a_kill_at_any_moment_of_a_download_never_leads_to_a_wrong_byte() {
    let releases: Vec<_> = (0..100).map(|number| Release::new("P", &format!("{number}.0.0")).sized(SIZE)).collect();
    let (upstream, dir) = (Upstream::start(Feed::of(releases.clone())).await, tempfile::tempdir().unwrap());
    let (index, mut random) = (upstream.index_url(), fastrand::Rng::with_seed(9));
    let start = || Process::start(&index, dir.path(), &[("NUGET_GATEWAY__SERVER__WORKERS", "1")]);
    let mut gateway = start().await;
    for release in &releases {
        let (path, gate) = (format!("/v1/p/{}/nupkg", release.version), Gate::default());
        // Half the kills come with upstream stopped at a chosen byte; the rest race the check and the rename.
        let (offset, races) = (random.usize(2..SIZE), random.bool());
        let held = gate.clone();
        upstream.once(".nupkg", move |reply| reply.pausing_at(offset, &held));
        let (mut download, mut received) = (gateway.begin(&path).await, 0);
        if races {
            gate.open();
        }
        while received < offset - 1 {
            received += download.chunk().await.unwrap().unwrap().len();
        }
        gateway.kill().await;

        gateway = start().await;
        assert!(gateway.download(&path).await == Some(release.nupkg()), "{path}");
    }
    for release in &releases {
        let answer = gateway.get(&format!("/v1/p/{}/nupkg", release.version)).await;
        assert!(answer.cache_status() == HIT && answer.body == release.nupkg());
    }
    assert!(files_under(&dir.path().join("v1/partial")).is_empty());
}
