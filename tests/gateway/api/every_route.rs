//! Every way in which a caller can ask about one package.

use reqwest::Method;
use serde_json::json;

use crate::{api::mcp, rig::*};

/// Asks by every route of the OpenAPI document, every route under `/v3` and every MCP tool.
pub async fn ask_everywhere(rig: &Rig, id: &str, version: &str) -> Vec<(String, Answer)> {
    let mut answers = ask_everywhere_with(rig, id, version, &[]).await;
    answers.extend(ask_every_tool(rig, id, version).await);
    answers
}

const AFTER: &str = "2000-01-01T00:00:00Z";

/// The same without the tools, and with these headers.
pub async fn ask_everywhere_with(rig: &Rig, id: &str, version: &str, headers: Pairs<'_>) -> Vec<(String, Answer)> {
    let lower = id.to_lowercase();
    let folder = rig.upstream.feed().catalog[0][0].1.strftime("%Y.%m.%d.%H.%M.%S").to_string();
    let packages = json!([{ "id": id, "version": version }]);
    let references = json!([{ "id": id, "range": version }]);
    let mut paths = Vec::new();
    let mut answers = Vec::new();
    for (path, item) in rig.json("/openapi.json").await["paths"].as_object().unwrap() {
        if item.get("post").is_some() {
            let body = if path.ends_with("audit") || path.ends_with("packages") {
                json!({ "packages": packages })
            } else {
                json!({ "framework": "net8.0", "packages": references })
            };
            answers.push((
                path.clone(),
                Answer::of(rig.request(Method::POST, path).body(body.to_string()), headers).await,
            ));
            continue;
        }
        let values = [
            ("{lowerid}", id),
            ("{version}", version),
            ("{lower}", version),
            ("{timestamp}", &folder),
            ("{pagename}", "page0"),
        ];
        let path = values.iter().fold(path.clone(), |path, (name, value)| path.replace(name, value));
        paths.push(format!("{path}?q={id}&range=*&framework=net8.0&after={AFTER}"));
        paths.push(format!("{path}?version={version}&framework=net8.0"));
    }
    for hive in ["registration", "registration-semver1"] {
        paths.extend(
            ["index".to_owned(), version.to_owned(), format!("page/{version}/{version}")]
                .map(|name| format!("/v3/{hive}/{id}/{name}.json")),
        );
    }
    let files = [
        format!("{lower}.{version}.nupkg"),
        format!("{lower}.nuspec"),
        "readme".into(),
        "icon".into(),
        "license".into(),
    ];
    paths.extend(files.map(|file| format!("/v3/flatcontainer/{id}/{version}/{file}")));
    paths.extend([
        format!("/v3/flatcontainer/{id}/index.json"),
        format!("/v3//flatcontainer/{lower}/{version}.0/{lower}.{version}.0.nupkg/"),
        format!("/v3/catalog/data/{folder}/{lower}.{version}.json"),
        format!("/v3/catalog/../flat/{lower}/{version}/{lower}.{version}.nupkg"),
        format!("/v3/search?q=PackageId:%22{id}%22+json"),
        format!("/v3/search?q={id}."),
        format!("/v3/autocomplete?id={id}"),
        format!("/v3/autocomplete?id=other&q={id}"),
    ]);
    paths.extend(["/v3/index.json", "/v3/search", "/v3/autocomplete", "/v3/catalog/page0.json"].map(str::to_owned));
    // The third time, a URL that was a hit takes the shortcut past the router.
    for path in paths.iter().flat_map(|path| [path; 3]) {
        answers.push((path.clone(), rig.get_with(path, headers).await));
    }
    answers
}

async fn ask_every_tool(rig: &Rig, id: &str, version: &str) -> Vec<(String, Answer)> {
    let packages = json!([{ "id": id, "version": version }]);
    let references = json!([{ "id": id, "range": version }]);
    let mut answers = Vec::new();
    let examples = json!({
        "lowerId": id, "version": version, "lower": version, "range": "*", "q": id, "after": AFTER, "framework": "net8.0",
    });
    for tool in mcp::send(rig, "tools/list", json!({}), &[]).await.json()["result"]["tools"].as_array().unwrap() {
        let (name, properties) =
            (tool["name"].as_str().unwrap(), tool["inputSchema"]["properties"].as_object().unwrap());
        let value = |key: &str| match key {
            "packages" => Some(if properties.contains_key("framework") { &references } else { &packages }),
            _ => examples.get(key),
        };
        let arguments: serde_json::Value =
            properties.keys().filter_map(|key| Some((key, value(key)?.clone()))).collect();
        answers.push((
            name.to_owned(),
            mcp::send(rig, "tools/call", json!({ "name": name, "arguments": arguments }), &[]).await,
        ));
    }
    answers
}
