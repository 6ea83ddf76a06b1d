//! Packages: shared, checked, and never complete unless they are right.

use bytes::Bytes;
use futures_util::future::join_all;
use reqwest::Method;

use crate::{
    rig::*,
    upstream::{Gate, Release, Reply},
};

const BIG: &str = "/v1/big/1.0.0/nupkg";

async fn with_package(size: usize, settings: Pairs<'_>) -> (Rig, Bytes) {
    let release = Release::new("Big", "1.0.0").sized(size);
    (Rig::with_releases([release.clone()], settings).await, release.nupkg())
}

fn pause_at(rig: &Rig, offset: usize) -> Gate {
    let gate = Gate::default();
    let held = gate.clone();
    rig.upstream.once(".nupkg", move |reply| reply.pausing_at(offset, &held));
    gate
}

fn flipped(reply: Reply) -> Reply {
    let mut body = reply.body.to_vec();
    let middle = body.len() / 2;
    body[middle] ^= 1;
    reply.with_body(body)
}

fn without_catalog(rig: &Rig) {
    rig.upstream
        .once("/index.json", |reply| reply.edited(|index| index["resources"].as_array_mut().unwrap().truncate(3)));
}

#[tokio::test]
async fn callers_share_one_fetch_although_the_first_hangs_up() {
    let (rig, package) = with_package(1 << 20, &[]).await;
    let gate = pause_at(&rig, 1000);
    let first = rig.begin(BIG).await;
    let others = join_all((0..24).map(|_| rig.begin(BIG))).await;
    drop(first);
    gate.open();
    for other in others {
        assert_eq!(other.status(), 200);
        assert!(other.bytes().await.unwrap() == package);
    }
    assert_eq!(rig.upstream.count(".nupkg"), 1);
}

#[tokio::test]
async fn a_cut_download_fails_and_is_fetched_again() {
    for framing in [|reply| reply, Reply::chunked] {
        let (rig, package) = with_package(1 << 20, &[]).await;
        let gate = pause_at(&rig, 1000);
        rig.upstream.once(".nupkg", move |reply| framing(reply).cut_at(500_000));
        let cut = rig.begin(BIG).await;
        gate.open();
        assert!(cut.bytes().await.is_err());
        let retry = rig.get(BIG).await;
        assert!(retry.cache_status() == MISS && retry.body == package);
        assert_eq!((rig.upstream.count(".nupkg"), rig.stored_files("part").len()), (2, 0));
    }
}

#[tokio::test]
async fn a_flipped_byte_never_reaches_a_caller_whole() {
    for (size, has_header, has_catalog) in
        [(100, true, true), (3 << 20, true, true), (3 << 20, false, true), (3 << 20, false, false)]
    {
        for framing in [|reply| reply, Reply::chunked] {
            let (rig, package) = with_package(size, &[]).await;
            if !has_catalog {
                without_catalog(&rig);
            }
            rig.upstream.on(".nupkg", move |_, reply| {
                framing(if has_header { reply } else { reply.without("x-ms-meta-sha512") })
            });
            rig.upstream.once(".nupkg", flipped);
            assert!(rig.download(BIG).await.is_none());
            assert_eq!(rig.metric("upstream_rejected_total", &["package"]).await, 1.0);
            assert!(rig.download(BIG).await == Some(package));
        }
    }
}

#[tokio::test]
async fn the_catalogs_hash_catches_a_whole_but_different_zip() {
    let (rig, _) = with_package(100, &[]).await;
    rig.upstream.answer(".nupkg", Reply::ok(Release::new("Bog", "1.0.0").sized(100).nupkg()));
    rig.get(BIG).await.assert_problem(502, "SHA-512");
}

#[tokio::test]
async fn an_http_1_0_caller_can_tell_a_bad_download_of_unknown_length() {
    let (rig, _) = with_package(1 << 20, &[]).await;
    rig.upstream.once(".nupkg", |reply| flipped(reply).chunked());
    assert!(rig.raw(&format!("GET {BIG} HTTP/1.0\r\n\r\n")).await.starts_with("HTTP/1.0 502"));
}

#[tokio::test]
async fn a_package_past_the_size_limit_is_refused() {
    let (rig, _) = with_package(2 << 20, &[("upstream.max_package_size", "1MiB")]).await;
    rig.get(BIG).await.assert_problem(502, "upstream.max_package_size");
    rig.upstream.once(".nupkg", Reply::chunked);
    assert!(rig.download(BIG).await.is_none());
}

#[tokio::test]
async fn a_stalled_reader_holds_up_nobody() {
    let (rig, package) = with_package(32 << 20, &[]).await;
    let gate = pause_at(&rig, 1000);
    let (stalled, eager) = (rig.begin(BIG).await, rig.begin(BIG).await);
    gate.open();
    assert!(eager.bytes().await.unwrap() == package);
    assert!(stalled.bytes().await.unwrap() == package);
}

#[tokio::test]
async fn cached_packages_answer_ranges_head_and_conditions_from_memory_and_from_disk() {
    for memory in ["256MiB", "1MiB"] {
        let (rig, package) = with_package(700_000, &[("cache.memory", memory)]).await;
        let (etag, length) = (rig.get(BIG).await.header("etag").to_owned(), package.len());
        for (range, part) in
            [("0-0", 0..1), ("262000-530000", 262_000..530_001), ("-10", length - 10..length), ("5-9999999", 5..length)]
        {
            let answer = rig.get_with(BIG, &[("range", &format!("bytes={range}")), ("if-range", &etag)]).await;
            let expected = format!("bytes {}-{}/{length}", part.start, part.end - 1);
            assert_eq!((answer.status, answer.header("content-range")), (206, expected.as_str()));
            assert!(answer.body == package[part]);
        }
        rig.get_with(BIG, &[("range", "bytes=9999999-")]).await.assert_problem(416, "range");
        assert!(rig.get_with(BIG, &[("range", "bytes=0-0"), ("if-range", "\"other\"")]).await.ok().body == package);
        assert_eq!(rig.get_with(BIG, &[("if-none-match", &etag)]).await.status, 304);
        assert_eq!(rig.get_with(BIG, &[("if-modified-since", "Fri, 02 Jan 2026 00:00:00 GMT")]).await.status, 304);
        assert_eq!(Answer::of(rig.request(Method::HEAD, BIG), &[]).await.header("content-length"), length.to_string());
        assert_eq!(rig.upstream.count(".nupkg"), 1);
    }
}

#[tokio::test]
async fn a_deleted_package_stops_being_served_unless_such_packages_are_kept() {
    for (keep, status) in [("false", 404), ("true", 200)] {
        let mut rig = Rig::start(&[("cache.keep_deleted", keep)]).await;
        join_all([NUPKG, VERSIONS].map(|path| rig.get(path))).await;
        rig.upstream.feed().delete("Contoso.Json", "2.0.0");
        rig.advance(PACKAGE_TTL);
        assert!(rig.get(NUPKG).await.ok().is_stale());
        eventually("the revalidation", async || !rig.get(NUPKG).await.is_stale()).await;
        assert_eq!(rig.get(NUPKG).await.status, status);
        assert_eq!(rig.get(VERSIONS).await.text().contains("\"2.0.0\""), status == 200);
        rig.restart(&[("upstream.offline", "true")]).await;
        assert_eq!(rig.get(NUPKG).await.status, status);
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_huge_package_starts_at_once_and_takes_no_memory() {
    use crate::upstream::{Feed, Upstream, sha512};

    let (upstream, dir, gate) =
        (Upstream::start(Feed::of(Feed::samples())).await, tempfile::tempdir().unwrap(), Gate::default());
    let body = vec![7; 250_000_000];
    upstream.answer(
        "/big/",
        Reply::status(200).with("x-ms-meta-sha512", sha512(&body)).with_body(body).pausing_at(1000, &gate),
    );
    upstream.stall("/hung/");
    let gateway =
        Process::start(&upstream.index_url(), dir.path(), &[("NUGET_GATEWAY__UPSTREAM__HEAD_TIMEOUT", "3s")]).await;
    gateway.get(NUPKG).await.ok();
    let before = peak_memory_mib(gateway.id());

    let mut download = gateway.begin(BIG).await;
    let mut received = download.chunk().await.unwrap().unwrap().len();
    // Once a later request has timed out, the download has outlasted that limit too.
    gateway.get("/v1/hung/versions-json").await.assert_problem(504, "did not answer");
    gate.open();
    while let Some(chunk) = download.chunk().await.unwrap() {
        received += chunk.len();
    }
    assert_eq!(received, 250_000_000);
    assert!(peak_memory_mib(gateway.id()) - before < 50.0, "{before} MiB grew to {}", peak_memory_mib(gateway.id()));
}

#[tokio::test]
async fn another_packages_bytes_are_never_served_whole_even_with_their_own_hash() {
    for (other, size) in [("Bog", "1.0.0"), ("Big", "2.0.0")].into_iter().flat_map(|it| [(it, 100), (it, 1 << 20)]) {
        let (rig, package) = with_package(100, &[]).await;
        let other = Release::new(other.0, other.1).sized(size);
        rig.upstream.once(".nupkg", move |_| Reply::ok(other.nupkg()).with("x-ms-meta-sha512", other.sha512()));
        assert!(rig.download(BIG).await.is_none());
        assert!(rig.download(BIG).await == Some(package));
    }
}

#[tokio::test]
async fn a_hung_catalog_does_not_hold_up_a_download() {
    let (rig, package) = with_package(100, &[("upstream.head_timeout", "1h")]).await;
    rig.upstream.on(".nupkg", |_, reply| reply.without("x-ms-meta-sha512"));
    rig.upstream.stall("/catalog0/");
    assert!(rig.download(BIG).await == Some(package));
}

#[tokio::test]
async fn downloads_are_counted_by_how_they_end() {
    let (rig, _) = with_package(1 << 20, &[]).await;
    let gate = pause_at(&rig, 1000);
    rig.upstream.once(".nupkg", |reply| reply.cut_at(500_000));
    let cut = rig.begin(BIG).await;
    gate.open();
    assert!(cut.bytes().await.is_err() && rig.download(BIG).await.is_some());
    rig.metric_reaches("download_duration_seconds_count", &[], 2.0).await;
    for outcome in ["failed", "complete"] {
        assert_eq!(rig.metric("downloads_total", &[outcome]).await, 1.0);
    }
    assert_eq!(rig.metric("upstream_bodies_total", &["package", "cut"]).await, 1.0);
}

#[tokio::test]
async fn head_of_a_package_that_is_downloading_frees_its_connection() {
    let (rig, package) = with_package(1 << 20, &[]).await;
    let _never_opened = pause_at(&rig, 1000);
    let next = "GET /health/live HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\r\n";
    let replies = rig.raw(&format!("HEAD {BIG} HTTP/1.1\r\nHost: h\r\n\r\n{next}")).await;
    assert!(replies.contains(&format!("content-length: {}", package.len())) && replies.ends_with("ok\n"), "{replies}");
}

#[tokio::test]
async fn a_download_can_be_resumed_even_if_the_package_is_not_cached_yet() {
    for size in [2000, 1 << 20] {
        let release = Release::new("Lib", "1.0.0").sized(size);
        let rig = Rig::with_releases([release.clone()], &[]).await;
        let rest = rig.get_with("/v1/lib/1.0.0/nupkg", &[("range", "bytes=1000-")]).await;
        assert_eq!((rest.status, rest.cache_status()), (206, MISS));
        assert!(rest.body == release.nupkg().slice(1000..) && rig.upstream.count(".nupkg") == 1);
    }
}

#[tokio::test]
async fn a_package_comes_with_its_file_name() {
    let rig = Rig::with_releases([Release::new("Lib", "1.0.0-RC.1"), Release::new("Café", "1.0.0")], &[]).await;
    for _ in 0..3 {
        let plain = rig.get("/v1/LIB/1.0-rc.1/nupkg").await.ok();
        assert_eq!(plain.header("content-disposition"), r#"attachment; filename="lib.1.0.0-rc.1.nupkg""#);
    }
    let accented = rig.get("/v1/café/1.0.0/nupkg").await.ok();
    assert_eq!(accented.header("content-disposition"), "attachment; filename*=UTF-8''caf%C3%A9.1.0.0.nupkg");
}
