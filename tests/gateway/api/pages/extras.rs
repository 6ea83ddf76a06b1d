//! The icon, the owners, the download link and the lines to paste on a package's page.

use serde_json::json;

use super::visible;
use crate::{
    policy::{DENY, under},
    rig::*,
    upstream::Reply,
};

const PAGE: &str = "/packages/contoso.json/2.0.0";

fn icon_of(page: &str) -> Option<&str> {
    page.split_once("<img class=\"icon\" src=\"")?.1.split('"').next()
}

fn download_link_of(page: &str) -> Option<&str> {
    page.split('"').find(|text| text.ends_with(".nupkg"))
}

#[tokio::test]
async fn a_page_shows_owners_and_downloads_and_links_to_the_package_unless_it_is_blocked() {
    let (rig, _file) = under(DENY, &[]).await;
    let page = rig.get(PAGE).await.ok().text();
    assert!(visible(&page).contains("verified Owned by contoso 50 downloads"), "{page}");
    assert_eq!(rig.upstream.count(".nupkg"), 0);
    assert_eq!(rig.get(download_link_of(&page).unwrap()).await.ok().body, rig.get(NUPKG).await.body);
    assert_eq!(download_link_of(&rig.get("/packages/contoso.json/1.1.0").await.ok().text()), None);
}

#[tokio::test]
async fn another_packages_owners_are_never_shown() {
    let rig = Rig::start(&[]).await;
    rig.upstream.on("/query", |_, reply| reply.edited(|results| results["data"][0]["id"] = json!("Contoso.Other")));
    let page = visible(&rig.get(PAGE).await.ok().text());
    assert!(!page.contains("Owned by") && !page.contains("verified"), "{page}");
}

#[tokio::test]
async fn the_icon_opens_with_no_credentials_behind_a_prefix_and_offline() {
    let mut rig = Rig::start(&[]).await;
    let guarded = [("auth.tokens", "secret"), ("server.public_url", "https://gateway.example/nuget")];
    for offline in ["false", "true"] {
        rig.restart(&[&guarded[..], &[("upstream.offline", offline)]].concat()).await;
        let answer = rig.get_with(PAGE, &[("authorization", "Bearer secret")]).await.ok();
        assert!(answer.header("content-security-policy").contains("img-src data: 'self' https://gateway.example;"));
        let page = answer.text();
        let path = icon_of(&page).unwrap().strip_prefix("https://gateway.example").unwrap();
        assert!(path.starts_with("/nuget/v3/") && !path.contains("secret"), "{path}");
        assert_eq!(rig.get(path).await.ok().header("content-type"), "image/png");
    }
}

#[tokio::test]
async fn an_icon_that_is_absent_or_no_image_is_left_out() {
    for reply in [Reply::status(404), Reply::status(403), Reply::ok("<svg onload='alert(1)'/>")] {
        let rig = Rig::start(&[]).await;
        rig.upstream.answer("/icon", reply);
        assert!(!rig.get(PAGE).await.ok().text().contains("<img"));
    }
}

#[tokio::test]
async fn a_page_does_without_the_parts_that_hang() {
    let rig = Rig::start(&[]).await;
    let _gates = ["/icon", "/readme", "/query"].map(|part| rig.upstream.stall(part));
    let page = rig.get(PAGE).await.ok().text();
    assert!(page.contains("dotnet add package Contoso.Json --version 2.0.0"), "{page}");
    assert!(!page.contains("<img") && !page.contains("Owned by") && !page.contains("Upstream is down"), "{page}");
}

#[tokio::test]
async fn the_line_to_paste_suits_the_type_of_the_package() {
    for (package_type, line) in [
        ("DotnetTool", "dotnet tool install --global Contoso.Json --version 2.0.0"),
        ("template", "dotnet new install Contoso.Json@2.0.0"),
        ("MSBuildSdk", "&#60;Sdk Name=&#34;Contoso.Json&#34; Version=&#34;2.0.0&#34; /&#62;"),
        ("DotnetCliTool", "&#60;DotNetCliToolReference Include=&#34;Contoso.Json&#34;"),
    ] {
        let rig = Rig::start(&[]).await;
        rig.upstream.on(".nuspec", move |_, reply| {
            let types = format!("<packageTypes><packageType name='McpServer'/><packageType name='{package_type}'/>");
            let manifest = String::from_utf8(reply.plain_body()).unwrap();
            reply.with_body(manifest.replace("</metadata>", &format!("{types}</packageTypes></metadata>")))
        });
        let page = rig.get(PAGE).await.ok().text();
        assert!(page.contains(line) && !page.contains("PackageReference") && !page.contains("dotnet add"), "{page}");
    }
}

#[tokio::test]
async fn search_gives_the_type_if_the_manifest_cannot_be_had() {
    let rig = Rig::start(&[]).await;
    rig.upstream.answer("/flat/contoso.json/2.0.0/", Reply::status(403));
    rig.upstream.on("/query", |_, reply| {
        reply.edited(|results| results["data"][0]["packageTypes"] = json!([{ "name": "DotnetTool" }]))
    });
    assert!(rig.get(PAGE).await.ok().text().contains("dotnet tool install"));
}
