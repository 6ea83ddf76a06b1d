//! Runs the gateway in front of two generated feeds and under a policy, for people with no route to nuget.org.

#[path = "../tests/upstream/mod.rs"]
mod upstream;

use std::{error::Error, fs};

use nuget_gateway::{Clock, Gateway, Settings};
use upstream::{Feed, Release, Upstream};

const POLICY: &str = "min_age = '12h'\n[[exempt]]\npackages = ['Corp.*']\nreason = 'Our own packages'\n";

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    // Stand-ins, so that the examples in Swagger UI answer.
    let examples = [
        Release::new("Newtonsoft.Json", "3.5.8"),
        Release::new("Newtonsoft.Json", "12.0.3").vulnerable_and_deprecated(),
        Release::new("Newtonsoft.Json", "13.0.3"),
    ];
    let public = Upstream::start(Feed::of(Feed::samples().chain(examples))).await;
    public.feed().publish(Release::new("Contoso.Json", "3.0.0"));
    let billing =
        Release::new("Corp.Billing", "1.0.0").needing("Contoso.Web", "1.0.0").needing("Newtonsoft.Json", "13.0.3");
    let private = Upstream::start(Feed::of([billing])).await;
    let policy = tempfile::NamedTempFile::new()?;
    fs::write(&policy, POLICY)?;

    let settings = Settings::from_pairs([
        ("upstream.url", &*public.index_url()),
        ("upstreams.corp.url", &private.index_url()),
        ("upstreams.corp.packages", "Corp.*"),
        ("policy.file", &policy.path().to_string_lossy()),
        ("store.enabled", "false"),
    ])?;
    let gateway = Gateway::start(settings, Clock::system()).await?;
    let url = gateway.url();
    println!("In front of two generated feeds. Ctrl+C stops it.");
    println!("  Start page         {url}/");
    println!("  API docs           {url}/docs/");
    println!("  A REST reply       {url}/v1/contoso.web/package-json");
    println!("  A private package  {url}/packages/corp.billing");
    println!("  A young version    {url}/packages/contoso.json/3.0.0");
    println!("  An advisory        {url}/packages/contoso.json/1.0.0");
    println!("  MCP                {}", gateway.mcp_url().unwrap_or_default());
    tokio::signal::ctrl_c().await?;
    gateway.stop().await;
    Ok(())
}
