//! A batch as JSON. Its packages are JSON already, so they are copied into place and not parsed again.

use actix_web::HttpResponse;
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{RefOr, Schema},
};

use super::{count, passing_text, problem::Problem};
use crate::{
    api::request::Caller,
    error::{Error, Result},
    packages::{batch::Batch, model::Package},
};

#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes; `write` does the writing")]
pub struct BatchResults {
    /// One for each entry of the request, in the same order.
    results: Vec<BatchResult>,
    /// Whether expired copies were used, because upstream failed or was slow.
    stale: bool,
}

/// It has exactly one of the two fields.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes")]
struct BatchResult {
    /// The fields of `package-json` that need neither search nor the catalog. `policy` is left out if it would take
    /// a download of the package to learn its age.
    package: Option<BatchPackage>,
    problem: Option<Problem>,
}

/// Describes a `Package` that may lack its verdict.
struct BatchPackage;

impl PartialSchema for BatchPackage {
    fn schema() -> RefOr<Schema> {
        let mut schema = Package::schema();
        if let RefOr::T(Schema::Object(object)) = &mut schema {
            object.required.retain(|field| field != "policy");
        }
        schema
    }
}

impl ToSchema for BatchPackage {}

pub async fn send(caller: &Caller, batch: Batch) -> Result<HttpResponse> {
    let outcome = batch.outcome;
    let response = passing_text(&caller.request, &caller.state, "application/json", move || write(&batch)).await?;
    count::reply(caller, "batch", outcome, &response);
    Ok(response)
}

pub fn write(batch: &Batch) -> Result<Vec<u8>> {
    let length: usize = batch.results.iter().flatten().map(|package| package.len() + 16).sum();
    let mut json = Vec::with_capacity(length + 32);
    json.extend(br#"{"results":["#);
    for (position, result) in batch.results.iter().enumerate() {
        if position > 0 {
            json.push(b',');
        }
        match result {
            Ok(package) => {
                json.extend(br#"{"package":"#);
                json.extend_from_slice(package);
            }
            Err(error) => {
                json.extend(br#"{"problem":"#);
                serde_json::to_writer(&mut json, &Problem::of(error)).map_err(Error::internal)?;
            }
        }
        json.push(b'}');
    }
    json.extend(format!(r#"],"stale":{}}}"#, batch.outcome.is_stale()).as_bytes());
    Ok(json)
}
