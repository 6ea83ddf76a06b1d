//! Tool schemas come from the same types as the OpenAPI document, so REST and MCP cannot disagree.

use rmcp::model::JsonObject;
use serde_json::{Value, json};
use utoipa::ToSchema;

/// Self-contained, with no `$ref`, which not every client resolves.
pub fn of<T: ToSchema>() -> JsonObject {
    let mut named = Vec::new();
    T::schemas(&mut named);
    let named: JsonObject = named.into_iter().map(|(name, schema)| (name, json!(schema))).collect();
    let mut schema = json!(T::schema());
    inline(&mut schema, &named);
    // A flattened field makes an `allOf`, but a tool's schema must be one object.
    if let Some(Value::Array(parts)) = schema.as_object_mut().and_then(|schema| schema.remove("allOf")) {
        let all = |key| parts.iter().map(move |part| &part[key]);
        schema["type"] = "object".into();
        schema["properties"] = all("properties")
            .filter_map(Value::as_object)
            .flatten()
            .map(|(name, it)| (name.clone(), it.clone()))
            .collect();
        schema["required"] = all("required").filter_map(Value::as_array).flatten().cloned().collect();
    }
    schema.as_object().cloned().unwrap_or_default()
}

/// For a result that may be shortened.
pub fn with_omitted(mut schema: JsonObject) -> JsonObject {
    let omitted =
        json!({ "type": "string", "description": "If the result was shortened: what is left out, and how to get it." });
    schema.entry("properties").or_insert_with(|| json!({}))["omitted"] = omitted;
    schema
}

fn inline(schema: &mut Value, named: &JsonObject) {
    match schema {
        Value::Object(object) => {
            let reference = object.remove("$ref");
            let target = reference.as_ref().and_then(|path| named.get(path.as_str()?.rsplit('/').next()?)?.as_object());
            for (key, value) in target.into_iter().flatten() {
                object.entry(key).or_insert_with(|| value.clone());
            }
            // OpenAPI's own additions, which strict JSON Schema validators refuse.
            object.remove("example");
            object.remove("format");
            object.values_mut().for_each(|value| inline(value, named));
        }
        Value::Array(items) => items.iter_mut().for_each(|item| inline(item, named)),
        _ => {}
    }
}
