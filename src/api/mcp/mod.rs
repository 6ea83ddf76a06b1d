//! The MCP server: Streamable HTTP, stateless, on a port of its own.

mod arguments;
mod brief;
mod schema;
mod server;
mod tools;

use std::sync::Arc;

use actix_web::{
    HttpMessage, HttpRequest,
    body::MessageBody,
    dev::{ServiceRequest, ServiceResponse},
    http::{
        header::{CACHE_CONTROL, HeaderValue},
        uri::Authority,
    },
    middleware::{Next, from_fn},
    web::{self, Data, ServiceConfig},
};
use rmcp::transport::streamable_http_server::session::never::NeverSessionManager;
use rmcp_actix_web::transport::StreamableHttpService;
use url::Url;

use super::{
    State,
    request::{body_budget::MAX_BYTES, caller::requested_host},
};
use server::{PublicBase, ToolServer};

pub fn routes(config: &mut ServiceConfig, state: &Data<State>) {
    let hosts = allowed_hosts(state);
    let server = ToolServer::new(state.clone());
    let hook_state = state.clone();
    let service = StreamableHttpService::builder()
        .service_factory(Arc::new(move || Ok(server.clone())))
        .session_manager(Arc::new(NeverSessionManager::default()))
        .stateful_mode(false)
        .json_response(true)
        .max_request_body_bytes(MAX_BYTES)
        .allowed_origins(allowed_origins(state, &hosts))
        // To rmcp, an empty list means any host.
        .allowed_hosts(if hosts.iter().any(|host| host == "*") { Vec::new() } else { hosts })
        .on_request_fn(move |request, extensions| drop(extensions.insert(public_base(request, &hook_state))))
        .build();
    let paths = web::scope("").service(service.clone().scope_with_path("/mcp")).service(service.scope());
    config.service(paths.wrap(from_fn(admit)));
}

async fn admit(
    state: Data<State>,
    mut request: ServiceRequest,
    next: Next<impl MessageBody + 'static>,
) -> actix_web::Result<ServiceResponse> {
    let payload = request.take_payload();
    let admitted = async {
        state.tokens.check(request.request())?;
        state.bodies.read(request.headers(), payload).await
    };
    let (body, _room) = match admitted.await {
        Ok(read) => read,
        Err(error) => return Ok(request.error_response(error)),
    };
    request.set_payload(body.into());
    let mut response = next.call(request).await?.map_into_boxed_body();
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("private, no-store"));
    Ok(response)
}

/// Any other name could be an attacker's, pointed at this address by DNS rebinding.
fn allowed_hosts(state: &State) -> Vec<String> {
    let settings = &state.settings;
    let mut hosts: Vec<_> = ["localhost", "127.0.0.1", "[::1]"].map(str::to_owned).into();
    let ip = settings.mcp.listen.ip();
    if !ip.is_unspecified() {
        hosts.push(if ip.is_ipv6() { format!("[{ip}]") } else { ip.to_string() });
    }
    if let Some(host) = settings.server.public_url.as_ref().and_then(|url| url.0.host_str()) {
        hosts.push(host.to_owned());
    }
    hosts.extend(settings.mcp.allowed_hosts.iter().cloned());
    hosts
}

fn allowed_origins(state: &State, hosts: &[String]) -> Vec<String> {
    let mut origins = Vec::new();
    for host in hosts.iter().filter(|host| *host != "*").filter_map(|host| host.parse::<Authority>().ok()) {
        let port = host.port().map_or("*".to_owned(), |port| port.to_string());
        origins.extend(["http", "https"].map(|scheme| format!("{scheme}://{}:{port}", host.host())));
    }
    let with_port =
        |url: &Url| Some(format!("{}://{}:{}", url.scheme(), url.host_str()?, url.port_or_known_default()?));
    origins.extend(state.settings.mcp.allowed_origins.iter().filter_map(|url| with_port(&url.0)));
    origins
}

/// Links in results lead to the other listener: by the public URL, or else by the name that the agent used.
fn public_base(request: &HttpRequest, state: &State) -> PublicBase {
    let host = requested_host(request).and_then(|host| host.parse::<Authority>().ok());
    PublicBase(match (&state.settings.server.public_url, host) {
        (Some(url), _) => url.base().to_owned(),
        (None, Some(host)) => format!("{}://{}:{}", state.scheme(), host.host(), state.address.port()),
        (None, None) => format!("{}://{}", state.scheme(), state.address),
    })
}
