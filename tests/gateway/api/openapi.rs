//! The OpenAPI document: its examples work, NSwag and Kiota can use it, and Swagger UI has a copy with more to try.

use serde_json::Value;

use crate::{rig::*, upstream::Upstream};

fn objects(value: &Value) -> Vec<&Value> {
    match value {
        Value::Object(fields) => fields.values().flat_map(objects).chain([value]).collect(),
        Value::Array(items) => items.iter().flat_map(objects).collect(),
        _ => Vec::new(),
    }
}

#[tokio::test]
async fn the_document_avoids_what_breaks_generated_clients() {
    let document = Rig::start(&[]).await.json("/openapi.json").await;
    let resolved =
        |schema: &Value| schema["$ref"].as_str().map_or(schema, |to| document.pointer(&to[1..]).unwrap()).clone();
    for file in ["nupkg", "nuspec", "readme", "icon"] {
        let responses = &document["paths"][format!("/v1/{{lowerid}}/{{version}}/{file}")]["get"]["responses"];
        let mut bodies = responses["200"]["content"].as_object().unwrap().values();
        assert!(
            responses.get("304").is_none() && bodies.all(|body| resolved(&body["schema"])["format"] == "binary"),
            "{file}"
        );
    }
    for schema in objects(&document) {
        assert!(schema["in"] != "header", "{schema}");
        let alternatives = schema["oneOf"].as_array().into_iter().flatten().filter(|it| it["type"] != "null");
        assert!(alternatives.count() <= 1, "{schema}");
        assert!(schema["properties"].get("@id").is_none() || schema["properties"].get("id").is_none(), "{schema}");
    }
    assert_eq!(
        document["components"]["schemas"]["Problem"]["properties"]["detail"]["x-ms-primary-error-message"],
        true
    );
}

/// Makes the request that Swagger UI makes for each operation when nothing is typed in.
pub async fn run_every_example(gateway: &Client) -> Vec<(String, Answer)> {
    let document = gateway.json("/docs/openapi.json").await;
    let mut answers = Vec::new();
    for (path, item) in document["paths"].as_object().unwrap() {
        let (method, operation) = item.as_object().unwrap().iter().next().unwrap();
        let mut path = path.clone();
        let mut query = url::form_urlencoded::Serializer::new(String::new());
        for parameter in operation["parameters"].as_array().into_iter().flatten() {
            let name = parameter["name"].as_str().unwrap();
            match (parameter["in"].as_str().unwrap(), parameter["example"].as_str()) {
                ("path", Some(example)) => path = path.replace(&format!("{{{name}}}"), example),
                ("query", Some(example)) => drop(query.append_pair(name, example)),
                _ => assert!(parameter["required"] != true, "{name} of {path} has no example"),
            }
        }
        let target = format!("{path}?{}", query.finish());
        let answer = if method == "get" {
            gateway.get(&target).await
        } else {
            let body = &operation["requestBody"]["content"]["application/json"];
            let schema = document.pointer(&body["schema"]["$ref"].as_str().unwrap()[1..]).unwrap();
            gateway.post(&target, body.get("example").unwrap_or(&schema["example"]).to_string()).await
        };
        answers.push((operation["operationId"].as_str().unwrap().to_owned(), answer));
    }
    answers
}

/// An example must also have something to show.
pub fn assert_example_succeeds(operation: &str, answer: Answer) {
    assert_eq!(answer.status, 200, "{operation}: {}", answer.text());
    let shown = match operation {
        "planFixes" => "/changes/0",
        "auditPackages" => "/packages/0/vulnerabilities/0",
        "getPackages" => "/results/1/package",
        "searchPackages" | "autocompletePackageIds" => "/data/0",
        _ => return,
    };
    assert!(answer.json().pointer(shown).is_some(), "{operation}: {}", answer.text());
}

#[tokio::test]
async fn every_example_succeeds_on_the_demos_feed() {
    let rig = Rig::before(Upstream::with_examples([]).await, &[]).await;
    let answers = run_every_example(&rig).await;
    assert!(answers.len() > 25);
    for (operation, answer) in answers {
        assert_example_succeeds(&operation, answer);
    }
}

#[tokio::test]
async fn swagger_uis_copy_has_the_same_operations_and_lets_headers_be_tried() {
    let rig = Rig::before(Upstream::with_examples([]).await, &[]).await;
    let (plain, copy) = (rig.json("/openapi.json").await, rig.json("/docs/openapi.json").await);
    let paths = |document: &Value| Vec::from_iter(document["paths"].as_object().unwrap().keys().cloned());
    assert_eq!((paths(&copy), &copy["components"]), (paths(&plain), &plain["components"]));

    let headers = |path: &str| {
        let parameters = copy["paths"][path]["get"]["parameters"].as_array().unwrap().iter();
        Vec::from_iter(parameters.filter(|it| it["in"] == "header").map(|it| it["name"].as_str().unwrap()))
    };
    let package = "/v1/{lowerid}/{version}/nupkg";
    assert_eq!(headers(package), ["Cache-Control", "If-None-Match", "Range"]);
    assert_eq!(headers("/v1/{lowerid}/policy-json"), ["Cache-Control", "If-None-Match"]);
    assert_eq!(headers("/v1/-/catalog/events"), ["Cache-Control"]);
    assert!(["304", "206"].iter().all(|status| copy["paths"][package]["get"]["responses"][status].is_object()));
}

#[tokio::test]
async fn swagger_uis_files_come_as_gzip_only_to_callers_that_accept_it() {
    let rig = Rig::start(&[]).await;
    let path = "/docs/swagger-ui-bundle.js";
    let plain = rig.get(path).await.ok();
    assert_eq!(plain.header("content-encoding"), "");
    assert!(plain.text().contains("SwaggerUIBundle"));
    let compressed = rig.get_with(path, &[("accept-encoding", "gzip")]).await.ok();
    assert_eq!([compressed.header("content-encoding"), compressed.header("vary")], ["gzip", "Accept-Encoding"]);
    assert!(compressed.inflated() == plain.body);
}
