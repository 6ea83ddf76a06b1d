//! The public URL's path. A front proxy may or may not strip it, and it may itself look like a route, as `/v3` does.

/// The path that the routes see: without the prefix, if the request has it.
pub fn route_path<'a>(path: &'a str, prefix: &str) -> &'a str {
    match path.strip_prefix(prefix) {
        Some("") if is_route(path) => path,
        Some(rest) if rest.is_empty() || is_route(rest) => rest,
        _ => path,
    }
}

/// Whether a path starts as one of the gateway's own does.
fn is_route(path: &str) -> bool {
    const PAGES: [&str; 5] = ["/", "/docs", "/metrics", "/openapi.json", "/packages"];
    const FOLDERS: [&str; 5] = ["/v1/", "/v3/", "/docs/", "/health/", "/packages/"];
    PAGES.contains(&path) || FOLDERS.iter().any(|folder| path.starts_with(folder))
}
