//! The MCP tools, over the wire. `tests/clients` runs the official clients against them.

use reqwest::Method;
use serde_json::{Value, json};

use crate::rig::*;

pub async fn send(rig: &Rig, method: &str, params: Value, headers: Pairs<'_>) -> Answer {
    let body = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }).to_string();
    let usual = [
        ("content-type", "application/json"),
        ("accept", "application/json, text/event-stream"),
        ("mcp-protocol-version", "2025-11-25"),
    ];
    Answer::of(rig.request(Method::POST, &rig.mcp_url()).body(body), &[&usual, headers].concat()).await
}

pub async fn call(rig: &Rig, tool: &str, arguments: Value) -> Value {
    send(rig, "tools/call", json!({ "name": tool, "arguments": arguments }), &[]).await.ok().json()["result"].take()
}

#[tokio::test]
async fn every_tool_is_described_and_answers_as_its_schema_says() {
    for max_size in ["64KiB", "10B"] {
        let rig = Rig::start(&[("mcp.max_result_size", max_size)]).await;
        let examples = json!({
            "lowerId": "Contoso.Json", "lower": "1.0.0", "version": "1.0.0", "range": "1.*", "q": "contoso", "framework": "net8.0",
            "packages": [{ "id": "Contoso.Json", "version": "1.0.0" }, { "id": "Absent", "version": "1.0.0" }],
            "after": "2020-01-01T00:00:00Z",
        });
        let tools = send(&rig, "tools/list", json!({}), &[]).await.json()["result"]["tools"].take();
        assert_eq!(tools.as_array().unwrap().len(), 16);
        for tool in tools.as_array().unwrap() {
            let hints =
                ["readOnlyHint", "idempotentHint", "destructiveHint"].map(|hint| tool["annotations"][hint].as_bool());
            assert_eq!(hints, [Some(true), Some(true), Some(false)]);
            let properties = tool["inputSchema"]["properties"].as_object().unwrap();
            assert!(properties.values().all(|property| property["description"].is_string()), "{tool}");
            let arguments = properties.keys().filter_map(|name| Some((name, examples.get(name)?.clone()))).collect();
            let result = call(&rig, tool["name"].as_str().unwrap(), arguments).await;
            assert_eq!(result["isError"], false, "{result}");
            jsonschema::validate(&tool["outputSchema"], &result["structuredContent"]).unwrap();
        }
    }
}

#[tokio::test]
async fn rest_and_mcp_warm_each_other() {
    let rig = Rig::start(&[]).await;
    let package = call(&rig, "get-package", json!({ "lowerId": "contoso.json" })).await;
    let same = rig.get("/v1/contoso.json/package-json").await;
    assert_eq!((same.cache_status(), &same.json()), (HIT, &package["structuredContent"]));
    rig.get(VERSIONS).await;
    call(&rig, "enumerate-package-versions", json!({ "lowerId": "contoso.json" })).await;
    assert_eq!((rig.upstream.count("/flat/"), rig.metric("mcp_tool_calls_total", &["ok"]).await), (1, 2.0));
}

#[tokio::test]
async fn an_error_tells_the_agent_what_to_try() {
    let rig = Rig::start(&[]).await;
    for (arguments, advice) in [
        (json!({ "lowerId": "absent" }), "search-packages"),
        (json!({ "lowerId": "contoso.json", "version": "9.0" }), "enumerate-package-versions"),
        (json!({ "lowerId": "a/b" }), "package id"),
        (json!({ "id": "a" }), "lowerId"),
        (json!({ "lowerId": "a", "prerelease": "yes" }), "prerelease"),
    ] {
        let result = call(&rig, "get-package", arguments).await;
        assert!(
            result["isError"] == true && result["content"][0]["text"].as_str().unwrap().contains(advice),
            "{result}"
        );
    }
}

#[tokio::test]
async fn large_results_are_shortened_and_say_how_to_get_the_rest() {
    let rig = Rig::start(&[("mcp.max_result_size", "1KiB")]).await;
    let content = async |tool, arguments| call(&rig, tool, arguments).await["structuredContent"].take();
    let index = content("get-registration-index-package", json!({ "lowerId": "contoso.json" })).await;
    assert!(
        index["items"][0].get("items").is_none()
            && index["omitted"].as_str().unwrap().contains("get-registration-page")
    );
    let bounds = &index["items"][0];
    let page = content(
        "get-registration-page",
        json!({ "lowerId": "contoso.json", "lower": bounds["lower"], "upper": bounds["upper"] }),
    )
    .await;
    assert_eq!(
        (&page["items"][0]["catalogEntry"]["version"], &page["items"][0]["deprecated"]),
        (&json!("1.0.0"), &json!(true))
    );
    assert!(page["items"][0]["catalogEntry"].get("description").is_none() && page["omitted"].is_string());
    assert_eq!(
        content("get-registration-index-package", json!({ "lowerId": "contoso.json", "full": true })).await,
        rig.json(INDEX).await
    );
}

#[tokio::test]
async fn foreign_origins_and_hosts_are_refused() {
    let settings = [
        ("server.public_url", "https://nuget.example"),
        ("mcp.allowed_hosts", "mcp.example"),
        ("mcp.allowed_origins", "https://app.example"),
    ];
    let rig = Rig::start(&settings).await;
    for (name, value, status) in [
        ("origin", "https://foreign.example", 403),
        ("origin", "null", 403),
        ("origin", "http://localhost:6274", 200),
        ("origin", "https://app.example", 200),
        ("origin", "https://nuget.example", 200),
        ("host", "foreign.example", 403),
        ("host", "nuget.example:9090", 200),
        ("host", "mcp.example", 200),
    ] {
        assert_eq!(send(&rig, "tools/list", json!({}), &[(name, value)]).await.status, status, "{name}: {value}");
    }
}

#[tokio::test]
async fn null_for_an_optional_argument_is_the_same_as_leaving_it_out() {
    let rig = Rig::start(&[]).await;
    let with_nulls = json!({ "lowerId": "contoso.json", "version": null, "prerelease": null, "full": null });
    assert_eq!(call(&rig, "get-package", with_nulls).await["structuredContent"]["version"], "2.0.0");
}
