//! Turns a document that only a forgiving reader accepts, as NuGet's is, into one that any reader accepts.

use serde_json::{Value, json};

use super::check;
use crate::nuget::{Resource, text};

/// `None` if even a forgiving reader would not take it for this resource.
pub fn repair(resource: &Resource, document: &[u8]) -> Option<Vec<u8>> {
    // Reading it as a value also settles keys that are given twice.
    let mut value: Value = serde_json::from_str(&text::strict_json(&text::decode(document))).ok()?;
    match resource {
        Resource::Versions(_) => match value.as_object_mut()?.entry("versions").or_insert(Value::Null) {
            none @ Value::Null => *none = json!([]),
            versions => versions.as_array_mut()?.retain(Value::is_string),
        },
        Resource::Search(_) | Resource::Autocomplete(_) => {
            let is_empty = value.as_object()?.is_empty() || value.get("totalHits").is_some();
            if is_empty && value["data"].is_null() {
                value["data"] = json!([]);
            }
            for hit in value.get_mut("data")?.as_array_mut()? {
                drop_nulls(hit);
            }
        }
        Resource::Registration(..) | Resource::RegistrationPage(..) | Resource::AdvisoryPage(_) => {
            drop_nulls(&mut value)
        }
        _ => {}
    }
    let repaired = value.to_string().into_bytes();
    check(resource, &repaired).is_ok().then_some(repaired)
}

/// To NuGet's reader, a null is the same as nothing.
fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            fields.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => {
            items.retain(|item| !item.is_null());
            items.iter_mut().for_each(drop_nulls);
        }
        _ => {}
    }
}
