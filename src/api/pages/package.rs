//! The page at `/packages/{id}` and `/packages/{id}/{version}`.
//!
//! It reads the owner's own registration, since the policy's edits would show a blocked version as unlisted.

use std::time::Duration;

use actix_web::HttpResponse;
use askama::Template;
use serde_json::Value;

use super::{
    declared::DeclaredGroup,
    denied,
    extras::Extras,
    owner_among_several, part, render,
    tree::Tree,
    versions::{ReleaseWindow, Selection, VersionRow},
    web_link,
};
use crate::{
    api::{request::Caller, rest},
    cache::Deadline,
    error::{Error, Missing, Result},
    feed::{Documents, Health},
    nuget::{Hive, PackageId, Resource, Version, documents::registration::leaf_of, links::package_page},
    packages::{self, AdvisoryPages, Assessor, vulnerability::Vulnerability},
    policy::{Decision, Denial},
    projects::graph,
    source::Source,
};

const DEFAULT_FRAMEWORK: &str = "net10.0";
/// How long the page waits for the parts that it can do without.
const PART_WAIT: Duration = Duration::from_secs(5);

#[derive(Template)]
#[template(path = "package.html", config = "src/api/pages/askama.toml")]
struct PackagePage<'a> {
    base: &'a str,
    id: &'a PackageId,
    /// As its author spells it.
    name: String,
    /// The registration's catalog entry.
    entry: &'a Value,
    shown: VersionRow,
    extras: Extras,
    json_link: String,
    /// `None` if the version is blocked.
    download_link: Option<String>,
    feed: Option<&'a str>,
    is_stale: bool,
    denials: Vec<Denial>,
    decision: Result<Decision>,
    offer: Offer,
    vulnerabilities: Vec<Vulnerability>,
    /// Why there may be more of them.
    advisory_gap: Option<Error>,
    are_advisories_stale: bool,
    /// The next version that is allowed and has no advisory.
    fixed_in: Option<Version>,
    framework: &'a str,
    tree: Result<Tree>,
    versions: Vec<VersionRow>,
    window: &'a ReleaseWindow,
    /// Whether the link to older versions asks for prereleases.
    prerelease: bool,
}

/// The version that the line to paste names.
enum Offer {
    Shown,
    /// The shown one is blocked.
    Instead {
        version: Version,
        is_vulnerable: bool,
    },
    Nothing,
}

impl Offer {
    async fn in_place_of(assessor: Assessor<'_>, id: &PackageId, blocked: &Version) -> Self {
        match assessor.source.alternative(id, blocked).await {
            Some(release) => {
                Self::Instead { is_vulnerable: assessor.is_vulnerable(id, &release), version: release.version }
            }
            None => Self::Nothing,
        }
    }
}

/// What the page's address asks for.
#[derive(Clone)]
struct Address {
    id: PackageId,
    version: Option<Version>,
    framework: String,
    selection: Selection,
}

impl Address {
    fn of(caller: &Caller) -> Result<Self> {
        let names_version = caller.request.match_info().get("version").is_some();
        let version: Option<Version> = if names_version { Some(caller.path("version")?) } else { None };
        let prerelease = match caller.query().text("prerelease") {
            Some(_) => caller.query().flag("prerelease")?,
            None => version.as_ref().is_some_and(Version::is_prerelease),
        };
        Ok(Self {
            id: caller.path("id")?,
            version,
            framework: caller.query().text("framework").as_deref().map_or(DEFAULT_FRAMEWORK, str::trim).to_owned(),
            selection: Selection { from: caller.query().optional("from")?, prerelease },
        })
    }
}

pub async fn page(caller: &Caller) -> Result<HttpResponse> {
    let address = Address::of(caller)?;
    let page = full_page(caller, address.clone()).await;
    page.or_else(|error| denied::page(caller, &address.id, address.version.as_ref(), error))
}

async fn full_page(caller: &Caller, address: Address) -> Result<HttpResponse> {
    let Address { id, version, framework, selection } = address;
    let source = caller.source();
    let feed = source.owner(&id);
    let index = feed.get(&Resource::Registration(Hive::SemVer2, id.clone())).await?;
    let window = ReleaseWindow::read(feed, &index, &selection, source.deadline().at_most(Deadline::BRIEF)).await?;
    // NuGet's warning about a denied version links to the address that names none.
    let denials = if version.is_none() { source.denials(&id) } else { Vec::new() };
    let version = match version {
        Some(version) => version,
        None => latest_version(source, &id, &window).await?,
    };
    let Some((document, release)) = feed.release(&index, &version).await? else {
        return Err(Error::absent(&Resource::Package(id, version)));
    };
    let wanted = version.clone();
    let leaf = document.read(move |page| leaf_of(page, &wanted)).await?;
    let entry = &leaf["catalogEntry"];

    let deadline = source.deadline().at_most(PART_WAIT);
    let (extras, decision, pages, graph) = tokio::join!(
        Box::pin(Extras::read(caller, &id, &version, entry)),
        part(deadline, source.verdict(&id, &version)),
        AdvisoryPages::read_until(source, deadline),
        part(deadline, graph::of_package(source, &id, Some(version.clone()), &framework)),
    );
    let assessor = Assessor { source, pages: &pages, base: &caller.base };
    let vulnerabilities = assessor.vulnerabilities(&id, &version, Some(&release));
    let is_blocked = decision.as_ref().is_ok_and(Decision::is_blocked);
    let needs_fix = !vulnerabilities.is_empty() || is_blocked;
    let fixed_in = async { if needs_fix { next_clean_version(assessor, &id, &version).await } else { None } };
    let tree = async {
        match graph {
            Ok(graph) => Ok(Tree::of(assessor, graph, &id, &framework).await),
            Err(Error::NotFound(_)) if decision.as_ref().is_ok_and(Decision::is_young) => {
                Err(Error::not_found(Missing::Version, "restore does not see this version until it is old enough"))
            }
            Err(error) => Err(error),
        }
    };
    let (fixed_in, tree) = tokio::join!(fixed_in, tree);
    let offer = if is_blocked { Offer::in_place_of(assessor, &id, &version).await } else { Offer::Shown };
    let page = PackagePage {
        base: &caller.base,
        id: &id,
        name: authors_spelling(entry, &id),
        entry,
        shown: VersionRow::of(assessor, &id, &release),
        json_link: format!("{}{}/{id}/package-json?version={}", caller.base, rest::PREFIX, version.to_lower()),
        download_link: (!is_blocked).then(|| Resource::Package(id.clone(), version.clone()).url(&caller.base)),
        extras,
        feed: owner_among_several(caller, &id),
        is_stale: index.outcome.is_stale() || matches!(feed.health(), Health::Failing(_)),
        denials,
        decision,
        offer,
        vulnerabilities,
        advisory_gap: pages.gap(),
        are_advisories_stale: pages.is_stale(),
        fixed_in,
        framework: &framework,
        tree,
        versions: window.releases.iter().map(|release| VersionRow::of(assessor, &id, release)).collect(),
        window: &window,
        prerelease: selection.prerelease || window.shows_prereleases(),
    };
    render(caller, &page)
}

/// The version that REST would choose. If every version is blocked or unlisted, it is the highest.
async fn latest_version(source: &Source, id: &PackageId, window: &ReleaseWindow) -> Result<Version> {
    match packages::version_or_latest(source, id, None).await {
        Ok(version) => Ok(version),
        Err(error) => window.releases.first().map(|release| release.version.clone()).ok_or(error),
    }
}

async fn next_clean_version(assessor: Assessor<'_>, id: &PackageId, version: &Version) -> Option<Version> {
    let search = async {
        let index = packages::registration(assessor.source, id).await?;
        packages::fixed_in(assessor, &index, id, version).await
    };
    if assessor.pages.gap().is_some() {
        return None;
    }
    part(assessor.source.deadline().at_most(Deadline::BRIEF), search).await.ok()?
}

fn authors_spelling(entry: &Value, id: &PackageId) -> String {
    match entry["id"].as_str() {
        Some(name) if name.parse().as_ref() == Ok(id) => name.to_owned(),
        _ => id.as_str().to_owned(),
    }
}

impl PackagePage<'_> {
    fn link_to(&self, version: &Version) -> String {
        package_page(self.base, self.id, Some(version))
    }

    fn is_denied(&self) -> bool {
        self.decision.as_ref().is_ok_and(Decision::is_denied)
    }

    /// A field of the entry, by its JSON pointer. Feeds write one text or several.
    fn text(&self, pointer: &str) -> String {
        match self.entry.pointer(pointer) {
            Some(Value::String(text)) => text.clone(),
            Some(Value::Array(texts)) => Vec::from_iter(texts.iter().filter_map(Value::as_str)).join(", "),
            _ => String::new(),
        }
    }

    /// The dependencies to list in place of the tree. `None` if there is a tree, or there is nothing to list.
    fn declared(&self) -> Option<Vec<DeclaredGroup>> {
        if self.tree.as_ref().is_ok_and(|tree| !tree.lines.is_empty() || tree.problems.is_empty()) {
            return None;
        }
        let groups = DeclaredGroup::all_in(self.entry, self.base);
        groups.iter().any(|group| !group.dependencies.is_empty()).then_some(groups)
    }

    fn link(&self, pointer: &str) -> Option<String> {
        web_link(&self.text(pointer))
    }
}
