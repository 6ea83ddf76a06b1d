//! The page at `/`.

use actix_web::HttpResponse;
use askama::Template;

use super::render;
use crate::{
    api::{State, request::Caller},
    catalog::FollowerStatus,
    error::Result,
    feed::Health,
    policy::wording,
    settings::{Size, Upstream},
};

struct RestExample {
    purpose: &'static str,
    path: &'static str,
}

const REST_EXAMPLES: &[RestExample] = &[
    RestExample { purpose: "The latest version", path: "/v1/newtonsoft.json/package-json" },
    RestExample { purpose: "All versions", path: "/v1/newtonsoft.json/versions-json" },
    RestExample { purpose: "What a range resolves to", path: "/v1/newtonsoft.json/resolve-json?range=13.*" },
    RestExample { purpose: "The dependency graph", path: "/v1/newtonsoft.json/graph-json?framework=net10.0" },
    RestExample { purpose: "A search", path: "/v1/-/search?q=json" },
];

#[derive(Template)]
#[template(path = "start.html", config = "src/api/pages/askama.toml")]
struct StartPage<'a> {
    base: &'a str,
    needs_token: bool,
    upstreams: Vec<UpstreamRow<'a>>,
    hit_rate: String,
    memory: String,
    disk: String,
    /// `None` if the catalog is not followed.
    follower: Option<FollowerStatus>,
    mcp_port: Option<u16>,
}

struct UpstreamRow<'a> {
    settings: &'a Upstream,
    state: String,
}

pub async fn start_page(caller: Caller) -> Result<HttpResponse> {
    let State { source, store, context, settings, .. } = &**caller.state;
    let lookups = context.metrics.lookups();
    let disk = if settings.store.enabled {
        format!("{} of {}", Size(store.size()), settings.store.max_size)
    } else {
        "off".to_owned()
    };
    let page = StartPage {
        base: &caller.base,
        needs_token: caller.state.tokens.are_required(),
        upstreams: source.router().upstreams().map(|(settings, health)| UpstreamRow::of(settings, health)).collect(),
        hit_rate: match lookups.all {
            0 => "no lookups yet".to_owned(),
            all => format!("{:.1}% of {all} lookups", 100.0 * lookups.hits as f64 / all as f64),
        },
        memory: format!("{} of {}", Size(source.router().memory_bytes()), settings.cache.memory),
        disk,
        follower: caller.state.follower.as_ref().map(|status| status.lock().clone()),
        mcp_port: caller.state.mcp_address.map(|address| address.port()),
    };
    render(&caller, &page)
}

impl<'a> UpstreamRow<'a> {
    fn of(settings: &'a Upstream, health: Health) -> Self {
        let state = match health {
            Health::Offline => "offline: only cached copies are served".to_owned(),
            Health::NotContacted => "not contacted yet".to_owned(),
            Health::Failing(cause) => format!("failing: cached copies are served. The cause: {cause}"),
            Health::Slow => "slow: cached copies are served".to_owned(),
            Health::Well => "no fault seen".to_owned(),
        };
        Self { settings, state }
    }
}
