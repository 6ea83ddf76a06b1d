//! Runs the gateway in front of a generated feed, for people with no route to nuget.org.

#[path = "../tests/upstream/mod.rs"]
mod upstream;

use std::error::Error;

use nuget_gateway::{Clock, Gateway, Settings};
use upstream::{Feed, Release, Upstream};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    // Stand-ins, so that the examples in Swagger UI answer.
    let examples = [
        Release::new("Newtonsoft.Json", "3.5.8"),
        Release::new("Newtonsoft.Json", "12.0.3").vulnerable_and_deprecated(),
        Release::new("Newtonsoft.Json", "13.0.3"),
    ];
    let upstream = Upstream::start(Feed::of(Feed::samples().chain(examples))).await;
    let settings = Settings::from_pairs([("upstream.url", upstream.index_url().as_str()), ("store.enabled", "false")])?;
    let gateway = Gateway::start(settings, Clock::system()).await?;
    let url = gateway.url();
    println!("In front of a generated feed. Ctrl-C stops it.");
    println!("  Start page  {url}/");
    println!("  API docs    {url}/docs/");
    println!("  A package   {url}/v1/contoso.web/package-json");
    println!("  MCP         {}", gateway.mcp_url().unwrap_or_default());
    tokio::signal::ctrl_c().await?;
    gateway.stop().await;
    Ok(())
}
