//! Tokens, the certificate and the policy change while the gateway runs.

use std::{
    cell::Cell,
    fs,
    ops::RangeInclusive,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
};

use futures_util::future::join_all;
use tempfile::tempdir;

use crate::{
    rig::*,
    upstream::{Feed, Gate, Release, Upstream},
};

const DENY: &str = "[[deny]]\npackages = ['Contoso.Json']\nreason = 'Bad'";
const VALID: RangeInclusive<i32> = 2000..=2999;

/// Makes a change, and waits for the reload of `what` that has this outcome.
async fn reload(client: &Client, what: &str, outcome: &str, change: impl FnOnce()) {
    let metric = format!("{what}_reloads_total");
    let before = client.metric(&metric, &[outcome]).await;
    change();
    client.metric_reaches(&metric, &[outcome], before + 1.0).await;
    assert_eq!(client.metric(&format!("{what}_file_broken"), &[]).await == 1.0, outcome == "failed");
}

async fn get_as(client: &Client, token: &str, path: &str) -> Answer {
    client.get_with(path, &[("authorization", &format!("Bearer {token}"))]).await
}

async fn shown_certificate(client: &Client) -> Vec<u8> {
    let connection = tls::connect(client.connect().await.unwrap()).await;
    connection.get_ref().1.peer_certificates().unwrap()[0].to_vec()
}

/// In one step, so that no half-written state can be seen however slow the machine is.
fn replace(path: impl AsRef<Path>, content: impl AsRef<[u8]>) {
    let new = path.as_ref().with_file_name(".new");
    fs::write(&new, content).unwrap();
    fs::rename(new, path).unwrap();
}

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

#[tokio::test]
async fn a_token_and_a_certificate_are_rotated_under_load_and_no_request_fails() {
    let (pem, tokens) = (tempdir().unwrap(), tempdir().unwrap());
    let [_, cert, key] = tls::write_pem_files(pem.path());
    replace(tokens.path().join("old"), "one");
    let large = Release::new("Large", "1.0.0").sized(1 << 20);
    let settings = [("server.tls.cert", &*cert), ("server.tls.key", &key), ("auth.tokens_dir", text(tokens.path()))];
    let rig = Rig::with_releases(Feed::samples().take(5).chain([large.clone()]), &settings).await;
    let gate = Gate::default();
    let held = gate.clone();
    rig.upstream.once("large.1.0.0.nupkg", move |reply| reply.pausing_at(1000, &held));
    let begun = rig.request(reqwest::Method::GET, "/v1/large/1.0.0/nupkg").bearer_auth("one").send().await.unwrap();

    let (token, is_done) = (Cell::new("one"), Cell::new(false));
    let rounds = [const { Cell::new(0) }; 3];
    let load = async |rounds: &Cell<u32>| {
        while !is_done.get() {
            get_as(&rig, token.get(), NUPKG).await.ok();
            get_as(&Client::new(&rig.base), token.get(), VERSIONS).await.ok();
            rounds.set(rounds.get() + 1);
        }
    };
    let all_go_round = async || {
        let before = rounds.clone();
        eventually("a round", async || rounds.iter().zip(&before).all(|(now, then)| now.get() > then.get() + 1)).await;
    };
    let renewal = tls::renewal(VALID);
    let rotate = async {
        reload(&rig, "tokens", "applied", || replace(tokens.path().join("new"), "two\n")).await;
        token.set("two");
        all_go_round().await;
        reload(&rig, "tokens", "applied", || fs::remove_file(tokens.path().join("old")).unwrap()).await;
        reload(&rig, "certificate", "failed", || replace(&cert, &renewal.cert)).await;
        reload(&rig, "certificate", "applied", || replace(&key, &renewal.key)).await;
        all_go_round().await;
        is_done.set(true);
    };
    tokio::join!(join_all(rounds.iter().map(load)), rotate);

    assert_eq!(get_as(&rig, "one", NUPKG).await.status, 401);
    assert_eq!(shown_certificate(&rig).await, renewal.der);
    assert_eq!(shown_certificate(&Client::new(rig.mcp_url().trim_end_matches("/mcp"))).await, renewal.der);
    gate.open();
    assert!(begun.bytes().await.unwrap() == large.nupkg());
}

#[tokio::test]
async fn a_bad_certificate_keeps_the_old_one() {
    let dir = tempdir().unwrap();
    let both = dir.path().join("both.pem");
    let (good, other, expired) = (tls::renewal(VALID), tls::renewal(VALID), tls::renewal(2000..=2001));
    replace(&both, format!("\u{FEFF}{}{}", good.cert, good.key));
    let rig = Rig::start(&[("server.tls.cert", text(&both)), ("server.tls.key", text(&both))]).await;
    let cut_chain = format!("{}{}{}", other.key, other.cert, &good.cert[..200]);
    let early = tls::renewal(2998..=2999);
    for bad in [String::new(), cut_chain, early.cert + &early.key, other.cert + &good.key, expired.cert + &expired.key]
    {
        reload(&rig, "certificate", "failed", || replace(&both, bad)).await;
        assert_eq!(shown_certificate(&rig).await, good.der);
    }
}

#[tokio::test]
async fn no_reload_opens_a_gateway_that_had_tokens() {
    let dir = tempdir().unwrap();
    let (file, folder) = (dir.path().join("tokens"), dir.path().join("tokens.d"));
    let named = folder.join("team");
    fs::create_dir(&folder).unwrap();
    let check = async |setting: &str, path: &Path, token_file: &PathBuf| {
        replace(token_file, "one");
        let rig = Rig::start(&[(setting, text(path))]).await;
        let slips: [&dyn Fn(); 3] = [&|| replace(token_file, ""), &|| replace(token_file, "# none\n"), &|| {
            fs::remove_file(token_file).unwrap()
        }];
        for slip in slips {
            reload(&rig, "tokens", "failed", slip).await;
            assert_eq!((rig.get(VERSIONS).await.status, get_as(&rig, "one", VERSIONS).await.status), (401, 200));
        }
        reload(&rig, "tokens", "applied", || replace(token_file, "two")).await;
        assert_eq!(get_as(&rig, "one", VERSIONS).await.status, 401);
        get_as(&rig, "two", VERSIONS).await.ok();
    };
    tokio::join!(check("auth.tokens_file", &file, &file), check("auth.tokens_dir", &folder, &named));
}

#[tokio::test]
async fn a_secret_is_followed_as_kubernetes_mounts_and_replaces_it() {
    let dir = tempdir().unwrap();
    let mount = |version: &str, token: &str| {
        fs::create_dir(dir.path().join(version)).unwrap();
        fs::write(dir.path().join(version).join("team"), token).unwrap();
        symlink(version, dir.path().join("..data_tmp")).unwrap();
        fs::rename(dir.path().join("..data_tmp"), dir.path().join("..data")).unwrap();
    };
    mount("..1", "one");
    symlink("..data/team", dir.path().join("team")).unwrap();
    for backup in ["team~", "team.bak", "team.dpkg-old", "README"] {
        fs::write(dir.path().join(backup), "revoked").unwrap();
    }
    let rig = Rig::start(&[("auth.tokens_dir", text(dir.path())), ("auth.tokens", "fixed")]).await;
    reload(&rig, "tokens", "applied", || mount("..2", "two")).await;
    for (token, status) in [("one", 401), ("revoked", 401), ("two", 200), ("fixed", 200)] {
        assert_eq!(get_as(&rig, token, VERSIONS).await.status, status, "{token}");
    }
    reload(&rig, "tokens", "failed", || replace(dir.path().join("stray.pem"), tls::renewal(VALID).cert)).await;
    assert_eq!(get_as(&rig, "-----END CERTIFICATE-----", VERSIONS).await.status, 401);
}

#[tokio::test]
async fn cached_replies_link_to_icons_by_the_token_that_is_in_force() {
    let dir = tempdir().unwrap();
    let file = dir.path().join("tokens");
    replace(&file, "one");
    let rig = Rig::start(&[("auth.tokens_file", text(&file))]).await;
    let icon_links = async |token: &str| {
        let mut links = Vec::new();
        // The third time, the route is cached too.
        for _ in 0..3 {
            let index = get_as(&rig, token, INDEX).await.json();
            let package = get_as(&rig, token, "/v1/contoso.json/package-json").await.json();
            let found = [&index["items"][0]["items"][2]["catalogEntry"]["iconUrl"], &package["iconUrl"]];
            links.extend(found.map(|link| link.as_str().unwrap().to_owned()));
        }
        links
    };
    let old_links = icon_links("one").await;
    let old_etag = get_as(&rig, "one", INDEX).await.header("etag").to_owned();
    reload(&rig, "tokens", "applied", || replace(&file, "two")).await;
    for link in icon_links("two").await {
        rig.get(&link).await.ok();
    }
    assert_eq!(rig.get(&old_links[0]).await.status, 401);
    rig.get_with(INDEX, &[("authorization", "Bearer two"), ("if-none-match", &old_etag)]).await.ok();
}

#[tokio::test]
async fn an_emptied_policy_file_keeps_the_old_rules_and_report_mode_lifts_them() {
    let dir = tempdir().unwrap();
    let file = dir.path().join("policy.toml");
    replace(&file, DENY);
    let rig = Rig::start(&[("policy.file", text(&file))]).await;
    for emptied in ["", "\u{FEFF}\r\n# Generated; do not edit.\r\n"] {
        reload(&rig, "policy", "failed", || replace(&file, emptied)).await;
        assert_eq!(rig.get(NUPKG).await.status, 451);
    }
    reload(&rig, "policy", "applied", || replace(&file, format!("mode = 'report'\n{DENY}"))).await;
    rig.get(NUPKG).await.ok();
}

#[tokio::test]
async fn the_alert_about_an_empty_policy_outlasts_a_restart() {
    let dir = tempdir().unwrap();
    let file = dir.path().join("policy.toml");
    replace(&file, "");
    let rig = Rig::start(&[("policy.file", text(&file))]).await;
    assert_eq!(rig.metric("policy_file_broken", &[]).await, 1.0);
    reload(&rig, "policy", "applied", || replace(&file, DENY)).await;
}

#[tokio::test]
async fn sighup_reloads_every_file_and_ends_nothing() {
    let (upstream, dir) = (Upstream::start(Feed::of(Feed::samples())).await, tempdir().unwrap());
    let [_, cert, key] = tls::write_pem_files(dir.path());
    let (policy, tokens) = (dir.path().join("policy.toml"), dir.path().join("tokens"));
    replace(&policy, DENY);
    replace(&tokens, "one");
    let environment = [
        ("NUGET_GATEWAY__POLICY__FILE", text(&policy)),
        ("NUGET_GATEWAY__AUTH__TOKENS_FILE", text(&tokens)),
        ("NUGET_GATEWAY__SERVER__TLS__CERT", &cert),
        ("NUGET_GATEWAY__SERVER__TLS__KEY", &key),
    ];
    let gateway = Process::start(&upstream.index_url(), dir.path(), &environment).await;
    gateway.hang_up();
    // Nothing has changed, so only the signal can have caused these.
    for what in ["policy", "tokens", "certificate"] {
        gateway.logged(&format!("reloaded the {what}")).await;
    }
    replace(&policy, "");
    gateway.hang_up();
    gateway.logged("the policy could not be reloaded").await;
    assert_eq!(get_as(&gateway, "one", NUPKG).await.status, 451);
}

#[tokio::test]
async fn the_folder_reloads_beside_tokens_that_came_through_a_pipe() {
    let (pipe, mut writer) = std::io::pipe().unwrap();
    std::io::Write::write_all(&mut writer, b"piped").unwrap();
    drop(writer);
    let path = format!("/dev/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&pipe));
    let dir = tempdir().unwrap();
    replace(dir.path().join("team"), "one");
    let rig = Rig::start(&[("auth.tokens_file", &path), ("auth.tokens_dir", text(dir.path()))]).await;
    reload(&rig, "tokens", "applied", || fs::remove_file(dir.path().join("team")).unwrap()).await;
    assert_eq!(get_as(&rig, "one", VERSIONS).await.status, 401);
    get_as(&rig, "piped", VERSIONS).await.ok();
}

#[tokio::test]
async fn a_connection_that_was_let_in_is_checked_again_at_each_request() {
    let dir = tempdir().unwrap();
    let file = dir.path().join("tokens");
    replace(&file, "one");
    let rig = Rig::start(&[("auth.tokens_file", text(&file))]).await;
    let connection = rig.over_http_2();
    for (token, status) in [("one", 200), ("one2", 401), ("on", 401), ("onf", 401), ("one", 200)] {
        assert_eq!(get_as(&connection, token, VERSIONS).await.status, status, "{token}");
    }
    assert_eq!(connection.get(VERSIONS).await.status, 401);
    reload(&rig, "tokens", "applied", || replace(&file, "two")).await;
    assert_eq!(get_as(&connection, "one", VERSIONS).await.status, 401);
}
