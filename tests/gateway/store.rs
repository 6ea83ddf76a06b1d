//! The disk store.

mod crashes;
mod kept_versions;
mod keys;
mod recovery;
mod tiers;

use std::{fs, path::PathBuf};

use crate::{
    rig::*,
    upstream::{Feed, Release, Upstream},
};

const OFFLINE: Pairs = &[("upstream.offline", "true")];

fn file_holding(rig: &Rig, start: &[u8]) -> PathBuf {
    rig.stored_files("entry").into_iter().find(|path| fs::read(path).unwrap().starts_with(start)).unwrap()
}

#[tokio::test]
async fn a_new_public_url_invalidates_nothing() {
    let mut rig = Rig::start(&[]).await;
    rig.get(INDEX).await;
    rig.restart(&[("server.public_url", "https://new")]).await;
    let answer = rig.get(INDEX).await;
    assert_eq!(answer.cache_status(), HIT);
    assert_eq!(answer.json()["@id"], "https://new/v3/registration/contoso.json/index.json");
}

#[tokio::test]
async fn a_revalidation_outlives_a_restart() {
    let mut rig = Rig::start(&[]).await;
    rig.get(VERSIONS).await;
    rig.advance(TTL);
    assert_eq!(rig.get(VERSIONS).await.cache_status(), REVALIDATED);
    rig.restart(&[]).await;
    assert_eq!(rig.get(VERSIONS).await.cache_status(), HIT);
}

#[tokio::test]
async fn upstreams_do_not_see_each_others_entries() {
    let (mut rig, other) = (Rig::start(&[]).await, Upstream::start(Feed::empty()).await);
    rig.get(NUPKG).await.ok();
    rig.restart(&[("upstream.url", &other.index_url())]).await;
    assert_eq!(rig.get(NUPKG).await.status, 404);
    rig.restart(OFFLINE).await;
    rig.get(NUPKG).await.ok();
}

#[tokio::test]
async fn damage_anywhere_in_an_entry_is_a_miss() {
    let (mut rig, mut random) = (Rig::start(&[]).await, fastrand::Rng::with_seed(1));
    for (path, start) in [(NUPKG, &b"PK"[..]), (VERSIONS, b"{\"versions")] {
        let good = rig.get(path).await.body;
        for round in 0..12 {
            let file = file_holding(&rig, start);
            let mut bytes = fs::read(&file).unwrap();
            let (length, anywhere) = (bytes.len(), random.usize(..bytes.len()));
            match round {
                0..5 => bytes[length - 1 - 8 * round] ^= 1,
                5..9 => bytes[anywhere] ^= 1,
                9 => bytes.clear(),
                _ => bytes.truncate(anywhere),
            }
            fs::write(file, bytes).unwrap();
            rig.restart(&[]).await;
            let answer = rig.get(path).await;
            assert_eq!((answer.cache_status(), &answer.body), (MISS, &good), "round {round}");
        }
    }
}

#[tokio::test]
async fn a_package_damaged_while_it_is_cached_is_never_served_whole() {
    let release = Release::new("Contoso.Json", "2.0.0").sized(1 << 20);
    let rig = Rig::with_releases([release.clone()], &[("cache.memory", "1MiB")]).await;
    rig.get(NUPKG).await.ok();
    let file = file_holding(&rig, b"PK");
    let mut bytes = fs::read(&file).unwrap();
    bytes[900_000] ^= 1;
    fs::write(&file, bytes).unwrap();
    assert!(rig.download(NUPKG).await.is_none());
    assert!(rig.download(NUPKG).await == Some(release.nupkg()));

    fs::remove_dir_all(rig.dir.path()).unwrap();
    assert!(rig.download(NUPKG).await == Some(release.nupkg()));
}

#[tokio::test]
async fn the_least_recently_used_entry_goes_first_and_foreign_files_never() {
    let releases = (0..5).map(|number| Release::new("P", &format!("{number}.0.0")).sized(300_000));
    let mut rig = Rig::with_releases(releases, &[]).await;
    let foreign = ["notes.txt", "v1/notes.entry", "v1/00/notes.entry", "v1/partial/mine.part"]
        .map(|name| rig.dir.path().join(name));
    let leftover = rig.dir.path().join("v1/partial/nuget-gateway-abc.part");
    for path in foreign.iter().chain([&leftover]) {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, "mine").unwrap();
    }
    rig.get("/v3/index.json").await;
    rig.restart(&[("store.max_size", "1MiB"), ("cache.memory", "1MiB")]).await;
    rig.metric_reaches("cache_bytes", &["disk"], 1.0).await;
    for number in [0, 1, 2, 0, 3, 0, 4] {
        rig.get(&format!("/v1/p/{number}.0.0/nupkg")).await.ok();
    }
    assert!(rig.metric("cache_bytes", &["disk"]).await <= 1_048_576.0);

    rig.restart(OFFLINE).await;
    for (number, status) in [200, 404, 404, 200, 200].into_iter().enumerate() {
        assert_eq!(rig.get(&format!("/v1/p/{number}.0.0/nupkg")).await.status, status, "{number}");
    }
    assert!(foreign.iter().all(|path| path.exists()) && !leftover.exists());
}

#[tokio::test]
async fn a_folder_that_cannot_be_written_is_a_warning_and_a_metric() {
    let (upstream, file) = (Upstream::start(Feed::of(Feed::samples())).await, tempfile::NamedTempFile::new().unwrap());
    let under_a_file = file.path().join("store");
    // With no temporary folder either, a download cannot be spooled anywhere.
    for environment in [&[][..], &[("TMPDIR", under_a_file.to_str().unwrap())]] {
        let gateway = Process::start(&upstream.index_url(), &under_a_file, environment).await;
        gateway.get(INDEX).await.ok();
        assert_eq!(gateway.get(NUPKG).await.body, Release::new("Contoso.Json", "2.0.0").nupkg());
        gateway.logged("the store failed").await;
        assert!(gateway.metric("store_errors_total", &["disk", "write"]).await >= 1.0);
    }
}

#[tokio::test]
async fn a_disk_that_fills_in_mid_download_fails_no_request() {
    let release = Release::new("Contoso.Json", "2.0.0").sized(4 << 20);
    let (upstream, dir) = (Upstream::start(Feed::of([release.clone()])).await, tempfile::tempdir().unwrap());
    // A limit on file size makes writes fail part-way, as a full disk does.
    let script = r#"trap '' XFSZ; ulimit -f 2048; exec "$0" --listen 127.0.0.1:0 --mcp-listen 127.0.0.1:0 --upstream "$1" --data-dir "$2""#;
    let mut shell = tokio::process::Command::new("/bin/sh");
    shell.args(["-c", script]).arg(binary()).arg(upstream.index_url()).arg(dir.path()).env_clear().kill_on_drop(true);
    let gateway = Process::spawn(shell).await;
    for _ in 0..2 {
        assert!(gateway.download(NUPKG).await == Some(release.nupkg()));
    }
    assert!(gateway.metric("store_errors_total", &["disk", "write"]).await >= 1.0);
}

#[tokio::test]
async fn a_second_gateway_on_the_same_folder_is_refused() {
    let rig = Rig::start(&[]).await;
    let (any, dir) = ("127.0.0.1:0", rig.dir.path().to_str().unwrap());
    let arguments = ["--upstream", &rig.upstream.index_url(), "--data-dir", dir, "--listen", any, "--mcp-listen", any];
    let output = command(&arguments, &[]).output().await.unwrap();
    assert!(
        !output.status.success() && String::from_utf8_lossy(&output.stderr).contains("another nuget-gateway is using")
    );
}

#[tokio::test]
async fn a_bucket_that_is_down_or_hung_fails_no_request() {
    let (upstream, bucket) = (Upstream::start(Feed::of(Feed::samples())).await, Upstream::start(Feed::empty()).await);
    for hangs in [false, true] {
        match hangs {
            true => drop(bucket.stall("")),
            false => bucket.answer("", crate::upstream::Reply::status(500)),
        }
        let environment = [
            ("NUGET_GATEWAY__STORE__URL", "s3://bucket/prefix"),
            ("NUGET_GATEWAY__STORE__TIMEOUT", "200ms"),
            ("AWS_ENDPOINT_URL", bucket.origin()),
            ("AWS_ACCESS_KEY_ID", "test"),
            ("AWS_SECRET_ACCESS_KEY", "test"),
        ];
        let dir = tempfile::tempdir().unwrap();
        let gateway = Process::start(&upstream.index_url(), dir.path(), &environment).await;
        gateway.get(NUPKG).await.ok();
        gateway.logged("bucket").await;
        assert!(gateway.metric("store_errors_total", &["bucket", "read"]).await >= 1.0);
    }
}

/// Written here by the rules of `docs/contributing/storage.md`, so that a change of format is noticed.
#[tokio::test]
async fn an_entry_in_format_1_opens() {
    use xxhash_rust::xxh3::xxh3_64;

    let mut rig = Rig::start(&[]).await;
    let (key, body) =
        (format!("{} flatcontainer/contoso.json/index.json", rig.upstream.index_url()), br#"{"versions":["9.0.0"]}"#);
    let record = serde_json::json!({
        "key": key, "url": "http://upstream.example/x", "etag": "1", "last_modified": null, "gzip": false,
        "length": body.len(), "digest": "AAAA", "prefixes": { "flat_container": null, "catalog_index": null },
        "blocks": [xxh3_64(body)],
    });
    let record = record.to_string().into_bytes();
    let checked = (rig.upstream.feed().now.as_nanosecond() / 100) as u64;
    let ending = [record.clone(), [checked, 0, record.len() as u64].map(u64::to_le_bytes).concat()].concat();
    let hash = ring::digest::digest(&ring::digest::SHA256, key.as_bytes());
    let name: String = hash.as_ref()[..16].iter().map(|byte| format!("{byte:02x}")).collect();
    let folder = rig.dir.path().join("v1").join(&name[..2]);
    fs::create_dir_all(&folder).unwrap();
    fs::write(
        folder.join(format!("{name}.entry")),
        [&body[..], &ending, &xxh3_64(&ending).to_le_bytes(), b"NUGETGW1"].concat(),
    )
    .unwrap();

    rig.restart(&[]).await;
    let answer = rig.get(VERSIONS).await;
    assert_eq!((answer.cache_status(), &answer.body[..]), (HIT, &body[..]));
}

#[tokio::test]
async fn a_304_does_not_freshen_an_older_body_on_disk() {
    let mut rig = Rig::start(&[]).await;
    rig.get(VERSIONS).await.ok();
    let file = file_holding(&rig, b"{\"versions");
    let older = fs::read(&file).unwrap();
    rig.upstream.feed().publish(Release::new("Contoso.Json", "3.0.0"));
    rig.advance(TTL);
    rig.get(VERSIONS).await.ok();
    // As if writing the newer list had failed.
    fs::write(file, older).unwrap();
    rig.advance(TTL);
    assert_eq!(rig.get(VERSIONS).await.cache_status(), REVALIDATED);
    rig.restart(&[]).await;
    assert!(rig.get(VERSIONS).await.text().contains("3.0.0"));
}
