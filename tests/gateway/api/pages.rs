//! The pages for people. `tests/clients` opens them in a browser.

mod extras;
mod marks;
mod readme;
mod search;
mod versions;

use serde_json::json;

use crate::{
    catalog::follower::first_poll,
    policy::{COOL_DOWN, DENY, under},
    rig::*,
    routing::{private_feed, with_private_feed},
    upstream::{Release, Reply},
};

/// The marks in the row of one version.
fn marks<'a>(page: &'a str, version: &str) -> Vec<&'a str> {
    let row = page.split("<tr>").find(|row| row.contains(&format!(">{version}</a></th>"))).unwrap();
    marks_in(row.split("</tr>").next().unwrap())
}

fn marks_in(html: &str) -> Vec<&str> {
    html.split("class=\"mark ").skip(1).map(|mark| mark.split(['>', '<']).nth(1).unwrap()).collect()
}

#[tokio::test]
async fn a_refusal_links_to_a_page_that_explains_it_and_marks_every_version() {
    let (rig, _file) = under(&format!("{COOL_DOWN}{DENY}"), &[("server.trusted_proxies", "127.0.0.1")]).await;
    rig.upstream.feed().publish(Release::new("Contoso.Json", "0.9.0").unlisted());
    rig.get(NUPKG).await.ok();
    let refusal = rig.get("/v3/flatcontainer/contoso.json/1.1.0/contoso.json.1.1.0.nupkg").await;
    let page = rig.get(refusal.header("x-nuget-warning").rsplit(' ').next().unwrap()).await.ok().text();
    assert!(page.contains("The policy blocks this version") && page.contains("Sends data home"), "{page}");
    assert_eq!(marks(&page, "2.0.0"), ["cached"]);
    assert_eq!(marks(&page, "1.0.0"), ["deprecated", "vulnerable"]);
    assert!(marks(&page, "1.1.0").ends_with(&["blocked"]) && marks(&page, "0.9.0")[0] == "unlisted");
    assert!(marks(&page, "3.0.0")[0].starts_with("blocked until 20"));

    assert!(rig.get("/packages/Contoso.Json").await.ok().text().contains("add package Contoso.Json --version 2.0.0"));
    let young = rig.get("/packages/contoso.json/3.0.0").await.ok().text();
    assert!(young.contains("The policy blocks this version") && young.contains("until it is old enough"), "{young}");
    let parent = rig.get("/packages/contoso.web?framework=net48").await.ok().text();
    assert!(
        parent.contains("/packages/contoso.json/1.1.0?framework=net48") && parent.contains("mark blocked"),
        "{parent}"
    );
}

#[tokio::test]
async fn strangers_text_stays_text() {
    let (rig, markup) = (Rig::start(&[]).await, r#""><script>alert(1)</script>"#);
    rig.upstream.on("/reg2/contoso.web/", move |_, reply| {
        reply.edited(|index| {
            let entry = &mut index["items"][0]["items"][0]["catalogEntry"];
            (entry["description"], entry["authors"], entry["licenseExpression"]) =
                (json!(markup), json!([markup]), json!(""));
            (entry["projectUrl"], entry["licenseUrl"]) = (json!("javascript:alert(1)"), json!(" data:text/html,x"));
            entry["deprecation"] =
                json!({ "reasons": [markup], "message": markup, "alternatePackage": { "id": markup } });
        })
    });
    rig.upstream.feed().publish(Release::new("Rude", "1.0.0").described(markup));
    let asked = "%22%3E%3Cscript%3E";
    for path in [
        "/contoso.web".to_owned(),
        "?q=rude".to_owned(),
        format!("?q={asked}"),
        format!("/{asked}"),
        format!("/rude?framework={asked}"),
    ] {
        let answer = rig.get(&format!("/packages{path}")).await;
        let (page, policy) = (answer.text(), answer.header("content-security-policy"));
        assert!(
            page.contains("script")
                && !page.contains("<script")
                && !page.contains("javascript:")
                && !page.contains("data:text"),
            "{page}"
        );
        assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"), "{policy}");
    }
}

#[tokio::test]
async fn long_lists_go_on_by_links() {
    let rig = Rig::start(&[]).await;
    let (mut query, mut rows) = (Some(String::new()), 0);
    while let Some(next) = query {
        let page = rig.get(&format!("/packages/contoso.paged{next}")).await.ok().text();
        rows += page.matches("<tr>").count();
        query = page.split_once("href=\"?from=").map(|(_, rest)| format!("?from={}", rest.split('&').next().unwrap()));
    }
    assert_eq!(rows, 200);
}

#[tokio::test]
async fn pages_need_the_token_and_say_plainly_when_upstream_is_down() {
    let mut rig = Rig::start(&[("auth.tokens", "secret")]).await;
    for path in ["/packages?q=a", "/packages/contoso.json", "/packages/contoso.json/1.0.0"] {
        assert!(rig.get(path).await.header("www-authenticate").starts_with("Basic"));
        rig.get_with(path, &[("authorization", "Bearer secret")]).await.ok();
    }
    rig.restart(&[("auth.tokens", "")]).await;
    assert_eq!(rig.get("/packages/contoso.json/9.0.0").await.status, 404);
    rig.advance(TTL);
    rig.upstream.answer("", Reply::status(500));
    assert!(rig.get("/packages/contoso.json").await.ok().text().contains("Upstream is down"));
    let (unknown, search) = (rig.get("/packages/contoso.web").await, rig.get("/packages?q=Contoso.Json").await);
    assert!(unknown.status == 502 && unknown.text().contains("<h1>Upstream is down"));
    assert!(search.status == 502 && search.text().contains("/packages/contoso.json\""), "{}", search.text());
}

#[tokio::test]
async fn a_feed_is_named_only_where_there_are_several() {
    let one = Rig::start(&[]).await;
    let (several, _private) = with_private_feed(private_feed(), &[]).await;
    for (path, name) in
        [("/packages?q=json", ">default<"), ("/packages/contoso.json", ">default<"), ("/", ">Upstream default<")]
    {
        assert!(!one.get(path).await.ok().text().contains(name), "{path}");
        assert!(several.get(path).await.ok().text().contains(name), "{path}");
    }
    assert!(several.get("/packages?q=corp.pay").await.ok().text().contains(">corp<"));
}

#[tokio::test]
async fn the_pages_link_to_rest_resources_that_answer() {
    let rig = Rig::with_releases([Release::new("Newtonsoft.Json", "13.0.3")], &[]).await;
    for (path, expected) in [("/", 5), ("/packages/newtonsoft.json", 1)] {
        let page = rig.get(path).await.ok().text();
        let links: Vec<_> = page.split('"').filter(|text| text.starts_with(&format!("{}/v1/", rig.base))).collect();
        assert_eq!(links.len(), expected, "{page}");
        for link in links {
            assert!(rig.get(link).await.ok().text().contains("13.0.3"), "{link}");
        }
    }
}

/// The text that a reader sees, without the tags and their attributes.
fn visible(page: &str) -> String {
    let body = page.split_once("<main>").unwrap().1;
    body.split('<').map(|part| part.split_once('>').map_or(part, |(_, text)| text)).collect()
}

#[tokio::test]
async fn times_are_shown_to_the_minute_and_a_page_gives_the_time_that_the_refusal_gives() {
    let (rig, _file) = under(COOL_DOWN, &[("catalog.follow", "true")]).await;
    first_poll(&rig).await;
    let minute_after = |text: &str, words: &str| {
        let minute = text.split_once(words).unwrap().1.split_once(" UTC").unwrap().0.to_owned();
        assert_eq!(minute.replace(char::is_numeric, "0"), "0000-00-00 00:00");
        minute
    };
    minute_after(&visible(&rig.get("/").await.ok().text()), "followed up to ");
    let page = visible(&rig.get("/packages/contoso.json/3.0.0").await.ok().text());
    let minute = minute_after(&page, "blocked until ");
    assert!(rig.get("/v1/contoso.json/3.0.0/nupkg").await.text().contains(&minute));
    assert_eq!(page.matches(&minute).count(), 3, "in the reason, and in two marks: {page}");
}

/// The version in the line to paste.
fn offered(page: &str) -> Option<&str> {
    page.split_once("; Version=&#34;")?.1.split('&').next()
}

#[tokio::test]
async fn a_blocked_version_offers_the_version_to_use_and_never_itself() {
    let everything = "[[deny]]\npackages = ['Contoso.Web']\nreason = 'Abandoned'\n";
    let rules = format!("{COOL_DOWN}{DENY}{everything}");
    let (rig, _file) = under(&rules, &[]).await;
    rig.upstream.feed().publish(Release::new("Contoso.Json", "3.0.1"));
    for (path, version) in [
        ("contoso.json/2.0.0", Some("2.0.0")),
        ("contoso.json/3.0.1", Some("2.0.0")),
        ("contoso.json/1.1.0", Some("1.0.0")),
        ("contoso.web/1.0.0", None),
        ("contoso.web", None),
    ] {
        let page = rig.get(&format!("/packages/{path}")).await.ok().text();
        assert_eq!(offered(&page), version, "{path}");
        assert_eq!(page.contains("no allowed version"), version.is_none(), "{path}");
    }

    let (reporting, _file) = under(&format!("mode = 'report'\n{rules}"), &[]).await;
    let reported = reporting.get("/packages/contoso.json/1.1.0").await.ok().text();
    assert_eq!(offered(&reported), Some("1.1.0"));
    assert!(reported.contains("has a rule against it") && !reported.contains("None is known"), "{reported}");
}

/// Follows the link that NuGet prints in NU1904.
async fn page_of_the_recall(rig: &Rig, id: &str) -> String {
    let index = rig.json("/v3/vulnerabilities/index.json").await;
    let recalls = index.as_array().unwrap().iter().find(|page| page["@name"] == "gateway-policy").unwrap();
    let advisories = rig.json(recalls["@id"].as_str().unwrap()).await;
    visible(&rig.get(advisories[id][0]["url"].as_str().unwrap()).await.ok().text())
}

#[tokio::test]
async fn the_link_in_a_recall_gives_the_reason_also_when_upstream_has_deleted_the_package_or_is_down() {
    let malware = "[[deny]]\npackages = ['Contoso.Web']\nreason = 'Steals <script> keys'\n";
    let (rig, _file) = under(&format!("{DENY}{malware}"), &[]).await;
    let partly_denied = page_of_the_recall(&rig, "contoso.json").await;
    assert!(
        partly_denied.contains("denies version 1.1.0:") && partly_denied.contains("3.0.0, is allowed"),
        "{partly_denied}"
    );
    assert!(partly_denied.contains("Sends data home"), "{partly_denied}");
    assert_eq!(page_of_the_recall(&rig, "contoso.web").await.matches("Steals &#60;script&#62; keys").count(), 1);

    rig.upstream.feed().delete("Contoso.Json", "1.1.0");
    rig.upstream.feed().delete("Contoso.Web", "1.0.0");
    rig.advance(TTL);
    assert!(page_of_the_recall(&rig, "contoso.json").await.contains("Sends data home"));
    let deleted = page_of_the_recall(&rig, "contoso.web").await;
    assert!(deleted.contains("Steals &#60;script&#62; keys") && deleted.contains("not found"), "{deleted}");
    assert!(rig.get("/packages/contoso.json/1.1.0").await.ok().text().contains("Sends data home"));
    assert_eq!(rig.get("/packages/contoso.json/1.2.0").await.status, 404);

    rig.advance(TTL);
    rig.upstream.answer("", Reply::status(500));
    assert!(rig.get("/packages/contoso.web").await.ok().text().contains("Steals"));
}

#[tokio::test]
async fn a_deny_is_shown_as_a_recall_and_a_version_to_use_that_has_one_says_so() {
    let (rig, _file) = under(&format!("{COOL_DOWN}{DENY}"), &[]).await;
    let denied = rig.get("/packages/contoso.json/1.1.0").await.ok().text();
    assert_eq!(marks(&denied, "1.1.0"), ["blocked"]);
    assert!(denied.contains("has recalled this version") && !denied.contains("None is known"), "{denied}");
    assert!(visible(&denied).contains("Use version 1.0.0 instead. The policy allows it, though it has an advisory."));
    assert!(visible(&denied).contains("Version 2.0.0 is allowed and has none."), "{denied}");
    let young = rig.get("/packages/contoso.json/3.0.0").await.ok().text();
    assert!(visible(&young).contains("Use version 2.0.0 instead. The policy allows it."), "{young}");
}

#[tokio::test]
async fn a_search_names_the_feed_whose_hits_are_missing() {
    let (rig, private) = with_private_feed(private_feed(), &[]).await;
    private.answer("", Reply::status(403));
    for (query, has_hits) in [("json", true), ("payments", false)] {
        let page = visible(&rig.get(&format!("/packages?q={query}")).await.ok().text());
        assert!(page.contains("not complete: results from corp are missing") && !page.contains("found no"), "{page}");
        assert_eq!(page.contains("Contoso.Json"), has_hits, "{page}");
    }
}

#[tokio::test]
async fn the_declared_dependencies_stand_in_for_a_tree_that_cannot_be_resolved() {
    let (rig, _file) = under(COOL_DOWN, &[]).await;
    let young = Release::new("Contoso.Json", "3.0.1").needing("Contoso.Paged", "[1.1.0, )");
    rig.upstream.feed().publish(young);
    assert!(!rig.get("/packages/contoso.web/1.0.0").await.ok().text().contains("declares"));
    for (path, dependency) in [
        ("/packages/contoso.json/3.0.1", "Contoso.Paged [1.1.0, )"),
        ("/packages/contoso.web/1.0.0?framework=nonsense", "Contoso.Json [1.1.0, )"),
    ] {
        let page = visible(&rig.get(path).await.ok().text());
        assert!(page.contains(dependency) && page.contains("not been checked"), "{page}");
    }

    let cycle =
        [Release::new("Hen", "1.0.0").needing("Egg", "1.0.0"), Release::new("Egg", "1.0.0").needing("Hen", "1.0.0")];
    let page = visible(&Rig::with_releases(cycle, &[]).await.get("/packages/hen").await.ok().text());
    assert!(page.contains("declares") && page.contains("Egg 1.0.0"), "{page}");
}
