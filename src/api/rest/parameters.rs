//! Parameters that several routes share, as OpenAPI describes them.

#![expect(dead_code, reason = "these types only describe; handlers read parameters through `Caller`")]

use utoipa::IntoParams;

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
pub struct Id {
    /// The package id, in any case.
    #[param(example = "newtonsoft.json", max_length = 128)]
    lowerid: String,
}

/// The same, with an example whose registration is small enough for Swagger UI to draw at once.
#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
pub struct IdOfFewVersions {
    /// The package id, in any case.
    #[param(example = "polly.contrib.waitandretry", max_length = 128)]
    lowerid: String,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
pub struct Version {
    /// The version, in any spelling that NuGet accepts.
    #[param(example = "13.0.3")]
    version: String,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query, rename_all = "camelCase")]
pub struct Search {
    /// What to look for.
    #[param(example = "entityframework")]
    q: Option<String>,
    /// How many results to skip.
    #[param(maximum = 3000)]
    skip: Option<u32>,
    /// How many results to return.
    #[param(maximum = 1000)]
    take: Option<u32>,
    /// Whether prereleases count.
    prerelease: Option<bool>,
    /// Only packages of this type, such as `DotnetTool`.
    package_type: Option<String>,
}
