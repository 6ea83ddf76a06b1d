//! Runs the gateway in front of two generated feeds and under a policy, for people with no route to nuget.org.

#[path = "../tests/sdk/mod.rs"]
mod sdk;
#[path = "../tests/upstream/mod.rs"]
mod upstream;

use std::{error::Error, fs, path::Path};

use nuget_gateway::{Clock, Gateway, Settings};
use sdk::{Files, Packages, Restore, project, project_reference, reference};
use upstream::{Feed, Release, Upstream};

const POLICY: &str = "min_age = '12h'\n[[exempt]]\npackages = ['Corp.*']\nreason = 'Our own packages'\n";

/// What the repository for `fix` uses. The last two lines are for the other examples.
const PACKAGES: &str = "
    Contoso.Data 3.1.0 3.1.1: Contoso.Zip 1.0.0
    Contoso.Data 3.2.0 3.3.0: Contoso.Zip 1.0.4
    Contoso.Jobs 1.8.0 1.9.0: Contoso.Yaml 5.0.0
    Contoso.Mocks 4.14.0 4.16.0: Contoso.Http 4.3.0
    Contoso.Mocks 4.18.0 4.20.0
    Contoso.Testing 2.4.0 2.5.0: Contoso.Http 4.3.0
    Contoso.Testing 2.7.0 2.9.0
    Contoso.Http 4.3.0 4.3.4
    Contoso.Yaml 5.0.0 6.0.1
    Contoso.Zip 1.0.0 1.0.4
    ! Contoso.Http (, 4.3.4)
    ! Contoso.Yaml (, 6.0.1)
    ! Contoso.Zip (, 1.0.4)
    ! Contoso.Json (, 1.0.0]
    ! Newtonsoft.Json (, 12.0.3]
";

/// Three projects, as a restore leaves them.
fn write_repository(folder: &Path, packages: &Packages) {
    let data = [reference("Contoso.Data", "3.1.0")];
    let jobs = [reference("Contoso.Jobs", "1.8.0"), project_reference("Data")];
    let tests =
        [reference("Contoso.Testing", "2.4.0"), reference("Contoso.Mocks", "4.14.0"), project_reference("Jobs")];
    let projects = [("Data", &data[..]), ("Jobs", &jobs), ("Tests", &tests)];
    let files: Files = projects.map(|(name, items)| (format!("{name}/{name}.csproj"), project("net8.0", items))).into();
    sdk::write_files(folder, &files);
    Restore::of(&files, packages).write_assets(folder);
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let packages = Packages::parse(PACKAGES);
    let public = Upstream::with_examples(Feed::samples().chain(packages.releases())).await;
    packages.add_cues(&public);
    let repository = tempfile::Builder::new().prefix("nuget-gateway-demo-").tempdir()?.keep();
    write_repository(&repository, &packages);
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
    println!("A small repository is ready for `audit` and `fix`:");
    println!("  cargo run -- fix --gateway {url} {}", repository.display());
    tokio::signal::ctrl_c().await?;
    gateway.stop().await;
    Ok(())
}
