//! More than the gateway should take on.

use futures_util::{StreamExt, future::join_all, stream};

use crate::rig::*;

#[tokio::test]
async fn past_the_cap_misses_are_shed_while_hits_carry_on() {
    let rig = Rig::start(&[("upstream.max_pending", "3")]).await;
    rig.get(VERSIONS).await.ok();
    let gate = rig.upstream.stall("/slow");
    let paths = [0, 1, 2].map(|number| format!("/v1/slow{number}/versions-json"));
    let meanwhile = async {
        rig.upstream.reached("/slow", 3).await;
        let shed = rig.get(INDEX).await;
        shed.assert_problem(503, "pending");
        assert_eq!(shed.header("retry-after"), "1");
        assert_eq!(rig.get(VERSIONS).await.cache_status(), HIT);
        rig.advance(TTL);
        assert!(rig.get(VERSIONS).await.ok().is_stale());
        gate.open();
    };
    tokio::join!(join_all(paths.iter().map(|path| rig.get(path))), meanwhile);
    rig.get(INDEX).await.ok();
}

#[tokio::test]
async fn requests_in_flight_are_capped() {
    let rig = Rig::start(&[("upstream.max_in_flight", "2")]).await;
    let gate = rig.upstream.stall("/slow");
    let paths: Vec<_> = (0..10).map(|number| format!("/v1/slow{number}/versions-json")).collect();
    let meanwhile = async {
        rig.upstream.reached("/slow", 2).await;
        // Search has its own cap, so a round trip through it gives the others their chance to overrun.
        rig.get("/v1/-/search?q=web").await.ok();
        assert_eq!(rig.upstream.count("/slow"), 2);
        gate.open();
    };
    let (answers, ()) = tokio::join!(join_all(paths.iter().map(|path| rig.get(path))), meanwhile);
    assert!(answers.iter().all(|answer| answer.status == 404));
}

#[tokio::test]
async fn large_request_bodies_take_turns() {
    let rig = Rig::start(&[]).await;
    let gate = rig.upstream.stall("/slow");
    let audit = async |number| {
        let body = format!(r#"{{"packages": [{{"id": "slow{number}", "version": "1.0"}}]}}{}"#, " ".repeat(7 << 20));
        rig.post("/v1/-/audit", body).await.ok();
    };
    let meanwhile = async {
        rig.upstream.reached("/slow", 4).await;
        rig.get(INDEX).await.ok();
        assert_eq!(rig.upstream.count("/slow"), 4);
        gate.open();
    };
    tokio::join!(join_all((0..6).map(audit)), meanwhile);
}

#[tokio::test]
async fn slow_and_idle_connections_are_closed() {
    let rig = Rig::start(&[("server.header_timeout", "1s"), ("server.idle_timeout", "1s")]).await;
    let whole = "GET /health/live HTTP/1.1\r\nHost: h\r\n\r\n";
    let slow_second = format!("{whole}GET /health/live HTT");
    let (slow, idle, second, _silent) =
        tokio::join!(rig.raw("GET / HTTP/1.1\r\nHo"), rig.raw(whole), rig.raw(&slow_second), rig.raw(""));
    assert!(slow.starts_with("HTTP/1.1 408"), "{slow}");
    assert!(idle.starts_with("HTTP/1.1 200") && second.starts_with("HTTP/1.1 200"));
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_caller_that_stops_reading_is_dropped() {
    use crate::upstream::{Feed, Release, Upstream};

    let feed = Feed::of([Release::new("Contoso.Json", "2.0.0").sized(64 << 20)]);
    let (upstream, dir) = (Upstream::start(feed).await, tempfile::tempdir().unwrap());
    let gateway =
        Process::start(&upstream.index_url(), dir.path(), &[("NUGET_GATEWAY__SERVER__IDLE_TIMEOUT", "1s")]).await;
    let stalled = gateway.begin(NUPKG).await;
    let is_sending_a_file = || {
        let open = std::fs::read_dir(format!("/proc/{}/fd", gateway.id())).unwrap();
        open.filter_map(|file| file.ok()?.path().read_link().ok())
            .any(|path| path.starts_with(dir.path()) && !path.ends_with("lock"))
    };
    eventually("the file is let go", async || !is_sending_a_file()).await;
    assert!(stalled.bytes().await.is_err());
}

#[tokio::test]
async fn floods_of_ids_searches_and_hosts_stay_within_the_memory_bound() {
    let rig = Rig::start(&[("cache.memory", "256KiB")]).await;
    let one_of_each = async |number| {
        assert_eq!(rig.get(&format!("/v1/absent{number}/versions-json")).await.status, 404);
        rig.get(&format!("/v1/-/search?q=absent{number}")).await.ok();
        rig.get_with(INDEX, &[("host", &format!("host{number}"))]).await.ok();
    };
    stream::iter(0..400).for_each_concurrent(8, one_of_each).await;
    let held = rig.metric("cache_bytes", &["memory"]).await;
    assert!((100_000.0..=262_144.0).contains(&held), "{held}");
    assert_eq!(rig.stored_files("entry").len(), 2);
    assert!(!rig.get("/metrics").await.text().contains("absent"));
}

#[tokio::test]
async fn stalled_small_bodies_delay_nobody_and_time_out() {
    use tokio::io::AsyncWriteExt;

    let stalled =
        |path| format!("POST {path} HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n{{\r\n");
    let mut rig = Rig::start(&[("server.header_timeout", "1h")]).await;
    let mcp_of = |rig: &Rig| Client::new(rig.mcp_url().trim_end_matches("/mcp"));
    let mut waiting = Vec::new();
    for _ in 0..8 {
        waiting.push(mcp_of(&rig).connect().await.unwrap());
        waiting.last_mut().unwrap().write_all(stalled("/mcp").as_bytes()).await.unwrap();
    }
    crate::api::mcp::send(&rig, "tools/list", serde_json::json!({}), &[]).await.ok();

    rig.restart(&[("server.header_timeout", "1s")]).await;
    for reply in [mcp_of(&rig).raw(&stalled("/mcp")).await, rig.raw(&stalled("/v1/-/audit")).await] {
        assert!(reply.starts_with("HTTP/1.1 408") && reply.contains("body"), "{reply}");
    }
    assert!(rig.raw(&stalled("/health/live")).await.starts_with("HTTP/1.1 405"));
}
