//! The page at `/`.

use actix_web::HttpResponse;
use askama::Template;

use super::render;
use crate::{
    api::{State, request::Caller},
    error::Result,
    feed::Health,
    settings::{Size, Upstream},
};

#[derive(Template)]
#[template(path = "start.html", config = "src/api/pages/askama.toml")]
struct StartPage<'a> {
    base: &'a str,
    needs_token: bool,
    upstreams: Vec<(&'a Upstream, &'static str)>,
    hit_rate: String,
    memory: String,
    disk: String,
    catalog: String,
    mcp_port: Option<u16>,
}

pub async fn start_page(caller: Caller) -> Result<HttpResponse> {
    let State { source, store, context, settings, .. } = &**caller.state;
    let (hits, lookups) = context.metrics.hits_and_lookups();
    let page = StartPage {
        base: &caller.base,
        needs_token: caller.state.tokens.are_required(),
        upstreams: source
            .router()
            .upstreams()
            .map(|(upstream, health)| {
                (
                    upstream,
                    match health {
                        Health::Offline => "offline: only cached copies are served",
                        Health::Failing => "failing: cached copies are served",
                        Health::Slow => "slow: cached copies are served",
                        Health::Well => "no fault seen",
                    },
                )
            })
            .collect(),
        hit_rate: match lookups {
            0 => "no lookups yet".to_owned(),
            _ => format!("{:.1}% of {lookups} lookups", 100.0 * hits as f64 / lookups as f64),
        },
        memory: format!("{} of {}", Size(source.router().memory_bytes()), settings.cache.memory),
        disk: match settings.store.enabled {
            true => format!("{} of {}", Size(store.size()), settings.store.max_size),
            false => "off".to_owned(),
        },
        catalog: catalog_state(&caller.state),
        mcp_port: caller.state.mcp_address.map(|address| address.port()),
    };
    render(&caller, &page)
}

fn catalog_state(state: &State) -> String {
    let Some(status) = state.follower.as_ref().map(|status| status.lock().clone()) else {
        return "not followed".to_owned();
    };
    let lag = state.context.clock.now().since(status.caught_up_at).as_secs();
    match (status.trouble, status.cursor) {
        (Some(trouble), _) => format!("behind for {lag} s, so plain lifetimes apply: {trouble}"),
        (None, Some(cursor)) => format!("followed up to {cursor}"),
        (None, None) => "starting".to_owned(),
    }
}
