//! What the OpenAPI document must be like for NSwag and Kiota to make a working C# client from it.

use serde_json::Value;

use crate::rig::*;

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
        let alternatives = schema["oneOf"].as_array().into_iter().flatten().filter(|it| it["type"] != "null");
        assert!(alternatives.count() <= 1, "{schema}");
        assert!(schema["properties"].get("@id").is_none() || schema["properties"].get("id").is_none(), "{schema}");
    }
    assert_eq!(
        document["components"]["schemas"]["Problem"]["properties"]["detail"]["x-ms-primary-error-message"],
        true
    );
}
