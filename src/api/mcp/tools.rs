//! The tools. Each calls the same function as its REST route, so either warms the other.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::{FutureExt, future::BoxFuture};
use rmcp::model::{JsonObject, Tool, ToolAnnotations};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use utoipa::ToSchema;

use super::{arguments, brief, schema};
use crate::{
    api::{
        State,
        openapi::schemas,
        reply::batch::{self as batch_json, BatchResults},
    },
    cache::{CachedResponse, Encoding},
    catalog::events::{self, EventBatch},
    error::{Error, Result},
    feed::Documents,
    nuget::{FileKind, Hive, Resource, SearchQuery, SummaryKey, documents::versions::VersionList, links::Site, text},
    packages::{
        self, Check, ReleaseList, Resolution,
        batch::{self, BatchRequest},
        model::Package,
    },
    projects::{
        audit::{self, Audit},
        fix::{self, Plan},
        graph::{self, Graph, GraphRequest},
    },
    settings::Size,
    source::Source,
};

const CHECK_ID: &str = "Check the id with search-packages.";
const CHECK_VERSION: &str =
    "See which versions exist with enumerate-package-versions, or check the id with search-packages.";

type Run = dyn Fn(Call, JsonObject) -> BoxFuture<'static, Result<Value>> + Send + Sync;

pub struct Definition {
    pub tool: Tool,
    pub if_not_found: &'static str,
    pub run: Box<Run>,
}

pub fn all() -> Vec<Definition> {
    vec![
        define(
            "get-package",
            "Get a package's details in one call: version, licence, dependencies, deprecation, advisories, owners, \
             downloads and hash. Without a version, the latest listed stable one.",
            schema::with_omitted(schema::of::<Package>()),
            CHECK_VERSION,
            Call::package,
        ),
        define(
            "get-packages",
            "Get up to 1,000 packages in one call, by id or package URL: version, licence, dependencies, deprecation, \
             advisories and the policy's verdict. Without a version, the latest listed stable one.",
            schema::with_omitted(schema::of::<BatchResults>()),
            CHECK_ID,
            Call::packages,
        ),
        define(
            "search-packages",
            "Search for packages by name, tag or description.",
            schema::with_omitted(schema::of::<schemas::SearchResults>()),
            "If you know the id, call get-package.",
            Call::search,
        ),
        define(
            "enumerate-package-versions",
            "List every version of a package, unlisted ones included. For the latest version, use get-package.",
            schema::of::<VersionList>(),
            CHECK_ID,
            Call::versions,
        ),
        define(
            "list-package-releases",
            "List every version of a package with its date, deprecation, advisories and the policy's verdict.",
            schema::with_omitted(schema::of::<ReleaseList>()),
            CHECK_ID,
            Call::releases,
        ),
        define(
            "resolve-version",
            "Find the version that restore would pick for a range or a floating version.",
            schema::of::<Resolution>(),
            CHECK_VERSION,
            Call::resolve,
        ),
        define(
            "audit-packages",
            "Check package versions for advisories, deprecation, unlisting and newer releases.",
            schema::of::<Audit>(),
            CHECK_ID,
            Call::audit,
        ),
        define(
            "resolve-dependencies",
            "Find every package that a set of package references brings in on a target framework, with the versions that restore would choose and the conflicts or downgrades that it would report.",
            schema::of::<Graph>(),
            CHECK_ID,
            Call::graph,
        ),
        define(
            "plan-fixes",
            "Find the smallest change to a project's package references that clears its vulnerable and blocked packages: \
             which references to raise, and what to pin. The plan is checked for restore, not for compiling.",
            schema::of::<Plan>(),
            CHECK_ID,
            Call::fix,
        ),
        define(
            "check-package",
            "Check whether the company's policy allows a package version, and if not, why and until when.",
            schema::of::<Check>(),
            CHECK_VERSION,
            Call::check,
        ),
        define(
            "get-package-manifest",
            "Get a package's .nuspec manifest as XML text.",
            schema::with_omitted(schema::of::<TextFile>()),
            CHECK_VERSION,
            |call: Call, arguments| call.file(FileKind::Nuspec, arguments),
        ),
        define(
            "get-package-readme",
            "Get the readme embedded in a package, as Markdown.",
            schema::with_omitted(schema::of::<TextFile>()),
            "Many packages embed no readme; get-package gives the description and the project's URL.",
            |call: Call, arguments| call.file(FileKind::Readme, arguments),
        ),
        define(
            "get-registration-index-package",
            "Get a package's registration index: the pages that its versions are in. A large one comes without the \
             versions themselves.",
            schema::with_omitted(schema::of::<schemas::RegistrationIndex>()),
            CHECK_ID,
            Call::index,
        ),
        define(
            "get-registration-page",
            "Get one page of a package's registration. A large one has a brief entry for each version.",
            schema::with_omitted(schema::of::<schemas::RegistrationPage>()),
            "Take lower and upper from get-registration-index-package.",
            Call::page,
        ),
        define(
            "get-registration-leaf",
            "Get one version's registration leaf: whether it is listed, when it was published, and its download link.",
            schema::of::<schemas::RegistrationLeaf>(),
            CHECK_VERSION,
            Call::leaf,
        ),
        define(
            "list-catalog-events",
            "List publishes, edits and deletes after a cursor, oldest first. Pass the returned cursor as the next \
             `after`, and go on while `more` is true.",
            schema::of::<EventBatch>(),
            "Without a catalog, watch a package with enumerate-package-versions.",
            Call::events,
        ),
    ]
}

fn define<A, F>(
    name: &'static str,
    description: &'static str,
    output: JsonObject,
    if_not_found: &'static str,
    run: fn(Call, A) -> F,
) -> Definition
where
    A: DeserializeOwned + ToSchema + 'static,
    F: Future<Output = Result<Value>> + Send + 'static,
{
    let hints = ToolAnnotations::new().read_only(true).idempotent(true).destructive(false).open_world(true);
    let tool = Tool::new(name, description, schema::of::<A>())
        .with_raw_output_schema(Arc::new(output))
        .with_annotations(hints);
    let run = move |call, arguments| match serde_path_to_error::deserialize(without_nulls(arguments)) {
        Ok(arguments) => run(call, arguments).boxed(),
        Err(error) => std::future::ready(Err(Error::BadInput(format!("the arguments are wrong: {error}")))).boxed(),
    };
    Definition { tool, if_not_found, run: Box::new(run) }
}

/// Typed clients send null for an argument that they leave out.
fn without_nulls(arguments: JsonObject) -> Value {
    arguments.into_iter().filter(|(_, value)| !value.is_null()).collect()
}

#[derive(Serialize, ToSchema)]
struct TextFile {
    id: String,
    version: String,
    text: String,
}

pub struct Call {
    pub state: Arc<State>,
    pub source: Source,
    pub base: String,
    pub file_query: Arc<str>,
    pub max_size: Size,
}

type Shorten = fn(&mut Value) -> &'static str;

impl Call {
    fn site(&self) -> Site<'_> {
        Site { base: &self.base, file_query: &self.file_query }
    }

    async fn package(self, arguments: arguments::Package) -> Result<Value> {
        let key =
            SummaryKey::new(arguments.lower_id.parse()?, parse(arguments.version)?, arguments.prerelease, self.site());
        self.document(&packages::summary(&self.source, key).await?, unless(arguments.full, brief::package)).await
    }

    async fn packages(self, arguments: arguments::Packages) -> Result<Value> {
        let request = BatchRequest { packages: arguments.packages, prerelease: arguments.prerelease };
        let answers = batch::batch(&self.source, request, self.site()).await?;
        let json = self.source.compute(move || batch_json::write(&answers)).await?;
        self.shortened(json.into(), None, unless(arguments.full, brief::packages)).await
    }

    async fn search(self, arguments: arguments::Search) -> Result<Value> {
        let arguments::Search { q, take, prerelease, full } = arguments;
        let query =
            SearchQuery { q: Some(q), take: take.or(Some(10)), prerelease, semver2: true, ..SearchQuery::default() };
        query.check().map_err(Error::BadInput)?;
        self.document(&self.source.get(&Resource::Search(Arc::new(query))).await?, unless(full, brief::search)).await
    }

    async fn versions(self, arguments: arguments::Id) -> Result<Value> {
        self.document(&self.source.get(&Resource::Versions(arguments.lower_id.parse()?)).await?, None).await
    }

    async fn releases(self, arguments: arguments::Index) -> Result<Value> {
        let list = packages::releases(&self.source, arguments.lower_id.parse()?, self.site()).await?;
        self.document(&list, unless(arguments.full, brief::releases)).await
    }

    async fn resolve(self, arguments: arguments::Resolve) -> Result<Value> {
        to_json(packages::resolve(&self.source, &arguments.lower_id.parse()?, &arguments.range).await?.0)
    }

    async fn audit(self, arguments: arguments::Audit) -> Result<Value> {
        to_json(audit::audit(&self.source, audit::request::from_list(arguments.packages)?, &self.base).await?)
    }

    async fn graph(self, request: GraphRequest) -> Result<Value> {
        to_json(graph::of_project(&self.source, request).await?)
    }

    async fn fix(self, arguments: arguments::Fix) -> Result<Value> {
        let request = GraphRequest { framework: arguments.framework, packages: arguments.packages };
        let options = fix::Options { allows_major: !arguments.no_major };
        to_json(fix::of_references(&self.source, &self.state.plans, request, options).await?)
    }

    async fn check(self, arguments: arguments::Check) -> Result<Value> {
        to_json(packages::check(&self.source, &arguments.lower_id.parse()?, parse(arguments.version)?).await?)
    }

    async fn file(self, kind: FileKind, arguments: arguments::File) -> Result<Value> {
        let id = arguments.lower_id.parse()?;
        let version = packages::version_or_latest(&self.source, &id, parse(arguments.version)?).await?;
        let found = self.source.get(&Resource::File(kind, id.clone(), version.clone())).await?;
        let mut text = found.read(|file| Ok(text::decode(file).into_owned())).await?;
        let is_too_long = !arguments.full && text.len() as u64 > self.max_size.0;
        if is_too_long {
            text.truncate(text.floor_char_boundary(self.max_size.0 as usize));
        }
        let mut file = to_json(TextFile { id: id.to_string(), version: version.to_string(), text })?;
        if is_too_long {
            file["omitted"] = "The end of the text is left out. Call this tool with full: true.".into();
        }
        Ok(file)
    }

    async fn index(self, arguments: arguments::Index) -> Result<Value> {
        let index = packages::registration(&self.source, &arguments.lower_id.parse()?).await?;
        self.document(&index, unless(arguments.full, brief::index)).await
    }

    async fn page(self, arguments: arguments::Page) -> Result<Value> {
        let id = arguments.lower_id.parse()?;
        let lower = arguments.lower.parse()?;
        let upper = parse(arguments.upper)?;
        self.document(&packages::page(&self.source, &id, &lower, upper).await?, unless(arguments.full, brief::page))
            .await
    }

    async fn leaf(self, arguments: arguments::Leaf) -> Result<Value> {
        let leaf = Resource::RegistrationLeaf(Hive::SemVer2, arguments.lower_id.parse()?, arguments.version.parse()?);
        self.document(&self.source.get(&leaf).await?, None).await
    }

    async fn events(self, arguments: arguments::Events) -> Result<Value> {
        let filter = parse(arguments.id)?.unwrap_or_default();
        let limit = arguments.limit.unwrap_or(events::DEFAULT_LIMIT);
        to_json(events::list(&self.source, parse(arguments.after)?, &filter, limit, &self.base).await?)
    }

    /// The very reply that REST sends, shortened if it is too large.
    async fn document(&self, found: &CachedResponse, shorten: Option<Shorten>) -> Result<Value> {
        let json = self.source.render(found, self.site())?.bytes(Encoding::Plain).await?;
        self.shortened(json, found.warning().map(str::to_owned), shorten).await
    }

    async fn shortened(&self, json: Bytes, warning: Option<String>, shorten: Option<Shorten>) -> Result<Value> {
        let is_too_large = json.len() as u64 > self.max_size.0;
        let parse = move || {
            let mut document: Value = serde_json::from_slice(&json).map_err(Error::internal)?;
            if is_too_large && let Some(shorten) = shorten {
                document["omitted"] = shorten(&mut document).into();
            }
            if let Some(warning) = warning {
                document["warning"] = warning.into();
            }
            Ok(document)
        };
        self.state.context.background.compute(parse).await
    }
}

/// The way to shorten a document, unless the whole of it was asked for.
fn unless(full: bool, shorten: Shorten) -> Option<Shorten> {
    (!full).then_some(shorten)
}

/// Agents often send an empty string for an argument that they mean to leave out.
fn parse<T: std::str::FromStr<Err = crate::nuget::Invalid>>(text: Option<String>) -> Result<Option<T>> {
    Ok(text.filter(|text| !text.is_empty()).map(|text| text.parse()).transpose()?)
}

fn to_json(answer: impl Serialize) -> Result<Value> {
    serde_json::to_value(answer).map_err(Error::internal)
}
