//! Plans for one project that comes without its files, as REST and MCP are asked to.

use serde::{Deserialize, de::IgnoredAny};

use super::{
    build::{self, ModelBuilder, ProjectFiles, ProjectInput},
    driver,
    limit::PlanLimit,
    model::{Model, Role},
    plan::Plan,
    planner::Options,
};
use crate::{
    error::{Error, Result},
    projects::{formats, graph::GraphRequest, provider::OwnSource},
    source::Source,
};

/// Plans for a body that is a graph request or an assets file.
pub async fn of_body(source: &Source, limit: &PlanLimit, body: bytes::Bytes, options: Options) -> Result<Plan> {
    plan(source, limit, move || read(&body), options).await
}

pub async fn of_references(
    source: &Source,
    limit: &PlanLimit,
    request: GraphRequest,
    options: Options,
) -> Result<Plan> {
    plan(source, limit, move || model_of(&request), options).await
}

async fn plan(
    source: &Source,
    limit: &PlanLimit,
    build_model: impl FnOnce() -> Result<Model> + Send + 'static,
    options: Options,
) -> Result<Plan> {
    let plan = |permit| async move {
        let model = source.compute(build_model).await?;
        driver::plan_with_permit(&OwnSource::new(source), model, options, drop, Some(permit)).await
    };
    limit.run(plan).await
}

fn read(body: &[u8]) -> Result<Model> {
    #[derive(Deserialize)]
    struct Kind {
        targets: Option<IgnoredAny>,
    }

    let wrong = |error: Error| Error::BadInput(format!("the body is not a graph request or an assets file: {error}"));
    if formats::parse_json::<Kind>(body).map_err(wrong)?.targets.is_none() {
        return model_of(&formats::parse_json(body).map_err(wrong)?);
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

fn model_of(request: &GraphRequest) -> Result<Model> {
    request.references()?;
    let references: Vec<_> = request.packages.iter().map(|it| (it.id.as_str(), it.range.as_str())).collect();
    build::of_references(&request.framework, &references)
}
