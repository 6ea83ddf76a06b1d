//! Swagger UI, and its own copy of the OpenAPI document.
//!
//! That copy adds what people want to try and what would spoil generated clients. NSwag makes every header parameter a
//! required argument, and Kiota returns nothing from a download that declares a 304.

use std::{
    io::Read,
    sync::{Arc, LazyLock},
};

use actix_web::{HttpRequest, HttpResponse, http::header, web::Data};
use flate2::bufread::GzDecoder;
use serde_json::{Value, json};
use utoipa_swagger_ui::{Config, SwaggerFile};

use super::{NOT_MODIFIED, document};
use crate::{
    api::{State, no_route, reply, request::negotiate, rest},
    cache::Encoding,
    error::{Error, Result},
};

const DOCUMENT_NAME: &str = "openapi.json";

/// Serves one file under `/docs/`.
pub async fn file(request: HttpRequest, state: &Data<State>) -> Result<HttpResponse> {
    static DOCUMENT: LazyLock<String> = LazyLock::new(|| for_people(document()).to_string());
    let name = request.match_info().query("file");
    if matches!(name, "" | "index.html") {
        return Ok(HttpResponse::Ok().content_type("text/html; charset=utf-8").body(include_str!("swagger-ui.html")));
    }
    if name == DOCUMENT_NAME {
        return reply::passing_text(&request, state, "application/json", || Ok(DOCUMENT.as_bytes().to_vec())).await;
    }
    // With no validator, the page calls nothing outside the gateway.
    let config = Config::from(DOCUMENT_NAME).validator_url("none").use_base_layout();
    let config = config.try_it_out_enabled(true).display_request_duration(true).default_models_expand_depth(0);
    match utoipa_swagger_ui::serve(name, Arc::new(config)).map_err(Error::internal)? {
        Some(file) if file.gzpipped => compressed(file, &request, state).await,
        Some(file) => Ok(HttpResponse::Ok().content_type(file.content_type).body(file.bytes)),
        None => no_route(request).await,
    }
}

/// Sends a file that the binary holds as gzip. It is inflated for a caller that does not accept gzip.
async fn compressed(file: SwaggerFile<'static>, request: &HttpRequest, state: &State) -> Result<HttpResponse> {
    let mut response = HttpResponse::Ok();
    response.content_type(file.content_type).insert_header((header::VARY, "Accept-Encoding"));
    if negotiate::encoding(request.headers()) == Encoding::Gzip {
        return Ok(response.insert_header((header::CONTENT_ENCODING, "gzip")).body(file.bytes));
    }
    let inflate = move || {
        let mut plain = Vec::new();
        GzDecoder::new(&*file.bytes).read_to_end(&mut plain).map_err(Error::internal)?;
        Ok(plain)
    };
    Ok(response.body(state.context.background.compute(inflate).await?))
}

fn for_people(mut document: Value) -> Value {
    document["servers"][0]["url"] = "..".into();
    let errors = document["components"]["responses"].clone();
    let paths = document["paths"].as_object_mut().into_iter().flatten();
    for (_, item) in paths.filter(|(path, _)| path.starts_with(rest::PREFIX)) {
        for operation in item.as_object_mut().into_iter().flat_map(|item| item.values_mut()) {
            add_request_headers(operation);
            keep_one_error_sample(&mut operation["responses"], &errors);
        }
    }
    document
}

fn add_request_headers(operation: &mut Value) {
    let header = |name, description, schema| json!({ "name": name, "in": "header", "description": description, "schema": schema });
    let text = || json!({ "type": "string" });
    let mut headers = vec![header(
        "Cache-Control",
        "`no-cache` checks with upstream first. `only-if-cached` never asks upstream.",
        json!({ "type": "string", "enum": ["no-cache", "only-if-cached"] }),
    )];
    let responses = &mut operation["responses"];
    if responses.pointer("/200/headers/ETag").is_some() {
        headers.push(header("If-None-Match", "The `etag` of an earlier reply, with its quotes, to get 304.", text()));
        responses["304"] = json!({ "description": NOT_MODIFIED });
    }
    if responses.get("206").is_some() {
        headers.push(header("Range", "A part of the file, such as `bytes=0-99`, to get 206.", text()));
    }
    let declared = operation["parameters"].as_array().cloned().unwrap_or_default();
    operation["parameters"] = [declared, headers].concat().into();
}

/// Every error has the same shape, and a sample of each would fill half of an opened operation.
fn keep_one_error_sample(responses: &mut Value, errors: &Value) {
    let shared = responses.as_object_mut().into_iter().flatten().filter(|(_, response)| response.get("$ref").is_some());
    for (status, response) in shared.skip(1) {
        *response = json!({ "description": errors[status]["description"] });
    }
}
