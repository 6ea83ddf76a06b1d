//! The page at `/`.

use actix_web::HttpResponse;
use askama::Template;

use super::render;
use crate::{
    api::{State, in_force, request::Caller},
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
    RestExample { purpose: "All versions, with their dates", path: "/v1/newtonsoft.json/releases-json" },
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
    in_force: [(&'static str, String); 3],
    hit_rate: String,
    saved: String,
    memory: String,
    disk: String,
    /// `None` if the catalog is not followed.
    follower: Option<FollowerStatus>,
    mcp_port: Option<u16>,
}

struct UpstreamRow<'a> {
    settings: &'a Upstream,
    state: String,
    is_failing: bool,
}

pub async fn start_page(caller: Caller) -> Result<HttpResponse> {
    let State { source, store, context, settings, .. } = &**caller.state;
    let savings = context.metrics.savings();
    let router = source.router();
    let disk = if settings.store.enabled {
        format!("{} of {}, in {} entries", Size(store.size()), settings.store.max_size, store.count())
    } else {
        "off".to_owned()
    };
    let page = StartPage {
        base: &caller.base,
        needs_token: caller.state.tokens.are_required(),
        upstreams: router.upstreams().map(|(settings, health)| UpstreamRow::of(settings, health)).collect(),
        in_force: in_force(settings, source.policy_file()),
        hit_rate: match savings.replies {
            0 => "no requests yet".to_owned(),
            all => format!("{:.1}% of {all} requests", 100.0 * savings.hits as f64 / all as f64),
        },
        saved: format!(
            "{}: callers got {}, and upstream sent {}",
            Size(savings.bytes_sent.saturating_sub(savings.bytes_fetched)),
            Size(savings.bytes_sent),
            Size(savings.bytes_fetched),
        ),
        memory: format!(
            "{} of {}, in {} entries",
            Size(router.memory_bytes()),
            settings.cache.memory,
            router.memory_entries()
        ),
        disk,
        follower: caller.state.follower.as_ref().map(|status| status.lock().clone()),
        mcp_port: caller.state.mcp_address.map(|address| address.port()),
    };
    render(&caller, &page)
}

impl<'a> UpstreamRow<'a> {
    fn of(settings: &'a Upstream, health: Health) -> Self {
        let is_failing = matches!(health, Health::Failing(_));
        let state = match health {
            Health::Offline => "offline: only cached copies are served".to_owned(),
            Health::NotContacted => "not contacted yet".to_owned(),
            Health::Failing(cause) => format!("failing: cached copies are served. The cause: {cause}"),
            Health::Slow => "slow: cached copies are served".to_owned(),
            Health::Well => "no fault seen".to_owned(),
        };
        Self { settings, state, is_failing }
    }
}
