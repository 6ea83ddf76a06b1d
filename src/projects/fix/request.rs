//! Plans for one project that comes without its files, as REST and MCP are asked to.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use serde::{Deserialize, de::IgnoredAny};

use super::{
    build::{self, ModelBuilder, ProjectFiles, ProjectInput},
    driver::{self, Parse, Supplier},
    model::{Model, Role},
    plan::Plan,
    planner::Options,
};
use crate::{
    cache::CacheMode,
    error::{Error, Result},
    feed::Documents,
    nuget::{PackageId, Resource, Version, documents::advisories::Advisories},
    packages::AdvisoryPages,
    projects::{formats, graph::GraphRequest},
    source::Source,
};

/// `body` is a graph request or an assets file.
pub async fn of_body(source: &Source, body: bytes::Bytes, options: Options) -> Result<Plan> {
    let model = source.compute(move || read(&body)).await?;
    driver::plan(&OwnSource::new(source), model, options).await
}

pub async fn of_references(source: &Source, request: GraphRequest, options: Options) -> Result<Plan> {
    let model = source.compute(move || repository_of(&request)).await?;
    driver::plan(&OwnSource::new(source), model, options).await
}

fn read(body: &[u8]) -> Result<Model> {
    #[derive(Deserialize)]
    struct Kind {
        targets: Option<IgnoredAny>,
    }

    let wrong = |error: Error| Error::BadInput(format!("the body is not a graph request or an assets file: {error}"));
    if formats::parse_json::<Kind>(body).map_err(wrong)?.targets.is_none() {
        return repository_of(&formats::parse_json(body).map_err(wrong)?);
    }
    let mut builder = ModelBuilder::default();
    builder.add(ProjectInput {
        name: None,
        role: Role::Planned,
        assets: &formats::read_assets(body).map_err(wrong)?,
        files: ProjectFiles::WithCaller,
        has_lock_file: false,
        ignored: &[],
    })?;
    Ok(builder.finish().0)
}

fn repository_of(request: &GraphRequest) -> Result<Model> {
    request.references()?;
    let references: Vec<_> = request.packages.iter().map(|it| (it.id.as_str(), it.range.as_str())).collect();
    build::of_references(&request.framework, &references)
}

struct OwnSource<'a> {
    source: &'a Source,
    is_stale: AtomicBool,
}

impl<'a> OwnSource<'a> {
    fn new(source: &'a Source) -> Self {
        Self { source, is_stale: false.into() }
    }
}

/// A plan can take longer than a request may wait for dates, so each fetch has a deadline of its own.
impl Supplier for OwnSource<'_> {
    async fn read<T: Send + 'static>(&self, resource: &Resource, parse: Parse<T>) -> Result<Option<T>> {
        let document = CacheMode::StaleIfError.scope(self.source.renewed().get(resource)).await?;
        self.is_stale.fetch_or(document.outcome.is_stale(), Relaxed);
        if document.is_not_found() { Ok(None) } else { document.read(parse).await.map(Some) }
    }

    async fn refusal(&self, id: &PackageId, version: &Version) -> Result<Option<String>> {
        let verdict = self.source.renewed().verdict(id, version).await?.verdict;
        Ok((!verdict.allowed).then(|| verdict.reason.unwrap_or_default()))
    }

    async fn advisories(&self) -> Result<Vec<Arc<Advisories>>> {
        let advisories = AdvisoryPages::read_all(self.source).await?;
        self.is_stale.fetch_or(advisories.is_stale(), Relaxed);
        Ok(advisories.pages)
    }

    async fn compute<T: Send + 'static>(&self, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
        self.source.compute(work).await
    }

    fn is_stale(&self) -> bool {
        self.is_stale.load(Relaxed)
    }
}
